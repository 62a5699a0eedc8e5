"""Lists and tables in text or a workbook: a value per epoch, or events such as those of BIDS."""

import re
from dataclasses import replace
from statistics import median_high

from somnops.hypnogram.stages import STAGES, plain_key, stage_of
from somnops.io.labels._sources import sources_of
from somnops.io.labels.codes import (
    CONVENTIONS,
    Table,
    code_key,
    comment_codes,
    decode,
    given_codes,
    sidecar_codes,
)
from somnops.io.labels.columns import event_column, header_and_body, is_event_name, is_units
from somnops.io.labels.dialects import Export, open_export
from somnops.io.labels.events import Event, read_events, with_lit
from somnops.io.labels.intervals import (
    has_artifact_column,
    named_roles,
    on_clock,
    read_intervals,
    stated_clock,
    unnamed_roles,
)
from somnops.io.labels.predictions import human_label_column, row_scorers, table_scored_by
from somnops.io.labels.record import Labels
from somnops.io.labels.source import Row, Source
from somnops.io.labels.times import EPOCH_NAME, Roles, check_numbering, clock_s, time_role
from somnops.io.sheets import column_key, to_number

_BIDS_EVENTS = re.compile(r"(.*_)?events\.tsv", re.IGNORECASE)
_MOST_SKIPPED = 100_000
_PREDICTED = {"label", "confidence"}
"""The columns that tell `predict`'s table, which is in true time whatever its name."""


def read(source: Source) -> Labels:
    """Read a table as events if it has times, and otherwise as a list."""
    export = open_export(source)
    source = export.source
    header, body = _table(export)
    has_units = len(header) > 1 and bool(body) and is_units(body[0].cells)
    units, body = (body[0], body[1:]) if has_units else (None, body)
    if not body:
        raise source.error("it holds no labels. Check that it is the right file.")
    if not header and len(body) == 1 and len(body[0].cells) > 3:  # A list on one line.
        body = [Row(body[0].line, [cell]) for cell in body[0].cells]
    if len(header) > 2 and is_event_name(header[-1]):
        body = [_with_whole_comment(row, len(header)) for row in body]
    _check_widths(source, header, body)
    roles = named_roles(source, header, units, body) if header else unnamed_roles(source, body)
    if header and "onset" in roles and re.search("(?i)elapsed|relative", header[roles["onset"][0]]):
        body = [_in_seconds(row, roles["onset"][0]) for row in body]
    unscored = export.dialect.unscored
    if not header and not roles and has_artifact_column(body) and not source.settings.column:
        column, unscored = 0, "8 -1" if source.settings.codes == "rk" else ""  # SpiSOP.
    else:
        column = _column(export, header, body, roles)
    levels, sidecars = sidecar_codes(source.path, header[column]) if header else ({}, ())
    own = {**_unscored(source, unscored, body, column), **comment_codes(source), **levels}
    own = {**CONVENTIONS.get(export.dialect.codes, {}), **own}
    scorers = row_scorers(header, body, column)
    source.scorers = {row.place: by for row, by in zip(body, scorers, strict=False)}
    if roles.keys() & {"onset", "duration"}:
        is_ours = {column_key(name) for name in header} >= _PREDICTED
        is_bids = _BIDS_EVENTS.fullmatch(source.path.name)
        if is_ours or is_bids:  # Their onsets count from the first sample.
            export = export._replace(dialect=export.dialect._replace(dates_onsets=False))
        if "onset" not in roles and "epoch" in roles:  # Durations alone add up from the start.
            check_numbering(source, body[:1], roles["epoch"][0])
        labels = read_intervals(export, body, roles, column, own)
        labels = replace(labels, counts_samples=bool(is_bids) and not (is_ours or labels.by_clock))
    else:
        n_skipped = _n_skipped(source, header, body, roles["epoch"][0]) if "epoch" in roles else 0
        body_from_first = [Row(body[0].line, [])] * n_skipped + body
        labels = _read_list(export, body_from_first, roles, column, own)
        if labels.values:
            labels = replace(labels, sources=sources_of(scorers[:1] * n_skipped + scorers))
    scored_by = "model" if export.dialect.predicted else table_scored_by(header, body, column)
    return replace(labels, files=(source.path, *sidecars), scored_by=scored_by)


def _table(export: Export) -> tuple[list[str], list[Row]]:
    """Return the names of the columns, from the file or else from its dialect, and the rows."""
    rows = export.source.rows
    if not rows:
        return [], []
    headers = [each.split() for each in export.dialect.headers]
    if headers and not any(sum(map(bool, map(time_role, row.cells))) > 1 for row in rows[:10]):
        width = median_high(len(row.cells) for row in rows)
        header = next((each for each in headers if len(each) >= width), headers[-1])
        if width > 1:
            widest = max(len(row.cells) for row in rows)
            return header + [str(at + 1) for at in range(len(header), widest)], rows
    return header_and_body(export.source)


def _with_whole_comment(row: Row, width: int) -> Row:
    """Join a last cell that was split, as programs write a technician's commas without quotes."""
    rest = row.cells[width - 1 :]
    if len(rest) < 2 or to_number(rest[0]) is not None or set(map(stage_of, rest)) & set(STAGES):
        return row
    return Row(row.line, [*row.cells[: width - 1], ", ".join(rest)])


def _in_seconds(row: Row, column: int) -> Row:
    if (time_s := clock_s(row.cell(column))) is None:
        return row
    return Row(row.line, [*row.cells[:column], f"{time_s:.6f}", *row.cells[column + 1 :]])


def _check_widths(source: Source, header: list[str], body: list[Row]) -> None:
    width = len(header) or median_high(len(row.cells) for row in body)
    for row in body:
        if len(row.cells) > width and (header or width == 1):
            raise source.error(
                f"'{', '.join(row.cells)[:60]}' has {len(row.cells)} cells where {width} are "
                "expected. Correct the line, or name every column in a header.",
                row.place,
            )


def _column(export: Export, header: list[str], body: list[Row], roles: Roles) -> int:
    source, dialect = export.source, export.dialect
    timed = {at for at, _ in roles.values()}
    if source.settings.column:
        return human_label_column(source, header, body, timed)
    given, keys = given_codes(source), [plain_key(name) for name in header]
    named = [
        at for name in dialect.labels for at, key in enumerate(keys) if re.fullmatch(name, key)
    ]
    for at in named:
        texts = {row.cell(at) for row in body}
        if any(stage_of(text) in STAGES or code_key(text) in given for text in texts):
            return at
    if named and dialect.export and to_number(body[-1].cell(named[0])) is None:
        raise source.error(
            f"none of its rows is a sleep stage. Export {dialect.export}, or map its words in "
            "labels.codes."
        )
    column = named[0] if named else human_label_column(source, header, body, timed)
    return event_column(header, body, column) if "onset" in roles else column


def _unscored(source: Source, words: str, body: list[Row], column: int) -> Table:
    """Return a dialect's marks that occur in the file, unless the user has mapped them."""
    used = set(map(code_key, {row.cell(column) for row in body})) if words else set()
    return dict.fromkeys(used.intersection(words.split()) - given_codes(source).keys())


def _n_skipped(source: Source, header: list[str], body: list[Row], column: int) -> int:
    """Count the epochs before the first row. Under a name like `index`, they could count from 0."""
    first = int(to_number(body[0].cell(column)) or 0)
    is_named = header and EPOCH_NAME.fullmatch(re.sub(r"\W", "", plain_key(header[column])))
    first = first if is_named and 1 < first < _MOST_SKIPPED else 1
    check_numbering(source, body, column, first)
    if first > 1:
        source.warn(f"it begins at epoch {first}. Counting from 1, {first - 1} are left unscored.")
    return first - 1


def _read_list(export: Export, body: list[Row], roles: Roles, column: int, own: Table) -> Labels:
    source = export.source
    cells = [(row.place, row.cell(column)) for row in body]
    step_s = export.epoch_s or source.settings.epoch_s
    labels = Labels((source.path,), decode(source, cells, own), step_s, epoch_s=export.epoch_s)
    if (mark := export.dialect.lit) in own:
        step_s = step_s or 30.0
        lit = [(at * step_s, step_s) for at, (_, text) in enumerate(cells) if text.lower() == mark]
        labels = with_lit(replace(labels, step_s=step_s), lit)
    inside = range(body[0].line + 1, body[-1].line)
    blank = [row for row in source.lines if not row.cells and row.line in inside]
    blank = [] if "epoch" in roles else blank
    clock = stated_clock(export)
    if clock and (step_s := export.epoch_s):
        if blank:
            raise source.error("the line is empty. Remove it, or write ? in it.", blank[0].place)
        events = [Event(place, at * step_s, step_s, text) for at, (place, text) in enumerate(cells)]
        return on_clock(read_events(source, events, own=own), clock, export)
    if blank:
        source.warn(f"empty lines are skipped, the first at {blank[0].place}; ? is unscored.")
    labels = on_clock(labels, clock, export) if clock else labels
    return replace(labels, n_blank=len(blank))
