"""How one recording or label file will be read."""

import logging
from collections import Counter
from collections.abc import Collection, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from somnops.channels.names import standard_name
from somnops.cohort.survey.classes import study_classes
from somnops.cohort.survey.findings import RequestedSettings
from somnops.errors import InputError
from somnops.hypnogram.core import Hypnogram
from somnops.hypnogram.stages import UNSCORED, order_classes
from somnops.io.export import is_uncorrected
from somnops.io.formats import open_recording
from somnops.io.labels import Labels, labels_in, read_labels
from somnops.io.labels.align import to_hypnogram
from somnops.io.montage import pick_channels, unit_of
from somnops.io.recording import Recording, Signal
from somnops.io.units import microvolts_per
from somnops.settings.overrides import parse_overrides, with_values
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
        hypnogram, settings = _hypnogram(labels, recording, settings, given)
        classes = [None if label == UNSCORED else label for label in hypnogram.labels.tolist()]
        counts = Counter(filter(None, study_classes(classes, settings)))
        found["labels"] = {
            "epoch_s": hypnogram.epoch_s,
            "counts": {c: counts[c] for c in order_classes(counts)},
        }
        warnings += hypnogram.warnings
    return found | {"warnings": warnings}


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
        The stages as they were scored. Its warnings also go to the `somnops` log.
    """
    given = parse_overrides([overrides] if isinstance(overrides, str) else overrides)
    settings = with_values(Settings(), given)
    opened = open_recording(Path(recording), settings.signal) if recording else None
    hypnogram, _ = _hypnogram(read_labels(Path(path), settings.labels), opened, settings, given)
    for warning in hypnogram.warnings:
        logging.getLogger(__name__).warning(warning)
    if is_uncorrected(Path(path)):
        hypnogram.source = np.full(len(hypnogram), "model")
    return hypnogram


def _hypnogram(
    labels: Labels, recording: Recording | None, settings: Settings, given: Collection[str]
) -> tuple[Hypnogram, Settings]:
    """Take the labels' own epoch length unless one is `given`, and return the settings too."""
    requested = RequestedSettings(settings, given)
    if stated_s := labels.epoch_s or settings.labels.epoch_s:
        requested.adapt("signal.epoch_s", stated_s, "")
    return to_hypnogram(labels, requested.settings.signal.epoch_s, recording), requested.settings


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
