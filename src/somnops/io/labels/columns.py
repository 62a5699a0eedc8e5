"""Finding the header of a table, and its column of labels."""

import re
from collections import Counter
from collections.abc import Sequence

from somnops.errors import suggest
from somnops.hypnogram.stages import STAGES, is_stage_word, plain_key, stage_of
from somnops.io.labels.codes import code_key, given_codes
from somnops.io.labels.source import Row, Source
from somnops.io.labels.times import clock_s, time_role
from somnops.io.sheets import column_key, find_header, to_number

_TOP = 50
_STAGE_NAME = re.compile(
    r"(sleep|brain|vigilance)?(stages?|staging|states?|scores?|scoring)|hypno(gram)?"
    r"|labels?|class(es)?|stadium|stade"
)
_HEADING = re.compile(r"(?!(sleep.)?stage.\S{1,3}$)(.{13,}|.*(scorer|hypno|_stage).*)", re.I)
_EVENT_NAME = re.compile(
    r"trialtype|value|description|annotations?|events?|condition|codes?|y"
    r"|ereignis|evenement|evento|gebeurtenis|h[aæe]ndelse"
)
_UNITS = re.compile(r"(?:[-\s()\[\]%]|\b(?:s|sec|seconds)\b)+")


def is_label_name(name: str) -> bool:
    """Tell whether a column or array of this name usually holds labels."""
    return _rank(name) > 0


def is_event_name(name: str) -> bool:
    """Tell whether a column of this name may hold other events beside stages."""
    return _rank(name) == 1


def is_units(cells: Sequence[str]) -> bool:
    """Tell the row of units under a header, such as `[],[],[s]`."""
    return cells.count("[]") > 1 or bool(_UNITS.fullmatch(" ".join(cells)))


def split_at_header(source: Source, names: Sequence[str]) -> tuple[list[int], list[Row]]:
    """Return the columns with these names and the rows under them, or two empty lists."""
    if found := find_header([row.cells for row in source.rows[:_TOP]], names):
        return [found[1][name] for name in names], source.rows[found[0] + 1 :]
    return [], []


def header_and_body(source: Source) -> tuple[list[str], list[Row]]:
    """Return the column names, if there are any, and the rows of data. Titles are dropped."""
    rows, given = source.rows, given_codes(source)
    wanted = column_key(source.settings.column or "")
    uses = Counter(cell for row in rows for cell in row.cells)

    def is_value(cell: str) -> bool:
        return bool(cell) and (is_stage_word(cell) or code_key(cell) in given or _is_time(cell))

    def is_name(cell: str) -> bool:
        usual = is_label_name(cell) or time_role(cell) is not None
        return bool(cell) and (column_key(cell) == wanted or (usual and not is_value(cell)))

    def is_asked_for(at: int) -> bool:
        """A header may be numbers, as in `1,2`, but then it is first and no numbers follow."""
        first = rows[at].cells[0]
        if column_key(first) != wanted or to_number(first) is None:
            return column_key(first) == wanted and (not first or uses[first] == 1)
        return at == 0 and not any(to_number(row.cell(0)) is not None for row in rows[1:2])

    width = Counter(len(row.cells) for row in rows).most_common(1)[0][0]
    for at, row in enumerate(rows[:_TOP]):
        fills = len(row.cells) >= width
        below = rows[at + 1].cells if at + 1 < len(rows) else []
        if "[]" in below and is_units(below):
            return row.cells, rows[at + 1 :]
        if fills and any(map(is_name, row.cells)) and (width > 1 or uses[row.cells[0]] == 1):
            named = is_asked_for(at) or not any(map(is_value, row.cells))
            if named and not (below and all(map(is_name, below)) and uses[below[0]] == 1):
                return row.cells, rows[at + 1 :]
        if width == 1 and (is_value(row.cells[0]) or uses[row.cells[0]] > 1):
            break  # Labels have begun, so a later `stop` or `score` is no header.
        if fills and stage_of(row.cells[-1]) in STAGES and is_value(row.cells[0]):
            break
    first = next((at for at, row in enumerate(rows[:_TOP]) if any(map(is_value, row.cells))), 0)
    return _unnamed_header(source, first, width, uses)


def _unnamed_header(
    source: Source, first: int, width: int, uses: Counter[str]
) -> tuple[list[str], list[Row]]:
    """Judge the lines of unknown text above row `first`: a header, titles, or labels."""
    rows = source.rows
    if width > 1 and rows[0].cells[:2] == ["", "0"]:  # pandas writes this above a bare list.
        return rows[0].cells, rows[1:]
    above = rows[:first]
    if not above or (width == 1 and any(uses[row.cells[0]] > 1 for row in above)):
        top = rows[0].cells[0]
        is_own = not is_stage_word(top) and to_number(top) is None
        if width == 1 and uses[top] == 1 and len(rows) > 5 and is_own:
            source.warn("its first label occurs once. If it is a header, name it in labels.column.")
        return [], rows
    if width > 1:
        return above[-1].cells if len(above[-1].cells) >= width else [], rows[first:]
    # One unknown word above stage words could be a mistyped stage, so it is left to be refused.
    prose = all(_HEADING.fullmatch(" ".join(row.cells)) for row in above)
    if prose or to_number(rows[first].cells[0]) is not None:
        source.warn(f"the text above {rows[first].place} is taken for a heading.")
        return [], rows[first:]
    return [], rows


def label_column(source: Source, header: list[str], body: list[Row], timed: set[int]) -> int:
    """Choose the labels' column among those that are not `timed`, or refuse if it is unclear."""
    width = len(header) or max(len(row.cells) for row in body)
    names = header or [str(at + 1) for at in range(width)]
    if (wanted := source.settings.column) and width > 1:
        keys = [column_key(name) for name in names]
        if keys.count(column_key(wanted)) != 1:
            raise source.error(
                f"labels.column '{wanted}' does not name one column. {suggest(wanted, names)}"
            )
        return keys.index(column_key(wanted))
    columns = {at: [row.cell(at) for row in body] for at in range(width) if at not in timed}
    filled = [at for at, cells in columns.items() if any(map(stage_of, set(cells)))] or [*columns]
    best = max((_rank(names[at]) for at in columns), default=0)
    named = [at for at in columns if _rank(names[at]) == best]
    named = [at for at in named if at in filled] or named
    staged = [at for at in filled if _mostly_stages(columns[at])]
    worded = [at for at in named if not any(map(_is_time, set(columns[at])))]
    choices = [at for at in named if at in staged] or (staged if best < 2 else []) or named
    if len(choices) > 1 and best < 2 and not staged and len(worded) == 1:
        choices = worded
    if len({tuple(map(stage_of, columns[at])) for at in choices}) != 1:
        listed = ", ".join(names[at][:30] for at in (choices or range(width))[:12])
        raise source.error(f"the labels' column is unclear. Set labels.column to one of: {listed}.")
    return choices[0]


def event_column(header: list[str], body: list[Row], column: int) -> int:
    """Prefer a column of events that has the stages too, as `column` repeats them for events."""
    stages = [stage_of(row.cell(column)) for row in body]
    for at in (at for at, name in enumerate(header) if at != column and is_event_name(name)):
        events = [stage_of(row.cell(at)) for row in body]
        pairs = [pair for pair in zip(events, stages, strict=True) if pair[0] in STAGES]
        agrees = sum(event == stage for event, stage in pairs) > 0.9 * len(pairs)
        if agrees and len(pairs) < len(body) and set(stages) & set(STAGES) <= set(events):
            return at
    return column


def _rank(name: str) -> int:
    key = re.sub(r"\(.*\)|\[.*\]|[-.:]", "", plain_key(name))
    return 2 if _STAGE_NAME.fullmatch(key) else int(bool(_EVENT_NAME.fullmatch(key)))


def _is_time(cell: str) -> bool:
    return to_number(cell) is not None or clock_s(cell) is not None


def _mostly_stages(cells: list[str]) -> bool:
    classes = [(stage_of(cell), n) for cell, n in Counter(cells).items()]
    return sum(n if label in STAGES else -n for label, n in classes if label) > 0
