"""What the formats without a header share: columns of numbers, and perhaps one of times."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from somnops.channels.names import guess_kind
from somnops.errors import InputError
from somnops.io.formats.clocks import fill_times, local_start, named_ticks_per_s, unix_ticks_per_s
from somnops.io.formats.files import holds_labels
from somnops.io.formats.timestamps import Timing, follow_timestamps, rough_rate, timed_recording
from somnops.io.limits import check_channels, check_signal
from somnops.io.recording import Recording, Segment, Signal
from somnops.settings.sections import SignalSettings

HEAD = 500
"""How many first samples tell a clock or labels from a signal."""

_CLOCK = re.compile(
    r"(t|times?|(\w+[_ ])?time[_ ]?stamps?|(date|unix|elapsed)[_ ]?time|sec(ond)?s?|ms"
    r"|samples?|index|unnamed: 0|__index_level_\d+__)([\s_(\[].*)?"
)
_COUNTER = re.compile(r"samples?|index|unnamed|__index")
_PLAUSIBLE_HZ = (32, 10_000)  # Outside these, a time column is likely in another unit.
_LABEL = re.compile(r"(sleep|brain)?[\s_]?(stage|state|label|score|hypno(gram)?)s?")
_ABOUT_LABELS = re.compile(r"(onset|duration|start|end|stop|epoch|confidence).*")


class Column(NamedTuple):
    """A column's name, blank if it has none, its first values, and a reader of them all."""

    name: str
    head: np.ndarray
    read: Callable[[], np.ndarray]


class Clock(NamedTuple):
    """A time column's name, its first cell as text, and a reader of it by `to_times`."""

    name: str
    first: str
    read: Callable[[], np.ndarray]


def find_clock(names: Sequence[str], first_row: Sequence[str]) -> int | None:
    """Return the first column that holds times, rather than the numbers of rows."""
    for index, (name, cell) in enumerate(zip(map(str.lower, names), first_row, strict=True)):
        if _CLOCK.fullmatch(name) and (":" in cell or not _COUNTER.match(name)):
            return index
    return None


def bare_recording(
    path: Path,
    columns: Sequence[Column],
    n_samples: int,
    settings: SignalSettings,
    clock: Clock | None = None,
) -> Recording:
    """Take the columns that are neither a clock nor labels as channels without a unit.

    A `clock` gives the gaps, and the rate unless `signal.sfreq` does.
    """
    check_channels(path, len(columns))
    if not n_samples:
        raise InputError(f"{path.name} holds no samples. Export it again.")
    clocks = [c for at, c in enumerate(columns) if _is_clock(c, at == 0 and len(columns) > 1)]
    signals = [c for c in columns if not any(c is each for each in clocks) and not _is_label(c)]
    if not signals or all(_is_codes(column) for column in signals):
        raise holds_labels(path)
    timing = _timing(path, clock, settings.sfreq) if clock else None
    if (sfreq := timing.sfreq if timing else settings.sfreq) is None:
        raise InputError(f"{path.name} does not state its sampling rate. Set signal.sfreq.")
    check_signal(path, sfreq, n_samples)
    channels = tuple(
        Signal(column.name or f"Channel{n + 1}", sfreq, "", guess_kind(column.name), column.read)
        for n, column in enumerate(signals)
    )
    if clock and timing:
        return replace(timed_recording(path, channels, timing), start=local_start(clock.first))
    warnings = tuple(text for each in clocks for text in _rate_warnings(path, each, sfreq))
    if clock and not warnings and ":" in clock.first:
        warnings = (
            f"{path.name}: its time column does not fit signal.sfreq ({sfreq:g} Hz), so gaps are "
            "not found. Check the setting, and write times like 2024-03-09 23:55:00.004.",
        )
    return Recording((path,), channels, (Segment(0.0, n_samples / sfreq),), warnings=warnings)


def _timing(path: Path, clock: Clock, sfreq: float | None) -> Timing | None:
    """Return None if the clock's unit is not known, or its rate is not the stated one."""
    written_out = ":" in clock.first
    times = fill_times(clock.read(), written_out=written_out)
    per_tick = rough_rate(times)
    if sfreq:
        units = (1, 1e3, 1e6, 1e9, sfreq)
        per_s = next((n for n in units if abs(per_tick * n / sfreq - 1) < 0.1), None)
    else:
        per_s = 1 if written_out else unix_ticks_per_s(times[0]) or named_ticks_per_s(clock.name)
    if not per_s or not (sfreq or _PLAUSIBLE_HZ[0] - 0.5 < per_tick * per_s <= _PLAUSIBLE_HZ[1]):
        return None
    times /= per_s
    if not sfreq:
        return follow_timestamps(path, times, float(round(per_tick * per_s)))
    timing = follow_timestamps(path, times, sfreq, fixed=True)
    # A rate that is off by over 1 % is a wrong setting, unless losses explain it.
    fits = abs(per_tick * per_s / sfreq - 1) < 0.01
    return timing if fits or timing.lost.any() or timing.warnings else None


def _is_clock(column: Column, leading: bool) -> bool:
    if column.name:
        return bool(_CLOCK.fullmatch(column.name.lower()))
    steps = np.diff(column.head.astype(float))
    return leading and len(steps) > 8 and steps.min() > 0 and steps.max() <= 2.01 * steps.min()


def _is_label(column: Column) -> bool:
    name = column.name.lower()
    return bool(_LABEL.fullmatch(name) or _ABOUT_LABELS.fullmatch(name))


def _is_codes(column: Column) -> bool:
    """Tell stage codes: a few small integers, under no channel's name. Zeros are a flat start."""
    small = np.isin(column.head, np.arange(-2, 10)).all() and column.head.any()
    return bool(small) and guess_kind(column.name) == "unknown"


def _rate_warnings(path: Path, clock: Column, sfreq: float) -> list[str]:
    if len(clock.head) < 2:
        return []
    step = float(clock.head[-1] - clock.head[0]) / (len(clock.head) - 1)
    fits = any(abs(step * sfreq / per_s - 1) < 0.01 for per_s in (1, 1e3, 1e6, 1e9, sfreq))
    if fits or not step > 0:
        return []
    return [
        f"{path.name}: its time column advances by {step:.4g} a row, which does not fit "
        f"signal.sfreq ({sfreq:g} Hz). Check the setting."
    ]
