"""Importance without SHAP: by permutation, by the trees' gain, by selection and by occlusion.

Occlusion is for a net that reads the signal: what it loses without one channel or one band.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from scipy import fft

from somnops.evaluation.dataset import Dataset
from somnops.evaluation.splits import at_most
from somnops.models.classifier import EpochClassifier
from somnops.models.signals import Signals

OVERALL = ""
"""The `class` of a line that is about all classes."""
_MIN_FEATURES, _MAX_FEATURES = 10, 100
_MIN_ROWS, _MAX_ROWS = 20, 2000
_COLUMNS = ["method", "class", "feature", "importance"]
Line = tuple[str, str, str, float]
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


def importance_table(
    classifier: EpochClassifier,
    data: Dataset,
    rows: np.ndarray,
    ranking: np.ndarray,
    n_predictions: float,
    seed: int,
) -> pd.DataFrame:
    """Return lines of `method`, `class`, `feature` and `importance`.

    Args:
        classifier: A fitted classifier of at least two classes.
        data: The study's rows.
        rows: The held-out rows.
        ranking: Positions in `classifier.columns_`, in the order in which they are worth permuting.
        n_predictions: How many rows may be predicted; fewer features, then fewer rows, fit it.
        seed: Seeds the sample of rows and their shuffle.
    """
    n_features = np.clip(n_predictions / min(len(rows), _MAX_ROWS), _MIN_FEATURES, _MAX_FEATURES)
    ranking = ranking[: int(n_features)]
    n_rows = int(np.clip(n_predictions / len(ranking), _MIN_ROWS, _MAX_ROWS))
    lines = _permutation(classifier, data, at_most(rows, n_rows, seed), ranking, seed)
    names = [data.features[column] for column in classifier.columns_]
    gains = classifier.kind.gains(classifier.estimator_, len(names))
    if gains.sum() > 0:
        shares = zip(names, gains / gains.sum(), strict=True)
        lines += [("gain", OVERALL, name, share) for name, share in shares]
    if classifier.columns is not None:
        lines += [("selected", OVERALL, name, 1.0) for name in names]
    return pd.DataFrame(lines, columns=_COLUMNS)


def _permutation(
    classifier: EpochClassifier, data: Dataset, rows: np.ndarray, positions: np.ndarray, seed: int
) -> list[Line]:
    x, y = classifier.prepare(data.x[rows]), data.y[rows]
    shuffled = x[np.random.default_rng(seed).permutation(len(x))]

    def hits(copies: np.ndarray) -> np.ndarray:
        proba = classifier.uncalibrated_proba(copies.reshape(-1, x.shape[1]))
        return np.equal(classifier.classes_[proba.argmax(axis=1)].reshape(-1, len(y)), y) * 1.0

    # Several features go into one call, since a call to a forest has a high fixed cost.
    batches = np.array_split(positions, min(len(positions), 1 + len(positions) * x.size // 2**22))
    columns = np.arange(x.shape[1])
    after = [hits(np.where(columns == each[:, None, None], shuffled, x)) for each in batches]
    lost = hits(x) - np.concatenate(after)
    groups = {OVERALL: y >= 0} | {data.classes[code]: y == code for code in np.unique(y)}
    return [
        ("permutation", name, data.features[column], drop)
        for name, among in groups.items()
        for column, drop in zip(
            classifier.columns_[positions], lost[:, among].mean(axis=1), strict=True
        )
    ]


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
    codes, counts = np.unique(y[np.isin(y, classifier.classes_)], return_counts=True)
    if not len(codes):
        return pd.DataFrame(columns=_COLUMNS)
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
    return pd.DataFrame(lines, columns=_COLUMNS)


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
