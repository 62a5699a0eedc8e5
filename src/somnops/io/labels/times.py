"""When a label is: dates and times of day as programs write them, seconds and epoch numbers."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import date, datetime, time, timedelta
from functools import lru_cache
from itertools import accumulate, pairwise
from statistics import median_high
from typing import NamedTuple

from somnops.errors import InputError
from somnops.hypnogram.stages import plain_key
from somnops.io.labels.record import NO_DATE, Labels
from somnops.io.labels.source import Row, Source, jitter_s
from somnops.io.recording import Recording
from somnops.io.sheets import to_number

Cells = Sequence[tuple[str, str]]
"""The place and the text of each cell of a column."""
DAY_S = 86400
DAY_NUMBERS = (20_000, 80_000)
"""The range of a spreadsheet's day numbers, from 1954 to 2119."""
DAY_ZERO = datetime(1899, 12, 30)
BLANKED_DATES = (NO_DATE, date(1970, 1, 1), date(2000, 1, 1))
"""What programs write in place of a date that was removed."""
DAY_ONE = date(1905, 1, 1)
"""Stands for the day on which the recording began, which Luna writes as `d1`."""
_CLOCK = re.compile(
    r"(?:(?P<date>.*)[ T]|(?P<joined>\d+[-./]\w+[-./]\d+|d\d+)-)?"
    r"(?P<h>\d{1,3})(?P<mark>[:.])(?P<m>[0-5]\d)(?P=mark)(?P<s>[0-5]\d(?:[.,]\d+)?)"
    r"\s?(?:(?P<half>[ap])\.?m\.?)?(?: ?(?:Z|UTC|[-+]\d\d:?\d\d))?",
    re.IGNORECASE,
)
_MORNING_S = 6 * 3600
"""A scoring that starts before this may belong to a recording of the evening before."""
_NAMED = ("%Y %m %d", "%d %b %Y", "%d %b %y", "%d %B %Y", "%b %d %Y", "%B %d %Y")
_DAY_FIRST = ("%d %m %Y", "%d %m %y", *_NAMED)
_MONTH_FIRST = ("%m %d %Y", "%m %d %y", *_NAMED)
Roles = dict[str, tuple[int, float]]
"""For each kind of time column, its index and its unit in seconds."""
_UNITS_S = {
    "s|se[ck]s?|se[ckg][ou]nd(s|e[ns]?|os)?|hhmmss[a-z]*": 1.0,
    "ms|msecs?|millis(econds)?": 1e-3,
    "mins?|minut(e[ns]?|os)": 60.0,
    "h|hours": 3600.0,
}
_ROLES = {  # With the names in the languages of Noxturnal and RemLogic.
    "onset": "(recording|epoch)?(onset|start|begin|from)(time)?|(anfangs|start)zeit|anfang|beginn"
    "|(heurede)?debut|(horade|oradi|ora|tempodi)?ini[cz]io|(start|begin)tijd|starttid(punkt)?",
    "time": "(clock|date|elapsed)?time(stamp)?|sec(ond)?s?|(uhr)?zeit|heure|h?ora|tijd",
    "duration": "duration|dur|length|dauer|duree|duracion|duracao|durata|duur|varighe[dt]",
    "end": "(epoch)?(end|stop|offset|to)(time)?|endzeit|(heurede|horade)?fi[nm]|ora(di)?fine"
    "|eindtijd|slutt?tid(punkt)?",
    "date": "(start)?date|datum",
}
_UNIT = f"(in)?(?P<unit>{'|'.join(_UNITS_S)})?"
EPOCH_NAME = re.compile("(epo(ch[es]?|que|ca|k)|page)(no|nr|num|number|nummer)?")
"""The names under which programs count epochs from 1."""


class Clock(NamedTuple):
    """Clock times as seconds from the earliest, and each date and time that this could be."""

    times_s: list[float]
    starts: list[datetime]


def clock_s(cell: str) -> float | None:
    """Read `hh:mm:ss` or `hh.mm.ss` as seconds from midnight, whatever date stands before it."""
    if not (match := _CLOCK.fullmatch(cell)):
        return None
    hours = int(match["h"])
    if match["half"]:
        hours = hours % 12 + (12 if match["half"].lower() == "p" else 0)
    return hours * 3600 + int(match["m"]) * 60 + float(match["s"].replace(",", "."))


def date_text(cell: str) -> str:
    """Return what stands before the time in a cell, or all of a cell that has no time."""
    match = _CLOCK.fullmatch(cell)
    return (match["date"] or match["joined"] or "") if match else cell


@lru_cache(maxsize=256)
def to_date(text: str, day_first: bool) -> date | None:
    """Read a date; None for all else, and for the day that a spreadsheet gives a bare time."""
    if re.fullmatch(r"d[1-9]\d?", text):
        return DAY_ONE + timedelta(int(text[1:]) - 1)
    words = " ".join(re.findall(r"[^\W_]+", text))
    for layout in _DAY_FIRST if day_first else _MONTH_FIRST:
        with suppress(ValueError):
            day = datetime.strptime(words, layout).date()
            return day if 1904 < day.year < 2200 else None
    return None


def at_time(day: date, time_s: float) -> datetime:
    """Return the moment `time_s` after the midnight that begins a day."""
    return datetime.combine(day, time()) + timedelta(seconds=time_s)


def is_blank(start: datetime) -> bool:
    """Tell whether a start has lost both its date and its time."""
    return start.date() in BLANKED_DATES and start.time().replace(microsecond=0) == time()


def read_clock(source: Source, cells: Cells, began: str = "") -> Clock:
    """Read a column of clock times, each with its date or none.

    Parameters
    ----------
    source : Source
        The file, whose `labels.day_first` settles dates such as 01/02.
    cells : sequence of (str, str)
        The place and the text of each time.
    began : str
        The date on which the recording began, with or without its time, for undated rows.
    """
    times_s = [_time_s(source, *cell) for cell in cells]
    texts = [date_text(text) for _, text in cells]
    readings = _read_dates(source, cells, texts)
    if len(set(texts)) == 1 and any(a - b > DAY_S * 0.9 for a, b in pairwise(times_s)):
        readings, began = [], texts[0] or began  # One date is repeated, even after midnight.
    if readings:
        dated = [list(map(at_time, days, times_s)) for days in readings]
        # Read in the wrong order, a midnight lasts a month.
        shortest = min(max(each) - min(each) for each in dated)
        dated = [each for each in dated if max(each) - min(each) == shortest]
        starts = [min(each) for each in dated]
        times_s = [(each - starts[0]).total_seconds() for each in dated[0]]
    else:
        times_s = _past_midnights(source, cells, times_s)
        first_s = min(times_s)
        starts = _starts(source, began, first_s % DAY_S)
        times_s = [each - first_s for each in times_s]
    _warn_of_clock_changes(source, cells, times_s)
    return Clock(times_s, list(dict.fromkeys(starts)))


def _time_s(source: Source, place: str, text: str) -> float:
    if (time_s := clock_s(text)) is None:
        problem = f"'{text[:40]}' is not a time with seconds, like 22:30:00. Correct it."
        raise source.error(problem, place)
    return time_s


def _orders(source: Source) -> tuple[bool, ...]:
    return (True, False) if source.settings.day_first is None else (source.settings.day_first,)


def _read_dates(source: Source, cells: Cells, texts: list[str]) -> list[list[date]]:
    """Return the dates of all rows, for each order of day and month that can read them."""
    readings = [[to_date(text, order) for text in texts] for order in _orders(source)]
    whole = [list(filter(None, days)) for days in readings if all(days)]
    if not whole and any(to_date(text, order) for text in set(texts) for order in (True, False)):
        place, text = cells[max(days.index(None) for days in readings)]
        raise source.error(
            f"the date of '{text[:40]}' is missing, impossible or in another order than expected. "
            "Write all dates alike, and check labels.day_first.",
            place,
        )
    return whole


def _past_midnights(source: Source, cells: Cells, times_s: list[float]) -> list[float]:
    """Take each time for the one nearest to the last, so events may be a little out of order."""
    half_s = DAY_S / 2
    steps = [half_s - (half_s + earlier - later) % DAY_S for earlier, later in pairwise(times_s)]
    times_s = list(accumulate([times_s[0], *steps]))
    # In a longer scoring, a large step back could as well be a step to the next day.
    most_s = 3600 if max(times_s) - min(times_s) > half_s else half_s - 3600
    for (place, _), step_s in zip(cells[1:], steps, strict=True):
        if step_s < -most_s:
            problem = "the time goes back. Put the rows in order, with 24-hour times or with dates."
            raise source.error(problem, place)
    return times_s


def _starts(source: Source, began: str, first_s: float) -> list[datetime]:
    """Date the first row, which may come after the midnight that follows `began`."""
    # Alone, `09.03.24` is a date.
    text, began_s = (date_text(began), clock_s(began)) if date_text(began) else (began, None)
    days = [day for order in _orders(source) if (day := to_date(text, order))]
    if not days or any(day in BLANKED_DATES for day in days):
        return [at_time(NO_DATE, first_s)]
    if not began_s:  # A workbook gives a bare date the time 00:00:00.
        later_s = (0, DAY_S) if first_s < _MORNING_S else (0,)
        return [at_time(day, first_s + each) for day in days for each in later_s]
    return [at_time(day, began_s + (first_s - began_s + 3600) % DAY_S - 3600) for day in days]


def _warn_of_clock_changes(source: Source, cells: Cells, times_s: list[float]) -> None:
    steps = [later - earlier for earlier, later in pairwise(times_s)]
    for (place, text), before_s, step_s in zip(cells[2:], steps, steps[1:], strict=False):
        by_an_hour = abs(before_s) <= 60 and (0 <= step_s - 3600 <= 60 or 0 <= step_s + 3600 <= 60)
        if by_an_hour and (clock_s(text) or 0) // 60 in (60, 120, 180, 240):
            source.warn(
                f"the time jumps by an hour at {place}. If the clocks changed that night, the "
                "later labels are an hour off: give onsets in seconds."
            )
            return
    if any(text.endswith("Z") for _, text in cells[:1]):
        source.warn("its times are in UTC, and the recording's start is taken to be in UTC too.")


def time_role(name: str) -> tuple[str, float] | None:
    """Return what a column gives (onset, time, duration, end, date or epoch), and its unit."""
    key = re.sub(r"[\W_]", "", plain_key(name))
    if name == "#" or EPOCH_NAME.fullmatch(key) or re.fullmatch("(epochs?)?index|epochs?id", key):
        return "epoch", 1.0
    for role, pattern in _ROLES.items():
        if match := re.fullmatch(f"(?:{pattern}){_UNIT}", key):
            return role, unit_s(match["unit"] or "")
    return None


def unit_s(name: str) -> float:
    """Return the unit that a name ends with, as in `t (ms)`, or else a second."""
    word = re.split(r"[\W_]+", name.lower().strip(" )]"))[-1]
    return next((s for pattern, s in _UNITS_S.items() if re.fullmatch(pattern, word)), 1.0)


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
    elif 0 < number < 1 or re.fullmatch(r"[-+]?[1-9]\d{0,2}[.,]\d{3}|[012]?\d\.[0-5]\d", text):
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


def _with_seconds(text: str) -> str:
    """Complete a time that a person typed as `hh:mm`."""
    return re.sub(r"(?<![\d:])(\d\d?:\d\d)(?![\d:])", r"\1:00", text, count=1)


def _moments(text: str) -> list[datetime]:
    """Return what a time could mean. One without a date falls on a blanked date."""
    whole = _with_seconds(text)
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
    offsets_s = [(moment - recording.start).total_seconds() for moment in moments]
    if recording.start.date() not in BLANKED_DATES and moments[0].date() not in BLANKED_DATES:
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
    times_s = [time_s for row in rows if (time_s := clock_s(row.cell(column))) is not None]
    if len(times_s) < max(2, len(rows)):
        return None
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


def check_numbering(source: Source, rows: Sequence[Row], column: int, first: int = 1) -> None:
    """Refuse epoch numbers that skip, repeat or start late, which would shift the labels."""
    first = 0 if rows and to_number(rows[0].cell(column)) == 0 else first
    for expected, row in enumerate(rows, first):
        if to_number(row.cell(column)) != expected:
            raise source.error(
                f"epoch '{row.cell(column)[:40]}' stands where {expected} should. "
                "List every epoch once and in order, with ? for unscored ones.",
                row.place,
            )
