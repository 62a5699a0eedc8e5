"""EDF+ annotations, in a recording or in a hypnogram file of their own."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, time

from somnops.hypnogram.stages import STAGES, is_stage_word, stage_of
from somnops.io.formats.edf import read_edf_annotations
from somnops.io.labels.codes import code_key, decode, given_codes
from somnops.io.labels.record import NO_DATE, Labels
from somnops.io.labels.source import Source
from somnops.io.labels.spans import Interval, checked_spans, stated_epoch_s
from somnops.io.recording import Annotation


def recognises(source: Source) -> bool:
    """Tell EDF and BDF by suffix, or by the version field and the date."""
    head = source.head
    dated = head[170:171] == head[173:174] == b"." and b"\n" not in head
    return source.path.suffix.lower() in (".edf", ".bdf") or (head[:8] == b"0       " and dated)


def read(source: Source) -> Labels:
    """Read a hypnogram, whose onsets count from its own start time."""
    start, annotations = read_edf_annotations(source.path)
    labels = read_annotations(source, annotations)
    return replace(labels, start=start or datetime.combine(NO_DATE, time()))


def read_annotations(source: Source, annotations: Sequence[Annotation]) -> Labels:
    """Keep stage words and mapped codes. Other text may be about the patient: never quote it."""
    given = given_codes(source)
    kept = [
        each
        for each in annotations
        if each.text.strip() and (is_stage_word(each.text) or code_key(each.text) in given)
    ]
    if any(stage_of(each.text) in STAGES and each.duration_s for each in kept):
        # Beside scored stages, a number without a duration is a trigger.
        kept = [each for each in kept if each.duration_s or is_stage_word(each.text)]
    cells = [(f"the annotation at {each.onset_s:.10g} s", each.text) for each in kept]
    classes = decode(source, cells) if cells else ()
    if not any(classes):
        raise source.error(
            f"none of its {len(annotations)} annotations is a sleep stage. Give a label file, "
            "or map the annotations that are labels in labels.codes."
        )
    spans = checked_spans(
        source,
        [
            Interval(place, each.onset_s, each.duration_s, label)
            for each, (place, _), label in zip(kept, cells, classes, strict=True)
        ],
    )
    return Labels((source.path,), spans=spans, epoch_s=stated_epoch_s(spans))
