"""The waveform of windows too short to hold a band."""

import numpy as np

from somnops.features.batch import TINY, Batch
from somnops.features.shape import shape_measures


def window_time(batch: Batch) -> dict[str, np.ndarray]:
    """Return the mean, SD and range in µV, skewness, kurtosis and Hjorth's three parameters."""
    variance = (batch.centred * batch.centred).mean(axis=-1)
    measures = {
        "mean": batch.data.mean(axis=-1),
        "std": np.sqrt(variance),
        "range": np.ptp(batch.data, axis=-1),
        "logActivity": np.log10(variance + TINY),
    } | shape_measures(batch.centred)
    return {f"broad_{name}": values for name, values in measures.items()}
