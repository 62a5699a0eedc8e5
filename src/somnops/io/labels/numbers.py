"""Columns of times that a spreadsheet has formatted: thousands separators and day numbers."""

import re
from collections.abc import Mapping
from datetime import timedelta
from itertools import pairwise
from statistics import median_low

from somnops.io.labels.clock import DAY_NUMBERS, DAY_S, DAY_ZERO, Cells, Clock, at_time, clock_s
from somnops.io.labels.record import NO_DATE
from somnops.io.labels.source import Source
from somnops.io.labels.spans import seconds
from somnops.io.sheets import to_number, ungrouped

Columns = dict[str, list[float]]


def read_numbers(
    source: Source, columns: Mapping[str, Cells], onsets_s: list[float] | None = None
) -> Columns:
    """Read the columns of `onset`, `end` and `duration` together, as one settles another's 1,140.

    A length of time may also be written as `hh:mm:ss`. `onsets_s` are those of a table that
    gives them as clock times.
    """
    marked = {text for cells in columns.values() for _, text in cells if not text.isdecimal()}
    marked = {text for text in marked if clock_s(text) is None}
    marks = [mark for mark in ".," if all(ungrouped(text, mark) for text in marked)]
    if len(marks) == 2 and (groups := {mark for text in marked for mark in ".," if mark in text}):
        return _settled(source, columns, groups, onsets_s or [])
    return _read(source, columns, marks[0] if marks else "")


def _read(source: Source, columns: Mapping[str, Cells], decimal: str) -> Columns:
    def number(role: str, place: str, text: str) -> float:
        if (time_s := clock_s(text)) is not None:
            return time_s
        return seconds(source, (decimal and ungrouped(text, decimal)) or text, role, place)

    return {role: [number(role, *cell) for cell in cells] for role, cells in columns.items()}


def _settled(
    source: Source, columns: Mapping[str, Cells], marks: set[str], onsets_s: list[float]
) -> Columns:
    """Every mark has three digits after it: take the reading in which the rows follow on."""
    readings = [_read(source, columns, mark) for mark in ".,"]
    faults = [_faults({"onset": onsets_s} | each) for each in readings]
    if faults[0] != faults[1]:
        return readings[faults[1] < faults[0]]
    for role, cells in columns.items():
        whole = [float(text) for _, text in cells if text.isdecimal()]
        whole = [each for each in whole if each or role != "duration"]  # 0 may stand for n/a.
        # A program that writes 30 for 30.000 would write 1.14 for 1.140.
        odd = [cell for cell in cells if re.search(r",\d{3}$|\.\d\d0$", cell[1])]
        if odd and (len(marks) > 1 or (whole and max(whole) < 1000)):
            raise source.error(
                f"the {role} '{odd[0][1]}' could have a decimal mark or a thousands separator. "
                "Save the times without separators, or with one decimal.",
                odd[0][0],
            )
    return readings["." not in marks]


def _faults(columns: Columns) -> tuple[int, int]:
    """Count the times that go back, and the intervals that do not end where the next begins."""
    onsets = columns["onset"]
    ends = columns.get("end") or list(
        map(sum, zip(onsets, columns.get("duration", []), strict=False))
    )
    n_back = sum(later < earlier for earlier, later in pairwise(onsets))
    n_back += sum(end < onset for onset, end in zip(onsets, ends, strict=False))
    pairs = zip(ends, onsets[1:], strict=False)
    return n_back, sum(abs(end - onset) > 0.01 * abs(end - onsets[0]) for end, onset in pairs)


def are_days(columns: Columns) -> bool:
    """Tell day numbers, or fractions of a day, from seconds: their steps are far too small."""
    onsets = columns["onset"]
    steps = [later - earlier for earlier, later in pairwise(sorted(set(onsets)))]
    if not steps or median_low(steps) >= 0.5:
        return False
    if DAY_NUMBERS[0] < min(onsets) and max(onsets) < DAY_NUMBERS[1]:
        return True
    usual_s = median_low(columns.get("duration", [0.0]))
    within_two_days = min(onsets) >= 0 and max(onsets) < 2
    return within_two_days and usual_s / 2 < median_low(steps) * DAY_S < 2 * usual_s


def read_days(source: Source, cells: Cells) -> Clock:
    """Read day numbers, to the second if they have decimals enough."""
    times_s = [(to_number(_plain(text)) or 0.0) * DAY_S for _, text in cells]
    error_s = DAY_S / 2 / 10 ** max(len(_plain(text).partition(".")[2]) for _, text in cells)
    # Four decimals are 9 s, which still tell one epoch of 30 s from the next.
    tick_s = 30 if error_s > 0.5 else 1 if error_s > 0.001 else 0.001
    rounded_s = [round(each / tick_s) * tick_s for each in times_s]
    if tick_s == 30 and any(abs(a - b) > error_s for a, b in zip(times_s, rounded_s, strict=True)):
        raise source.error(
            "its times are a spreadsheet's day numbers, with too few decimals to give seconds. "
            "Format them as a date and time with seconds, and save it again.",
            cells[0][0],
        )
    if max(rounded_s) <= DAY_S:  # Fractions of a day begin again at midnight.
        early_s = rounded_s[0] - 3600
        rounded_s = [(each - early_s) % DAY_S + early_s for each in rounded_s]
    first_s = min(rounded_s)
    dated = first_s > 2 * DAY_S
    start = DAY_ZERO + timedelta(seconds=first_s) if dated else at_time(NO_DATE, first_s % DAY_S)
    return Clock([round(each - first_s, 3) for each in rounded_s], [start])


def _plain(text: str) -> str:
    return ungrouped(text, ".") or ungrouped(text, ",") or ""
