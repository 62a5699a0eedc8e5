"""The columns of a table that say when: seconds, clock times and epoch numbers."""

import re
from collections.abc import Sequence
from itertools import accumulate, pairwise
from statistics import median_high

from somnops.io.labels.source import Row, Source
from somnops.io.labels.spans import jitter_s, seconds
from somnops.io.sheets import to_number

DAY_S = 86400
_UNITS_S = {"ms": 1e-3, "msec": 1e-3, "min": 60, "minutes": 60, "h": 3600, "hours": 3600}
_ROLES = {
    "onset": "(recording|epoch)?(onset|start|begin|from)(time)?",
    "time": "(clock|date|elapsed)?time(stamp)?|sec(ond)?s?",
    "duration": "duration|dur|length",
    "end": "(epoch)?(end|stop|offset|to)(time)?",
}
_UNIT = f"(in)?(?P<unit>s|secs?|seconds|hhmmss|{'|'.join(_UNITS_S)})?"
_CLOCK = re.compile(r"(?:.*[ T])?(\d{1,3}):([0-5]\d):([0-5]\d(?:[.,]\d+)?) ?([ap]m)?", re.I)


def time_role(name: str) -> tuple[str, float] | None:
    """Return what a column gives (onset, time, duration, end or epoch), and its unit in s."""
    key = re.sub(r"[\W_]", "", name.lower())
    if name == "#" or re.fullmatch("epochs?(no|nr|num|number|index|id)?|index", key):
        return "epoch", 1.0
    for role, pattern in _ROLES.items():
        if match := re.fullmatch(f"(?:{pattern}){_UNIT}", key):
            return role, _UNITS_S.get(match["unit"], 1.0)
    return None


def clock_s(cell: str) -> float | None:
    """Read `hh:mm:ss` as seconds. A date before it is ignored, as 01/02 is ambiguous."""
    if not (match := _CLOCK.fullmatch(cell)):
        return None
    hours = int(match[1])
    if match[4]:
        hours = hours % 12 + 12 * (match[4].lower() == "pm")
    return hours * 3600 + int(match[2]) * 60 + float(match[3].replace(",", "."))


def clock_column(source: Source, rows: Sequence[Row], column: int) -> list[float]:
    """Read clock times as seconds from the first midnight, passing later ones as they come."""
    times = []
    for row in rows:
        if (time_s := clock_s(row.cell(column))) is None:
            problem = f"'{row.cell(column)[:40]}' is not a time like 22:30:00. Correct it."
            raise source.error(problem, row.place)
        times.append(time_s)
    steps = [(later - earlier) % DAY_S for earlier, later in pairwise(times)]
    for row, step_s in zip(rows[1:], steps, strict=True):
        if step_s > DAY_S / 2:
            raise source.error("the time goes back. Put the rows in order.", row.place)
    return list(accumulate([*times[:1], *steps]))


def seconds_column(source: Source, rows: Sequence[Row], column: int, what: str) -> list[float]:
    """Read a column of numbers, or of lengths of time written as `hh:mm:ss`."""
    unknown = ("n/a",) if what == "duration" else ()  # As BIDS writes it.
    times = [0.0 if row.cell(column) in unknown else clock_s(row.cell(column)) for row in rows]
    return [
        seconds(source, row.cell(column), what, row.place) if time_s is None else time_s
        for row, time_s in zip(rows, times, strict=True)
    ]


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
