"""How one recording or label file will be read."""

from collections import Counter
from collections.abc import Collection
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from somnops.channels.names import standard_name
from somnops.cohort.survey.classes import study_classes
from somnops.cohort.survey.findings import RequestedSettings
from somnops.errors import InputError
from somnops.hypnogram.stages import order_classes
from somnops.io.formats import open_recording
from somnops.io.labels import Labels, labels_in, read_labels
from somnops.io.labels.align import align
from somnops.io.montage import pick_channels, unit_of
from somnops.io.recording import Recording, Signal
from somnops.io.units import microvolts_per
from somnops.settings.sections import Settings

IDENTIFIABLE = "names, codes or birth dates seem to be in the header"


def inspect_files(
    path: Path | None, label_path: Path | None, settings: Settings, given: Collection[str]
) -> dict[str, Any]:
    """Return the parts that apply of `duration_s`, `channels`, `gaps`, `labels` and `warnings`."""
    found: dict[str, Any] = {}
    warnings: list[str] = []
    recording = open_recording(path, settings.signal) if path else None
    if recording:
        warnings += recording.warnings
        if settings.signal.channels:
            pick_channels(recording, settings.signal.channels, settings.signal)
        if recording.identifiable:
            warnings.append(f"{recording.name}: {IDENTIFIABLE}. Remove them before sharing it.")
        found["duration_s"] = recording.duration_s
        found["channels"] = [_channel(c, settings, warnings) for c in recording.channels]
        found["gaps"] = [[a.stop_s, b.start_s] for a, b in pairwise(recording.segments)]
    if (
        labels := read_labels(label_path, settings.labels)
        if label_path
        else _own(recording, settings)
    ):
        requested = RequestedSettings(settings, given)
        if stated_s := labels.epoch_s or settings.labels.epoch_s:
            requested.adapt("signal.epoch_s", stated_s, "")
        epoch_s = requested.settings.signal.epoch_s
        aligned, notes = align(labels, epoch_s, recording)
        counts = Counter(filter(None, study_classes(aligned, requested.settings)))
        found["labels"] = {
            "epoch_s": epoch_s,
            "counts": {c: counts[c] for c in order_classes(counts)},
        }
        warnings += notes
    return found | {"warnings": warnings}


def _own(recording: Recording | None, settings: Settings) -> Labels | None:
    try:
        return labels_in(recording, settings.labels) if recording else None
    except InputError:
        return None  # Most recordings hold no stages.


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
