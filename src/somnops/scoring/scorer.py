"""A trained model with its preprocessing."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple, Self

import pandas as pd

from somnops.errors import InputError
from somnops.features import extract_features, table_features
from somnops.io.feature_table import read_feature_table
from somnops.io.formats import open_recording
from somnops.io.formats.fif import from_raw
from somnops.io.montage import pick_channels
from somnops.io.recording import Recording
from somnops.models.signals import Signals
from somnops.models.stager import Inputs, Stager
from somnops.models.storage import load_stager, save_stager
from somnops.monitoring.drift import signal_levels
from somnops.quality.amplitude import typical_std_uv, unit_problem
from somnops.quality.artifacts import measure_rows
from somnops.quality.flags import Flags, flag_epochs
from somnops.quality.measures import measure_recording
from somnops.scoring.answers import answer_table
from somnops.scoring.card import Card
from somnops.scoring.stream import Stream
from somnops.scoring.verdict import Verdict, verdict_of
from somnops.settings.overrides import parse_overrides, with_values
from somnops.settings.sections import SignalSettings
from somnops.signal.epochs import Epochs, make_epochs
from somnops.signal.grid import Grid, row_grid

FILE_KEYS = ("signal.unit", "signal.override_unit", "signal.sfreq")
READING_KEYS = ("signal.channels", *FILE_KEYS)
"""The settings that say how a file is read. All others are frozen in the model."""

_log = logging.getLogger(__name__)


class Prepared(NamedTuple):
    """One recording as a model sees it. A feature table has its `columns` for `epochs`."""

    features: pd.DataFrame
    grid: Grid
    flags: Flags
    epochs: Epochs | None = None
    columns: pd.DataFrame | None = None


@dataclass(frozen=True)
class Scorer:
    """Scores raw recordings with the code and settings that made its training rows."""

    card: Card
    stager: Stager

    def save(self, folder: Path) -> None:
        """Write the model into `folder`."""
        save_stager(self.stager, folder)
        self.card.save(folder)

    @classmethod
    def load(cls, folder: Path) -> Self:
        """Read the model in `folder`."""
        return cls(Card.load(folder), load_stager(folder))

    def score_file(self, path: Path | str, assignments: Sequence[str] = ()) -> pd.DataFrame:
        """Score a recording or, if the model was trained on one, a feature table."""
        path = Path(path)
        if self.card.columns:
            return self.score_table(self.read_table(path, assignments), path.name)
        recording = self.read(path, assignments)
        for warning in recording.warnings:
            _log.warning(warning)
        return self.score(recording)

    def read(self, path: Path, assignments: Sequence[str] = ()) -> Recording:
        """Open a file and pick the model's channels, under the model's names.

        Channels named by a `signal.channels=` assignment stand in for the model's, in order.
        """
        signal = self._reading(assignments)
        return self._picked(open_recording(path, signal), signal)

    def score_raw(self, raw: Any, assignments: Sequence[str] = ()) -> pd.DataFrame:
        """Score an MNE `Raw`, unfiltered as it was recorded. Onsets count from its first sample."""
        if self.card.columns:
            raise InputError("This model was trained on a feature table. Use score_table.")
        return self.score(self._picked(from_raw(raw), self._reading(assignments)))

    def _picked(self, recording: Recording, signal: SignalSettings) -> Recording:
        own = self.card.channels
        names = signal.channels or tuple(own)
        if len(names) != len(own):
            raise InputError(
                f"signal.channels has {len(names)} names, but the model needs one for each of: "
                f"{', '.join(own)}."
            )
        picked = pick_channels(recording, names, signal)
        channels = tuple(
            replace(channel, name=name, kind=kind)
            for channel, (name, kind) in zip(picked.channels, own.items(), strict=True)
        )
        return replace(picked, channels=channels)

    def prepare(self, recording: Recording) -> Prepared:
        """Take what `read` gave through the pipeline's own steps."""
        settings, kinds = self.card.settings, list(self.card.channels.values())
        epochs = make_epochs(recording, settings.signal)
        measures = measure_recording(recording, epochs, settings)
        source_uv = recording.channels[kinds.index("eeg")].source_uv
        if problem := unit_problem(typical_std_uv(measures, kinds), source_uv, settings.qc):
            raise InputError(f"{recording.name}: {problem}")
        flags = flag_epochs(measures, kinds, settings.qc)
        features = extract_features(epochs, flags.usable, settings.features)
        return Prepared(features, epochs.grid, flags, epochs)

    def score(self, recording: Recording) -> pd.DataFrame:
        """Return `onset`, `duration`, `label`, `confidence`, `p_CLASS` and `flag` per epoch."""
        prepared = self.prepare(recording)
        for warning in self.unlike_training(prepared):
            _log.warning(f"{recording.name}: {warning}")
        return self.answer(prepared)

    def score_table(self, table: pd.DataFrame, name: str = "The table") -> pd.DataFrame:
        """Score rows of `recording`, `onset` and features, each recording's in time order."""
        answers = []
        for recording, prepared in self.prepare_table(table, name):
            answers.append(self.answer(prepared))
            answers[-1].insert(0, "recording", recording)
        return pd.concat(answers, ignore_index=True)

    def read_table(self, path: Path, assignments: Sequence[str] = ()) -> pd.DataFrame:
        """Read a feature table, for a model that was trained on one."""
        self._reading(assignments)
        return read_feature_table(path, training=False)

    def prepare_table(self, table: pd.DataFrame, name: str) -> Iterator[tuple[str, Prepared]]:
        """Yield each recording of a feature table, with its name."""
        if missing := [column for column in self.card.columns if column not in table]:
            raise InputError(
                f"{name} lacks {len(missing)} of the model's features: {', '.join(missing[:10])}. "
                "Give it the columns of the table that the model was trained on."
            )
        settings = self.card.settings
        for recording, rows in table.groupby("recording", sort=False):
            values = rows[list(self.card.columns)]
            flags = flag_epochs(measure_rows(values.to_numpy()), ["eeg"], settings.qc)
            features = table_features(values, settings.features, settings.signal.causal)
            grid = row_grid(rows["onset"].to_numpy())
            yield recording, Prepared(features, grid, flags, columns=values)

    def unlike_training(self, prepared: Prepared) -> list[str]:
        """Return warnings if a recording is unlike those that the model was trained on."""
        likeness = self.card.likeness
        if prepared.epochs is None:
            return likeness.table_warnings(prepared.columns)
        levels_uv = signal_levels(prepared.epochs, prepared.flags.usable, self.card.channels)
        return likeness.signal_warnings(levels_uv)

    def answer(self, prepared: Prepared) -> pd.DataFrame:
        """Score what `prepare` gave."""
        proba = self.stager.predict_proba(self._inputs(prepared))
        return answer_table(self.card, proba, prepared.grid.onset_s, prepared.flags)

    def verdict(self, prepared: Prepared, answers: pd.DataFrame) -> Verdict | None:
        """Judge the recording as a whole, if the model was trained on one label per recording."""
        if not self.card.whole_recordings:
            return None
        channels = prepared.epochs.channels if prepared.epochs else ()
        return verdict_of(self.card, self.stager, self._inputs(prepared), channels, answers)

    def _inputs(self, prepared: Prepared) -> Inputs:
        features, grid, flags, epochs, _ = prepared
        return Inputs(
            features[list(self.card.features)].to_numpy(),
            grid.segment,
            flags.scored,
            Signals.of([epochs.data], grid.segment) if epochs else None,
        )

    def stream(self, sfreq: float) -> Stream:
        """Start scoring samples as they arrive at `sfreq` Hz; for models with `signal.causal`."""
        return Stream(self.card, self.stager, sfreq)

    def _reading(self, assignments: Sequence[str]) -> SignalSettings:
        changes = parse_overrides(assignments)
        signal = with_values(self.card.settings, changes).signal
        if frozen := sorted(changes.keys() - READING_KEYS):
            raise InputError(
                f"--set {frozen[0]}: that setting is frozen in the model. When scoring you can "
                f"set: {', '.join(READING_KEYS)}."
            )
        return signal
