"""Label files of one recording, put on one clock without the recording."""

from collections.abc import Iterator, Sequence

from somnops.errors import InputError
from somnops.io.labels.record import Labels, lasting_until, shifted
from somnops.io.labels.source import jitter_s
from somnops.io.labels.times import BLANKED_DATES, DAY_ONE, DAY_S, is_blank


def on_one_clock(read: list[Labels], names: Sequence[str], warnings: list[str]) -> list[Labels]:
    """Move each scoring by its start time. One without a start begins with the earliest."""
    clocked = [at for at, labels in enumerate(read) if has_start(labels)]
    offsets_s = {at: _lag_s(read[clocked[0]], read[at]) for at in clocked}
    earliest = min(offsets_s, key=offsets_s.__getitem__, default=0)
    moved = []
    for at, (name, labels) in enumerate(zip(names, read, strict=True)):
        lag_s = offsets_s[at] - offsets_s[earliest] if at in offsets_s else 0.0
        if lag_s and first_onset_s(labels) + lag_s >= last_end_s(read[earliest]):
            raise InputError(
                f"{name} starts {lag_s / 3600:,.1f} h after {names[earliest]}, so they do not "
                "overlap. Check that they score one recording. If a date was anonymised, set "
                "labels.ignore_date to true."
            )
        if lag_s >= 1:
            warnings.append(
                f"{name} starts {lag_s:.10g} s after {names[earliest]}, and is aligned by that."
            )
        elif offsets_s and at not in offsets_s:
            warnings.append(
                f"{name} has no start time, and is taken to start with {names[earliest]}."
            )
        moved.append(shifted(labels, lag_s))
    end_s = max(map(last_end_s, moved))
    return [lasting_until(labels, end_s) for labels in moved]


def has_start(labels: Labels) -> bool:
    return labels.start is not None and (labels.by_clock or not is_blank(labels.start))


def _lag_s(a: Labels, b: Labels) -> float:
    """How much later `b` starts, by the nearest reading of their dates, or by the time of day."""
    ours, theirs = a.starts, b.starts
    lag_s = min(((later - first).total_seconds() for first in ours for later in theirs), key=abs)
    days = ours[0].date(), theirs[0].date()
    one_counts_days = sum(day.year == DAY_ONE.year for day in days) == 1
    if a.ignore_date or one_counts_days or any(day in BLANKED_DATES for day in days):
        return (lag_s + DAY_S / 2) % DAY_S - DAY_S / 2
    return lag_s


def first_onset_s(labels: Labels) -> float:
    return min((span.onset_s for span in labels.spans), default=0.0)


def last_end_s(labels: Labels) -> float:
    return max((span.onset_s + span.duration_s for span in labels.spans), default=0.0)


def off_grid(name: str, labels: Labels, epoch_s: float) -> Iterator[str]:
    if (labels.epoch_s or labels.step_s or epoch_s) != epoch_s:
        return  # Its own epoch has been named already.
    rests_s = (span.onset_s % epoch_s for span in labels.spans if span.label)
    if any(jitter_s(epoch_s) < rest_s < epoch_s - jitter_s(epoch_s) for rest_s in rests_s):
        yield (
            f"{name} changes class inside epochs of {epoch_s:g} s (signal.epoch_s). Each takes the "
            "class that covers at least half of it."
        )
