"""Pinnacle Sirenia's export: a row per epoch, with a code and its name."""

from somnops.io.labels.codes import CONVENTIONS, decode
from somnops.io.labels.columns import split_at_header
from somnops.io.labels.record import Labels
from somnops.io.labels.source import Source
from somnops.io.labels.times import check_numbering, clock_step_s, with_start

_COLUMNS = ("epoch#", "starttime", "score#", "score")


def recognises(source: Source) -> bool:
    """Tell the format by its header."""
    return bool(split_at_header(source, _COLUMNS)[0])


def read(source: Source) -> Labels:
    """Read the names, since a lab can define scores of its own."""
    (number, start, code, name), rows = split_at_header(source, _COLUMNS)
    check_numbering(source, rows, number)
    cells = [(row.place, row.cell(name) or row.cell(code)) for row in rows]
    by_code = any(not row.cell(name) for row in rows)
    values = decode(source, cells, CONVENTIONS["sirenia"] if by_code else None)
    epoch_s = clock_step_s(source, rows, start)
    labels = Labels((source.path,), values, epoch_s or source.settings.epoch_s, epoch_s=epoch_s)
    return with_start(source, labels, rows[0], start)
