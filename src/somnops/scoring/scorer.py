"""A trained model with its preprocessing."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd

from somnops.errors import InputError
from somnops.features import extract_features
from somnops.io.formats import open_recording
from somnops.io.montage import pick_channels
from somnops.io.recording import Recording
from somnops.models.classifier import EpochClassifier
from somnops.models.storage import load_classifier, save_classifier
from somnops.quality.artifacts import measure_artifacts
from somnops.quality.flags import Flags, flag_epochs
from somnops.scoring.card import Card
from somnops.settings.overrides import keys_of, override
from somnops.settings.sections import SignalSettings
from somnops.signal.epochs import make_epochs
from somnops.signal.grid import Grid

UNSCORED = "?"
READING_KEYS = ("signal.channels", "signal.unit")
"""The settings that say how a file is read. All others are frozen in the model."""


@dataclass(frozen=True)
class Scorer:
    """Scores raw recordings with the code and settings that made its training rows."""

    card: Card
    classifier: EpochClassifier

    def save(self, folder: Path) -> None:
        """Write the model into `folder`."""
        save_classifier(self.classifier, folder)
        self.card.save(folder)

    @classmethod
    def load(cls, folder: Path) -> Self:
        """Read the model in `folder`."""
        return cls(Card.load(folder), load_classifier(folder))

    def read(self, path: Path, assignments: Sequence[str] = ()) -> Recording:
        """Open a file and pick the model's channels, under the model's names.

        Channels named by a `signal.channels=` assignment stand in for the model's, in order.
        """
        signal = self._reading(assignments)
        own = self.card.channels
        names = signal.channels or tuple(own)
        if len(names) != len(own):
            raise InputError(
                f"signal.channels has {len(names)} names, but the model needs one for each of: "
                f"{', '.join(own)}."
            )
        picked = pick_channels(open_recording(path, signal), names, signal.unit)
        channels = tuple(
            replace(channel, name=name, kind=kind)
            for channel, (name, kind) in zip(picked.channels, own.items(), strict=True)
        )
        return replace(picked, channels=channels)

    def features(self, recording: Recording) -> tuple[pd.DataFrame, Grid, Flags]:
        """Return the features of what `read` gave, with each epoch's place and flags."""
        settings = self.card.settings
        measures = measure_artifacts(recording, settings.signal.epoch_s, settings.qc)
        flags = flag_epochs(measures, list(self.card.channels.values()), settings.qc)
        epochs = make_epochs(recording, settings.signal)
        return extract_features(epochs, flags.usable, settings.features), epochs.grid, flags

    def score(self, recording: Recording) -> pd.DataFrame:
        """Return `onset`, `duration`, `label`, `confidence`, `p_CLASS` and `flag` per epoch.

        An epoch without usable signal has the label `?`, confidence 0 and even probabilities.
        """
        features, grid, flags = self.features(recording)
        proba = self.classifier.predict_proba(features[list(self.card.features)].to_numpy())
        scored = flags.usable.any(axis=1)
        proba[~scored] = 1 / len(self.card.classes)
        return pd.DataFrame(
            {
                "onset": grid.onset_s,
                "duration": self.card.settings.signal.epoch_s,
                "label": np.where(scored, np.take(self.card.classes, proba.argmax(1)), UNSCORED),
                "confidence": proba.max(axis=1) * scored,
                **{f"p_{name}": proba[:, index] for index, name in enumerate(self.card.classes)},
                "flag": flags.text,
            }
        )

    def _reading(self, assignments: Sequence[str]) -> SignalSettings:
        signal = override(self.card.settings, assignments).signal
        if frozen := sorted(keys_of(assignments).difference(READING_KEYS)):
            raise InputError(
                f"--set {frozen[0]}: that setting is frozen in the model. When scoring you can "
                f"set: {', '.join(READING_KEYS)}."
            )
        return signal
