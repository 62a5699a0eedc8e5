"""Timed events of any format: the stages among them, the lights, and a count of the rest."""

import re
from bisect import bisect_left, bisect_right
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import datetime
from functools import lru_cache
from itertools import accumulate, pairwise
from statistics import median, median_low
from typing import NamedTuple

from somnops.errors import InputError
from somnops.hypnogram.stages import STAGES, is_stage_word, plain_key
from somnops.io.labels._sources import sources_of
from somnops.io.labels.codes import LETTERS, Table, code_key, decode, given_codes, letter
from somnops.io.labels.record import Labels, Lights, Span, timed
from somnops.io.labels.source import Interval, Source, checked_intervals, jitter_s, stated_epoch_s
from somnops.io.sheets import to_number

# These may happen to last whole epochs where nobody scored, or to fall on an epoch's edge.
_USUAL_EVENT = re.compile(
    "apn[eo]|hypop|arousal|desat|snor|spindle|supine|prone|upright|position|[ck]alib|biocal"
    "|impedan|record|analys|montage|^(start|begin|end|stop|left|right|bad)"
)
_STAGE_LIKE = re.compile(r"stag[ei]|stad[ei]|^(light|deep|active|quiet)(sleep)?$|^.{1,2}$")
_USUAL_EPOCHS_S = (30.0, 20.0, 10.0, 5.0, 4.0)
_ROUNDING_S = 0.25
_LONGEST_MARK_S = 1.0
_LIGHT = "lights?|lichte?r?n?|lumieres?|luz(es)?|luc(es|i|e)|ljus(et)?|lys(et)?|valot"
_STATES = {
    "off": "off|out|aus|uit|eteintes?|extinction|apagad[ao]s?|apagar|spent[ae]|slackt|sluk+(et)?"
    "|av|pois",
    "on": "on|an|ein|aan|allumees?|allumage|encendid[ao]s?|encender|acces[ae]|acesas?|tant|tændt"
    "|pa|paalle",
}
_PHRASES = {
    state: re.compile(f"({_LIGHT})({words})|({words})(de|des|dela|delas)?({_LIGHT})|l{state}")
    for state, words in _STATES.items()
}
_LONGEST_LIGHTS_MARK_S = 60.0


class NoStagesError(InputError):
    """Annotations hold no scoring, which is so in most recordings."""


class Event(NamedTuple):
    """Something that a file says of a time. A mark has a duration of 0."""

    place: str
    onset_s: float
    duration_s: float
    text: str


class Grid:
    """The time that stages cover, and the epochs that they were scored in.

    That tells a label in their place from an event beside them.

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
        lengths_s = [end - onset for onset, end in stretches]
        self.epoch_s = _common_length_s(steps_s if self.are_marks else lengths_s[:-1] or lengths_s)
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


def read_events(
    source: Source,
    events: Sequence[Event],
    *,
    own: Table | None = None,
    start: datetime | None = None,
    may_quote: bool = True,
) -> Labels:
    """Keep the stages among events, and the lights. With no stages, every event is a class.

    Parameters
    ----------
    source : Source
        The file, which is given a note that counts the events passed over.
    events : sequence of Event
        In any order, with times in seconds from `start`.
    own : mapping, optional
        The file's own table of codes.
    start : datetime, optional
        The clock time that onsets count from, if not the recording's first sample.
    may_quote : bool
        False for free text, which may be about the patient. It is then a class only if
        `labels.codes` maps it, and is never part of a message.

    Returns
    -------
    Labels
        With `spans`, on the clock of the events.

    Raises
    ------
    InputError
        If an unknown word fills whole epochs among stages, or two stages overlap.
    """
    for each in events:
        if each.duration_s < 0 and is_stage_word(each.text):
            raise source.error("this stage ends before it starts. Correct its times.", each.place)
    given = given_codes(source)
    events = [each for each in events if may_quote or each.text.strip()]
    classes = _known_classes(source, events, own)
    if not any(label in STAGES for label in classes.values()):
        if not may_quote and not any(classes.values()):
            raise NoStagesError(
                f"{source.path.name}: none of its {len(events)} annotations is a sleep stage. "
                "Give a label file, or map the annotations that are labels in labels.codes."
            )
        kept = [each for each in events if may_quote or each.text in classes]
        return read_stages(source, kept, own=own, start=start)

    chosen = {text for text, label in classes.items() if label in STAGES or code_key(text) in given}
    chosen.update(source.settings.rename if may_quote else ())
    # Until they are sorted out, events are labelled with their class if known, or else their text.
    every = {each: Interval(*each[:3], classes.get(each.text, each.text)) for each in events}
    scored = {event: each for event, each in every.items() if each.label and event.text in chosen}
    grid = Grid(list(scored.values()))
    rest = [each for event, each in every.items() if event not in scored]
    labelling = _words_that_label(rest, grid, may_quote)
    kept, passed = [], []
    for event in events:
        label = every[event].label
        if event in scored:  # Beside stages that last, a number without a duration is a trigger.
            keep = grid.are_marks or bool(event.duration_s) or is_stage_word(event.text)
        else:
            keep = label in labelling if label else _is_unscored_time(every[event], grid)
        if not keep:
            passed.append(event._replace(text=label or event.text))
        elif may_quote or event.text in classes or letter(event.text) in LETTERS:
            kept.append(event)
        else:
            raise source.error(
                "it takes the place of a stage, but its text is not one. Correct it, or map it in "
                "labels.codes (null is unscored).",
                event.place,
            )
    intervals, open_end = _decoded(source, kept, own), False
    if grid.are_marks:
        intervals, open_end = _lengthened(source, intervals, grid)
    labels = replace(_labels(source, intervals, start), open_end=open_end)
    return pass_over(source, labels, passed, may_quote=may_quote)


def read_stages(
    source: Source,
    stages: Sequence[Event],
    *,
    own: Table | None = None,
    start: datetime | None = None,
) -> Labels:
    """Read events that are all labels, from a format that keeps them apart from the others.

    The parameters are those of `read_events`. No event is passed over.
    """
    return _labels(source, _decoded(source, stages, own), start)


def other_event(text: object, onset_s: object, duration_s: object = 0) -> list[Event]:
    """Return an event that is no stage, or none if it has no onset: it is not worth a refusal."""
    if (onset := to_number(str(onset_s))) is None:
        return []
    return [Event("", onset, to_number(str(duration_s)) or 0.0, str(text or "").strip())]


def pass_over(
    source: Source, labels: Labels, others: Sequence[Event], *, may_quote: bool = True
) -> Labels:
    """Return `labels` with the lights found among `others`, and count the rest in one note."""
    counts = Counter(each.text for each in others if not _is_routine(each.text))
    if total := counts.total():
        # A phrase that occurs once may be a comment on the patient.
        kinds = [text[:40] for text, n in counts.most_common(3) if n > 1 or " " not in text]
        such_as = f", such as {', '.join(kinds)}" if kinds and may_quote else ""
        what = "event that is not a stage is" if total == 1 else "events that are not stages are"
        source.warn(f"{total} {what} passed over{such_as}.")
    off_s, on_s = lights_in(each[1:] for each in others)
    return replace(labels, lights_off_s=off_s, lights_on_s=on_s)


def with_lit(labels: Labels, lit: Sequence[tuple[float, float]]) -> Labels:
    """Take the lights from `(onset, duration)` of the lit epochs before and after the scoring."""
    scored_s = [span.onset_s for span in timed(labels, 30).spans if span.label] or [0.0]
    off_s = max((sum(each) for each in lit if each[0] < scored_s[0]), default=labels.lights_off_s)
    on_s = min((at for at, _ in lit if at > scored_s[-1]), default=labels.lights_on_s)
    return replace(labels, lights_off_s=off_s, lights_on_s=on_s)


def _known_classes(
    source: Source, events: Sequence[Event], own: Table | None
) -> dict[str, str | None]:
    """Return the class of each text that is a stage word, or a code in a table."""
    table = {**given_codes(source), **(own or {})}
    places = {each.text: each.place for each in reversed(events)}
    known = [text for text in places if is_stage_word(text) or code_key(text) in table]
    cells = [(places[text], text) for text in known]
    return dict(zip(known, decode(source, cells, own) if cells else (), strict=True))


def _decoded(source: Source, events: Sequence[Event], own: Table | None) -> list[Interval]:
    classes = decode(source, [(each.place, each.text) for each in events], own)
    return [Interval(*each[:3], label) for each, label in zip(events, classes, strict=True)]


def _labels(source: Source, intervals: Sequence[Interval], start: datetime | None) -> Labels:
    kept = checked_intervals(source, intervals)
    spans = tuple(Span(*each[1:]) for each in kept)
    # Only the stages count: a detector's apneas beside them suggest no stage.
    sources = sources_of([source.scorers[each.place] for each in kept if source.scorers])
    epoch_s = stated_epoch_s(spans)
    return Labels((source.path,), spans=spans, epoch_s=epoch_s, start=start, sources=sources)


@lru_cache(maxsize=4096)
def _is_routine(text: str) -> bool:
    """Tell the lights, and the marks that a recorder sets where a stretch of signal begins."""
    return bool(lights_state(text)) or plain_key(text) in ("", "newsegment", "boundary")


def _words_that_label(rest: Sequence[Interval], grid: Grid, may_quote: bool) -> set[str]:
    """Return the words that stand in place of stages, where others describe events beside them."""
    by_word: defaultdict[str, list[Interval]] = defaultdict(list)
    for each in rest:
        if each.label and not _is_routine(each.label):
            by_word[each.label].append(each)
    others = [each for events in by_word.values() for each in events]
    outlast = sum(each.duration_s for each in others) > sum(each.duration_s for each in grid.stages)
    apart = may_quote and outlast and not grid.are_marks and not any(map(grid.covers, others))
    joined = may_quote and grid.joins_up_with(rest)
    if apart or (joined and len(others) >= len(grid.stages)):
        return set(by_word)  # The user's own classes, some of which are stages.

    def labels(key: str, events: list[Interval]) -> bool:
        inside = any(map(grid.surrounds, events))
        if _USUAL_EVENT.search(key) and (not inside or (grid.are_marks and not joined)):
            return False
        if grid.are_marks and not may_quote and not (grid.epoch_s and _STAGE_LIKE.search(key)):
            # A technician's comment has no duration either, and may fall on an epoch's edge.
            repeated = grid.marks_each_epoch or len(events) > 1
            if not (grid.epoch_s and inside and repeated):
                return False
        return joined or 2 * sum(map(grid.has_place_for, events)) > len(events)

    return {word for word, events in by_word.items() if labels(plain_key(word), events)}


def _is_unscored_time(event: Interval, grid: Grid) -> bool:
    """Tell an unscored epoch from a movement or an artifact within a stage, which still holds."""
    if grid.are_marks or grid.has_place_for(event):
        return grid.has_place_for(event)
    return event.duration_s >= (grid.epoch_s or 0) and not grid.covers(event)


def _lengthened(source: Source, marks: list[Interval], grid: Grid) -> tuple[list[Interval], bool]:
    """Give marks their durations, and tell whether the last one's is unknown."""
    distinct = {(each.onset_s, each.label): each._replace(duration_s=0.0) for each in marks}
    marks = sorted(distinct.values(), key=lambda each: each.onset_s)
    steps_s = [other.onset_s - one.onset_s for one, other in pairwise(marks)]
    if not steps_s or not min(steps_s):
        return marks, False  # `checked_spans` refuses these.
    epoch_s = grid.epoch_s or min(steps_s)
    repeats = sum(one.label == other.label for one, other in pairwise(marks))
    usual_s = median_low(steps_s)
    n_longer = sum(step_s > usual_s + jitter_s(usual_s) for step_s in steps_s)
    is_regular = not n_longer and min(steps_s) >= usual_s - jitter_s(usual_s)
    if (is_regular and usual_s <= 60) or (2 * repeats > len(steps_s) and 4 * n_longer < len(marks)):
        if n_longer:
            source.warn(f"it marks each epoch but for {n_longer} gaps, which are left unscored.")
        lengths_s = [usual_s if each > usual_s + jitter_s(usual_s) else each for each in steps_s]
        lengths_s, open_end = [*lengths_s, usual_s], False
    else:
        source.warn(
            "with no durations, each stage lasts until the next, and the last to the end of the "
            f"recording (without one, {epoch_s:g} s)."
        )
        lengths_s, open_end = [*steps_s, epoch_s], True
    lasting = zip(marks, lengths_s, strict=True)
    return [mark._replace(duration_s=length_s) for mark, length_s in lasting], open_end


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


@lru_cache(maxsize=4096)
def lights_state(text: str) -> str | None:
    """Return `off` or `on` if an event says that of the lights, and otherwise None."""
    key = re.sub(r"\W", "", plain_key(re.split(r"[/|]", text.partition("@@")[0])[-1]))
    return next((state for state, phrase in _PHRASES.items() if phrase.fullmatch(key)), None)


def lights_in(annotations: Iterable[tuple[float, float, str]]) -> Lights:
    """Find the time in bed, from the first lights off to the last lights on.

    Lights that are turned on and off again during the night do not end it. If the last mark turns
    them off, there is no lights on, unless that mark itself lasts over a minute. If no mark turns
    them off, a period of light from the start does so by ending.

    Parameters
    ----------
    annotations : iterable of (float, float, str)
        The onset and duration in seconds, and the text, of events of any kind.

    Returns
    -------
    lights_off_s, lights_on_s : float or None
        On the clock of the onsets; None where nothing says.
    """
    marks: list[tuple[float, float, str]] = []
    found = [(a, b, state) for a, b, text in annotations if (state := lights_state(text))]
    for at_s, for_s, state in sorted(found):
        if marks and state == marks[-1][2] == "on" and at_s <= sum(marks[-1][:2]) + _ROUNDING_S:
            marks[-1] = marks[-1][0], at_s + for_s - marks[-1][0], state  # A mark on each epoch.
        else:
            marks.append((at_s, for_s, state))
    if not marks:
        return None, None
    off_s = next((onset_s for onset_s, _, state in marks if state == "off"), None)
    if off_s is None and marks[0][0] < _LONGEST_MARK_S < marks[0][1]:
        return sum(marks[0][:2]), marks[-1][0] if len(marks) > 1 else None
    last_s, duration_s, state = marks[-1]
    if state == "on":
        return off_s, None if last_s == off_s else last_s
    return off_s, last_s + duration_s if duration_s > _LONGEST_LIGHTS_MARK_S else None
