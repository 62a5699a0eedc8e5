"""The spectrum's 1/f background, and the alpha peak that stands above it."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from somnops.features.batch import TINY, Batch, band_bins

LOWEST_HZ = 1.0
"""Below this, drift and the high-pass filter bend the spectrum."""
ALPHA_HZ = (7.0, 13.0)
"""Wider than the usual band, so that a slow or fast rhythm is not cut off."""
_CUTOFFS = (1.0,) * 6 + (2.0,) * 3
"""Per round, in SDs of the noise: strict to shed the peaks, then lenient to take noise back."""


def aperiodic(batch: Batch) -> dict[str, np.ndarray]:
    """Return the line's slope, negative for EEG, and its offset, log10 of µV²/Hz at 1 Hz."""
    slope, offset = _background(batch)
    return {"broad_aperiodicSlope": slope[..., 0], "broad_aperiodicOffset": offset[..., 0]}


def alpha_peak(batch: Batch) -> dict[str, np.ndarray]:
    """Return where the spectrum is furthest above the line, in Hz, and log10 of that ratio."""
    slope, offset = _background(batch)
    freqs = batch.freqs[1:]
    ratio = (batch.psd[..., 1:] + TINY) / 10 ** (offset + slope * np.log10(freqs)).clip(-30, 30)
    bins = band_bins(freqs, ALPHA_HZ)
    smooth = uniform_filter1d(ratio, 3, mode="nearest")[..., bins]
    return {
        "alpha_rhythmHz": freqs[bins][smooth.argmax(axis=-1)],
        "alpha_rhythmHeight": np.log10(np.maximum(smooth.max(axis=-1), TINY)),
    }


def _background(batch: Batch) -> tuple[np.ndarray, np.ndarray]:
    """Slope and offset, (n_epochs, n_channels, 1), refitted without the bins far above the line."""
    first = max(batch.broad.start, int(np.searchsorted(batch.freqs, LOWEST_HZ - 1e-4)))
    bins = slice(first, batch.broad.stop) if batch.broad.stop - first > 2 else slice(1, None)
    x = np.log10(batch.freqs[bins], dtype=np.float64)
    y = np.log10(batch.psd[..., bins] + TINY, dtype=np.float64)
    slope, offset = _line(x, y, np.ones(y.shape, bool))
    for cutoff in _CUTOFFS:
        residual = y - offset - slope * x
        # Peaks only add power, so the bins below the line show the noise alone.
        noise = np.sqrt(_mean(residual**2, residual < 0))
        slope, offset = _line(x, y, residual <= cutoff * noise + 1e-9)
    return slope, offset


def _line(x: np.ndarray, y: np.ndarray, kept: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    mean_x, mean_y = _mean(x, kept), _mean(y, kept)
    slope = _mean((x - mean_x) * (y - mean_y), kept) / (_mean((x - mean_x) ** 2, kept) + TINY)
    return slope, mean_y - slope * mean_x


def _mean(values: np.ndarray, kept: np.ndarray) -> np.ndarray:
    count = np.maximum(kept.sum(axis=-1, keepdims=True), 1)
    return (values * kept).sum(axis=-1, keepdims=True) / count
