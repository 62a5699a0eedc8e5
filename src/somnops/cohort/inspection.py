"""How one recording or label file will be read."""

import logging
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from somnops.channels.names import Channel, standard_name
from somnops.cohort._reading import read_beside
from somnops.cohort.lights import CohortLights
from somnops.cohort.survey.findings import RequestedSettings, study_classes
from somnops.cohort.survey.sources import count_sources, source_notes
from somnops.errors import InputError, first_few
from somnops.hypnogram.core import Hypnogram
from somnops.hypnogram.stages import UNSCORED, StageSet, order_classes
from somnops.io.formats import open_recording
from somnops.io.labels import Labels, labels_in
from somnops.io.labels.align import align_sources, scored_spans, to_hypnogram
from somnops.io.labels.events import NoStagesError
from somnops.io.montage import pick_channels, unit_of
from somnops.io.recording import Recording, Signal, microvolts_per
from somnops.settings.overrides import parse_overrides, with_values
from somnops.settings.sections import Settings, SignalSettings

IDENTIFIABLE = "names, codes or birth dates seem to be in the header"


def inspect_files(
    path: Path | None, label_path: Path | None, settings: Settings, given: Collection[str]
) -> dict[str, Any]:
    """Return the parts that apply of `duration_s`, `channels`, `gaps`, `labels` and `warnings`.

    A part of a recording stands for the whole. If the file holds several, `recordings` follows.
    """
    if not path:
        return _inspect(None, label_path, settings, given)
    recording, warnings = open_recording(path, settings.signal), []
    if not label_path and recording.codes == "accusleep":
        label_path = next(recording.files[0].parent.glob("labels.mat"), None)
    try:
        folder, entries = CohortLights(settings.labels).find(recording.files[0])
    except InputError as error:
        entries, warnings = [], [f"Its manifest is not used. {error}"]
    opened = [e.selection.within(folder).open(settings.signal) for e in entries if e.is_selection]
    found = _inspect(opened[0] if len(opened) == 1 else recording, label_path, settings, given)
    found["warnings"] += warnings
    if opened[1:]:
        found["recordings"] = [
            {"recording": entry.recording, "subject": entry.subject, "from": [*each.selected]}
            | _inspect(each, None, settings, given)
            for entry, each in zip(entries, opened, strict=True)
        ]
    return found


def _inspect(
    recording: Recording | None, label_path: Path | None, settings: Settings, given: Collection[str]
) -> dict[str, Any]:
    found: dict[str, Any] = {}
    warnings: list[str] = []
    if recording:
        warnings += recording.warnings
        if recording.identifiable:
            warnings.append(f"{recording.name}: {IDENTIFIABLE}. Remove them before sharing it.")
        signals = [*recording.channels, *_derived(recording, settings.signal, warnings)]
        found["duration_s"] = recording.duration_s
        found["channels"] = [_channel(each, settings, warnings) for each in signals]
        found["gaps"] = [[a.stop_s, b.start_s] for a, b in pairwise(recording.segments)]
        warnings += _unit_warnings(recording, settings.signal)
    labels = read_beside(label_path, recording, settings) if label_path else None
    if recording and not label_path:
        try:
            labels = labels_in(recording, settings.labels)
        except NoStagesError:
            pass
        except InputError as error:
            warnings.append(f"Its own stages cannot be read. {error}")
    if labels:
        hypnogram, settings = _hypnogram(labels, recording, settings, given)
        found["labels"] = _describe(hypnogram, settings)
        if recording:
            found["labels"]["timing"] = _timing(labels, hypnogram.epoch_s, recording)
        found["labels"]["source"] = labels.scored_by
        found["labels"]["sources"] = count_sources(_classes(hypnogram), hypnogram.source.tolist())
        warnings += hypnogram.warnings
    return found | {"warnings": list(dict.fromkeys(warnings))}


def read_hypnogram(
    path: str | Path, recording: str | Path | None = None, overrides: Sequence[str] = ()
) -> Hypnogram:
    """Read a label file of any known format.

    Parameters
    ----------
    path : path
        A scoring program's export, a table or list, or an EDF+ file with stages.
    recording : path | None
        The recording that was scored. With it, time counts from its first sample.
    overrides : sequence of str
        How to read the files, such as ``"labels.codes=aasm"`` or ``"signal.epoch_s=4"``.

    Returns
    -------
    hypnogram : Hypnogram
        The stages as they were scored. Its `source` is each epoch's, where the file says.
        Otherwise it is ``"model"`` for a model's output, and ``"assisted"`` for one that was
        edited. Its warnings also go to the `somnops` log.
    """
    given = parse_overrides([overrides] if isinstance(overrides, str) else overrides)
    settings = with_values(Settings(), given)
    opened = open_recording(Path(recording), settings.signal) if recording else None
    hypnogram, _ = _hypnogram(read_beside(Path(path), opened, settings), opened, settings, given)
    for warning in hypnogram.warnings:
        logging.getLogger(__name__).warning(warning)
    return hypnogram


def _hypnogram(
    labels: Labels, recording: Recording | None, settings: Settings, given: Collection[str]
) -> tuple[Hypnogram, Settings]:
    """Take the labels' own epoch length unless one is `given`, and return the settings too."""
    requested = RequestedSettings(settings, given)
    if stated_s := labels.epoch_s or settings.labels.epoch_s:
        requested.adapt("signal.epoch_s", stated_s, "")
    hypnogram = to_hypnogram(labels, requested.settings.signal.epoch_s, recording)
    sources = align_sources(labels, classes := _classes(hypnogram), hypnogram.epoch_s, recording)
    notes = source_notes(labels.name, classes, sources)
    return replace(hypnogram, warnings=(*hypnogram.warnings, *notes)), requested.settings


def _classes(hypnogram: Hypnogram) -> list[str | None]:
    return [None if label == UNSCORED else label for label in hypnogram.labels.tolist()]


def _describe(hypnogram: Hypnogram, settings: Settings) -> dict[str, Any]:
    """Give the counts and bouts of the study's classes, and the statistics of the scoring."""
    classes = study_classes(_classes(hypnogram), settings)
    counts = Counter(filter(None, classes))
    stage_set = StageSet.of(order_classes(counts))
    bouts = Hypnogram(classes, hypnogram.epoch_s, stage_set=stage_set).bouts()
    return {
        "epoch_s": hypnogram.epoch_s,
        "counts": {name: counts[name] for name in stage_set.classes},
        "bouts": [
            [round(onset_s, 6), round(onset_s + duration_s, 6), label]
            for onset_s, duration_s, label in bouts.itertuples(index=False)
            if label != UNSCORED
        ],
        "lights_off_s": hypnogram.lights_off_s,
        "lights_on_s": hypnogram.lights_on_s,
        "statistics": hypnogram.statistics() if len(hypnogram) else None,
    }


def _timing(labels: Labels, epoch_s: float, recording: Recording) -> str:
    """Say when the scoring starts and ends. Labels outside the signal count too."""
    if not (spans := scored_spans(labels, epoch_s, recording)):
        return "Nothing is scored."
    end_s = max(span.onset_s + span.duration_s for span in spans)
    start, end = _offset(spans[0].onset_s, "starts"), _offset(end_s - recording.duration_s, "ends")
    return f"The scoring starts {start}, and ends {end}."


def _offset(offset_s: float, verb: str) -> str:
    minutes, seconds = divmod(round(abs(offset_s)), 60)
    amounts = {"h": minutes // 60, "min": minutes % 60, "s": seconds}
    if not (length := " ".join(f"{n} {unit}" for unit, n in amounts.items() if n)):
        return "with the signal"
    return f"{length} {'after' if offset_s > 0 else 'before'} the signal {verb}"


def _derived(recording: Recording, settings: SignalSettings, warnings: list[str]) -> list[Signal]:
    """Return those of `signal.channels` that the file does not hold under such a name."""
    if not settings.channels:
        return []
    labels = [each.name for each in recording.channels]
    picked = pick_channels(recording, settings.channels, settings)
    warnings += picked.warnings
    return [each for each in picked.channels if not Channel(each.name).find(labels)]


def _unit_warnings(recording: Recording, settings: SignalSettings) -> list[str]:
    names = [
        each.name
        for each in recording.channels
        if each.kind != "other"
        and microvolts_per(unit := unit_of(each, settings)) is None
        and (each.kind != "unknown" or not unit.strip())
    ]
    if not names:
        return []
    return [
        f"{recording.name} gives no unit of voltage for {first_few(names, 8)}. To use such "
        "a channel, set signal.unit to nV, uV, mV or V."
    ]


def _channel(channel: Signal, settings: Settings, warnings: list[str]) -> dict[str, Any]:
    unit, std_uv = unit_of(channel, settings.signal), None
    if factor := microvolts_per(unit):
        try:
            samples = channel.read()
            finite = samples[np.isfinite(samples)]
            std_uv = float(finite.std(dtype=np.float64) * factor) if finite.size else None
        except InputError as error:
            warnings.append(str(error))
    return {
        "name": channel.name,
        "sfreq": channel.sfreq,
        "unit": unit,
        "std_uv": std_uv,
        "kind": channel.kind,
        "standard_name": standard_name(channel.name),
    }
