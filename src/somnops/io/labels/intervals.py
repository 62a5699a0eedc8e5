"""The rows of a table with times, as events."""

import re
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import accumulate, pairwise

from somnops.hypnogram.stages import STAGES, stage_of
from somnops.io.labels.clock import DAY_S, Cells, Clock, clock_s, date_text, read_clock
from somnops.io.labels.codes import Table
from somnops.io.labels.dialects import Export
from somnops.io.labels.events import Event, read_events
from somnops.io.labels.numbers import Columns, are_days, read_days, read_numbers
from somnops.io.labels.record import NO_DATE, Labels
from somnops.io.labels.source import Row, Source
from somnops.io.labels.spans import Interval, checked_spans
from somnops.io.labels.times import Roles
from somnops.io.sheets import to_number

_UNKNOWN = ("", "n/a", "-", ".")
_UNTIL_NEXT = "..."


def read_intervals(
    export: Export, body: list[Row], roles: Roles, column: int, own: Table
) -> Labels:
    """Read the rows as events, whose text is in `column` and whose codes are `own`."""
    source = export.source
    body = _with_times(export, body, roles, column)
    cells = {role: [(row.place, row.cell(at)) for row in body] for role, (at, _) in roles.items()}
    units_s = {role: unit_s for role, (_, unit_s) in roles.items()}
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
    if not clock and export.dialect.dates_onsets:
        clock = _clock_of_onsets(source, cells, onsets_s)
    return on_clock(labels, clock, export) if clock else labels


def on_clock(labels: Labels, clock: Clock, export: Export) -> Labels:
    """Give labels their start. In a plain table, 00:00:00 without a date is the first sample."""
    start, *others = clock.starts
    elapsed = (
        start == datetime.combine(NO_DATE, datetime.min.time()) and not export.dialect.by_clock
    )
    return replace(labels, start=None if elapsed else start, other_starts=(*others,), by_clock=True)


def _with_times(export: Export, body: list[Row], roles: Roles, column: int) -> list[Row]:
    """Pass over rows without an onset, as BIDS and Luna allow, unless they may be scored."""
    if "onset" not in roles:
        return body
    has_stages = any(stage_of(row.cell(column)) in STAGES for row in body)

    def is_note(row: Row) -> bool:
        label = stage_of(row.cell(column))
        may_be_scored = label and (
            label in STAGES or not has_stages or to_number(label) is not None
        )
        return row.cell(roles["onset"][0]) in _UNKNOWN and not may_be_scored

    return [row for row in body if not is_note(row)] or body


def _tidy(cells: dict[str, list[tuple[str, str]]], export: Export) -> None:
    """Rewrite the cells so that a row has an onset, with its date, and a duration or an end."""
    if "duration" in cells:
        cells.pop("end", None)
        cells["duration"] = [
            (at, "0" if text in _UNKNOWN else text) for at, text in cells["duration"]
        ]
    if "onset" not in cells:
        return
    has_dates = "date" in cells and all(text for _, text in cells["date"])
    if has_dates and _is_bare_clock(cells["onset"][0][1]):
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


def _is_bare_clock(text: str) -> bool:
    return clock_s(text) is not None and not date_text(text)


def _dated(dates: Cells, times: Cells) -> list[tuple[str, str]]:
    days = (text.removesuffix(" 00:00:00") for _, text in dates)  # As a workbook gives a date.
    return [
        (place, f"{day} {text}".strip()) for day, (place, text) in zip(days, times, strict=True)
    ]


def _clock(export: Export, cells: dict[str, list[tuple[str, str]]]) -> Clock | None:
    """Read onsets that are clock times, followed by the ends if there are any."""
    source, onsets, ends = export.source, cells.get("onset"), cells.get("end")
    if not onsets or not re.search(r"\d:\d|^\d\d?\.\d\d\.\d\d| \d\d?\.\d\d\.\d\d", onsets[0][1]):
        return None
    if ends and clock_s(ends[0][1]) is None and clock_s(onsets[0][1]) == 0:
        return None  # Onsets from 00:00:00 beside ends in seconds count from the first sample.
    clock = read_clock(source, onsets, export.began)
    if not ends:
        return clock
    if clock.starts[0].date() != NO_DATE and all(date_text(text) for _, text in (*onsets, *ends)):
        return read_clock(source, [*onsets, *ends])
    ends_s = [
        onset_s + _past_midnight(_end_s(source, *end) - (clock_s(onset) or 0))
        for onset_s, (_, onset), end in zip(clock.times_s, onsets, ends, strict=True)
    ]
    return clock._replace(times_s=clock.times_s + ends_s)


def _end_s(source: Source, place: str, text: str) -> float:
    if (time_s := clock_s(text)) is None:
        problem = f"the end '{text[:40]}' is not a time like 22:30:00, as its start is. Correct it."
        raise source.error(problem, place)
    return time_s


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
    source: Source, cells: dict[str, list[tuple[str, str]]], onsets_s: list[float]
) -> Clock | None:
    """Return the moment that onsets count from, given the date and time beside the first."""
    if not {"date", "time"} <= cells.keys() or not _is_bare_clock(cells["time"][0][1]):
        return None
    clock = read_clock(source, _dated(cells["date"], cells["time"]))
    leads_s = [onset_s - time_s for onset_s, time_s in zip(onsets_s, clock.times_s, strict=True)]
    if max(leads_s) - min(leads_s) > 2:  # The two disagree, and onsets are what a program uses.
        return None
    before = timedelta(seconds=int(leads_s[0]))  # Times are cut to whole seconds.
    return clock._replace(starts=[start - before for start in clock.starts])
