"""The shape of the waveform."""

import numpy as np

from somnops.features.batch import TINY, Batch


def time_domain(batch: Batch) -> dict[str, np.ndarray]:
    """Return amplitude (log10 of µV), moments, zero crossings per second and Hjorth parameters."""
    centred = batch.data - batch.data.mean(axis=-1, keepdims=True)
    variance = (centred * centred).mean(axis=-1) + TINY
    scores = centred / np.sqrt(variance)[..., None]
    squares = scores * scores
    slope = np.diff(scores)
    mobility = np.sqrt(slope.var(axis=-1) + TINY)
    ranked = np.sort(centred)
    n = ranked.shape[-1]
    return {
        "broad_logStd": np.log10(variance) / 2,
        "broad_logIqr": np.log10(ranked[..., 3 * n // 4] - ranked[..., n // 4] + TINY),
        "broad_logRange": np.log10(ranked[..., -1] - ranked[..., 0] + TINY),
        "broad_skewness": (squares * scores).mean(axis=-1),
        "broad_logKurtosis": np.log10((squares * squares).mean(axis=-1) + TINY),
        "broad_crossings": np.diff(np.signbit(centred)).mean(axis=-1) * batch.sfreq,
        "broad_mobility": mobility,
        "broad_complexity": np.sqrt(np.diff(slope).var(axis=-1)) / mobility**2,
    }
