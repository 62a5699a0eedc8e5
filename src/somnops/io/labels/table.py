"""Lists and tables in text or a workbook: a value per epoch, or intervals such as BIDS events."""

import re
from dataclasses import replace
from datetime import datetime, time, timedelta
from itertools import accumulate
from statistics import median_high

from somnops.hypnogram.stages import STAGES, stage_of
from somnops.io.labels.clock import DAY_S, clock_s
from somnops.io.labels.codes import decode
from somnops.io.labels.columns import header_and_body
from somnops.io.labels.legends import comment_codes, sidecar_codes
from somnops.io.labels.record import NO_DATE, Labels
from somnops.io.labels.scorers import human_label_column
from somnops.io.labels.source import Row, Source
from somnops.io.labels.spans import Interval, checked_spans, stated_epoch_s
from somnops.io.labels.times import (
    check_numbering,
    clock_column,
    regular_step_s,
    seconds_column,
    time_role,
)
from somnops.io.sheets import to_number

Roles = dict[str, tuple[int, float]]
"""For each kind of time column, its index and its unit in seconds."""

_UNITS = re.compile(r"(?:[-\s()\[\]%]|\b(?:s|sec|seconds)\b)+")
_NAME_COLUMNS = "Name the columns onset and duration, or start and end, in seconds."


def read(source: Source) -> Labels:
    """Read a table as intervals if it has times, and otherwise as a list."""
    header, body = header_and_body(source) if source.rows else ([], [])
    if header and body and len(header) > 1 and _UNITS.fullmatch(" ".join(body[0].cells)):
        body = body[1:]
    if header[:1] == ["onset"]:  # In BIDS, an event may have no time.
        body = [row for row in body if row.cell(0) != "n/a" or _has_stage(row)]
    if not body:
        raise source.error("it holds no labels. Check that it is the right file.")
    if not header and len(body) == 1 and len(body[0].cells) > 3:  # A list on one line.
        body = [Row(body[0].line, [cell]) for cell in body[0].cells]
    _check_widths(source, header, body)
    roles = _named_roles(source, header) if header else _unnamed_roles(source, body)
    column = human_label_column(source, header, body, {at for at, _ in roles.values()})
    levels, sidecars = sidecar_codes(source.path, header[column]) if header else ({}, ())
    cells = [(row.place, row.cell(column)) for row in body]
    values = decode(source, cells, {**comment_codes(source), **levels})
    labels = Labels((source.path, *sidecars), values, source.settings.epoch_s)
    if roles.keys() - {"epoch"}:
        return _timed(source, labels, body, roles)
    if "epoch" in roles:
        check_numbering(source, body, roles["epoch"][0])
        return labels
    blank = [row for row in source.lines[body[0].line : body[-1].line] if not row.cells]
    if blank:
        source.warn(f"empty lines are skipped, the first at {blank[0].place}; ? is unscored.")
    return replace(labels, n_blank=len(blank))


def _has_stage(row: Row) -> bool:
    return any(stage_of(cell) in STAGES for cell in row.cells)


def _check_widths(source: Source, header: list[str], body: list[Row]) -> None:
    width = len(header) or median_high(len(row.cells) for row in body)
    for row in body:
        if len(row.cells) > width and (header or width == 1):
            raise source.error(
                f"'{', '.join(row.cells)[:60]}' has {len(row.cells)} cells where {width} are "
                "expected. Correct the line, or name every column in a header.",
                row.place,
            )


def _named_roles(source: Source, header: list[str]) -> Roles:
    roles: Roles = {}
    for at, name in enumerate(header):
        if found := time_role(name) if name or at else ("epoch", 1.0):
            roles.setdefault(found[0], (at, found[1]))
    if "time" in roles:
        roles.setdefault("onset", roles.pop("time"))
    unread = [name for name in header if re.search("(?i)onset|start|begin|duration", name)]
    if "onset" not in roles and ("end" in roles or len(unread) > ("duration" in roles)):
        raise source.error(f"its time columns are not understood. {_NAME_COLUMNS}")
    return roles


def _unnamed_roles(source: Source, body: list[Row]) -> Roles:
    """Without names, only a count, regular onsets or intervals that join up explain themselves."""
    width = max(len(row.cells) for row in body)
    clocks = [at for at in range(width) if clock_s(body[0].cell(at)) is not None]
    numeric = [at for at in range(width) if to_number(body[0].cell(at)) is not None]
    if len(numeric) + len(clocks) == width:
        numeric = numeric[:-1]  # The last column holds codes.
    if len(clocks) == 1 and regular_step_s(clock_column(source, body, clocks[0])):
        return {"onset": (clocks[0], 1.0)}
    if not numeric and not clocks:
        return {}
    first, *others = [seconds_column(source, body, at, "value") for at in numeric] or [[]]
    fits: list[Roles] = []
    if others:
        pairs = list(zip(first, others[0], strict=True))
        for role, ends in (("end", others[0]), ("duration", [sum(pair) for pair in pairs])):
            joined = all(
                abs(end - start) < 0.5 for end, start in zip(ends, first[1:], strict=False)
            )
            if joined and ends[-1] > first[-1]:
                fits.append({"onset": (numeric[0], 1.0), role: (numeric[1], 1.0)})
    if not fits and (step := regular_step_s(first)) and first[0] in (0, 1):
        fits.append({"epoch" if step == 1 else "onset": (numeric[0], 1.0)})
    if len(fits) != 1:
        raise source.error(f"without a header its numbers are unclear. {_NAME_COLUMNS}")
    return fits[0]


def _timed(source: Source, labels: Labels, body: list[Row], roles: Roles) -> Labels:
    def column(role: str) -> list[float]:
        at, unit_s = roles[role]
        return [each * unit_s for each in seconds_column(source, body, at, role)]

    durations_s = column("duration") if "duration" in roles else [0.0] * len(body)
    by_clock = "onset" in roles and clock_s(body[0].cell(roles["onset"][0])) is not None
    start = None
    if by_clock:
        onsets_s = clock_column(source, body, roles["onset"][0])
    else:
        onsets_s = column("onset") if "onset" in roles else [0.0, *accumulate(durations_s[:-1])]
    if "end" in roles and "duration" not in roles:
        durations_s = [end - onset for onset, end in zip(onsets_s, column("end"), strict=True)]
        if by_clock:
            durations_s = [_past_midnight(each) for each in durations_s]
    if by_clock and onsets_s[0]:
        start = datetime.combine(NO_DATE, time()) + timedelta(seconds=onsets_s[0] % DAY_S)
        onsets_s = [each - onsets_s[0] for each in onsets_s]
    places = [row.place for row in body]
    spans = checked_spans(source, list(map(Interval, places, onsets_s, durations_s, labels.values)))
    return Labels(labels.files, spans=spans, epoch_s=stated_epoch_s(spans), start=start)


def _past_midnight(duration_s: float) -> float:
    """An end far before its start is on the next day; one a little before is a mistake."""
    return (duration_s + DAY_S / 4) % DAY_S - DAY_S / 4
