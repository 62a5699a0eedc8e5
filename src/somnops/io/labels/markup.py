"""The XML of scoring programs: Compumedics Profusion, the NSRR, Philips Sleepware and Wonambi."""

import re
from dataclasses import replace
from datetime import datetime
from functools import partial
from typing import NoReturn
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from somnops.hypnogram.stages import is_stage_word, stage_of
from somnops.io.labels._sources import source_of
from somnops.io.labels.codes import CONVENTIONS, decode
from somnops.io.labels.events import Event, lights_state, other_event, pass_over, read_stages
from somnops.io.labels.record import LONGEST_S, Labels
from somnops.io.labels.source import Source, seconds
from somnops.io.sheets import column_key, read_text, to_number

_SLEEPWARE_EPOCH_S = 30.0
_MACHINE = "MachineStaging"
_SCORE_DATA_CODES = {"10": "W", "1": "N1", "2": "N2", "3": "N3", "4": "N3", "5": "REM"}


def is_xml(source: Source) -> bool:
    """Tell XML by its first character, in any encoding."""
    return source.first_character == "<"


def has_root(source: Source, tag: str) -> bool:
    """Tell whether the file is XML with this element, without parsing it."""
    return is_xml(source) and bool(re.search(rf"<(\w+:)?{tag}\b", read_text(source.path)))


recognises_profusion = partial(has_root, tag="(CMPStudyConfig|CMPPSGSCOREDATA)")
recognises_nsrr = partial(has_root, tag="PSGAnnotation")
recognises_sleepware = partial(has_root, tag="PatientStudy")


def parse(source: Source) -> Element:
    """Return the root element, with namespaces removed."""
    try:
        root: Element = fromstring(read_text(source.path).lstrip())
    except DefusedXmlException:
        raise source.error(
            "it declares XML entities, which are never expanded. Export it without them."
        ) from None
    except ParseError as error:
        raise source.error(f"the XML is damaged ({error}). Export it again.") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return root


def epoch_length_s(source: Source, root: Element) -> float | None:
    """Return `EpochLength`, if there is one."""
    if (text := root.findtext(".//EpochLength", root.findtext(".//EPOCHLENGTH"))) is None:
        return None
    if not 0 < (epoch_s := seconds(source, text, "EpochLength", "")) <= LONGEST_S:
        raise source.error(f"an EpochLength of {epoch_s:g} s is impossible. Correct it.")
    return epoch_s


def start_time(source: Source, parent: Element, path: str) -> datetime | None:
    """Return the ISO date and time in an element, if there is one, as the local clock showed it."""
    if not (text := parent.findtext(path, "").strip()):
        return None
    try:
        return datetime.fromisoformat(text).replace(tzinfo=None)
    except ValueError:
        source.warn(f"its {path} is not a date, so its times count from the first sample.")
        return None


def refuse(source: Source) -> NoReturn:
    """Refuse XML of any other kind."""
    parse(source)
    raise source.error(
        "this XML is neither Profusion (CMPStudyConfig, CMPPSGSCOREDATA), NSRR (PSGAnnotation), "
        "Sleepware (PatientStudy) nor Wonambi (annotations). "
        "Export the stages as one of those, or as a table."
    )


def read_profusion(source: Source) -> Labels:
    """Read `SleepStages`, with one code per epoch, and pass over the scored events."""
    root = parse(source)
    stages = root.findall(".//SleepStages/SleepStage") or root.findall(".//SLEEPSTAGES/SLEEPSTAGE")
    cells = [(f"SleepStage {at}", (each.text or "").strip()) for at, each in enumerate(stages, 1)]
    epoch_s = epoch_length_s(source, root)
    codes = CONVENTIONS["rk"]
    if root.tag == "CMPPSGSCOREDATA":  # For rodents, its 1 is NREM and its 2 is REM.
        codes = _SCORE_DATA_CODES if {text for _, text in cells} & {"3", "4", "5"} else {}
    values = decode(source, cells, codes)
    labels = Labels((source.path,), values, epoch_s or source.settings.epoch_s, epoch_s=epoch_s)
    others = []
    for each in root.iter("ScoredEvent"):
        others += other_event(*map(each.findtext, ("Name", "Start", "Duration")))
    for each in root.iter("SCOREDEVENT"):
        others += other_event(*map(each.findtext, ("NAME", "TIME", "DURATION")))
    return pass_over(source, labels, others)


def read_nsrr(source: Source) -> Labels:
    """Read the events of type `Stages|Stages`, and pass over the others."""
    root = parse(source)
    stages, others = [], []
    for at, each in enumerate(root.iter("ScoredEvent"), 1):
        kind, concept = each.findtext("EventType", "").strip(), each.findtext("EventConcept", "")
        times = each.findtext("Start"), each.findtext("Duration")
        if kind.lower().startswith("stages"):
            place = f"ScoredEvent {at}"
            onset_s = seconds(source, times[0], "Start", place)
            duration_s = seconds(source, times[1], "Duration", place)
            stages.append(Event(place, onset_s, duration_s, _nsrr_stage(concept)))
        elif kind or lights_state(concept):  # `Recording Start Time` has no type.
            others += other_event(concept.partition("|")[0], *times)
    labels = pass_over(source, read_stages(source, stages, own=CONVENTIONS["rk"]), others)
    return replace(labels, epoch_s=epoch_length_s(source, root), nsrr_format=True)


def _nsrr_stage(concept: str) -> str:
    """Take the name from `Stage 2 sleep|2`, or the code if the name is unknown."""
    name, _, code = (part.strip() for part in concept.partition("|"))
    return name if not code or (name and is_stage_word(name)) else code


def read_sleepware(source: Source) -> Labels:
    """Read the staging that a person made, in which each stage lasts until the next."""
    root = parse(source)
    session, *later = root.findall(".//Sessions/Session") or [Element("Session")]
    if later:
        raise source.error(
            f"it has {1 + len(later)} sessions, so the times of its stages are unclear. "
            "Export each session on its own, or the stages as a table with clock times."
        )
    marks = []
    for at, each in enumerate(_staging(source, root).iter("Stage"), 1):
        onset_s = seconds(source, each.get("Start"), "Start", f"Stage {at}")
        marks.append(Event(f"Stage {at}", onset_s, 0, each.get("Type", "")))
    marks.sort(key=lambda each: each.onset_s)
    length_s = to_number(session.findtext("Duration", ""))
    last_s, ends_s = marks[-1].onset_s, [each.onset_s for each in marks[1:]]
    ends_s.append(max(length_s, last_s) if length_s else last_s + _SLEEPWARE_EPOCH_S)
    pairs = zip(marks, ends_s, strict=True)
    stages = [each._replace(duration_s=end_s - each.onset_s) for each, end_s in pairs]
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
        scored_by="model" if _wants_machine(source) else "human",
    )


def _wants_machine(source: Source) -> bool:
    return column_key(source.settings.column or "") == column_key(_MACHINE)


def _staging(source: Source, root: Element) -> Element:
    """Choose among the rules of scoring. Sleepware's own staging is read only when asked for."""
    by_machine = _wants_machine(source)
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


def recognises_wonambi(source: Source) -> bool:
    """Tell Wonambi's annotation file by its root element and a rater."""
    return has_root(source, "annotations") and has_root(source, "rater")


def read_wonambi(source: Source) -> Labels:
    """Read the one rater who scored, or the one that `labels.column` names."""
    root = parse(source)
    raters = {each.get("name") or str(at): each for at, each in enumerate(root.iter("rater"), 1)}
    # A new rater starts with every epoch unknown.
    scored = [
        name
        for name, rater in raters.items()
        if any(stage_of(each.text or "") for each in rater.iter("stage"))
    ]
    rater = raters[name := source.choose(scored, "rater")]
    stages = []
    for at, epoch in enumerate(rater.iterfind("stages/epoch"), 1):
        place = f"epoch {at}"
        onset_s = seconds(source, epoch.findtext("epoch_start"), "epoch_start", place)
        end_s = seconds(source, epoch.findtext("epoch_end"), "epoch_end", place)
        stages.append(Event(place, onset_s, end_s - onset_s, epoch.findtext("stage", "").strip()))
    labels = read_stages(source, stages, start=start_time(source, root, "dataset/start_time"))
    others = []
    for kind in rater.iter("event_type"):
        for each in kind.iter("event"):
            others += other_event(kind.get("type"), each.findtext("event_start"))
    for each in rater.iter("bookmark"):
        others += other_event(each.findtext("bookmark_name"), each.findtext("bookmark_start"))
    return pass_over(source, replace(labels, scored_by=source_of(name)), others)
