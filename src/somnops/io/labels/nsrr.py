"""The XML of the National Sleep Research Resource: stages among other scored events."""

from somnops.hypnogram.stages import is_stage_word
from somnops.io.labels.codes import CONVENTIONS, decode
from somnops.io.labels.markup import epoch_length_s, has_root, parse
from somnops.io.labels.record import Labels
from somnops.io.labels.source import Source
from somnops.io.labels.spans import Interval, checked_spans, seconds


def recognises(source: Source) -> bool:
    """Tell the format by its root element."""
    return has_root(source, "PSGAnnotation")


def read(source: Source) -> Labels:
    """Read the events of type `Stages|Stages`."""
    root = parse(source)
    events = {
        f"ScoredEvent {at}": event
        for at, event in enumerate(root.iter("ScoredEvent"), 1)
        if event.findtext("EventType", "").strip().lower().startswith("stages")
    }
    cells = [(place, _stage(each.findtext("EventConcept", ""))) for place, each in events.items()]
    classes = decode(source, cells, CONVENTIONS["rk"])
    intervals = [
        Interval(
            place,
            seconds(source, event.findtext("Start"), "Start", place),
            seconds(source, event.findtext("Duration"), "Duration", place),
            label,
        )
        for (place, event), label in zip(events.items(), classes, strict=True)
    ]
    spans = checked_spans(source, intervals)
    return Labels((source.path,), spans=spans, epoch_s=epoch_length_s(source, root))


def _stage(concept: str) -> str:
    """Take the name from `Stage 2 sleep|2`, or the code if the name is unknown."""
    name, _, code = (part.strip() for part in concept.partition("|"))
    return name if not code or (name and is_stage_word(name)) else code
