"""What the stages and the `Scorer` ask of any input."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np
import pandas as pd

from somnops._moved import AsTuple
from somnops.channels.names import Channel
from somnops.features.context import add_context
from somnops.io.preference import by_preference
from somnops.io.recording import Recording, Signal
from somnops.monitoring.drift import DriftReference
from somnops.quality.flags import Flags
from somnops.settings.sections import Settings, SignalSettings
from somnops.signal.epochs import Epochs
from somnops.signal.fir import filtered_epochs
from somnops.signal.grid import Grid

R = TypeVar("R")
"""One opened recording."""
E = TypeVar("E")
"""Its epochs."""
Measures = dict[str, np.ndarray]


@dataclass(frozen=True)
class Prepared(AsTuple):
    """One recording, cut into epochs and checked for artifacts, as a stager is given it.

    Attributes
    ----------
    features : pandas.DataFrame
        A row per epoch, for a study's own model.
    grid : Grid
        `grid.onset_s` is each epoch's start.
    flags : Flags
        `flags.scored` tells the epochs that have usable signal.
    epochs : Epochs or None
        Filtered as the study says. A feature table has its `columns` instead.
    input : Input
        What prepared it.
    open : callable
        Returns the `recording`.
    stagings : dict
        What stagers have made of it so far, by their names.
    """

    features: pd.DataFrame
    grid: Grid
    flags: Flags
    epochs: Epochs | None = None
    columns: pd.DataFrame | None = None
    stagings: dict[str, Any] = field(default_factory=dict)
    _: KW_ONLY
    input: "Input[Any, Any] | None" = None
    open: Callable[[], Recording] | None = None
    _fields = ("features", "grid", "flags", "epochs", "columns")

    @cached_property
    def recording(self) -> Recording:
        """The signals as they were recorded, in µV."""
        assert self.open
        return self.open()

    @property
    def epoch_s(self) -> float:
        """The length of an epoch."""
        assert self.input
        return self.input.settings.signal.epoch_s

    def channels(self, kind: str) -> list[Signal]:
        """Return the `eeg`, `eog` or `emg` channels, the best first.

        EEG that is unusable for a tenth of the time comes last, and EOG or EMG that is for half of
        it is left out. Both count against the EEG with the most usable epochs.
        """
        assert self.epochs
        checked = (each for each in self.recording.channels if each.name in self.epochs.channels)
        offered = by_preference(checked)
        count = {each.name: self.usable(each).sum() for kind in offered.values() for each in kind}
        most = max(count[each.name] for each in offered["eeg"])
        if kind != "eeg":
            return [each for each in offered[kind] if most and 2 * count[each.name] >= most]
        found = [each for each in offered["eeg"] if count[each.name]] or offered["eeg"][:1]
        return sorted(found, key=lambda each: count[each.name] < 0.9 * most)

    def bandwidth_hz(self, channel: Signal) -> float:
        """Return where a channel's spectrum ends; infinity if that is not below 30 Hz."""
        assert self.epochs
        found = dict(zip(self.epochs.channels, self.flags.bandwidth_hz, strict=False))
        return float(found.get(channel.name, np.inf))

    def usable(self, channel: Signal) -> np.ndarray:
        """Return (n_epochs,): where a channel has usable signal."""
        assert self.epochs
        return self.flags.usable[:, self.epochs.channels.index(channel.name)]

    def filtered(self, channel: Signal) -> np.ndarray:
        """Return (n_epochs, n_samples) in µV, at 100 Hz and from 0.4 to 30 Hz, in any study."""
        assert self.input and self.epochs
        if self.input.has_standard_filter:
            return self.epochs.data[:, self.epochs.channels.index(channel.name)]
        if channel.name not in self._filtered:
            self._filtered[channel.name] = filtered_epochs(self.recording, channel, self.epoch_s)
        return self._filtered[channel.name]

    @cached_property
    def _filtered(self) -> dict[str, np.ndarray]:
        return {}


class Input(ABC, Generic[R, E]):
    """The steps from a file to features, under a study's settings."""

    has_signal: ClassVar[bool]
    """If not, a file holds several named recordings, and any value in them may be missing."""
    has_standard_filter: ClassVar[bool] = False
    """Whether its epochs are `filtered_epochs`, whatever the settings say."""
    settings: Settings
    channels: tuple[Channel, ...]

    @property
    def kinds(self) -> list[str]:
        """Each channel's kind. To QC, a table's row is one EEG channel."""
        return [channel.kind for channel in self.channels] or ["eeg"]

    @abstractmethod
    def open(self, source: Any, reading: SignalSettings) -> list[R]:
        """Return the recordings in a file or in memory, with just the channels or columns used."""

    @abstractmethod
    def opener(self, paths: Sequence[Path]) -> Callable[[Path, str], R]:
        """Return a function that opens a recording of a cohort, given its file and its name."""

    @abstractmethod
    def epochs(self, recording: R) -> E:
        """Cut a recording into epochs."""

    @abstractmethod
    def save(self, epochs: E, folder: Path) -> None:
        """Store epochs."""

    @abstractmethod
    def load(self, folder: Path, lazy: bool = False) -> E:
        """Open stored epochs; `lazy` is as in `load_epochs`."""

    @abstractmethod
    def grid(self, epochs: E) -> Grid:
        """Return where the epochs lie."""

    @abstractmethod
    def label_index(self, grid: Grid) -> np.ndarray:
        """Return each epoch's position in the recording's list of labels."""

    @abstractmethod
    def measure(self, epochs: E, raw: Callable[[], R]) -> Measures:
        """Return what the `qc` stage keeps: artifact measures, and `marks` to find copies by."""

    @abstractmethod
    def epoch_features(self, epochs: E, usable: np.ndarray) -> pd.DataFrame:
        """Return a row per epoch, without context; `usable` is (n_epochs, n_channels)."""

    def features(self, epochs: E, usable: np.ndarray) -> pd.DataFrame:
        """Return the same with context."""
        table, settings = self.epoch_features(epochs, usable), self.settings
        segment = self.grid(epochs).segment
        return add_context(table, segment, settings.features.context, settings.signal.causal)

    @abstractmethod
    def prepare(self, recording: R) -> Prepared:
        """Take one recording through all of these steps in memory, or refuse it."""

    @abstractmethod
    def drift_reference(self, recordings: Iterable[tuple[E, np.ndarray]]) -> DriftReference:
        """Describe the training recordings, given their epochs and which are usable."""

    @abstractmethod
    def drift_warnings(self, reference: DriftReference, prepared: Prepared) -> list[str]:
        """Warn if a recording is unlike the training recordings."""
