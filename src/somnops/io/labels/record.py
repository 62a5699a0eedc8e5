"""What every label format is read into."""

from dataclasses import dataclass, replace
from datetime import date, datetime
from pathlib import Path
from typing import NamedTuple

LONGEST_S = 100 * 86400.0
"""Later times are taken for a wrong unit. The limit also bounds the memory that aligning takes."""
NO_DATE = date(1985, 1, 1)
"""EDF's mark of an unknown date. With it, a start gives the time of day alone."""
Lights = tuple[float | None, float | None]
"""When the lights went off and on, in seconds, as far as that is known."""


class Span(NamedTuple):
    """A stretch with one class, in seconds from the start of the labels; None is unscored."""

    onset_s: float
    duration_s: float
    label: str | None


@dataclass(frozen=True)
class Labels:
    """The content of a label file: either `values` or `spans`.

    Attributes:
        files: The file that was read, then any sidecar that explains its codes.
        values: A list of classes that carry no times; None is unscored.
        step_s: The time that one of `values` covers, if the file or the settings say.
        n_blank: Empty lines among `values`, which are skipped but may stand for epochs.
        spans: Timed classes, ordered by onset.
        epoch_s: The scoring epoch, only if the file itself states one.
        start: The clock time that `spans` count from, if not the recording's first sample.
        lights_off_s: When the lights were first turned off, on the same clock as `spans`.
        lights_on_s: When they were turned on for the last time.
        open_end: The last span has no stated end, and lasts as long as the recording does.
        other_starts: What else `start` could be, where the file leaves its date open.
        by_clock: Whether times were written as times of day, so that midnight is no blank.
        ignore_date: Whether a date that does not fit the recording gives way to the time of day.
        counts_samples: Whether times may leave out the recording's pauses, as BIDS events do.
        scored_by: `model` for a model's output, `assisted` for an edited one, and else `human`.
        nsrr_format: Whether the file is in the XML of the National Sleep Research Resource.
        sources: The source of each of `values` or `spans`, if the file says who scored each.
            `read_labels` then sums them up in `scored_by`.
    """

    files: tuple[Path, ...]
    values: tuple[str | None, ...] = ()
    step_s: float | None = None
    n_blank: int = 0
    spans: tuple[Span, ...] = ()
    epoch_s: float | None = None
    start: datetime | None = None
    warnings: tuple[str, ...] = ()
    lights_off_s: float | None = None
    lights_on_s: float | None = None
    open_end: bool = False
    other_starts: tuple[datetime, ...] = ()
    by_clock: bool = False
    ignore_date: bool = False
    counts_samples: bool = False
    scored_by: str = "human"
    nsrr_format: bool = False
    sources: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        """The file name, for messages."""
        return self.files[0].name

    @property
    def lights_s(self) -> Lights:
        """`lights_off_s` and `lights_on_s`."""
        return self.lights_off_s, self.lights_on_s

    @property
    def starts(self) -> list[datetime]:
        """`start` and `other_starts`, as the local clock showed them."""
        return [each.replace(tzinfo=None) for each in (self.start, *self.other_starts) if each]


def timed(labels: Labels, epoch_s: float) -> Labels:
    """Return a list as spans, with `epoch_s` as its step if it has none."""
    step_s = labels.step_s or epoch_s
    spans = tuple(Span(at * step_s, step_s, label) for at, label in enumerate(labels.values))
    return replace(labels, values=(), spans=labels.spans or spans)


def shifted(labels: Labels, lag_s: float) -> Labels:
    """Return timed labels with their spans and lights that much later."""
    off_s, on_s = (s if s is None else s + lag_s for s in labels.lights_s)
    spans = tuple(span._replace(onset_s=span.onset_s + lag_s) for span in labels.spans)
    return replace(labels, spans=spans, lights_off_s=off_s, lights_on_s=on_s)


def lasting_until(labels: Labels, end_s: float) -> Labels:
    """Return timed labels whose open end, if they have one, is closed at `end_s`."""
    if not labels.open_end or end_s <= (last := labels.spans[-1]).onset_s:
        return labels
    last = last._replace(duration_s=end_s - last.onset_s)
    return replace(labels, spans=(*labels.spans[:-1], last))
