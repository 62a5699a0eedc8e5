"""Which columns of a table give its times."""

import re

from somnops.hypnogram.stages import STAGES, stage_of
from somnops.io.labels.clock import clock_s, read_clock
from somnops.io.labels.numbers import read_numbers
from somnops.io.labels.source import Row, Source
from somnops.io.labels.times import Roles, regular_step_s, time_role
from somnops.io.sheets import to_number

_NAME_COLUMNS = "Name the columns onset and duration, or start and end, in seconds."
_SMALL_CODES = frozenset(map(str, range(-2, 10)))


def named_roles(source: Source, header: list[str], units: Row | None, body: list[Row]) -> Roles:
    """Read the names of the columns, and the row of units under them."""
    roles: Roles = {}
    for at, name in enumerate(header):
        with_unit = time_role(f"{name} {units.cell(at)}") if units and name else None
        if found := (with_unit or time_role(name)) if name or at else ("epoch", 1.0):
            roles.setdefault(found[0], (at, found[1]))
    if "onset" not in roles and "time" in roles:
        roles["onset"] = roles.pop("time")
    clocks = [at for at in range(len(header)) if clock_s(body[0].cell(at)) is not None]
    if "onset" not in roles and units and len(clocks) == 2:  # Noxturnal, in any other language.
        roles |= {"onset": (clocks[0], 1.0), "end": (clocks[1], 1.0)}
    unread = [name for name in header if re.search("(?i)onset|start|begin|duration", name)]
    if "onset" not in roles and ("end" in roles or len(unread) > ("duration" in roles)):
        raise source.error(f"its time columns are not understood. {_NAME_COLUMNS}")
    return roles


def unnamed_roles(source: Source, body: list[Row]) -> Roles:
    """Without names, only a count, regular onsets or intervals that join up explain themselves."""
    width = max(len(row.cells) for row in body)
    columns = [[(row.place, row.cell(at)) for row in body] for at in range(width)]
    texts = [{text for _, text in cells} for cells in columns]
    clocks = [at for at in range(width) if clock_s(body[0].cell(at)) is not None]
    numeric = [at for at in range(width) if to_number(body[0].cell(at)) is not None]
    # A column of stages may begin with a code, and small numbers that repeat are no times.
    coded = [at for at in numeric if any(stage_of(text) in STAGES for text in texts[at])]
    repeating = all(texts[at] <= _SMALL_CODES and len(texts[at]) < len(body) for at in numeric)
    if len(numeric) == width and repeating:
        return {}
    if len(numeric) + len(clocks) == width and not coded:
        numeric = numeric[:-1]  # The last column holds codes.
    numeric = [at for at in numeric if at not in coded]
    if len(clocks) == 1 and regular_step_s(read_clock(source, columns[clocks[0]]).times_s):
        return {"onset": (clocks[0], 1.0)}
    if not numeric and not clocks:
        return {}
    timed = {name: columns[at] for name, at in zip(("onset", "value"), numeric, strict=False)}
    first, *others = list(read_numbers(source, timed).values()) or [[]]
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


def has_artifact_column(body: list[Row]) -> bool:
    """Tell SpiSOP's two columns: codes of stages, then 1 where the epoch has an artifact."""
    codes, marks = ({row.cell(at) for row in body} for at in (0, 1))
    two_wide = all(len(row.cells) == 2 for row in body)
    return two_wide and codes <= _SMALL_CODES and marks <= {"0", "1"}
