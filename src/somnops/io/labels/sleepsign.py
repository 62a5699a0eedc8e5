"""Kissei SleepSign's trend export: notes on the animal, then a row per epoch."""

from somnops.io.labels.codes import decode
from somnops.io.labels.columns import split_at_header
from somnops.io.labels.record import Labels
from somnops.io.labels.source import Source
from somnops.io.labels.times import check_numbering, clock_step_s, with_start

_COLUMNS = ("time", "epochno.", "stage")
_WORDS = {"rw": "W", "rw*": "W"}


def recognises(source: Source) -> bool:
    """Tell the format by its header."""
    return bool(split_at_header(source, _COLUMNS)[0])


def read(source: Source) -> Labels:
    """Read the stages, and none of the notes above them."""
    (time, number, stage), rows = split_at_header(source, _COLUMNS)
    if rows and not rows[0].cell(number):  # The row of units.
        rows = rows[1:]
    check_numbering(source, rows, number)
    values = decode(source, [(row.place, row.cell(stage)) for row in rows], _WORDS)
    epoch_s = clock_step_s(source, rows, time)
    labels = Labels((source.path,), values, epoch_s or source.settings.epoch_s, epoch_s=epoch_s)
    return with_start(source, labels, rows[0], time)
