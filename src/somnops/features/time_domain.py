"""The shape of the waveform."""

import numpy as np

from somnops.features.batch import TINY, Batch


def time_domain(batch: Batch) -> dict[str, np.ndarray]:
    """Return amplitude (log10 of µV), moments, zero crossings per second and Hjorth parameters."""
    from somnops.features.waveform_sums import moments

    sums = moments(batch.rows).reshape(-1, *batch.data.shape[:2])
    second, third, fourth, crossings, slopes, bends = sums
    variance = second + TINY
    mobility = np.sqrt(slopes / variance + TINY)
    ranked = np.sort(batch.data)
    n = ranked.shape[-1]
    return {
        "broad_logStd": np.log10(variance) / 2,
        "broad_logIqr": np.log10(ranked[..., 3 * n // 4] - ranked[..., n // 4] + TINY),
        "broad_logRange": np.log10(ranked[..., -1] - ranked[..., 0] + TINY),
        "broad_skewness": third / variance**1.5,
        "broad_logKurtosis": np.log10(fourth / variance**2 + TINY),
        "broad_crossings": crossings * batch.sfreq,
        "broad_mobility": mobility,
        "broad_complexity": np.sqrt(bends / variance) / mobility**2,
    }
