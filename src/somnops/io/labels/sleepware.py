"""Philips Sleepware `.rml`: the start of each stage, which lasts until the next."""

from dataclasses import replace
from xml.etree.ElementTree import Element

from somnops.hypnogram.stages import stage_of
from somnops.io.labels.events import Event, other_event, pass_over, read_stages
from somnops.io.labels.markup import has_root, parse, start_time
from somnops.io.labels.record import Labels
from somnops.io.labels.source import Source
from somnops.io.labels.spans import seconds
from somnops.io.sheets import column_key, to_number

_EPOCH_S = 30.0
_MACHINE = "MachineStaging"


def recognises(source: Source) -> bool:
    """Tell the format by its root element."""
    return has_root(source, "PatientStudy")


def read(source: Source) -> Labels:
    """Read the staging that a person made, and the session's start, length and lights."""
    root = parse(source)
    session, *later = root.findall(".//Sessions/Session") or [Element("Session")]
    if later:
        raise source.error(
            f"it has {1 + len(later)} sessions, so the times of its stages are unclear. "
            "Export each session on its own, or the stages as a table with clock times."
        )
    marks = [
        Event(
            f"Stage {at}",
            seconds(source, each.get("Start"), "Start", f"Stage {at}"),
            0,
            each.get("Type", ""),
        )
        for at, each in enumerate(_staging(source, root).iter("Stage"), 1)
    ]
    marks.sort(key=lambda each: each.onset_s)
    length_s = to_number(session.findtext("Duration", ""))
    last_end_s = max(length_s, marks[-1].onset_s) if length_s else marks[-1].onset_s + _EPOCH_S
    ends_s = [*(each.onset_s for each in marks[1:]), last_end_s]
    stages = [
        each._replace(duration_s=end_s - each.onset_s)
        for each, end_s in zip(marks, ends_s, strict=True)
    ]
    labels = read_stages(source, stages, start=start_time(source, session, "RecordingStart"))
    others = []
    for each in root.iterfind(".//ScoringData/Events/Event"):
        others += other_event(each.get("Type"), each.get("Start"), each.get("Duration"))
    off_s, on_s = (to_number(session.findtext(tag, "")) for tag in ("LightsOff", "LightsOn"))
    return replace(
        pass_over(source, labels, others),
        epoch_s=None,
        open_end=not length_s,
        lights_off_s=off_s,
        lights_on_s=on_s if on_s and on_s > (off_s or 0) else None,
    )


def _staging(source: Source, root: Element) -> Element:
    """Choose among the rules of scoring. Sleepware's own staging is read only when asked for."""
    by_machine = column_key(source.settings.column or "") == column_key(_MACHINE)
    stagings = _scored(root, _MACHINE if by_machine else "UserStaging")
    if not stagings and _scored(root, _MACHINE):
        raise source.error(
            "it has only Sleepware's automatic staging, which no person has checked. "
            f"Score it, or set labels.column to {_MACHINE} to read that."
        )
    shown = [f"{each.get('StagingDisplay')}Staging" for each in root.iter("StagingData")]
    preferred = [name for name in stagings if name in shown] or list(stagings)
    if by_machine and preferred:
        return stagings[preferred[0]]
    return stagings[source.choose(stagings if source.settings.column else preferred, "staging")]


def _scored(root: Element, scorer: str) -> dict[str, Element]:
    return {
        staging.tag: staging
        for staging in root.iterfind(f".//{scorer}/*")
        if any(stage_of(each.get("Type", "")) for each in staging.iter("Stage"))
    }
