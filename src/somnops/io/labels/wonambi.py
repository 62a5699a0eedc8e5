"""Wonambi's annotation file: for each rater, the stage of each epoch."""

from xml.etree.ElementTree import Element

from somnops.hypnogram.stages import stage_of
from somnops.io.labels.events import Event, other_event, pass_over, read_stages
from somnops.io.labels.markup import has_root, parse, start_time
from somnops.io.labels.record import Labels
from somnops.io.labels.source import Source
from somnops.io.labels.spans import seconds


def recognises(source: Source) -> bool:
    """Tell the format by its root element and a rater."""
    return has_root(source, "annotations") and has_root(source, "rater")


def read(source: Source) -> Labels:
    """Read the one rater who scored, or the one that `labels.column` names."""
    root = parse(source)
    raters = {each.get("name") or str(at): each for at, each in enumerate(root.iter("rater"), 1)}
    # A new rater starts with every epoch unknown.
    scored = [
        name
        for name, rater in raters.items()
        if any(stage_of(each.text or "") for each in rater.iter("stage"))
    ]
    rater = raters[source.choose(scored, "rater")]
    stages = []
    for at, epoch in enumerate(rater.iterfind("stages/epoch"), 1):
        place = f"epoch {at}"
        onset_s = seconds(source, epoch.findtext("epoch_start"), "epoch_start", place)
        end_s = seconds(source, epoch.findtext("epoch_end"), "epoch_end", place)
        stages.append(Event(place, onset_s, end_s - onset_s, epoch.findtext("stage", "").strip()))
    labels = read_stages(source, stages, start=start_time(source, root, "dataset/start_time"))
    return pass_over(source, labels, _others(rater))


def _others(rater: Element) -> list[Event]:
    others = []
    for kind in rater.iter("event_type"):
        for each in kind.iter("event"):
            others += other_event(kind.get("type"), each.findtext("event_start"))
    for each in rater.iter("bookmark"):
        others += other_event(each.findtext("bookmark_name"), each.findtext("bookmark_start"))
    return others
