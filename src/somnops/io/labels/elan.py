"""Elan `.hyp`: a short header, then an R&K code for each second."""

from itertools import groupby

from somnops.io.labels.codes import CONVENTIONS, decode
from somnops.io.labels.record import Labels
from somnops.io.labels.source import Source
from somnops.io.labels.spans import Interval, checked_spans, seconds

_CODES = {**CONVENTIONS["rk"], "-1": None, "-2": None}


def recognises(source: Source) -> bool:
    """Tell the format by its first word."""
    return any(row.cells[0].startswith("time_base") for row in source.rows[:1])


def read(source: Source) -> Labels:
    """Read the values as timed from the first sample, so their count need not fit the signal."""
    lines = [" ".join(row.cells).partition(" ") for row in source.rows[:10]]
    header = {name: value for name, _, value in lines}
    if "epoch_list" not in header:
        raise source.error("the Elan header has no epoch_list line. Export it again.")
    step_s = seconds(source, header.get("time_base"), "time_base", source.rows[0].place)
    rows = source.rows[[name for name, _, _ in lines].index("epoch_list") + 1 :]
    values = decode(source, [(row.place, " ".join(row.cells)) for row in rows], _CODES)
    if (stated := header.get("epoch_nb", str(len(values)))) != str(len(values)):
        source.warn(f"its header says {stated} values but {len(values)} follow. All are read.")
    intervals, first = [], 0
    for label, run in groupby(values):
        length = len(list(run))
        intervals.append(Interval(rows[first].place, first * step_s, length * step_s, label))
        first += length
    return Labels((source.path,), spans=checked_spans(source, intervals))
