"""A recording as a selection of channels and time from one or more files."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import datetime
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from somnops.channels.names import Channel, guess_kind, leads, spelling_key
from somnops.errors import InputError
from somnops.io.formats import open_recording
from somnops.io.labels.record import NO_DATE
from somnops.io.limits import check_duration
from somnops.io.montage import USED_KINDS, listing
from somnops.io.recording import Recording, Segment, Signal, _OnDisk, _pooled, side_by_side
from somnops.settings.sections import SignalSettings

_HEADER_S = 1.0
"""Headers give whole seconds, so parts that are closer than this to adjoining do."""
_RESTART_S, _LONG_GAP_S = 1800, 12 * 3600


class Selection(NamedTuple):
    """Each file's path, and the labels of its channels that count; none stands for all."""

    parts: tuple[tuple[str, tuple[str, ...]], ...]

    def within(self, folder: Path) -> "Selection":
        """Return the selection with its paths taken from `folder`."""
        return Selection(tuple((str(folder / path), labels) for path, labels in self.parts))

    def open(self, settings: SignalSettings) -> Recording:
        """Open the files as one recording, in true time."""
        at_once: dict[datetime | None, list[Recording]] = {}
        for path, labels in self.parts:
            part = open_recording(Path(path), settings)
            part = _narrowed(part, labels, settings.channels or ()) if labels else part
            at_once.setdefault(part.start, []).append(part)
        parts = [side_by_side(each) for each in at_once.values()]
        return _end_to_end(parts) if parts[1:] else parts[0]


def usual_names(labels: Sequence[str]) -> list[str]:
    """Name channels alike for all animals of a file: `EEG_A` and `EEG_B` are both `EEG`."""
    names, counts = [], Counter[str]()
    for at, label in enumerate(labels, 1):
        counts[kind := guess_kind(label)] += 1
        by_kind = f"{kind.upper()}{counts[kind] if counts[kind] > 1 else ''}"
        names.append(label if leads(label) else by_kind if kind in USED_KINDS else f"Channel{at}")
    return names


def _narrowed(recording: Recording, labels: Sequence[str], wanted: Sequence[str]) -> Recording:
    """The channels stand for the `wanted` ones in order, unless their names say otherwise."""
    names, held, signals = usual_names(labels), [each.name for each in recording.channels], []
    if len(wanted) == len(names) and {*map(spelling_key, wanted)} != {*map(spelling_key, names)}:
        names = list(wanted)
    for label, name in zip(labels, names, strict=True):
        if len(found := Channel(label).find(held)) != 1:
            raise InputError(
                f"{recording.name} has {len(found) or 'no'} channels '{label}'. It holds: "
                f"{listing(recording)}. Correct the column channels in recordings.csv."
            )
        signal, kind = recording.channels[found[0]], guess_kind(name)
        if kind in USED_KINDS and signal.kind not in (kind, "unknown"):
            raise InputError(
                f"{recording.name}: '{label}' is no {kind.upper()}, but stands for {name}. In "
                f"recordings.csv, give the channels in the order {'|'.join(names)}."
            )
        signals.append(replace(signal, name=name, kind=kind if kind in USED_KINDS else signal.kind))
    return replace(recording, channels=tuple(signals), selected=tuple(labels))


def _end_to_end(parts: list[Recording]) -> Recording:
    names = " and ".join(each.name for each in parts)
    starts = [each.start for each in parts if each.start]
    if len(starts) < len(parts) or len({each.tzinfo for each in starts}) > 1:
        raise InputError(f"{names} lack start times on one clock, so they cannot be joined.")
    offsets_s = [(each - starts[0]).total_seconds() for each in starts]
    if any(each.date() == NO_DATE for each in starts):  # The rows' order tells the day.
        offsets_s = [0.0, *np.cumsum(np.diff(offsets_s) % 86400)]
    in_time = sorted(zip(offsets_s, parts, strict=True), key=lambda each: each[0])
    first_s, parts = in_time[0][0], [part for _, part in in_time]
    whole = _pooled(parts)
    segments, annotations, warnings, part_starts_s = list[Segment](), [], list(whole.warnings), []
    for offset_s, part in in_time:
        offset_s, end_s = offset_s - first_s, segments[-1].stop_s if segments else 0.0
        if offset_s - end_s <= -_HEADER_S:
            raise InputError(
                f"{part.name} starts {end_s - offset_s:.0f} s before the part before it ends. "
                "Check part_of in recordings.csv, or export the parts without overlap."
            )
        if offset_s - end_s > _LONG_GAP_S:
            gap_h = (offset_s - end_s) / 3600
            warnings.append(f"{part.name} follows a gap of {gap_h:.0f} h. Check its start time.")
        offset_s = end_s if offset_s - end_s < _HEADER_S else offset_s
        own = [Segment(start_s + offset_s, stop_s + offset_s) for start_s, stop_s in part.segments]
        if segments and own[0].start_s == end_s:
            own[0] = Segment(segments.pop().start_s, own[0].stop_s)
        segments += own
        annotations += [each._replace(onset_s=each.onset_s + offset_s) for each in part.annotations]
        part_starts_s.append((part.files[0], offset_s))
    check_duration(whole.files[0], segments[-1].stop_s)
    by_name = [{spelling_key(each.name): each for each in part.channels} for part in parts]
    shared = [key for key in by_name[0] if all(key in each for each in by_name)]
    if lost := {s.name for each in by_name for key, s in each.items() if key not in shared}:
        warnings.append(f"Not all of {names} have {', '.join(sorted(lost))}, which is left out.")
    if not shared or any(len(own) < len(p.channels) for own, p in zip(by_name, parts, strict=True)):
        raise InputError(f"{names} differ in their channels. Name each one's in recordings.csv.")
    return replace(
        whole,
        channels=tuple(_joined([each[key] for each in by_name], names) for key in shared),
        segments=tuple(segments),
        annotations=tuple(annotations),
        warnings=tuple(warnings),
        part_starts_s=tuple(part_starts_s),
    )


def _joined(signals: list[Signal], names: str) -> Signal:
    if len(ways := {f"{each.sfreq:g} Hz in '{each.unit}'" for each in signals}) > 1:
        raise InputError(
            f"{names} hold {signals[0].name} at {' and at '.join(sorted(ways))}. Export them "
            "alike, or name other channels in recordings.csv."
        )
    reads = [each.read for each in signals]
    on_disk = [each for each in reads if isinstance(each, _OnDisk)]
    read = _OnDisk(sum(map(len, on_disk)), partial(_between, on_disk))
    return replace(
        signals[0],
        read=read if len(on_disk) == len(reads) else lambda: np.concatenate([r() for r in reads]),
        bad=any(each.bad for each in signals),
    )


def _between(reads: list[_OnDisk], start: int, stop: int) -> np.ndarray:
    firsts = np.cumsum([0, *map(len, reads)]).tolist()
    pairs = zip(reads, firsts, strict=False)
    return np.concatenate([read[max(0, start - at) : max(0, stop - at)] for read, at in pairs])


def following(recordings: Iterable[tuple[str, str, Recording]]) -> dict[str, str]:
    """Given subjects, names and recordings, note each that starts soon after the subject's last."""
    alike, notes = defaultdict(list), {}
    for subject, name, each in recordings:
        if each.start:
            key = subject, tuple(sorted(channel.name for channel in each.channels))
            alike[key].append((each.start.replace(tzinfo=None), each.duration_s, name, each.name))
    for key in sorted(alike):
        for (start, length_s, _, file), (later, _, name, next_file) in pairwise(sorted(alike[key])):
            if -_HEADER_S < (gap_s := (later - start).total_seconds() - length_s) < _RESTART_S:
                notes[name] = (
                    f"{next_file} follows {file} after {abs(gap_s):.0f} s. If they are one "
                    "recording, give both the same part_of in recordings.csv."
                )
    return notes
