"""Band measures, Hjorth parameters and maximum-minimum distance, for scoring rodents."""

import numpy as np

from somnops.features.band_ratios import band_powers
from somnops.features.batch import TINY, Batch
from somnops.features.shape import shape_measures

MMD_WINDOW = 100
"""In samples, whatever the rate."""


def vigilance(batch: Batch) -> dict[str, np.ndarray]:
    """Return per band its power, its peak in Hz and its entropy (0 to 1), and Hjorth's three."""
    measures = band_powers(batch)
    for name, band in batch.bands.items():
        psd = batch.psd[..., band] + TINY
        share = psd / psd.sum(axis=-1, keepdims=True)
        entropy = -(share * np.log(share)).sum(axis=-1)
        measures[f"{name}_peakHz"] = batch.freqs[band][psd.argmax(axis=-1)]
        measures[f"{name}_spectralEntropy"] = entropy / np.log(max(psd.shape[-1], 2))
    return measures | _hjorth(batch.centred)


def max_min_distance(batch: Batch) -> dict[str, np.ndarray]:
    """Return the sum over whole windows of the distance, in samples and µV, from peak to trough."""
    *rows, n = batch.data.shape
    width = min(MMD_WINDOW, n)
    windows = batch.data[..., : n - n % width].reshape(*rows, -1, width)
    top, bottom = windows.argmax(axis=-1, keepdims=True), windows.argmin(axis=-1, keepdims=True)
    height = np.take_along_axis(windows, top, -1) - np.take_along_axis(windows, bottom, -1)
    return {"broad_mmd": np.hypot(top - bottom, height).sum(axis=(-2, -1))}


def _hjorth(centred: np.ndarray) -> dict[str, np.ndarray]:
    shape = shape_measures(centred)
    return {
        "broad_logActivity": np.log10((centred * centred).mean(axis=-1) + TINY),
        "broad_mobility": shape["mobility"],
        "broad_complexity": shape["complexity"],
    }
