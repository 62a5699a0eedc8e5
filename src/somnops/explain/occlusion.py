"""What a net that reads the signal loses when one channel or one band is taken away."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from scipy import fft

from somnops.evaluation.splits import at_most
from somnops.explain.importance import OVERALL
from somnops.models.classifier import EpochClassifier
from somnops.models.signals import Signals

METHOD = "occlusion"
BAND = "band:"
"""Starts the `feature` of a line that is about a band, not a channel."""
_BANDS_HZ = {
    "delta": (0.5, 4),
    "theta": (4, 8),
    "alpha": (8, 12),
    "beta": (12, 30),
    "gamma": (30, np.inf),
}
_MIN_PER_CLASS, _MAX_PER_CLASS = 4, 100

Change = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class _Changed(Signals):
    """Epochs that are changed as they are read, and so are the neighbours that a net looks at."""

    change: Change

    def read(self, rows: np.ndarray) -> np.ndarray:
        return self.change(super().read(rows))


def occlusion_table(
    classifier: EpochClassifier,
    signal: Signals,
    y: np.ndarray,
    *,
    classes: Sequence[str],
    channels: Sequence[str],
    sfreq: float,
    n_predictions: float,
    seed: int,
) -> pd.DataFrame:
    """Return lines of `method`, `class`, `feature` and `importance`.

    The importance is the mean fall in the probability of the true class, before calibration.

    Args:
        classifier: A fitted net that reads the signal.
        signal: The held-out epochs.
        y: (n_epochs,) their indices into `classes`. A class that the net never saw is left out.
        classes: The study's classes.
        channels: The names of the epochs' channels.
        sfreq: The epochs' sampling rate in Hz.
        n_predictions: How many epochs may be predicted; a few of each class are in any case.
        seed: Seeds the sample of epochs.
    """
    columns = ["method", "class", "feature", "importance"]
    codes, counts = np.unique(y[np.isin(y, classifier.classes_)], return_counts=True)
    if not len(codes):
        return pd.DataFrame(columns=columns)
    changes: dict[str, Change] = {name: partial(_blank, n) for n, name in enumerate(channels)}
    changes |= _band_stops(signal.shape[2], sfreq)
    n_each = np.clip(
        n_predictions / (len(changes) + 1) / len(codes), _MIN_PER_CLASS, _MAX_PER_CLASS
    )
    rows = np.concatenate([at_most(np.flatnonzero(y == code), int(n_each), seed) for code in codes])
    truth = np.arange(len(rows)), np.searchsorted(classifier.classes_, y[rows])

    def of_truth(change: Change) -> np.ndarray:
        return _proba(classifier, signal[rows], change)[truth]

    falls = of_truth(np.asarray) - np.array([of_truth(change) for change in changes.values()])
    means = {classes[code]: falls[:, y[rows] == code].mean(axis=1) for code in codes}
    # The classes are sampled evenly, so the overall mean gives them back their shares.
    means[OVERALL] = np.average(list(means.values()), axis=0, weights=counts)
    lines = [
        (METHOD, name, feature, fall)
        for name, mean in means.items()
        for feature, fall in zip(changes, mean, strict=True)
    ]
    return pd.DataFrame(lines, columns=columns)


def channel_falls(classifier: EpochClassifier, signal: Signals, code: int) -> np.ndarray:
    """Return (n_channels,): the mean fall in a class's probability when each is blanked."""
    at = list(classifier.classes_).index(code)
    changes: list[Change] = [np.asarray, *(partial(_blank, n) for n in range(signal.shape[1]))]
    means = np.array([_proba(classifier, signal, change)[:, at].mean() for change in changes])
    return means[0] - means[1:]


def _proba(classifier: EpochClassifier, signal: Signals, change: Change) -> np.ndarray:
    return classifier.uncalibrated_proba(_Changed(signal.parts, signal.run, signal.rows, change))


def _blank(channel: int, epochs: np.ndarray) -> np.ndarray:
    epochs[:, channel] = np.nan  # A net reads a missing sample as the channel's median.
    return epochs


def _band_stops(n_samples: int, sfreq: float) -> dict[str, Change]:
    """Return a filter per band; none if the epoch is too short to tell the bands apart."""
    if sfreq / n_samples > min(high - low for low, high in _BANDS_HZ.values()) / 2:
        return {}
    freqs = fft.rfftfreq(n_samples, 1 / sfreq)
    inside = {name: (low <= freqs) & (freqs < high) for name, (low, high) in _BANDS_HZ.items()}
    return {BAND + name: partial(_without, bins) for name, bins in inside.items() if bins.any()}


def _without(bins: np.ndarray, epochs: np.ndarray) -> np.ndarray:
    # Subtracting the band leaves a missing sample missing, without spreading it over the epoch.
    spectra = fft.rfft(np.nan_to_num(epochs, posinf=0, neginf=0))
    return epochs - fft.irfft(spectra * bins, epochs.shape[2])
