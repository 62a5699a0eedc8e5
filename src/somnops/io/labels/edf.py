"""EDF+ annotations, in a recording or in a hypnogram file of their own."""

import re
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, time
from itertools import pairwise

from somnops.hypnogram.stages import stage_of
from somnops.io.formats.edf import read_edf_annotations
from somnops.io.labels._sources import names_stager
from somnops.io.labels.events import Event, read_events
from somnops.io.labels.predictions import SOURCE_TEXT, SOURCES_FORMAT, SOURCES_MARK, edf_scored_by
from somnops.io.labels.record import NO_DATE, Labels, Span
from somnops.io.labels.source import Source
from somnops.io.recording import Annotation

_SOURCE_TEXT = re.compile(SOURCE_TEXT.format(source="(human|assisted|model)", label="(.+)"))
_SLACK_S = 1e-3


def recognises(source: Source) -> bool:
    """Tell EDF and BDF by suffix, or by the version field and the date."""
    head = source.head
    dated = head[170:171] == head[173:174] == b"." and b"\n" not in head
    return source.path.suffix.lower() in (".edf", ".bdf") or (head[:8] == b"0       " and dated)


def read(source: Source) -> Labels:
    """Read a hypnogram, whose onsets count from its own start time."""
    start, annotations = read_edf_annotations(source.path)
    made_by = source.head[88:168].decode("latin-1")
    if (stated := re.search(rf"{SOURCES_MARK}(\d+)", made_by)) and int(stated[1]) > SOURCES_FORMAT:
        raise source.error("it was written by a newer SomnOps. Upgrade to read it.")
    labels = read_annotations(source, annotations)
    scored_by = "model" if names_stager(made_by) else edf_scored_by(source.path, annotations)
    return replace(labels, start=start or datetime.combine(NO_DATE, time()), scored_by=scored_by)


def read_annotations(source: Source, annotations: Sequence[Annotation]) -> Labels:
    """Keep the stages and the lights. Other text may be about the patient: never quote it."""
    marks = sorted(each for each in annotations if _SOURCE_TEXT.fullmatch(each.text))
    others = [each for each in annotations if not _SOURCE_TEXT.fullmatch(each.text)]
    events = [Event(f"the annotation at {each.onset_s:.10g} s", *each) for each in others]
    labels = read_events(source, events, may_quote=False)
    return _with_sources(labels, others, marks) if marks else labels


def _with_sources(
    labels: Labels, annotations: Sequence[Annotation], marks: Sequence[Annotation]
) -> Labels:
    """Cut the bouts where the source changes. What differs from its mark has been edited."""
    written = {(each.onset_s, stage_of(each.text)) for each in annotations}
    onsets_s = [each.onset_s for each in marks]
    edges_s = sorted({*onsets_s, *(round(each.onset_s + each.duration_s, 4) for each in marks)})
    spans, sources = [], []
    for onset_s, duration_s, label in labels.spans:
        end_s = onset_s + duration_s
        first = bisect_right(edges_s, onset_s + _SLACK_S)
        stop = bisect_left(edges_s, end_s - _SLACK_S)
        for from_s, to_s in pairwise([onset_s, *edges_s[first:stop], end_s]):
            middle_s = (from_s + to_s) / 2
            mark = marks[max(0, bisect_right(onsets_s, middle_s) - 1)]
            [(by, scored_as)] = _SOURCE_TEXT.findall(mark.text)
            is_marked = 0 <= middle_s - mark.onset_s <= mark.duration_s
            is_unchanged = (onset_s, stage_of(scored_as)) in written
            spans.append(Span(from_s, to_s - from_s, label))
            sources.append(by if is_marked and is_unchanged else "assisted")
    return replace(labels, spans=tuple(spans), sources=tuple(sources))
