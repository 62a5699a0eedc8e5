"""From artifact measures to what may be used."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from somnops.quality.artifacts import ARTIFACTS
from somnops.settings.sections import QcSettings


@dataclass(frozen=True)
class Flags:
    """The verdict on each epoch of a recording.

    Attributes:
        text: (n_epochs,) the artifacts beyond their limit, joined by commas; empty when clean.
        usable: (n_epochs, n_channels) where features are computed. An epoch with no usable
            channel is not scored.
    """

    text: np.ndarray
    usable: np.ndarray


def flag_epochs(
    measures: Mapping[str, np.ndarray], kinds: Sequence[str], settings: QcSettings
) -> Flags:
    """Flag epochs. Unusable EEG loses the epoch; unusable EOG or EMG loses only that channel."""
    beyond = {name: measures[name] > getattr(settings.epoch, name) for name in ARTIFACTS}
    unusable = np.zeros_like(beyond["flat"])
    for name in settings.unscored:
        unusable |= beyond[name]
    unusable[unusable[:, np.array(kinds) == "eeg"].any(axis=1)] = True
    found = np.stack([beyond[name].any(axis=1) for name in ARTIFACTS], axis=1)
    names = np.array(ARTIFACTS)
    return Flags(np.array([",".join(names[row]) for row in found]), ~unusable)


def summarise(measures: Mapping[str, np.ndarray], kinds: Sequence[str]) -> dict[str, float]:
    """Return each artifact's mean over the recording, on the EEG channel where it is worst."""
    eeg = np.array(kinds) == "eeg"
    return {name: round(float(measures[name][:, eeg].mean(axis=0).max()), 4) for name in ARTIFACTS}
