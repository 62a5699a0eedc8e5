"""Time columns: Unix times, elapsed times, dates and times of day."""

import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np

UNIX_EPOCH = datetime(1970, 1, 1)
_DAY_S = 86_400
_TIME_OF_DAY = r"(?:^|[\sT])(\d\d?:\d\d:\d\d(?:\.\d+)?)$"
_UNITS = {
    1.0: r"s|secs?|seconds?",
    1e3: r"ms|msecs?|millis(econds?)?",
    1e6: r"[uµμ]s|micros(econds?)?",
    1e9: r"ns|nanos(econds?)?",
}


def to_times(cells: Any) -> np.ndarray:
    """Return cells as float64: numbers as they are, dates and times in seconds, else NaN."""
    import pandas as pd

    cells = pd.Series(cells)
    if cells.dtype.kind in "iuf":
        return np.array(cells, float)
    if cells.dtype.kind == "m":
        return np.array(cells.dt.total_seconds(), float)
    if cells.dtype.kind != "M":
        text = cells.astype(str).str.strip().str.replace(",", ".")
        if text.str.contains(":").mean() < 0.5:
            return np.array(pd.to_numeric(text, errors="coerce"), float)
        # Whether the day or the month comes first does not matter to the time of day.
        if text.str.match(r"\d{4}-").mean() < 0.5:
            text = "1970-01-01 " + text.str.extract(_TIME_OF_DAY)[0].str.replace(
                r"^(\d:)", r"0\1", regex=True
            )
        cells = text
    dates = pd.to_datetime(cells, format="ISO8601", errors="coerce", utc=True)
    return np.array((dates - pd.Timestamp(0, tz="UTC")).dt.total_seconds(), float)


def fill_times(times: np.ndarray, *, written_out: bool) -> np.ndarray:
    """Fill in missing times. If they are written out, undo midnight and summer time's start."""
    if np.nanmedian(times[:1000]) > 1e9:
        times[times < 1e9] = np.nan  # A zero, or a last line that was cut short.
    missing = ~np.isfinite(times)
    if missing.all():
        return np.zeros_like(times)
    if missing.any():
        times[missing] = np.interp(
            np.flatnonzero(missing), np.flatnonzero(~missing), times[~missing]
        )
    if written_out and times[0] < _DAY_S:
        return np.unwrap(times, period=_DAY_S)
    for row in np.flatnonzero(np.diff(times) > 3599) + 1 if written_out else ():
        skips_an_hour = times[row] - times[row - 1] < 3601
        if skips_an_hour and round(times[row]) % _DAY_S in (2 * 3600, 3 * 3600, 4 * 3600):
            times[row:] -= 3600
    return times


def unix_ticks_per_s(time: float) -> float | None:
    """Tell Unix time in s, ms, µs or ns, from 2001 to 2096, by its size."""
    return next((per_s for per_s in _UNITS if 1e9 <= time / per_s < 4e9), None)


def named_ticks_per_s(name: str) -> float | None:
    """Read the unit in a name like `Time (ms)`. Seconds go without saying."""
    words = re.findall(r"[^\W_]+", name.lower())
    for per_s, pattern in _UNITS.items():
        if any(re.fullmatch(pattern, word) for word in words):
            return per_s
    return 1.0 if re.fullmatch(r"t|times?|timestamps?", "".join(words)) else None


def local_start(cell: str, unix_s: float | None = None) -> datetime | None:
    """Read a date and time as the wall clock showed it; a time of day takes `unix_s`'s date.

    With `unix_s` alone the wall clock is unknown, and the start says that it is in UTC.
    """
    with suppress(ValueError):
        if ":" in cell:
            return datetime.fromisoformat(cell).replace(tzinfo=None)
    if unix_s is None:
        return None
    if not cell:
        return datetime.fromtimestamp(unix_s, UTC)
    ahead_s = (
        float(np.nan_to_num(to_times([cell])[0] - unix_s)) + _DAY_S / 2
    ) % _DAY_S - _DAY_S / 2
    return UNIX_EPOCH + timedelta(seconds=unix_s + 900 * round(ahead_s / 900))
