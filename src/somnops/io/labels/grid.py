"""Where the stages of a file lie, which tells a label in their place from an event beside them."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from itertools import accumulate, pairwise
from statistics import median

from somnops.io.labels.spans import Interval, jitter_s

_USUAL_EPOCHS_S = (30.0, 20.0, 10.0, 5.0, 4.0)
_ROUNDING_S = 0.25
_LONGEST_MARK_S = 1.0


class Grid:
    """The time that stages cover, and the epochs that they were scored in.

    Attributes:
        are_marks: The stages have no durations, or that of one sample, as BrainVision gives them.
        epoch_s: A length of which nearly all stages last a multiple, if there is one.
        marks_each_epoch: Most marks are an epoch apart, rather than at changes of stage.
    """

    def __init__(self, stages: Sequence[Interval]) -> None:
        self.stages = stages
        onsets_s = sorted({each.onset_s for each in stages})
        steps_s = [later - earlier for earlier, later in pairwise(onsets_s)]
        self._longest_s = longest_s = max(each.duration_s for each in stages)
        self.are_marks = not longest_s or (
            longest_s <= _LONGEST_MARK_S and bool(steps_s) and median(steps_s) >= 4 * longest_s
        )
        stretches = sorted(
            (each.onset_s, each.onset_s + (0.0 if self.are_marks else each.duration_s))
            for each in stages
            if self.are_marks or each.duration_s
        )
        self._onsets_s = [onset_s for onset_s, _ in stretches]
        self._ends_s = list(accumulate((end_s for _, end_s in stretches), max))
        lengths_s = steps_s if self.are_marks else [end - onset for onset, end in stretches]
        self.epoch_s = _common_length_s(
            lengths_s if self.are_marks else lengths_s[:-1] or lengths_s
        )
        self.marks_each_epoch = bool(steps_s) and median(steps_s) < 1.5 * (self.epoch_s or 0)

    def joins_up_with(self, others: Sequence[Interval]) -> bool:
        """Tell whether stages and other events follow one another without a gap or an overlap."""
        ordered = sorted([*self.stages, *others], key=lambda each: each.onset_s)
        steps_s = [later.onset_s - earlier.onset_s for earlier, later in pairwise(ordered)]
        lengths_s = [steps_s[0] if self.are_marks else each.duration_s for each in ordered[:-1]]
        pairs = zip(steps_s, lengths_s, strict=True)
        return all(step_s and abs(step_s - length_s) <= _ROUNDING_S for step_s, length_s in pairs)

    def surrounds(self, event: Interval) -> bool:
        """Tell whether there are stages both before and after an event's onset."""
        return self._onsets_s[0] < event.onset_s < self._onsets_s[-1]

    def covers(self, event: Interval) -> bool:
        """Tell whether a stage is scored at the same time as an event."""
        if self.are_marks:
            return _is_near(self._onsets_s, event.onset_s)
        margin_s = jitter_s(event.duration_s)
        before = bisect_right(self._onsets_s, event.onset_s + event.duration_s - margin_s)
        return before > 0 and self._ends_s[before - 1] > event.onset_s + margin_s

    def has_place_for(self, event: Interval) -> bool:
        """Tell whether an event lies as a stage would: on whole epochs, or from stage to stage."""
        if self.covers(event):
            return False
        nearest = max(0, bisect_right(self._onsets_s, event.onset_s) - 1)
        offset_s = event.onset_s - self._onsets_s[nearest]
        if self.are_marks:
            is_mark = event.duration_s <= 2 * self._longest_s
            if self.epoch_s is None:
                return is_mark
            whole = is_mark or _is_multiple(event.duration_s, self.epoch_s)
            return whole and _is_multiple(offset_s, self.epoch_s)
        if event.duration_s <= _ROUNDING_S:
            return False
        follows = _is_near(self._ends_s, event.onset_s)
        precedes = _is_near(self._onsets_s, event.onset_s + event.duration_s)
        if self.epoch_s is None or (follows and precedes):
            return follows or precedes
        whole = follows or _is_multiple(event.duration_s, self.epoch_s)
        return whole and _is_multiple(offset_s, self.epoch_s)


def _common_length_s(lengths_s: Sequence[float]) -> float | None:
    if not lengths_s:
        return None
    usual_s = round(median(lengths_s), 2)
    for epoch_s in (usual_s, *_USUAL_EPOCHS_S) if 1 <= usual_s < 30 else _USUAL_EPOCHS_S:
        if sum(_is_multiple(each, epoch_s) for each in lengths_s) >= 0.9 * len(lengths_s):
            return epoch_s
    return None


def _is_multiple(length_s: float, epoch_s: float) -> bool:
    return min(length_s % epoch_s, -length_s % epoch_s) <= min(_ROUNDING_S, epoch_s / 20)


def _is_near(ordered_s: Sequence[float], time_s: float) -> bool:
    at = bisect_left(ordered_s, time_s - _ROUNDING_S)
    return at < len(ordered_s) and ordered_s[at] <= time_s + _ROUNDING_S
