"""JSON: a list with a value per epoch, or a list of timed records, as ScoringHero writes it."""

import json
import re
from collections import Counter
from typing import Any

from somnops.io.labels.codes import decode
from somnops.io.labels.columns import is_label_name
from somnops.io.labels.events import Event, other_event, pass_over, read_events, read_stages
from somnops.io.labels.record import Labels
from somnops.io.labels.source import Source
from somnops.io.labels.spans import seconds
from somnops.io.text import read_text

# A text export may also begin with a bracket, as in `[Header]`.
_OPENING = re.compile(r'\s*(\{\s*"|\[\s*([\[{"]|(-?[\d.]+|null|NaN)\s*,))')
_SCORINGHERO_WORDS = {"inconclusive": None}
_SHAPES = (
    "Save a list with a label per epoch, or a list of records with stage, start and end in seconds."
)

Record = dict[str, Any]


def recognises(source: Source) -> bool:
    """Tell JSON by its suffix, or by how it begins."""
    if source.path.suffix.lower() == ".json":
        return b"[" in source.head or b"{" in source.head
    return source.first_character in ("[", "{") and bool(_OPENING.match(read_text(source.path)))


def read(source: Source) -> Labels:
    """Read the list that is the file, or the one under a key."""
    try:
        content = json.loads(read_text(source.path))
    except (ValueError, RecursionError) as error:
        raise source.error(f"the JSON is damaged ({error}). Export it again.") from None
    if not isinstance(content, list):
        entries = content.items() if isinstance(content, dict) else ()
        lists = [key for key, value in entries if isinstance(value, list) and value]
        if not lists:
            raise source.error(f"this JSON holds no list of labels. {_SHAPES}")
        content = content[source.choose(_label_keys(source, lists) or lists, "list")]
    if len(content) == 2 and all(map(_are_records, content)):
        return _scoringhero(source, *content)
    if content and _are_records(content):
        return _records(source, content)
    if any(isinstance(each, list | dict) for each in content):
        raise source.error(f"its nested lists are not understood. {_SHAPES}")
    cells = [(f"value {at}", _text(each)) for at, each in enumerate(content, 1)]
    return Labels((source.path,), decode(source, cells), source.settings.epoch_s)


def _scoringhero(source: Source, epochs: list[Record], events: list[Record]) -> Labels:
    """Go by the stages' names: its digits give the height in the hypnogram, with wake at 1."""
    stages = _events(source, epochs, "stage", "start", "end")
    sources = Counter(str(each["source"]) for each in epochs if each.get("source"))
    del sources["human"]
    if sources:
        source.warn(
            f"{sources.total()} of its epochs come from {', '.join(sources)[:60]}, not from a "
            "person using ScoringHero. A model's stages should neither train nor test."
        )
    others = [e for each in events for e in other_event(each.get("event"), each.get("start"))]
    return pass_over(source, read_stages(source, stages, own=_SCORINGHERO_WORDS), others)


def _records(source: Source, records: list[Record]) -> Labels:
    keys = list(dict.fromkeys(key for each in records for key in each))
    onset, length = (
        next((key for key in keys if key.lower() in names), None)
        for names in (("onset", "start"), ("duration", "end", "stop"))
    )
    if not onset or not (named := _label_keys(source, keys)):
        raise source.error(f"its records have no stage or no start. {_SHAPES}")
    label = source.choose(named, "label key")
    return read_events(source, _events(source, records, label, onset, length))


def _events(
    source: Source, records: list[Record], label: str, onset: str, length: str | None
) -> list[Event]:
    events = []
    for at, record in enumerate(records, 1):
        place = f"record {at}"
        if label not in record:
            raise source.error(f"it has no '{label}'. {_SHAPES}", place)
        onset_s = seconds(source, _text(record.get(onset)), onset, place)
        duration_s = 0.0
        if length:
            duration_s = seconds(source, _text(record.get(length)), length, place)
            duration_s -= 0 if length.lower() == "duration" else onset_s
        events.append(Event(place, onset_s, duration_s, _text(record[label])))
    return events


def _label_keys(source: Source, keys: list[str]) -> list[str]:
    """Return the keys that may hold labels; with `labels.column`, any key may."""
    return keys if source.settings.column else [key for key in keys if is_label_name(key)]


def _are_records(content: object) -> bool:
    return isinstance(content, list) and all(isinstance(each, dict) for each in content)


def _text(value: object) -> str:
    return "" if value is None else str(value).strip()
