"""Measures of a waveform that several families take."""

import numpy as np

from somnops.features.batch import TINY


def shape_measures(centred: np.ndarray) -> dict[str, np.ndarray]:
    """Return skewness, kurtosis (3 if Gaussian) and Hjorth's two ratios along the last axis."""
    variance = (centred * centred).mean(axis=-1) + TINY
    scores = centred / np.sqrt(variance)[..., None]
    squares = scores * scores
    slope = np.diff(scores)
    mobility = np.sqrt(slope.var(axis=-1) + TINY)
    return {
        "skewness": (squares * scores).mean(axis=-1),
        "kurtosis": (squares * squares).mean(axis=-1),
        "mobility": mobility,
        "complexity": np.sqrt(np.diff(slope).var(axis=-1)) / mobility**2,
    }
