"""Labels as a list in NumPy, MATLAB or JSON: a value per epoch or, in JSON, timed records."""

import json
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from somnops.errors import suggest
from somnops.hypnogram.stages import stage_of
from somnops.io.labels._sources import is_scorer_key, names_model, source_of, sources_of
from somnops.io.labels.codes import decode
from somnops.io.labels.columns import is_label_name
from somnops.io.labels.events import Event, other_event, pass_over, read_events, read_stages
from somnops.io.labels.record import Labels, timed
from somnops.io.labels.source import Source, seconds
from somnops.io.labels.times import read_clock, regular_step_s, time_role, unit_s
from somnops.io.sheets import column_key, read_text, to_number

_MOST_VALUES = 5_000_000
# A text export may also begin with a bracket, as in `[Header]`.
_OPENING = re.compile(r'\s*(\{\s*"|\[\s*([\[{"]|(-?[\d.]+|null|NaN)\s*,))')
_STEP_KEY = re.compile("freq|epoch(s|sec|len|length|duration)")
_STEP = re.compile(r"(\d+(?:\.\d+)?) ?(s|sec|ms|min|h|)", re.IGNORECASE)
_SCORINGHERO_WORDS = {"inconclusive": None}
_SHAPES = (
    "Save a list with a label per epoch, or a list of records with stage, start and end in seconds."
)
Record = dict[str, Any]


def recognises(source: Source) -> bool:
    """Tell arrays by suffix, or by their first bytes."""
    by_suffix = source.path.suffix.lower() in (".npy", ".mat")
    return by_suffix or source.head.startswith((b"\x93NUMPY", b"MATLAB 5.0", b"MATLAB 7.3"))


def read(source: Source) -> Labels:
    """Read the one list in the file, or the one that `labels.column` names."""
    arrays = _load(source)
    array = np.atleast_1d(np.squeeze(arrays[name := _pick(source, arrays)]))
    if array.ndim > 1 or array.size > _MOST_VALUES:
        raise source.error(f"an array of shape {array.shape} is no list. Save a label per epoch.")
    cells = [(f"value {at}", _text(value)) for at, value in enumerate(array.tolist(), 1)]
    labels = Labels((source.path,), decode(source, cells), source.settings.epoch_s)
    named = {key.rpartition(".")[2]: each for key, each in arrays.items() if key != name}
    scorers = {key: np.squeeze(each).tolist() for key, each in named.items() if is_scorer_key(key)}
    times = {k: np.squeeze(x).tolist() for k, x in named.items() if x.size in (1, array.size)}
    return _with_times(source, _with_scorer(labels, name, scorers), times)


def _with_times(source: Source, labels: Labels, beside: Mapping[str, Any]) -> Labels:
    """Go by the epoch length and the start beside a list, as YASA writes them."""
    for key, value in beside.items():
        role, unit = time_role(key) or ("", 1.0)
        text = _json_text(value) if role or _STEP_KEY.fullmatch(column_key(key)) else ""
        if role in ("onset", "time", "epoch") and isinstance(value, list):
            times = [to_number(str(each)) or 0.0 for each in value]
            if len(value) != len(labels.values) or len(value) < 2:
                continue
            if times[0] not in (0, role == "epoch") or not regular_step_s(times):
                raise source.error(f"its '{key}' gives times to a list. Save both as a table.")
            if role != "epoch" and not labels.step_s:
                labels = replace(labels, step_s=(times[1] - times[0]) * unit)
        elif _STEP_KEY.fullmatch(column_key(key)) and (step := _STEP.fullmatch(text)):
            if (step[2] or key != "freq") and (step_s := float(step[1]) * unit_s(step[2])):
                labels = replace(labels, step_s=step_s, epoch_s=step_s)
        elif role == "onset" and text and to_number(text) != 0:
            start, *others = read_clock(source, [(key, text)]).starts
            labels = replace(labels, start=start, other_starts=(*others,), by_clock=True)
    return timed(labels, labels.epoch_s) if labels.start and labels.epoch_s else labels


def _with_scorer(labels: Labels, name: str, beside: Mapping[str, Any]) -> Labels:
    """Go by the name of the list, and by a scorer beside it: one for all labels, or for each."""
    if names_model(name):
        return replace(labels, scored_by="model")
    for scorer in (value for key, value in beside.items() if is_scorer_key(key)):
        if not isinstance(scorer, list):
            if (scored_by := source_of(_text(scorer))) != "human":
                return replace(labels, scored_by=scored_by)
        elif set(sources := sources_of(list(map(_text, scorer)))) - {"human"}:
            if len(sources) == len(labels.values):
                return replace(labels, sources=sources)
            return replace(labels, scored_by="model")  # Which labels are the model's is unknown.
    return labels


def _with_proba(labels: Labels, texts: list[str], proba: object) -> Labels:
    """YASA keeps a list of probabilities per class. A label that is not the likeliest is edited."""
    if not isinstance(proba, dict) or len(proba) < 2:
        return labels
    if not all(isinstance(each, list) and len(each) == len(texts) for each in proba.values()):
        return labels
    classes, sources = list(map(stage_of, proba)), []
    for text, *row in zip(texts, *proba.values(), strict=True):
        shares = dict(zip(classes, map(to_number, map(str, row)), strict=True))
        own = shares.get(stage_of(text))
        is_edited = own is not None and any(own < (each or 0) for each in shares.values())
        sources.append("assisted" if is_edited else "model")
    return replace(labels, sources=tuple(sources))


def _load(source: Source) -> dict[str, np.ndarray]:
    try:
        if source.head.startswith(b"\x93NUMPY"):
            array = np.load(source.path, mmap_mode="r", allow_pickle=False)
            return {name: array[name] for name in array.dtype.names or ()} or {"": array}
        from pymatreader import read_mat

        return dict(_variables(read_mat(str(source.path))))
    except Exception:  # The parsers raise nearly every kind of error on a damaged file.
        raise source.error(
            "it is damaged or holds objects, which are not loaded. "
            "Save the labels as a plain array of numbers or strings."
        ) from None


def _variables(struct: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, np.ndarray]]:
    for name, value in struct.items():
        if isinstance(value, dict):
            yield from _variables(value, f"{prefix}{name}.")
        elif not name.startswith("__"):
            yield prefix + name, np.asarray(value, object if isinstance(value, list) else None)


def _pick(source: Source, arrays: dict[str, np.ndarray]) -> str:
    if len(arrays) == 1:
        return next(iter(arrays))
    if wanted := source.settings.column:
        if wanted not in arrays:
            raise source.error(f"labels.column '{wanted}' is not in it. {suggest(wanted, arrays)}")
        return wanted
    lists = [name for name, array in arrays.items() if np.squeeze(array).ndim == 1]
    named = [name for name in lists or arrays if is_label_name(name.rpartition(".")[2])] or lists
    if len(named) != 1:
        names = ", ".join(named or arrays) or "(none)"
        raise source.error(f"the labels' array is unclear. Set labels.column to one of: {names}.")
    return named[0]


def _text(value: object) -> str:
    if isinstance(value, bytes):
        return value.decode("latin-1").strip()
    if isinstance(value, np.ndarray) and not value.size:  # An empty MATLAB cell.
        return ""
    return str(int(value) if isinstance(value, bool) else value).strip()


def recognises_json_lists(source: Source) -> bool:
    """Tell JSON by its suffix, or by how it begins."""
    if source.path.suffix.lower() == ".json":
        return b"[" in source.head or b"{" in source.head
    return source.first_character in ("[", "{") and bool(_OPENING.match(read_text(source.path)))


def read_json_lists(source: Source) -> Labels:
    """Read the list that is the file, or the one under a key. ScoringHero writes two."""
    try:
        content = json.loads(read_text(source.path))
    except (ValueError, RecursionError) as error:
        raise source.error(f"the JSON is damaged ({error}). Export it again.") from None
    if isinstance(content, list):
        return _json_list(source, content)
    entries = content.items() if isinstance(content, dict) else ()
    lists = [key for key, value in entries if isinstance(value, list) and value]
    if not lists:
        raise source.error(f"this JSON holds no list of labels. {_SHAPES}")
    name = source.choose(_label_keys(source, lists) or lists, "list")
    labels = _with_scorer(_json_list(source, listed := content.pop(name)), name, content)
    if labels.values and not labels.sources:
        labels = _with_proba(labels, list(map(_json_text, listed)), content.get("proba"))
    return _with_times(source, labels, content) if labels.values else labels


def _json_list(source: Source, content: list[Any]) -> Labels:
    if len(content) == 2 and all(map(_are_records, content)):
        return _scoringhero(source, *content)
    if content and _are_records(content):
        return _records(source, content)
    if any(isinstance(each, list | dict) for each in content):
        raise source.error(f"its nested lists are not understood. {_SHAPES}")
    cells = [(f"value {at}", _json_text(each)) for at, each in enumerate(content, 1)]
    return Labels((source.path,), decode(source, cells), source.settings.epoch_s)


def _scoringhero(source: Source, epochs: list[Record], events: list[Record]) -> Labels:
    """Go by the stages' names: its digits give the height in the hypnogram, with wake at 1."""
    stages = _events(source, epochs, "stage", "start", "end")
    # Its `source` is `human` or the name of a model, and it shows the model's stages to all.
    by_model = [each.get("source") not in (None, "", "human") for each in epochs]
    if any(by_model):
        pairs = zip(stages, by_model, strict=True)
        source.scorers = {each.place: "model" if auto else "assisted" for each, auto in pairs}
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
    events = _events(source, records, label, onset, length)
    for key in filter(is_scorer_key, keys):
        scorers = [_json_text(each.get(key)) for each in records]
        if any(source_of(each) != "human" for each in set(scorers)):
            source.scorers = {each.place: by for each, by in zip(events, scorers, strict=True)}
    return _with_scorer(read_events(source, events), label, {})


def _events(
    source: Source, records: list[Record], label: str, onset: str, length: str | None
) -> list[Event]:
    events = []
    for at, record in enumerate(records, 1):
        place = f"record {at}"
        if label not in record:
            raise source.error(f"it has no '{label}'. {_SHAPES}", place)
        onset_s = seconds(source, _json_text(record.get(onset)), onset, place)
        duration_s = 0.0
        if length:
            duration_s = seconds(source, _json_text(record.get(length)), length, place)
            duration_s -= 0 if length.lower() == "duration" else onset_s
        events.append(Event(place, onset_s, duration_s, _json_text(record[label])))
    return events


def _label_keys(source: Source, keys: list[str]) -> list[str]:
    """Return the keys that may hold labels; with `labels.column`, any key may."""
    return keys if source.settings.column else [key for key in keys if is_label_name(key)]


def _are_records(content: object) -> bool:
    return isinstance(content, list) and all(isinstance(each, dict) for each in content)


def _json_text(value: object) -> str:
    return "" if value is None else str(value).strip()
