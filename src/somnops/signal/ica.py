"""Finding the independent components that are artifacts."""

import math
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from somnops.settings.sections import CleanSettings
from somnops.signal.cap import as_raw
from somnops.signal.iclabel import KINDS, classify

_FIT_SAMPLES = 20_000
_SAMPLES_PER_WEIGHT = 5
_TOLERANCE = 1e-3
_MAX_ROUNDS = 200


class Removed(NamedTuple):
    """A removed component: its kind, and ICLabel's probability of that."""

    kind: str
    probability: float


class _LogCosh:
    """Picard's default density in single precision, where nearly all of a fit's time goes."""

    def log_lik(self, sources: np.ndarray) -> np.ndarray:
        size = np.abs(sources, dtype=np.float32)
        return (size + np.log(1 + np.exp(-2 * np.minimum(size, 20)))).astype(float)

    def score_and_der(self, sources: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        score = np.tanh(sources, dtype=np.float32).astype(float)
        return score, 1 - score**2


def count_components(samples_uv: np.ndarray) -> int:
    """Return the rank of (n_channels, n_samples), or fewer if the samples cannot support it.

    The average reference, each interpolated channel and each bridged pair cost one.
    """
    variances = np.linalg.eigvalsh(np.cov(samples_uv))
    rank = int((variances > 1e-9 * variances.max()).sum())
    return min(rank, math.isqrt(min(samples_uv.shape[1], _FIT_SAMPLES) // _SAMPLES_PER_WEIGHT))


def fit_ica(raw: Any, n_components: int) -> Any:
    """Fit extended Infomax by Picard, with a fixed seed, on evenly spread samples of `raw`."""
    from mne.preprocessing import ICA

    options = {"ortho": False, "extended": True, "tol": _TOLERANCE}
    ica = ICA(
        n_components,
        method="picard",
        fit_params=options | {"fun": _LogCosh(), "check_fun": False},
        max_iter=_MAX_ROUNDS,
        random_state=0,
        verbose="error",
    )
    picked = np.linspace(0, raw.n_times - 1, min(raw.n_times, _FIT_SAMPLES)).astype(int)
    thinned = as_raw(raw.get_data()[:, picked], raw.info["sfreq"], raw.ch_names)
    with warnings.catch_warnings():
        # Near-Gaussian components never settle, long after the artifacts have.
        warnings.filterwarnings("ignore", "Picard did not converge")
        warnings.filterwarnings("ignore", "Using a different density")
        return ica.fit(thinned, verbose="error")


def artifact_removal(
    samples_uv: np.ndarray,
    sfreq: float,
    names: Sequence[str],
    n_components: int,
    settings: CleanSettings,
) -> tuple[np.ndarray, tuple[Removed, ...]]:
    """Return the square matrix that takes the unwanted components out, and what they are."""
    raw = as_raw(samples_uv * 1e-6, sfreq, names)
    ica = fit_ica(raw, n_components)
    proba = classify(raw, ica)[:, [KINDS.index(kind) for kind in settings.remove]]
    unwanted = proba.max(axis=1) >= settings.min_probability
    unmixing = ica.unmixing_matrix_ @ ica.pca_components_[:n_components]
    matrix = np.eye(len(names)) - ica.get_components()[:, unwanted] @ unmixing[unwanted]
    return matrix, tuple(
        Removed(settings.remove[row.argmax()], round(float(row.max()), 3))
        for row in proba[unwanted]
    )
