"""From labels, on their file's clock, to the class of each epoch in a recording's true time."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from itertools import accumulate, groupby, pairwise

import numpy as np

from somnops.errors import InputError
from somnops.hypnogram.core import SOURCES, Hypnogram
from somnops.hypnogram.stages import UNSCORED, StageSet
from somnops.io.labels.record import Labels, Span, lasting_until, shifted, timed
from somnops.io.labels.source import jitter_s
from somnops.io.labels.times import BLANKED_DATES, DAY_ONE, DAY_S, at_time, is_blank
from somnops.io.recording import Recording, Segment

_MOST_EPOCHS = 10_000_000
_TIE_S = 1e-5
_JOINED_SUFFIXES = (".vhdr", ".set")
"""The formats whose pauses MNE and EEGLAB close, before they write BIDS events."""


def to_hypnogram(labels: Labels, epoch_s: float, recording: Recording | None = None) -> Hypnogram:
    """Return what `align` gives as a hypnogram of the recording, with the lights."""
    labels = _placed(labels, epoch_s, recording)
    classes, warnings = _classes(labels, epoch_s, recording)
    return Hypnogram(
        classes,
        epoch_s,
        stage_set=StageSet.covering(filter(None, classes)),
        start=recording.start if recording else None,
        lights_off_s=labels.lights_off_s,
        lights_on_s=labels.lights_on_s,
        source=[each or labels.scored_by for each in align_sources(labels, classes, epoch_s)],
        warnings=warnings,
    )


def align(
    labels: Labels, epoch_s: float, recording: Recording | None = None
) -> tuple[list[str | None], list[str]]:
    """Give each whole epoch from the first sample the class that covers half of it or more.

    Without a recording, epochs go as far as the labels do, and the last may be short.

    Returns:
        The classes, None where unscored, and all warnings, those of `labels` included.
    """
    return _classes(_placed(labels, epoch_s, recording), epoch_s, recording)


def align_sources(
    labels: Labels,
    classes: Sequence[str | None],
    epoch_s: float,
    recording: Recording | None = None,
) -> list[str]:
    """Return the source of each of `align`'s `classes`, or "" where the file names none.

    Of several labels that give an epoch its class, the one that owes most to a model decides.
    """
    sources = np.full(len(classes), "", object)
    if not labels.sources:
        return list(sources)
    spans = timed(_placed(labels, epoch_s, recording), epoch_s).spans
    names = np.array([label or UNSCORED for label in classes], object)
    edges_s = np.arange(len(classes) + 1) * epoch_s
    for source in SOURCES:
        own = [
            span._replace(label=span.label or UNSCORED)
            for span, by in zip(spans, labels.sources, strict=True)
            if by == source
        ]
        for label, within_s in _covered_s(own, edges_s).items():
            sources[(names == label) & (within_s > jitter_s(epoch_s) / 2)] = source
    return list(sources)


def scored_spans(labels: Labels, epoch_s: float, recording: Recording) -> list[Span]:
    """Return the spans that have a class, in the recording's time, also those outside it."""
    return [span for span in _spans(_placed(labels, epoch_s, recording), epoch_s) if span.label]


def _placed(labels: Labels, epoch_s: float, recording: Recording | None) -> Labels:
    return place(labels, recording, epoch_s) if recording and not labels.values else labels


def _classes(
    labels: Labels, epoch_s: float, recording: Recording | None
) -> tuple[list[str | None], list[str]]:
    warnings, spans = list(labels.warnings), _spans(labels, epoch_s)
    if recording is None:
        end_s = max((span.onset_s + span.duration_s for span in spans), default=0.0)
        n_epochs = max(0, math.ceil((end_s - jitter_s(epoch_s)) / epoch_s))
    else:
        end_s = recording.duration_s
        n_epochs = int(end_s / epoch_s + 1e-3)
        if labels.values:
            warnings += _check_count(labels, epoch_s, recording)
            warnings += check_list_start(labels, recording, labels.step_s or epoch_s)
        else:
            warnings += _check_reach(labels, epoch_s, recording)
    if n_epochs > _MOST_EPOCHS:
        raise InputError(
            f"{labels.name} would give {n_epochs:,} epochs of {epoch_s:g} s. "
            "Check signal.epoch_s, labels.epoch_s and that times are in seconds."
        )
    classes = _majority(spans, np.minimum(np.arange(n_epochs + 1) * epoch_s, end_s))
    warnings += _check_offset(labels, epoch_s)
    if classes and not any(classes):
        warnings.append(f"{labels.name}: no class covers most of any epoch of {epoch_s:g} s.")
    return classes, warnings


def _spans(labels: Labels, epoch_s: float) -> Sequence[Span]:
    """Return the spans or, for a list, one for each run of a class."""
    spans, first, step_s = [], 0, labels.step_s or epoch_s
    for label, run in groupby(labels.values):
        length = len(list(run))
        spans.append(Span(first * step_s, length * step_s, label))
        first += length
    return labels.spans or spans


def _majority(spans: Sequence[Span], edges_s: np.ndarray) -> list[str | None]:
    """Return the class that covers half of each stretch between `edges_s`; of two, the later."""
    classes = np.full(len(edges_s) - 1, None, object)
    best_s = np.diff(edges_s) / 2 - 2 * _TIE_S
    for label, within_s in _covered_s(spans, edges_s + _TIE_S).items():
        classes[within_s > best_s] = label
        best_s = np.maximum(best_s, within_s)
    return list(classes)


def _covered_s(spans: Sequence[Span], edges_s: np.ndarray) -> dict[str, np.ndarray]:
    """Return how much each class covers of each stretch between `edges_s`."""
    # Time covered by a class rises in straight lines, so it can be interpolated at the edges.
    curves: dict[str, list[tuple[float, float]]] = {}
    for onset_s, duration_s, label in spans:
        if label is not None:
            curve = curves.setdefault(label, [(onset_s, 0.0)])
            (last_s, covered_s), stop_s = curve[-1], onset_s + duration_s
            if stop_s > (start_s := max(onset_s, last_s)):
                curve += [(start_s, covered_s), (stop_s, covered_s + stop_s - start_s)]
    return {
        label: np.diff(np.interp(edges_s, *np.transpose(curve))) for label, curve in curves.items()
    }


def _check_offset(labels: Labels, epoch_s: float) -> list[str]:
    rests_s = np.array([span.onset_s % epoch_s for span in labels.spans if span.label])
    offset_s, margin_s = np.median(rests_s) if len(rests_s) > 1 else 0, jitter_s(epoch_s)
    is_off = margin_s < offset_s < epoch_s - margin_s
    if not is_off or np.mean(abs(rests_s - offset_s) < margin_s) < 0.9:
        return []
    return [
        f"{labels.name} is offset by {offset_s:.3g} s from the epochs of {epoch_s:g} s. Each takes "
        "the class that covers most of it or, in a tie, the later one."
    ]


def _check_count(labels: Labels, epoch_s: float, recording: Recording) -> list[str]:
    """A list has no times, so its length is the only evidence that it fits."""
    step_s = labels.step_s or epoch_s
    exact = recording.duration_s / step_s
    expected, count = int(exact + 1e-3), len(labels.values)
    while count > expected and labels.values[count - 1] is None:
        count -= 1
    counts = (
        f"{labels.name} has {len(labels.values)} labels but {recording.name} has {expected} "
        f"epochs of {step_s:g} s"
    )
    gaps_s = recording.duration_s - sum(stop - start for start, stop in recording.segments)
    if gaps_s > step_s / 2 and count < expected:
        raise InputError(
            f"{counts}, counting {gaps_s:g} s of gaps, so the labels cannot be placed. "
            "Write ? for each epoch in a gap, or give labels with onsets and durations."
        )
    if labels.n_blank and count < expected:
        raise InputError(f"{counts}, and the list has empty lines. Write ? for unscored epochs.")
    off_s = abs(count - expected) * step_s
    if off_s > max(step_s, epoch_s) + 1e-6:
        fit_s = recording.duration_s / len(labels.values)
        fit_s = round(fit_s) if abs(fit_s - round(fit_s)) * count <= fit_s else fit_s
        remedy = "" if labels.epoch_s else " if that is right, set labels.epoch_s; otherwise"
        raise InputError(
            f"{counts}. Epochs of {fit_s:.4g} s would fit:{remedy} check that the two files "
            "belong together."
        )
    if off_s < epoch_s - 1e-6 or count == math.ceil(exact - 1e-3):  # A short last one is scored.
        return []
    return [f"{counts}. They are taken to start together."]


def _check_reach(labels: Labels, epoch_s: float, recording: Recording) -> list[str]:
    if not any(span.label for span in labels.spans):
        return []
    (first_s, last_s), end_s = _scored_s(labels), recording.duration_s
    reach = (
        f"{labels.name} is scored from {first_s:.0f} to {last_s:.0f} s, and {recording.name} "
        f"runs from 0 to {end_s:.0f} s"
    )
    if first_s >= end_s or last_s <= 0:
        raise InputError(
            f"{reach}, so they do not overlap. Check that the two files belong together, "
            "and their start times."
        )
    if first_s < -epoch_s or last_s > end_s + epoch_s:
        return [f"{reach}. Labels outside the signal are dropped."]
    if last_s - first_s < end_s / 4 and not labels.by_clock:
        return [f"{reach}. Check that its times are in seconds."]
    return []


def place(labels: Labels, recording: Recording, epoch_s: float) -> Labels:
    """Return timed labels with their spans and lights in seconds from the first sample."""
    warnings = list(labels.warnings)
    labels = shifted(labels, _offset_s(labels, recording, warnings))
    if labels.counts_samples and _skips_pauses(labels, recording, epoch_s, warnings):
        labels = _around_pauses(labels, recording.segments)
    return replace(lasting_until(labels, recording.duration_s), warnings=tuple(warnings))


def check_list_start(labels: Labels, recording: Recording, step_s: float) -> list[str]:
    """Warn if a list that is placed by position says that it starts at another time."""
    if not labels.start or not recording.start or labels.ignore_date:
        return []
    theirs = recording.start.replace(tzinfo=None)
    is_blanked = any(each.date() in BLANKED_DATES for each in (theirs, *labels.starts))
    if is_blanked or any(abs((each - theirs).total_seconds()) <= step_s for each in labels.starts):
        return []
    return [
        f"{_both_starts(labels, recording)}. They are taken to start together: "
        "check that they belong together."
    ]


def _offset_s(labels: Labels, recording: Recording, warnings: list[str]) -> float:
    """Return how long after the first sample the labels' clock starts."""
    theirs = recording.start.replace(tzinfo=None) if recording.start else None
    pair = f"{labels.name} and {recording.name}"
    if labels.start is None:
        if labels.by_clock and theirs and _fits_from_midnight(labels, recording, theirs):
            warnings.append(
                f"{labels.name} starts at 00:00:00, which is taken for the first sample of "
                f"{recording.name}. If it means midnight, add the date to its times."
            )
        return 0.0
    ours = labels.start.replace(tzinfo=None)
    if theirs is None or _lacks_time(labels, ours, theirs):
        warnings.append(f"{pair} are taken to start together, as one has no start time.")
        return 0.0
    if recording.start and recording.start.tzinfo:
        warnings.append(
            f"{recording.name} gives its start in UTC, and the times in {labels.name} are taken "
            "as UTC too. If they are local times, convert them, or give onsets in seconds."
        )
    if ours.year == DAY_ONE.year:
        return (ours - at_time(DAY_ONE, 0) - (theirs - at_time(theirs.date(), 0))).total_seconds()
    ignored = False
    if ours.date() not in BLANKED_DATES:
        if (offset_s := _dated_offset_s(labels, recording, theirs)) is not None:
            return offset_s
        ignored = theirs.date() not in BLANKED_DATES
    # The nearest such time of day, unless a later one falls inside a long recording.
    offset_s = (ours - theirs).total_seconds() % DAY_S
    if offset_s > DAY_S / 2 and (offset_s > recording.duration_s or offset_s > DAY_S - 3600):
        offset_s -= DAY_S
    if offset_s + DAY_S + _scored_s(labels)[1] <= recording.duration_s + 60:
        warnings.append(
            f"{pair} are aligned by time of day, on the first of several days that would fit. "
            "If that is wrong, give both their dates, or give onsets in seconds."
        )
    elif abs(offset_s) >= 1:
        cause = "labels.ignore_date is set" if ignored else "a date is missing"
        warnings.append(f"{pair} are aligned by time of day, as {cause}.")
    return offset_s


def _lacks_time(labels: Labels, ours: datetime, theirs: datetime) -> bool:
    if is_blank(theirs):
        return not is_blank(ours)
    return is_blank(ours) and not labels.by_clock


def _scored_s(labels: Labels) -> tuple[float, float]:
    """Return where the first class begins and the last ends."""
    scored = [span for span in labels.spans if span.label] or labels.spans or [Span(0, 0, None)]
    return scored[0].onset_s, max(span.onset_s + span.duration_s for span in scored)


def _dated_offset_s(labels: Labels, recording: Recording, theirs: datetime) -> float | None:
    """Take the reading of the date that overlaps the recording most; None if dates do not count."""
    first_s, last_s = _scored_s(labels)
    offsets_s = sorted((start - theirs).total_seconds() for start in labels.starts)
    shared_s = [min(at + last_s, recording.duration_s) - max(at + first_s, 0) for at in offsets_s]
    best_s = [at for at, s in zip(offsets_s, shared_s, strict=True) if s > max(shared_s) - 1e-3]
    if max(shared_s) > 0:
        if best_s[-1] - best_s[0] > DAY_S:
            raise InputError(
                f"{_both_starts(labels, recording)}, and lasts long enough for "
                "either. Set labels.day_first to true or false."
            )
        return best_s[0]
    if labels.ignore_date or theirs.date() in BLANKED_DATES:
        return None
    raise InputError(
        f"{_both_starts(labels, recording)}, so they do not overlap. Check that "
        "the two files belong together. If a date was anonymised, set labels.ignore_date to true."
    )


def _both_starts(labels: Labels, recording: Recording) -> str:
    ours = " or ".join(f"{each:%Y-%m-%d %H:%M:%S}" for each in labels.starts)
    began = f"{recording.start:%Y-%m-%d %H:%M:%S %Z}".strip()
    return f"{labels.name} starts on {ours}, and {recording.name} on {began}"


def _fits_from_midnight(labels: Labels, recording: Recording, theirs: datetime) -> bool:
    """Times from 00:00:00 count from the first sample, but could be times of day."""
    midnight_s = -(theirs.hour * 3600 + theirs.minute * 60 + theirs.second) % DAY_S
    return midnight_s > 0 and midnight_s + _scored_s(labels)[1] <= recording.duration_s + 30


def _skips_pauses(
    labels: Labels, recording: Recording, epoch_s: float, warnings: list[str]
) -> bool:
    """Tell whether the times of BIDS events count stored samples only."""
    stored_s = sum(stop_s - start_s for start_s, stop_s in recording.segments)
    paused_s = recording.duration_s - stored_s
    suffixes = {path.suffix.lower() for path in recording.files}
    # MNE keeps the skipped samples of a FIF file, so its events are in true time.
    if paused_s < 1e-3 or suffixes & {".fif", ".gz"}:
        return False
    pauses = f"{recording.name} has {paused_s:.10g} s of pauses"
    last_s = _scored_s(labels)[1]
    if not suffixes.intersection(_JOINED_SUFFIXES):
        warnings.append(
            f"{pauses}, and it is unclear whether the onsets in {labels.name} count them. They "
            "are taken to, as in EDF+D. If not, add the pauses to the onsets."
        )
        return False
    if stored_s + epoch_s < last_s and abs(last_s - recording.duration_s) < last_s - stored_s:
        warnings.append(
            f"{pauses}. The onsets in {labels.name} are taken to count them, as they run past "
            "the stored samples."
        )
        return False
    return True


def _around_pauses(labels: Labels, segments: Sequence[Segment]) -> Labels:
    """Go from seconds of stored samples to true time. Spans are cut, so pauses stay unscored."""
    starts_s = [0.0, *accumulate(stop_s - start_s for start_s, stop_s in segments[:-1])]

    def segment(stored_s: float) -> int:
        return max(0, bisect_right(starts_s, stored_s + 1e-6) - 1)

    def true_s(stored_s: float) -> float:
        at = segment(stored_s)
        return segments[at].start_s + stored_s - starts_s[at]

    spans, sources = [], list[str]()
    for at, (onset_s, duration_s, label) in enumerate(labels.spans):
        end_s = onset_s + duration_s
        cuts_s = starts_s[segment(onset_s) + 1 : segment(end_s - 1e-5) + 1]
        for from_s, to_s in pairwise([onset_s, *cuts_s, end_s]):
            spans.append(Span(true_s(from_s), to_s - from_s, label))
            sources += labels.sources[at : at + 1]
    off_s, on_s = (None if each is None else true_s(each) for each in labels.lights_s)
    labels = replace(labels, spans=tuple(spans), sources=tuple(sources))
    return replace(labels, lights_off_s=off_s, lights_on_s=on_s)
