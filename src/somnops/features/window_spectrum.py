"""The whole spectrum of windows too short to hold a band."""

import numpy as np
from scipy import fft

from somnops.features.batch import Batch

FLOOR_UV = 1e-3
"""Quantised samples can cancel exactly in a bin, whose logarithm would be a wild value."""


def window_spectrum(batch: Batch) -> dict[str, np.ndarray]:
    """Return log10 of the untapered FFT's magnitude in every bin, from 0 Hz to Nyquist."""
    logs = np.log10(np.maximum(np.abs(fft.rfft(batch.data)), FLOOR_UV))
    freqs = fft.rfftfreq(batch.data.shape[-1], 1 / batch.sfreq)
    return {f"{hz:g}Hz_logMagnitude": logs[..., k] for k, hz in enumerate(freqs)}
