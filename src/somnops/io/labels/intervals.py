"""A table with times as events: which columns give them, and how a spreadsheet formatted them."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import accumulate, pairwise
from operator import add
from statistics import median_low

from somnops.hypnogram.stages import STAGES, stage_of
from somnops.io.labels.codes import Table
from somnops.io.labels.columns import is_label_name
from somnops.io.labels.dialects import Export
from somnops.io.labels.events import Event, read_events, with_lit
from somnops.io.labels.record import NO_DATE, Labels, shifted
from somnops.io.labels.source import Interval, Row, Source, checked_spans, seconds
from somnops.io.labels.times import (
    DAY_NUMBERS,
    DAY_S,
    DAY_ZERO,
    Cells,
    Clock,
    Roles,
    at_time,
    clock_s,
    date_text,
    read_clock,
    regular_step_s,
    time_role,
    to_date,
    unit_s,
)
from somnops.io.sheets import WORKBOOKS, column_key, to_number, ungrouped

_NAME_COLUMNS = "Name the columns onset and duration, or start and end, in seconds."
_SMALL_CODES = frozenset(map(str, range(-2, 10)))
Columns = dict[str, list[float]]
_UNKNOWN = ("", "n/a", "-", ".")
_UNTIL_NEXT = "..."
_is_clock = re.compile(r"\d:\d|(^| )\d\d?\.\d\d\.\d\d(?!\d)").search
_OTHER_DATE = re.compile("(?i)birth|dob|geb|naiss|nas?ci|scor|export|modif|creat")
_SAMPLE = 200


def named_roles(source: Source, header: list[str], units: Row | None, body: list[Row]) -> Roles:
    """Read the names of the columns and the row of units under them, and then their content."""
    roles: Roles = {}
    for at, name in enumerate(header):
        with_unit = time_role(f"{name} {units.cell(at)}") if units and name else None
        if found := (with_unit or time_role(name)) if name or at else ("epoch", 1.0):
            roles.setdefault(found[0], (at, found[1]))
    if "onset" not in roles and "time" in roles:
        roles["onset"] = roles.pop("time")
    wanted = column_key(source.settings.column or "") or None
    free = [at for at, x in enumerate(header) if not is_label_name(x) and column_key(x) != wanted]
    roles = _by_content(source, header, body, roles, free if len(header) > 1 else [])
    unread = [name for name in header if re.search("(?i)onset|start|begin|duration", name)]
    if "onset" not in roles and ("end" in roles or len(unread) > ("duration" in roles)):
        raise source.error(f"its time columns are not understood. {_NAME_COLUMNS}")
    return roles


def unnamed_roles(source: Source, body: list[Row]) -> Roles:
    """Without names, a column of numbers gives codes or times, or the file is refused."""
    width = max(len(row.cells) for row in body)
    texts = [{row.cell(at) for row in body} for at in range(width)]
    free = [at for at in range(width) if not any(stage_of(text) in STAGES for text in texts[at])]
    numeric = [at for at in free if to_number(body[0].cell(at)) is not None]
    # Small numbers that repeat are no times.
    repeating = all(texts[at] <= _SMALL_CODES and len(texts[at]) < len(body) for at in numeric)
    if len(numeric) == width and repeating:
        return {}
    if numeric and len(free) == width and all(re.match(r"\W*\d", x) for x in body[0].cells):
        free.remove(numeric.pop())  # The last column holds codes.
    roles = _by_content(source, [""] * width, body, {}, free)
    if numeric and not roles.keys() & {"onset", "epoch"}:
        raise source.error(f"without a header its numbers are unclear. {_NAME_COLUMNS}")
    return roles


def _by_content(
    source: Source, names: list[str], body: list[Row], roles: Roles, free: list[int]
) -> Roles:
    """Add the `free` columns that hold times, whatever their names, or refuse unclear ones."""
    texts = [[row.cell(at) for row in body[:_SAMPLE]] for at in range(len(names))]
    taken = {at for role, (at, _) in roles.items() if role != "date"}
    dates = [at for at in free if at not in taken and _are_dates(texts[at])]
    for at in (at for at in dates if not _OTHER_DATE.search(names[at])):
        roles.setdefault("date", (at, 1.0))
    values = {at: list(map(_value, texts[at])) for at in (*free, *taken)}
    free = [at for at in free if at not in (*taken, *dates)]
    clocks = [at for at in values if 2 * len([*filter(_is_clock, texts[at])]) > len(texts[at])]
    moving = [at for at in free if at in clocks and len(set(texts[at])) > (len(body) > 1)]
    if is_named := "onset" in roles:
        onset, unit = roles["onset"]
    else:
        numbers = [at for at in free if at not in clocks and _are_times(values[at])]
        counts = [at for at in numbers if regular_step_s(values[at]) == 1]
        for at in counts:  # Beside a count of rows, the epochs may start later.
            if "epoch" not in roles or values[at][0] > max(1, values[roles["epoch"][0]][0]):
                roles["epoch"] = at, 1.0
        if not (found := [*moving, *(at for at in numbers if at not in counts)]):
            return roles
        onset, unit = roles["onset"] = found[0], 1 if moving else unit_s(names[found[0]])
    onsets_s = [each * unit for each in values[onset]]
    for at in (at for at in free if at != onset and not roles.keys() & {"end", "duration"}):
        for role in ("end", "duration"):
            if _share_joined(onsets_s, values[at], unit, role) > (0 if at in clocks else 0.5):
                roles[role] = at, unit
                break
    others = [at for at in moving if at not in {at for at, _ in roles.values()}]
    if others and onset not in clocks:
        roles.setdefault("time", (others[0], 1.0))
    if is_named:
        return roles
    ends = [(role, *roles[role]) for role in roles.keys() & {"end", "duration"}]
    joins = any(_share_joined(onsets_s, values[at], by, role) for role, at, by in ends)
    steps_s = [(later - earlier) % DAY_S for earlier, later in pairwise(onsets_s)]
    if onset in clocks:
        is_clear = not others and 4 * sum(not each < DAY_S / 2 for each in steps_s) <= len(steps_s)
    else:
        from_zero = onsets_s[0] == 0 and bool(regular_step_s(onsets_s))
        is_clear = (joins or from_zero) and 1 <= min(filter(None, steps_s), default=0) < 1000
    column = f"column {onset + 1}" + (f" ({names[onset][:30]})" if names[onset] else "")
    if not is_clear:
        raise source.error(f"its time columns are unclear, such as {column}. {_NAME_COLUMNS}")
    if names[onset] and not (joins and onset in clocks):
        how = "" if onset in clocks else f", in units of {unit:g} s"
        source.warn(f"{column} is taken for the start of each row{how}.")
    return roles


def _are_dates(texts: list[str]) -> bool:
    """Dates repeat, which tells them from times such as 10.23.56."""
    days = {text.removesuffix(" 00:00:00") for text in texts}
    repeat = len(days) <= 1 + len(texts) // 2
    return repeat and all(to_date(x, True) or to_date(x, False) for x in days)


def _value(text: str) -> float:
    """Return a clock time or a number, also before a unit such as `s`, or else NaN."""
    found = clock_s(text), to_number(_plain(re.sub(r"(?<=\d) ?[a-z]{1,3}$", "", text)))
    return next((each for each in found if each is not None), math.nan)


def _are_times(values: list[float]) -> bool:
    """Tell numbers that run one way, or are lengths in whole epochs, from codes and measures."""
    known = [each for each in values if not math.isnan(each)]
    steps = [later - earlier for earlier, later in pairwise(known)]
    if 2 * len(known) <= len(values) or not any(steps):
        return False
    if {f"{each:g}" for each in known} <= _SMALL_CODES:
        return set(steps) == {1}
    if max(known) <= 1 < 500 * median_low(map(abs, steps)):
        return False  # Probabilities, as fractions of a day take far smaller steps.
    few, many = sorted((sum(each > 0 for each in steps), sum(each < 0 for each in steps)))
    are_lengths = all(each > 0 and each % 1 == 0 for each in known)
    are_lengths = are_lengths and math.gcd(*map(int, known)) >= 4
    return are_lengths or (2 * many > len(steps) and 5 * few <= len(steps))


def _share_joined(onsets_s: list[float], times: list[float], unit: float, role: str) -> float:
    """Return the share of rows that end where the next begins, if `times` have this role."""
    rows = zip(onsets_s, times, onsets_s[1:], strict=False)
    gaps_s = [b - x * unit - a * (role == "duration") for a, x, b in rows if a != b]
    return sum(abs(_past_midnight(each)) < 0.5 for each in gaps_s) / max(1, len(gaps_s))


def has_artifact_column(body: list[Row]) -> bool:
    """Tell SpiSOP's two columns: codes of stages, then 1 where the epoch has an artifact."""
    codes, marks = ({row.cell(at) for row in body} for at in (0, 1))
    two_wide = all(len(row.cells) == 2 for row in body)
    return two_wide and codes <= _SMALL_CODES and marks <= {"0", "1"}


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
    ends = columns.get("end") or list(map(add, onsets, columns.get("duration", [])))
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


def read_intervals(
    export: Export, body: list[Row], roles: Roles, column: int, own: Table
) -> Labels:
    """Read the rows as events, whose text is in `column` and whose codes are `own`."""
    source = export.source
    body = _with_times(export, body, roles, column)
    cells: dict[str, Cells] = {
        role: [(row.place, row.cell(at)) for row in body] for role, (at, _) in roles.items()
    }
    units_s = {role: unit for role, (_, unit) in roles.items()}
    stated_ends = [text for _, text in cells.get("end", [])]
    _tidy(cells, export)
    clock = _clock(export, cells)
    timed: list[str] = [role for role in ("onset", "end", "duration") if role in cells]
    written = {role: cells[role] for role in timed if not clock or role == "duration"}
    numbers = read_numbers(source, written, clock.times_s[: len(body)] if clock else None)
    if not clock and units_s.get("onset") == 1 and are_days(numbers):
        clock = read_days(source, [*cells["onset"], *cells.get("end", [])])
    times_s = {role: [each * units_s.get(role, 1) for each in numbers[role]] for role in numbers}
    if clock:
        times_s["onset"], times_s["end"] = clock.times_s[: len(body)], clock.times_s[len(body) :]
    texts = [row.cell(column) for row in body]
    onsets_s, durations_s = _onsets_and_durations(times_s, stated_ends, texts, export.epoch_s)
    events = list(map(Event, (row.place for row in body), onsets_s, durations_s, texts))
    # This refuses ends before their starts, which would otherwise pass for marks.
    checked_spans(source, [Interval(*each) for each in events if each.duration_s < 0])
    labels = read_events(source, events, own=own)
    if (mark := export.dialect.lit) in own:
        labels = with_lit(labels, [each[1:3] for each in events if each.text.lower() == mark])
    if clock:
        return _from_first_epoch(on_clock(labels, clock, export))
    if export.dialect.dates_onsets:
        clock = _clock_of_onsets(export, cells, onsets_s) or stated_clock(export)
    return on_clock(labels, clock, export) if clock else labels


def stated_clock(export: Export) -> Clock | None:
    """Return the date and time that the lines above a table give as its start."""
    time_s = clock_s(export.began) if date_text(export.began) else None
    # A workbook gives a bare date the time 00:00:00.
    if time_s or (time_s == 0 and export.source.path.suffix.lower() not in WORKBOOKS):
        return read_clock(export.source, [("", export.began)])
    return None


def on_clock(labels: Labels, clock: Clock, export: Export) -> Labels:
    """Give labels their start. In a plain table, 00:00:00 without a date is the first sample."""
    start, *others = clock.starts
    elapsed = start == at_time(NO_DATE, 0) and not export.dialect.by_clock
    if elapsed and (stated := stated_clock(export)):
        export.source.warn("its times count from the start in its header, and not from midnight.")
        (start, *others), elapsed = stated.starts, False
    return replace(labels, start=None if elapsed else start, other_starts=(*others,), by_clock=True)


def _from_first_epoch(labels: Labels) -> Labels:
    """Count from the first epoch, so that an earlier event moves none."""
    if not labels.start or not labels.spans:
        return labels
    pairs = pairwise(labels.spans)
    firsts = (a for a, b in pairs if a.label or b.onset_s - a.onset_s <= a.duration_s + 0.5)
    lead_s = next(firsts, labels.spans[-1]).onset_s
    start, *others = (_later(each, lead_s) for each in (labels.start, *labels.other_starts))
    return replace(shifted(labels, -lead_s), start=start, other_starts=(*others,))


def _later(start: datetime, by_s: float) -> datetime:
    moved = start + timedelta(seconds=by_s)
    return datetime.combine(NO_DATE, moved.time()) if start.date() == NO_DATE else moved


def _with_times(export: Export, body: list[Row], roles: Roles, column: int) -> list[Row]:
    """Pass over rows without an onset, as BIDS and Luna allow, unless they may be scored."""
    if "onset" not in roles:
        return body
    labels = [stage_of(row.cell(column)) for row in body]
    has_stages, kept = any(label in STAGES for label in labels), []
    for row, label in zip(body, labels, strict=True):
        may_be_class = label in STAGES or not has_stages or to_number(label or "") is not None
        if (label and may_be_class) or row.cell(roles["onset"][0]) not in _UNKNOWN:
            kept.append(row)
    return kept or body


def _tidy(cells: dict[str, Cells], export: Export) -> None:
    """Rewrite the cells so that a row has an onset, with its date, and a duration or an end."""
    if "duration" in cells:
        cells.pop("end", None)
        cells["duration"] = [
            (at, "0" if text in _UNKNOWN else text) for at, text in cells["duration"]
        ]
    if "onset" not in cells:
        return
    if "date" in cells and all(text for _, text in cells["date"]):
        cells["onset"] = _dated(cells["date"], cells["onset"])
    if "end" not in cells:
        return
    # Luna writes `+30` for a duration, `...` for "until the next" and `e:2` for the second epoch.
    onsets, ends, lengths = [], [], []
    for (place, onset), (_, end) in zip(cells["onset"], cells["end"], strict=True):
        if first := re.fullmatch(r"e:(\d+)", onset):
            last = re.fullmatch(r"e:(\d+)", end) or first
            onset, end = str(30 * (int(first[1]) - 1)), str(30 * int(last[1]))
        is_length = end.startswith("+") and export.dialect.by_clock
        is_stated = not is_length and end not in (*_UNKNOWN, _UNTIL_NEXT)
        onsets.append((place, _elapsed(onset)))
        ends.append((place, _elapsed(end if is_stated else onset)))
        lengths.append((place, end[1:] if is_length else "0"))
    cells |= {"onset": onsets, "end": ends}
    if any(text != "0" for _, text in lengths):
        cells["duration"] = lengths


def _elapsed(text: str) -> str:
    """Write Luna's `0+00:01:30`, which counts from the first sample, as seconds."""
    time_s = clock_s(text[2:]) if text.startswith("0+") else None
    return text if time_s is None else f"{time_s:.6f}"


def _dated(dates: Cells, times: Cells) -> Cells:
    """Put each date before its time, if those are bare times of day."""
    if clock_s(times[0][1]) is None or date_text(times[0][1]):
        return times
    days = (text.removesuffix(" 00:00:00") for _, text in dates)  # As a workbook gives a date.
    return [(at, f"{day} {text}".strip()) for day, (at, text) in zip(days, times, strict=True)]


def _clock(export: Export, cells: dict[str, Cells]) -> Clock | None:
    """Read onsets that are clock times, followed by the ends if there are any."""
    source, onsets, ends = export.source, cells.get("onset"), cells.get("end")
    if not onsets or not _is_clock(onsets[0][1]):
        return None
    if ends and clock_s(ends[0][1]) is None and clock_s(onsets[0][1]) == 0:
        return None  # Onsets from 00:00:00 beside ends in seconds count from the first sample.
    is_elapsed = clock_s(onsets[0][1]) == 0 and not export.dialect.by_clock
    clock = read_clock(source, onsets, "" if is_elapsed else export.began)
    if not ends:
        return clock
    if clock.starts[0].date() != NO_DATE and all(date_text(text) for _, text in (*onsets, *ends)):
        return read_clock(source, [*onsets, *ends])
    ends_s = []
    for onset_s, (_, onset), (place, end) in zip(clock.times_s, onsets, ends, strict=True):
        if (end_s := clock_s(end)) is None:
            problem = f"the end '{end[:40]}' is not a time like 22:30:00, as its start is."
            raise source.error(f"{problem} Correct it.", place)
        ends_s.append(onset_s + _past_midnight(end_s - (clock_s(onset) or 0)))
    return clock._replace(times_s=clock.times_s + ends_s)


def _past_midnight(duration_s: float) -> float:
    """An end far before its start is on the next day; one a little before is a mistake."""
    return (duration_s + DAY_S / 4) % DAY_S - DAY_S / 4


def _onsets_and_durations(
    times_s: Columns, stated_ends: list[str], texts: list[str], epoch_s: float | None
) -> tuple[list[float], list[float]]:
    durations_s = times_s.get("duration") or [epoch_s or 0.0] * len(texts)
    onsets_s = times_s.get("onset") or [0.0, *accumulate(durations_s[:-1])]
    if ends_s := times_s.get("end"):
        durations_s = [a + b - c for a, b, c in zip(durations_s, ends_s, onsets_s, strict=True)]
    staged = [at for at, text in enumerate(texts) if stage_of(text) in (*STAGES, None)]
    if _UNTIL_NEXT in stated_ends and any(durations_s[at] for at in staged):
        staged.sort(key=onsets_s.__getitem__)
        for at, following in pairwise(staged):
            if stated_ends[at] == _UNTIL_NEXT:
                durations_s[at] = onsets_s[following] - onsets_s[at]
    return onsets_s, durations_s


def _clock_of_onsets(
    export: Export, cells: dict[str, Cells], onsets_s: list[float]
) -> Clock | None:
    """Return the moment that onsets count from, given the date and time beside the first."""
    times = cells.get("time")
    if not times or any(clock_s(text) is None for _, text in times):
        return None
    if "date" in cells:
        times = _dated(cells["date"], times)
    clock = read_clock(export.source, times, export.began if clock_s(times[0][1]) else "")
    leads_s = [onset_s - time_s for onset_s, time_s in zip(onsets_s, clock.times_s, strict=True)]
    if max(leads_s) - min(leads_s) > 2:
        export.source.warn("its clock times and its onsets disagree. The onsets are used.")
        return None
    starts = [_later(start, -int(leads_s[0])) for start in clock.starts]  # Cut to whole seconds.
    return None if starts == [at_time(NO_DATE, 0)] else clock._replace(starts=starts)
