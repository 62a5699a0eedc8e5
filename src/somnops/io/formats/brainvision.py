"""BrainVision: a `.vhdr` header, with samples and markers in files beside it.

MNE's reader follows a header to any folder, and closes the gaps between segments.
"""

import re
from collections.abc import Callable
from datetime import datetime
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from somnops.channels.names import guess_kind
from somnops.errors import InputError
from somnops.io.formats.files import Rows, companion, decode, length_warnings, missing_companion
from somnops.io.formats.timestamps import Timeline
from somnops.io.limits import check_channels, check_signal, check_size
from somnops.io.recording import Annotation, Recording, Signal
from somnops.io.sheets import MAX_BYTES
from somnops.settings.sections import SignalSettings

_TYPES = {"INT_16": "i2", "UINT_16": "u2", "INT_32": "i4", "IEEE_FLOAT_32": "f4"}


class _Marker(NamedTuple):
    kind: str
    text: str
    sample: int
    n_samples: int
    time: datetime | None


def read_brainvision(path: Path, settings: SignalSettings) -> Recording:
    """Open a binary recording. Each `New Segment` marker after the first is a break."""
    header = _entries(path)
    n_channels, sfreq = int(header["numberofchannels"]), 1e6 / float(header["samplinginterval"])
    n_stated = int(header.get("datapoints") or 0)
    check_channels(path, n_channels)
    check_signal(path, sfreq, n_stated)
    data, warnings = companion(path, header["datafile"], ".eeg", ".dat")
    if data is None:
        raise missing_companion(path, ".eeg")
    n_held, read = _layout(path, header, data, n_channels, n_stated)
    check_signal(path, sfreq, n_held)
    warnings += length_warnings(data, n_held / sfreq, (n_stated or n_held) / sfreq)
    marker_file, renamed = companion(path, header.get("markerfile", ""), ".vmrk")
    if marker_file is None and header.get("markerfile"):
        warnings.append(f"{path.name}: its marker file is not beside it, so breaks are unknown.")
    markers = _markers(marker_file) if marker_file else []
    starts = sorted((m for m in markers if m.kind == "New Segment"), key=lambda m: m.sample)
    breaks = [(after.sample, _gap_s(before, after, sfreq)) for before, after in pairwise(starts)]
    breaks += [(first.sample, 0.0) for first in starts[:1]]
    timeline = Timeline(min(n_held, n_stated or n_held), sfreq, breaks)
    return Recording(
        (path, data, marker_file) if marker_file else (path, data),
        tuple(_channel(header[f"ch{n + 1}"], n, sfreq, read) for n in range(n_channels)),
        timeline.segments,
        starts[0].time if starts and starts[0].sample <= 0 else None,
        tuple(
            Annotation(timeline.time_s(m.sample), m.n_samples / sfreq, m.text or m.kind)
            for m in markers
            if m.kind != "New Segment"
        ),
        warnings=(*warnings, *renamed),
    )


def _entries(path: Path) -> dict[str, str]:
    """Return `key=value` lines by lower-case key; `[Coordinates]` repeats the channels' keys."""
    check_size(path, path.stat().st_size, MAX_BYTES)
    entries, section = {}, ""
    for line in map(str.strip, re.split(r"[\r\n]+", decode(path.read_bytes()))):
        if line.startswith("["):
            section = line.lower()
        if section == "[comment]":
            break
        if re.match(r"\[(common|binary|channel|marker) infos", section) and line[:1] != ";":
            key, _, value = line.partition("=")
            entries[key.strip().lower()] = value.strip()
    return entries


def _layout(
    path: Path, header: dict[str, str], data: Path, n_channels: int, n_stated: int
) -> tuple[int, Callable[..., np.ndarray]]:
    """Return how many samples each channel has in the file, and a reader of a channel."""
    form = header.get("dataformat", "BINARY"), header.get("datatype", "TIMEDOMAIN")
    if tuple(map(str.upper, form)) != ("BINARY", "TIMEDOMAIN"):
        raise InputError(f"{path.name} holds text or spectra. Export binary time-domain data.")
    if int(header.get("segmentheadersize") or 0):
        raise InputError(f"{path.name} has headers between its segments. Export it without them.")
    order = ">" if header.get("usebigendianorder", "").upper() == "YES" else "<"
    dtype = np.dtype(order + _TYPES[header.get("binaryformat", "INT_16").upper()])
    size, offset = dtype.itemsize, int(header.get("dataoffset") or 0)
    n_bytes = data.stat().st_size - offset - int(header.get("trailersize") or 0)
    n_held, spare = divmod(n_bytes, size * n_channels)
    orientation = header.get("dataorientation", "MULTIPLEXED").upper()
    vectorized = {"VECTORIZED": True, "MULTIPLEXED": False}[orientation]
    # Where channels follow one another, a wrong length shifts all but the first.
    if n_held <= 0 or (vectorized and (spare or n_stated not in (0, n_held))):
        raise InputError(f"{data.name} is empty or cut short. Copy it again.")
    frames = Rows(data, offset, min(n_held, n_stated or n_held), size * n_channels)
    return n_held, partial(_samples, frames, dtype, vectorized)


def _samples(frames: Rows, dtype: np.dtype, vectorized: bool, index: int, by: float) -> np.ndarray:
    if vectorized:
        offset = frames.offset + index * frames.length * dtype.itemsize
        stored = np.fromfile(frames.path, dtype, frames.length, offset=offset)
    else:
        stored = frames.column(index * dtype.itemsize, dtype.itemsize).view(dtype)[:, 0]
    return np.multiply(stored, by, dtype=np.float32)


def _cells(entry: str, count: int) -> list[str]:
    return [cell.replace(r"\1", ",").strip() for cell in (entry + "," * count).split(",")[:count]]


def _channel(entry: str, index: int, sfreq: float, read: Callable[..., np.ndarray]) -> Signal:
    name, _, resolution, unit = _cells(entry, 4)
    name = name or f"Channel{index + 1}"
    scaled = partial(read, index, float(resolution or 1))
    return Signal(name, sfreq, unit or "µV", guess_kind(name), scaled)  # The format's default.


def _markers(path: Path) -> list[_Marker]:
    rows = (_cells(entry, 6) for key, entry in _entries(path).items() if key.startswith("mk"))
    return [
        _Marker(kind, text, int(position) - 1, int(size or 0), _time(time))
        for kind, text, position, size, _, time in rows
    ]


def _time(text: str) -> datetime | None:
    try:
        return datetime.strptime(text, "%Y%m%d%H%M%S%f")
    except ValueError:
        return None


def _gap_s(before: _Marker, after: _Marker, sfreq: float) -> float:
    if before.time is None or after.time is None:
        return 0.0
    return (after.time - before.time).total_seconds() - (after.sample - before.sample) / sfreq
