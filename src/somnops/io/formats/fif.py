"""FIF, through MNE."""

import gzip
import logging
import re
import struct
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from somnops.errors import InputError
from somnops.io.formats.files import names_someone
from somnops.io.formats.timeline import Timeline
from somnops.io.limits import (
    MAX_LOADED_BYTES,
    check_channels,
    check_signal,
    check_size,
    require_content,
)
from somnops.io.recording import Annotation, Recording, Signal, settle_kinds
from somnops.settings.sections import SignalSettings

_KINDS = {"eeg": "eeg", "ecog": "eeg", "seeg": "eeg", "dbs": "eeg", "eog": "eog", "emg": "emg"}
_PERSONAL = ("his_id", "first_name", "middle_name", "last_name", "birthday")
_VOLT = 107
_SKIP, EDGE, _JOIN = "BAD_ACQ_SKIP", "EDGE boundary", "BAD boundary"


def read_fif(path: Path, settings: SignalSettings) -> Recording:
    """Open a raw file and its later parts. Acquisition skips are gaps, and joins are breaks."""
    import mne

    with silence_mne():
        files = _parts(path)
        raw = mne.io.read_raw_fif(path, allow_maxshield="yes", verbose="critical")
    return from_raw(raw, files)


def from_raw(raw: Any, files: tuple[Path, ...] = (Path("The Raw"),)) -> Recording:
    """Wrap an MNE `Raw`, which is read but never changed."""
    path, info, types = files[0], raw.info, raw.get_channel_types()
    sfreq = float(info["sfreq"])
    check_channels(path, len(types))
    check_signal(path, sfreq, raw.n_times)
    if not any(_KINDS.get(each) == "eeg" for each in types):
        held = ", ".join(f"{count} {each}" for each, count in Counter(types).items())
        raise InputError(
            f"{path.name} has no EEG. Its channels are: {held}. If some are EEG, set their type."
        )
    notes = [
        Annotation(float(note["onset"] - raw.first_time), float(note["duration"]), str(text))
        for note, text in zip(raw.annotations, raw.annotations.description, strict=True)
    ]
    spans, timeline = _recorded(notes, int(raw.n_times), sfreq)
    channels = settle_kinds(
        Signal(
            channel["ch_name"],
            sfreq,
            "V" if channel["unit"] == _VOLT else "",
            _KINDS.get(types[index], "other"),
            partial(_samples, raw, index, spans),
            bad=channel["ch_name"] in info["bads"],
        )
        for index, channel in enumerate(info["chs"])
    )
    lead_s, date, subject = spans[0][0] / sfreq, info["meas_date"], info["subject_info"] or {}
    return Recording(
        files,
        channels,
        timeline.segments,
        date and date.replace(tzinfo=None) + timedelta(seconds=raw.first_time + lead_s),
        tuple(
            note._replace(onset_s=note.onset_s - lead_s, text=_text(note.text))
            for note in notes
            if note.text not in (_SKIP, EDGE, _JOIN)
        ),
        identifiable=names_someone(*map(subject.get, _PERSONAL)),
    )


@contextmanager
def silence_mne() -> Iterator[None]:
    """Turn off MNE's log, which may quote the patient fields of a header."""
    logger = logging.getLogger("mne")
    was_disabled, logger.disabled = logger.disabled, True
    try:
        yield
    finally:
        logger.disabled = was_disabled


def _parts(path: Path) -> tuple[Path, ...]:
    """List the parts before MNE opens them, as it follows a header to any folder.

    The public `Raw.filenames` is known only after that, hence the private names.
    """
    from mne._fiff.open import _get_next_fname, fiff_open

    parts = [path]
    while True:
        _check_tags(parts[-1])
        file, tree, _ = fiff_open(parts[-1], verbose="critical")
        with file:
            following = _get_next_fname(file, parts[-1], tree)
        if following is None:
            return tuple(parts)
        part = Path(following)
        if part.parent != path.parent or part in parts or not (part.is_symlink() or part.exists()):
            raise InputError(
                f"{parts[-1].name} continues in a file that is not beside it, and no other "
                "folder is read. Put all parts in one folder, under their first names."
            )
        require_content(part)
        parts.append(part)


def _check_tags(path: Path) -> None:
    """Refuse tags that run past the file's end, or in a circle, which MNE follows for ever."""
    packed, at, seen = path.suffix.lower() == ".gz", 0, set()
    with gzip.open(path) if packed else path.open("rb") as file:
        end = file.seek(MAX_LOADED_BYTES + 1) if packed else path.stat().st_size
        check_size(path, end, MAX_LOADED_BYTES if packed else end)
        while 0 <= at < end:
            file.seek(at)
            _, _, size, following = struct.unpack(">iIii", file.read(16))
            if at in seen or not 0 <= size <= end - at - 16:
                raise InputError(f"{path.name} is cut short or damaged. Copy it again.")
            seen.add(at)
            at = following or at + 16 + size


def _text(description: str) -> str:
    """MNE rejects whatever begins with `bad`, such as BrainVision's `Bad Interval/`."""
    return re.sub(r"(?i)^bad(?!_)\s*", "BAD_", description)


def _recorded(
    notes: list[Annotation], n_samples: int, sfreq: float
) -> tuple[list[tuple[int, int]], Timeline]:
    """Return the spans of samples that are not MNE's filling of a skip, and their timeline."""
    spans, breaks, at, n_kept = [], [], 0, 0
    cuts = sorted(note for note in notes if note.text in (_SKIP, EDGE))
    for onset_s, duration_s, _ in [*cuts, (n_samples / sfreq, 0.0, "")]:
        stop = min(max(round(onset_s * sfreq), at), n_samples)
        if stop > at:
            spans.append((at, stop))
            n_kept += stop - at
        at = max(stop, round((onset_s + duration_s) * sfreq))
        breaks.append((n_kept, (at - stop) / sfreq))
    return spans, Timeline(n_kept, sfreq, breaks)


def _samples(raw: Any, index: int, spans: list[tuple[int, int]]) -> np.ndarray:
    with silence_mne():
        parts = [raw.get_data([index], *span, verbose="critical")[0] for span in spans]
    return np.concatenate(parts, dtype=np.float32)
