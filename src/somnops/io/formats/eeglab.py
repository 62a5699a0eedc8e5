"""EEGLAB: a `.set`, whose samples are in it or in an `.fdt` beside it.

MNE's reader closes the gaps at `boundary` events, and refuses a file of trials.
"""

import math
from collections.abc import Callable
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from somnops.channels.names import guess_kind
from somnops.errors import InputError
from somnops.io.formats.files import (
    Rows,
    companion,
    length_warnings,
    missing_companion,
    names_someone,
)
from somnops.io.formats.matlab import list_variables, read_signal, read_variables
from somnops.io.formats.sidecars import KINDS
from somnops.io.formats.timeline import Timeline
from somnops.io.limits import check_channels, check_signal
from somnops.io.recording import Annotation, Recording, Signal
from somnops.settings.sections import SignalSettings

_FIELDS = ("nbchan", "pnts", "trials", "srate", "chanlocs", "event", "subject", "etc")


def read_eeglab(path: Path, settings: SignalSettings) -> Recording:
    """Open a data set. Its samples are in µV, as EEGLAB keeps them."""
    eeg, keys, shape = _fields(path)
    n_channels, sfreq, n_points = int(eeg["nbchan"]), float(eeg["srate"]), int(eeg["pnts"])
    n_samples = n_points * max(1, int(eeg.get("trials", 1)))
    check_channels(path, n_channels)
    check_signal(path, sfreq, n_samples)
    files = [path]
    warnings: list[str] = []
    read: Callable[[int], np.ndarray] = partial(read_signal, path, keys, n_channels, 0)
    if isinstance(eeg.get("data"), str):
        fdt, warnings = companion(path, eeg["data"], ".fdt")
        if fdt is None or fdt.suffix.lower() == ".dat":  # A `.dat` is laid out the other way.
            raise missing_companion(path, ".fdt")
        n_held = fdt.stat().st_size // (4 * n_channels)
        warnings += length_warnings(fdt, n_held / sfreq, n_samples / sfreq)
        n_samples = min(n_samples, n_held)
        files.append(fdt)
        read = partial(_fdt_samples, Rows(fdt, 0, n_samples, 4 * n_channels))
    elif math.prod(shape) != n_channels * n_samples or n_channels not in (1, shape[0]):
        raise ValueError("the samples have another shape than stated")
    if not n_samples or not n_channels:
        raise InputError(f"{files[-1].name} holds no samples. Copy it again.")
    events = _records(eeg.get("event"))
    cuts = [_cut(event, sfreq) for event in events if _is_boundary(event)]
    joins = [(first, 0.0) for first in range(n_points, n_samples, n_points)]
    timeline = Timeline(n_samples, sfreq, cuts + joins)
    return Recording(
        tuple(files),
        _channels(eeg, n_channels, sfreq, read),
        timeline.segments,
        _start(eeg, sum(gap_s for sample, gap_s in cuts if sample <= 0)),
        _annotations(events, timeline, sfreq),
        identifiable=names_someone(_text(eeg.get("subject"))),
        warnings=tuple(warnings),
    )


def _fields(path: Path) -> tuple[dict[str, Any], tuple[str, ...], tuple[int, ...]]:
    """Return the header's fields, and the samples' place and shape in the file."""
    variables = list_variables(path)
    if "EEG" in variables:
        eeg = read_variables(path, ["EEG"])["EEG"]
        return eeg, ("EEG", "data"), np.shape(eeg["data"])
    shape, kind = variables["data"]
    names = [name for name in _FIELDS if name in variables] + ["data"] * (kind == "char")
    return read_variables(path, names), ("data",), shape


def _records(value: Any) -> list[dict[str, Any]]:
    """Turn a struct array, which arrives as a dictionary of lists, into its elements."""
    if not isinstance(value, dict):
        return [each for each in value if isinstance(each, dict)] if type(value) is list else []
    if not value or not all(isinstance(column, list) for column in value.values()):
        return [value]
    return [dict(zip(value, row, strict=True)) for row in zip(*value.values(), strict=True)]


def _number(value: Any) -> float:
    array = np.asarray(value)
    return float(array.item()) if array.size == 1 and array.dtype.kind in "iuf" else math.nan


def _text(value: Any) -> str:
    if isinstance(value, str):
        return value.strip()
    return "" if math.isnan(number := _number(value)) else f"{number:g}"


def _is_boundary(event: dict[str, Any]) -> bool:
    return _text(event.get("type")).lower() in ("boundary", "-99")


def _duration_s(event: dict[str, Any], sfreq: float) -> float:
    return samples / sfreq if (samples := _number(event.get("duration"))) > 0 else 0.0


def _cut(event: dict[str, Any], sfreq: float) -> tuple[int, float]:
    # Latencies count from 1, and a boundary lies half a sample before the one that follows it.
    return math.ceil(_number(event["latency"])) - 1, _duration_s(event, sfreq)


def _annotations(
    events: list[dict[str, Any]], timeline: Timeline, sfreq: float
) -> tuple[Annotation, ...]:
    return tuple(
        Annotation(timeline.time_s(latency - 1), _duration_s(e, sfreq), _text(e.get("type")))
        for e in events
        if not _is_boundary(e) and math.isfinite(latency := _number(e.get("latency")))
    )


def _channels(
    eeg: dict[str, Any], count: int, sfreq: float, read: Callable[[int], np.ndarray]
) -> tuple[Signal, ...]:
    places = _records(eeg.get("chanlocs"))
    if not any(_text(place.get("labels")) for place in places):
        places = [{}] * count
    channels = []
    for index, place in zip(range(count), places, strict=True):
        name = _text(place.get("labels")) or f"Channel{index + 1}"
        kind = guess_kind(name)
        if kind == "unknown" or _text(place.get("type")).upper() != "EEG":
            kind = KINDS.get(_text(place.get("type")).upper(), kind)
        channels.append(Signal(name, sfreq, "uV", kind, partial(read, index)))
    return tuple(channels)


def _start(eeg: dict[str, Any], removed_s: float) -> datetime | None:
    try:
        year, month, day, hour, minute, second = np.ravel(eeg["etc"]["T0"]).tolist()
        start = datetime(int(year), int(month), int(day), int(hour), int(minute))
        return start + timedelta(seconds=second + removed_s)
    except (LookupError, TypeError, ValueError, OverflowError):
        return None


def _fdt_samples(frames: Rows, index: int) -> np.ndarray:
    return frames.column(4 * index, 4).view("<f4")[:, 0]
