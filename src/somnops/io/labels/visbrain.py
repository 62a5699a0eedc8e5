"""Visbrain's text hypnogram: each state with the time at which it ends."""

from somnops.io.labels.codes import decode
from somnops.io.labels.record import Labels
from somnops.io.labels.source import Source
from somnops.io.labels.spans import Interval, checked_spans, seconds


def recognises(source: Source) -> bool:
    """Tell the format by its `*Duration_sec` line."""
    return any(row.cells[0].lower().startswith("*duration_sec") for row in source.rows[:5])


def read(source: Source) -> Labels:
    """Start each state where the one before it ends."""
    rows = [row for row in source.rows if not row.cells[0].startswith("*")]
    ends_s = [seconds(source, row.cells[-1], "end time", row.place) for row in rows]
    classes = decode(source, [(row.place, " ".join(row.cells[:-1])) for row in rows])
    intervals = [
        Interval(row.place, start_s, end_s - start_s, label)
        for row, start_s, end_s, label in zip(rows, [0.0, *ends_s], ends_s, classes, strict=False)
    ]
    return Labels((source.path,), spans=checked_spans(source, intervals))
