"""The columns of a table that say when: seconds, clock times and epoch numbers."""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import pairwise
from statistics import median_high

from somnops.errors import InputError
from somnops.hypnogram.stages import plain_key
from somnops.io.labels.clock import (
    BLANKED_DATES,
    DAY_NUMBERS,
    DAY_S,
    DAY_ZERO,
    at_time,
    clock_s,
    date_text,
    is_blank,
    read_clock,
    to_date,
)
from somnops.io.labels.record import Labels
from somnops.io.labels.source import Row, Source
from somnops.io.labels.spans import jitter_s
from somnops.io.recording import Recording
from somnops.io.sheets import to_number

Roles = dict[str, tuple[int, float]]
"""For each kind of time column, its index and its unit in seconds."""

_UNITS_S = {"ms": 1e-3, "msec": 1e-3, "min": 60, "minutes": 60, "h": 3600, "hours": 3600}
_ROLES = {  # With the names in the languages of Noxturnal and RemLogic.
    "onset": "(recording|epoch)?(onset|start|begin|from)(time)?|(anfangs|start)zeit|anfang|beginn"
    "|(heurede)?debut|(horade|oradi|ora|tempodi)?ini[cz]io|(start|begin)tijd|starttid(punkt)?",
    "time": "(clock|date|elapsed)?time(stamp)?|sec(ond)?s?|(uhr)?zeit|heure|h?ora|tijd",
    "duration": "duration|dur|length|dauer|duree|duracion|duracao|durata|duur|varighe[dt]",
    "end": "(epoch)?(end|stop|offset|to)(time)?|endzeit|(heurede|horade)?fi[nm]|ora(di)?fine"
    "|eindtijd|slutt?tid(punkt)?",
    "date": "(start)?date|datum",
}
_UNIT = f"(in)?(?P<unit>s|secs?|seconds|hhmmss(ms)?|{'|'.join(_UNITS_S)})?"


def time_role(name: str) -> tuple[str, float] | None:
    """Return what a column gives (onset, time, duration, end, date or epoch), and its unit."""
    key = re.sub(r"[\W_]", "", plain_key(name))
    if name == "#" or re.fullmatch("epochs?(no|nr|num|number|index|id)?|index", key):
        return "epoch", 1.0
    for role, pattern in _ROLES.items():
        if match := re.fullmatch(f"(?:{pattern}){_UNIT}", key):
            return role, _UNITS_S.get(match["unit"], 1.0)
    return None


def seconds_into(text: str, recording: Recording) -> float:
    """Return how long after a recording's first sample the time in a cell is.

    Parameters
    ----------
    text : str
        Seconds; a time of day (`hh:mm` or `hh:mm:ss`), which means the first such time at or near
        the recording; a date and time; or a spreadsheet's day number.
    recording : Recording
        Its start also tells whether the day or the month comes first.

    Returns
    -------
    float
        Seconds, which are negative before the first sample.
    """
    text, end_s = text.strip(), recording.duration_s
    number = to_number(text)
    if number is None:
        offsets_s = _offsets_s(text, _moments(text), recording)
    elif 0 < number < 1 or re.fullmatch(r"[1-9]\d{0,2},\d{3}", text):
        raise InputError(f"'{text}' is unclear. Write a time such as 22:30, or whole seconds.")
    elif DAY_NUMBERS[0] < number < DAY_NUMBERS[1]:
        moment = DAY_ZERO + timedelta(seconds=round(number * DAY_S))
        start = (recording.start or DAY_ZERO).replace(tzinfo=None)
        on_the_day = -DAY_S < (moment - start).total_seconds() < end_s + DAY_S
        is_day = on_the_day or (number > end_s and round(number, 2) != number)
        offsets_s = _offsets_s(text, [moment], recording) if is_day else [number]
    else:
        offsets_s = [number]
    near_s = {each for each in offsets_s if -DAY_S / 2 <= each <= end_s + DAY_S / 2}
    if len(near_s) != 1:
        began = f" from {recording.start:%Y-%m-%d %H:%M:%S}" if recording.start else ""
        raise InputError(
            f"'{text[:40]}' is not one time in or near {recording.name}, which lasts {end_s:.0f} s"
            f"{began}. Write a time such as 22:30, or a date and time such as 2024-03-09 22:30."
        )
    return near_s.pop()


def _moments(text: str) -> list[datetime]:
    """Return what a time could mean. One without a date falls on a blanked date."""
    whole = re.sub(r"(?<![\d:])(\d\d?:\d\d)(?![\d:])", r"\1:00", text, count=1)
    time_s, written = clock_s(whole), date_text(whole)
    days = [to_date(written, order) for order in (True, False)] if written else BLANKED_DATES[:1]
    if time_s is None or time_s > DAY_S or not any(days):
        raise InputError(
            f"'{text[:40]}' is not a time. Write seconds from the first sample, a time such as "
            "22:30, or a date and time such as 2024-03-09 22:30."
        )
    return [at_time(day, time_s) for day in days if day]


def _offsets_s(text: str, moments: list[datetime], recording: Recording) -> list[float]:
    if recording.start is None or is_blank(recording.start) or recording.start.tzinfo:
        raise InputError(
            f"'{text[:40]}' cannot be placed, as {recording.name} has no local start time. "
            "Write seconds from the first sample."
        )
    start = recording.start.replace(tzinfo=None)
    offsets_s = [(moment - start).total_seconds() for moment in moments]
    if start.date() not in BLANKED_DATES and moments[0].date() not in BLANKED_DATES:
        return offsets_s
    after_s = offsets_s[0] % DAY_S
    before_s = DAY_S - after_s
    return [-before_s if before_s < max(3600, after_s - recording.duration_s) else after_s]


def regular_step_s(times_s: Sequence[float]) -> float | None:
    """Return the step between times, if there is one step but for rounding."""
    steps = [later - earlier for earlier, later in pairwise(times_s)]
    if not steps or min(steps) <= 0 or max(steps) - min(steps) > jitter_s(min(steps)):
        return None
    return round(sum(steps) / len(steps), 2)


def clock_step_s(source: Source, rows: Sequence[Row], column: int) -> float | None:
    """Return the epoch length that numbered rows show, if their clock times have seconds."""
    if len(rows) < 2 or any(clock_s(row.cell(column)) is None for row in rows):
        return None
    times_s = [clock_s(row.cell(column)) or 0.0 for row in rows]
    # A change to or from summer time moves the clock by an hour, and the epochs not at all.
    steps = [(later - earlier) % 3600 for earlier, later in pairwise(times_s)]
    usual_s = median_high(steps)
    for row, step_s in zip(rows[1:], steps, strict=True):
        if abs(step_s - usual_s) > 1:
            raise source.error(
                f"this epoch follows the last by {step_s:g} s, not {usual_s:g} s. "
                "Export each unbroken stretch as its own recording.",
                row.place,
            )
    return round(sum(steps) / len(steps), 1) or None


def with_start(source: Source, labels: Labels, row: Row, column: int) -> Labels:
    """Give a list the clock time of its first row, if that has one."""
    if clock_s(row.cell(column)) is None:
        return labels
    start, *others = read_clock(source, [(row.place, row.cell(column))]).starts
    return replace(labels, start=start, other_starts=tuple(others), by_clock=True)


def check_numbering(source: Source, rows: Sequence[Row], column: int) -> None:
    """Refuse epoch numbers that skip, repeat or start late, which would shift the labels."""
    first = 0 if rows and to_number(rows[0].cell(column)) == 0 else 1
    for expected, row in enumerate(rows, first):
        if to_number(row.cell(column)) != expected:
            raise source.error(
                f"epoch '{row.cell(column)[:40]}' stands where {expected} should. "
                "List every epoch once and in order, with ? for unscored ones.",
                row.place,
            )
