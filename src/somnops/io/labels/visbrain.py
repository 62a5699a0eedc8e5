"""The text hypnogram of Visbrain and somnotate: each state with the time at which it ends."""

from dataclasses import replace

from somnops.io.labels.events import Event, read_stages
from somnops.io.labels.record import Labels
from somnops.io.labels.source import Source
from somnops.io.labels.spans import seconds


def recognises(source: Source) -> bool:
    """Tell the format by its `*Duration_sec` line."""
    return any(row.cells[0].lower().startswith("*duration_sec") for row in source.rows[:5])


def read(source: Source) -> Labels:
    """Start each state where the one before it ends."""
    rows = [row for row in source.rows if not row.cells[0].startswith("*")]
    ends_s = [seconds(source, row.cells[-1], "end time", row.place) for row in rows]
    stages = [
        Event(row.place, start_s, end_s - start_s, " ".join(row.cells[:-1]))
        for row, start_s, end_s in zip(rows, [0.0, *ends_s], ends_s, strict=False)
    ]
    return replace(read_stages(source, stages), epoch_s=None)  # Its rows are bouts.
