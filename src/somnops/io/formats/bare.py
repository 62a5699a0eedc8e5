"""What the formats without a header share: columns of numbers, at the rate in the settings."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from somnops.channels.names import guess_kind
from somnops.errors import InputError
from somnops.io.formats.files import holds_labels
from somnops.io.limits import check_channels, check_signal
from somnops.io.recording import Recording, Segment, Signal
from somnops.settings.sections import SignalSettings

HEAD = 500
"""How many first samples tell a clock or labels from a signal."""

_CLOCK = re.compile(
    r"(t|times?|time_?stamps?|(date_?)?time|sec(ond)?s?|ms|samples?|index|unnamed: 0"
    r"|__index_level_\d+__)([\s_(\[].*)?"
)
_LABEL = re.compile(r"(sleep|brain)?[\s_]?(stage|state|label|score|hypno(gram)?)s?")
_ABOUT_LABELS = re.compile(r"(onset|duration|start|end|stop|epoch|confidence).*")


class Column(NamedTuple):
    """A column's name, blank if it has none, its first values, and a reader of them all."""

    name: str
    head: np.ndarray
    read: Callable[[], np.ndarray]


def bare_recording(
    path: Path, columns: Sequence[Column], n_samples: int, settings: SignalSettings
) -> Recording:
    """Take the columns that are neither a clock nor labels as channels without a unit."""
    check_channels(path, len(columns))
    if not n_samples:
        raise InputError(f"{path.name} holds no samples. Export it again.")
    clocks = [c for at, c in enumerate(columns) if _is_clock(c, at == 0 and len(columns) > 1)]
    signals = [c for c in columns if not any(c is clock for clock in clocks) and not _is_label(c)]
    if not signals or all(_is_codes(column) for column in signals):
        raise holds_labels(path)
    if (sfreq := settings.sfreq) is None:
        raise InputError(f"{path.name} does not state its sampling rate. Set signal.sfreq.")
    check_signal(path, sfreq, n_samples)
    channels = tuple(
        Signal(column.name or f"Channel{n + 1}", sfreq, "", guess_kind(column.name), column.read)
        for n, column in enumerate(signals)
    )
    warnings = tuple(text for clock in clocks for text in _rate_warnings(path, clock, sfreq))
    return Recording((path,), channels, (Segment(0.0, n_samples / sfreq),), warnings=warnings)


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
