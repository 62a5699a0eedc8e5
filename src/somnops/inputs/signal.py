"""Recordings of signals as a study's input."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from somnops.channels.names import Channel
from somnops.cohort.layouts.manifest import MANIFEST, read_manifest
from somnops.cohort.survey.channels import choose_channels, describe_channels
from somnops.errors import InputError
from somnops.features import epoch_features
from somnops.inputs.base import Input, Measures, Prepared
from somnops.io._selection import Selection
from somnops.io.feature_table import TableRecording
from somnops.io.formats import open_recording
from somnops.io.formats.mne_formats import from_raw
from somnops.io.montage import pick_channels
from somnops.io.preference import by_preference
from somnops.io.recording import Recording
from somnops.monitoring.drift import DriftReference, describe_signals, signal_levels
from somnops.quality._wires import _SHORTEST_S
from somnops.quality.artifacts import ARTIFACTS, measure_recording, typical_std_uv, unit_problem
from somnops.quality.duplicates import signal_marks
from somnops.quality.flags import flag_epochs
from somnops.settings.sections import Settings, SignalSettings
from somnops.signal.epochs import Epochs, _as_stored, load_epochs, make_epochs, save_epochs
from somnops.signal.fir import SFREQ, filtered_epochs
from somnops.signal.grid import Grid, epoch_grid, label_index

_MOST = {"eeg": 6, "eog": 2, "emg": 2}
"""A sleep montage has no more, and a cap's further electrodes would only cost time."""


@dataclass(frozen=True)
class SignalInput(Input[Recording, Epochs]):
    """A file holds one recording, which is filtered and cut into epochs."""

    has_signal = True
    settings: Settings
    channels: tuple[Channel, ...]

    @classmethod
    def of(cls, picked: Recording, settings: Settings) -> Self:
        """Return the input that asks for just the channels of a picked recording."""
        return cls(settings, tuple(Channel(each.name, each.kind) for each in picked.channels))

    def open(self, source: Any, reading: SignalSettings) -> list[Recording]:
        """Channels that `reading` names stand in for the input's own, or for its EEG, in order.

        Its aliases are added to those that the input was made with. EOG and EMG may be absent,
        unless a stand-in is named. Training excludes such recordings before it opens them.
        """
        source = as_recording(source, reading)
        asked = self._asked(reading.channels or ())
        optional = [channel for channel in self.channels if channel.kind in ("eog", "emg")]
        aliases = dict(reading.aliases)
        for name, labels in self.settings.signal.aliases.items():
            aliases[name] = (*aliases.get(name, ()), *labels)
        reading = reading.model_copy(update={"aliases": aliases})
        picked = pick_channels(source, asked, reading, optional)
        if len(reading.channels or asked) < len(asked):
            self._require_same_kinds(picked)
        signals = tuple(
            replace(signal, name=channel.name, kind=channel.kind)
            for signal, channel in zip(picked.channels, self.channels, strict=True)
        )
        return [replace(picked, channels=signals)]

    def opener(self, paths: Sequence[Path]) -> Callable[[Path, str], Recording]:
        return self._open_file

    def epochs(self, recording: Recording) -> Epochs:
        return make_epochs(recording, self.settings.signal)

    def save(self, epochs: Epochs, folder: Path) -> None:
        save_epochs(epochs, folder, self.settings.signal.compress)

    def load(self, folder: Path, lazy: bool = False) -> Epochs:
        return load_epochs(folder, lazy)

    def grid(self, epochs: Epochs) -> Grid:
        return epochs.grid

    def label_index(self, grid: Grid) -> np.ndarray:
        return label_index(grid.onset_s, self.settings.signal.epoch_s)

    def measure(self, epochs: Epochs, raw: Callable[[], Recording]) -> Measures:
        recording = raw()
        is_eeg = [self._kind_of[name] == "eeg" for name in epochs.channels]
        return measure_recording(recording, epochs, self.settings) | {
            "marks": signal_marks(epochs.data[:, np.argmax(is_eeg)]),
            "source_uv": np.array(self._source_uv(recording)),
        }

    def epoch_features(self, epochs: Epochs, usable: np.ndarray) -> pd.DataFrame:
        return epoch_features(epochs, usable, self.settings.features)

    def prepare(self, recording: Recording) -> Prepared:
        checked = self.check(recording)
        assert checked.epochs
        return replace(checked, features=self.features(checked.epochs, checked.flags.usable))

    def check(self, recording: Recording, epochs: Epochs | None = None) -> Prepared:
        """Prepare a recording as far as its flags. A model may bring `epochs` of its own."""
        recording, qc = recording.cached(), self.settings.qc
        epochs = epochs or _as_stored(self.epochs(recording), self.settings.signal)
        measures = measure_recording(recording, epochs, self.settings)
        std_uv = typical_std_uv(measures, self.kinds)
        if problem := unit_problem(std_uv, self._source_uv(recording), qc):
            raise InputError(f"{recording.name}: {problem}")
        # An absent channel is unusable throughout, but no artifact of each epoch.
        present = np.array([not channel.absent for channel in recording.channels])
        measures |= {name: measures[name] * present for name in ARTIFACTS}
        flags = flag_epochs(measures, self.kinds, qc)
        flags = replace(flags, usable=flags.usable & present[measures["stored"]])
        rows = pd.DataFrame(index=range(len(flags.text)))
        return Prepared(rows, epochs.grid, flags, epochs, input=self, open=lambda: recording)

    def drift_reference(self, recordings: Iterable[tuple[Epochs, np.ndarray]]) -> DriftReference:
        return describe_signals(signal_levels(*each, self._kind_of) for each in recordings)

    def drift_warnings(self, reference: DriftReference, prepared: Prepared) -> list[str]:
        assert prepared.epochs
        levels_uv = signal_levels(prepared.epochs, prepared.flags.usable, self._kind_of)
        return reference.signal_warnings(levels_uv)

    @property
    def _kind_of(self) -> dict[str, str]:
        return {channel.name: channel.kind for channel in self.channels}

    def _asked(self, names: Sequence[str]) -> list[str | Channel]:
        """Return each channel, or the name of its stand-in."""
        own = [channel.name for channel in self.channels]
        eeg = [channel.name for channel in self.channels if channel.kind == "eeg"]
        if len(names) not in (0, len(own), len(eeg)):
            alone = "" if eeg == own else f", or for its EEG alone: {', '.join(eeg)}"
            raise InputError(
                f"signal.channels has {len(names)} names, but the model needs one for each of: "
                f"{', '.join(own)}{alone}."
            )
        pairs = zip(eeg if len(names) == len(eeg) else own, names, strict=False)
        stand_ins = {name: other for name, other in pairs if name != other}
        return [stand_ins.get(channel.name, channel) for channel in self.channels]

    def _require_same_kinds(self, picked: Recording) -> None:
        for signal, channel in zip(picked.channels, self.channels, strict=True):
            if channel.kind == "eeg" and signal.kind != "eeg":
                raise InputError(
                    f"{picked.name}: '{signal.name}' is {signal.kind.upper()}, but would stand in "
                    f"for the EEG channel {channel.name}. In signal.channels, name EEG channels "
                    f"alone, or one for each of: {', '.join(self._kind_of)}."
                )

    def _open_file(self, path: Path, name: str) -> Recording:
        return self.open(path, self.settings.signal)[0]

    def _source_uv(self, recording: Recording) -> float:
        return recording.channels[self.kinds.index("eeg")].source_uv


@dataclass(frozen=True)
class AnyChannelInput(SignalInput):
    """The input of a stager outside a study, which takes the best channels that a file has.

    Its `channels` are those that it prefers, one of each kind.
    """

    has_standard_filter = True

    def open(self, source: Any, reading: SignalSettings) -> list[Recording]:
        """Return the recording with each channel that may be used, the best of each kind first."""
        recording = as_recording(source, reading)
        if reading.channels:
            picked = pick_channels(recording, reading.channels, reading)
        else:
            picked = _pick_readable(
                recording, reading.model_copy(update={"kinds": tuple(self.kinds)})
            )
            if self.settings.labels.species == "rodent":
                picked = _with_unnamed(picked, recording, reading)
        if reading.epoch_s < _SHORTEST_S:
            note = f"In epochs under {_SHORTEST_S} s, a loose wire's noise is scored as if signal."
            picked = replace(picked, warnings=(*picked.warnings, note))
        return [replace(picked, channels=tuple(chain(*by_preference(picked.channels).values())))]

    def epochs(self, recording: Recording) -> Epochs:
        epoch_s = self.settings.signal.epoch_s
        grid, names = epoch_grid(recording, epoch_s), tuple(c.name for c in recording.channels)
        if len(names) == 1:  # It spares a copy.
            data = filtered_epochs(recording, recording.channels[0], epoch_s)[:, None]
        else:
            data = np.empty((len(grid.onset_s), len(names), round(epoch_s * SFREQ)), np.float32)
            for at, channel in enumerate(recording.channels):
                data[:, at] = filtered_epochs(recording, channel, epoch_s)
        return Epochs(data, SFREQ, names, grid)

    def prepare(self, recording: Recording) -> Prepared:
        """Check the best channels of each kind."""
        offered = by_preference(recording.channels)
        channels = tuple(each for kind, n in _MOST.items() for each in offered[kind][:n])
        taken = replace(recording, channels=channels)
        return replace(self.of(taken, self.settings).check(taken), open=lambda: recording)


def _pick_readable(recording: Recording, reading: SignalSettings) -> Recording:
    """Pick the channels that a sleep study would, passing over any that cannot be read."""
    names = choose_channels([recording], reading.kinds, settings=reading)
    try:
        return pick_channels(recording, names, reading)
    except InputError as error:
        first_error = error
    # `pick_channels` refuses a choice without EEG, so others are tried beside an EEG that works.
    eeg = next(([name] for name in names if not _problem(recording, [name], reading)), None)
    if not eeg:
        raise first_error
    problems = {name: _problem(recording, [*{*eeg, name}], reading) for name in names}
    picked = pick_channels(recording, [name for name in names if not problems[name]], reading)
    notes = (f"{problem} That channel is not used." for problem in problems.values() if problem)
    return replace(picked, warnings=(*picked.warnings, *notes))


def _with_unnamed(picked: Recording, recording: Recording, reading: SignalSettings) -> Recording:
    """Warn of channels whose names tell nothing: in a rodent's file, one is often the EMG."""
    kinds = {each.name: each.kind for each in picked.channels}
    notes = describe_channels([recording], kinds, reading)[1]
    unnamed = [each.name for each in recording.channels if each.kind == "unknown"]
    if unnamed and not notes and "emg" not in kinds.values():
        notes = [f"If '{unnamed[-1]}' is the EMG, set signal.aliases={{EMG: [{unnamed[-1]}]}}."]
    if all([*kinds.values()].count(kind) > 1 for kind in ("eeg", "emg")):
        notes.append("If the file holds several animals, give each its channels in recordings.csv.")
    return replace(picked, warnings=(*picked.warnings, *notes))


def _problem(recording: Recording, names: list[str], reading: SignalSettings) -> str:
    try:
        pick_channels(recording, names, reading)
    except InputError as error:
        return str(error)
    return ""


def as_recording(source: Any, reading: SignalSettings) -> Recording:
    """Open a file, a `Selection`, a manifest of one recording, or an MNE `Raw`."""
    if isinstance(source, str | PathLike) and Path(source).name.lower() == MANIFEST:
        if len(entries := read_manifest(folder := Path(source).parent)) > 1:
            raise InputError(f"{MANIFEST} lists {len(entries)} recordings. Keep the rows of one.")
        source = entries[0].selection.within(folder)
    if isinstance(source, Selection):
        return source.open(reading)
    if isinstance(source, str | PathLike):
        return open_recording(Path(source), reading)
    if isinstance(source, pd.DataFrame | TableRecording):
        raise InputError("This model was trained on recordings, not on a feature table.")
    if hasattr(source, "get_channel_types") and hasattr(source, "n_times"):
        return from_raw(source)
    if not isinstance(source, Recording):
        raise InputError(f"Give a file's path or an MNE Raw, got {type(source).__name__}.")
    return source
