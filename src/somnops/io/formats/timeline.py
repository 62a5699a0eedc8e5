"""True time in a recording whose samples are stored end to end across its breaks."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable

from somnops.io.recording import Segment


class Timeline:
    """The segments of `n_samples`, given each break as (the sample after it, its seconds)."""

    def __init__(self, n_samples: int, sfreq: float, breaks: Iterable[tuple[int, float]]) -> None:
        gaps: dict[int, float] = defaultdict(float)
        for sample, gap_s in breaks:
            if 0 < sample < n_samples:
                gaps[sample] += gap_s if gap_s > 0 else 0.0  # NaN, an unknown length, is 0 too.
        self._sfreq = sfreq
        self._firsts = [0, *sorted(gaps)]
        segments, lost_s = [], 0.0
        for first, stop in zip(self._firsts, [*self._firsts[1:], n_samples], strict=True):
            lost_s += gaps[first]
            segments.append(Segment(first / sfreq + lost_s, stop / sfreq + lost_s))
        self.segments = tuple(segments)

    def time_s(self, sample: float) -> float:
        """Return the seconds from the first sample to this one, which counts from 0."""
        at = max(0, bisect_right(self._firsts, sample) - 1)
        return self.segments[at].start_s + (sample - self._firsts[at]) / self._sfreq
