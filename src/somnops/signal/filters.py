"""Resampling and filtering of one stretch of one channel."""

from fractions import Fraction

import numpy as np
from scipy import signal


def bridge_missing(samples: np.ndarray) -> np.ndarray:
    """Draw straight lines across NaN and infinite samples, which a filter would spread."""
    missing = ~np.isfinite(samples)
    if not missing.any():
        return samples
    if missing.all():
        return np.zeros_like(samples)
    bridged = samples.copy()
    bridged[missing] = np.interp(
        np.flatnonzero(missing), np.flatnonzero(~missing), samples[~missing]
    )
    return bridged


def resample(samples: np.ndarray, sfreq: float, target_hz: float) -> tuple[np.ndarray, float]:
    """Resample by the nearest small ratio, and return the samples and their exact new rate.

    An odd rate like 600.615 Hz misses the target by parts per million. Cutting epochs by the
    exact rate keeps that from adding up over a night.
    """
    ratio = Fraction(target_hz / sfreq).limit_denominator(2000)
    if ratio == 1:
        return samples, sfreq
    # An offset would come out as a ripple, since the filter's phases differ a little in gain.
    offset = samples.mean(dtype=np.float64).astype(samples.dtype)
    resampled = signal.resample_poly(
        samples - offset, ratio.numerator, ratio.denominator, padtype="edge"
    )
    return resampled + offset, sfreq * ratio.numerator / ratio.denominator


def band_pass(samples: np.ndarray, sfreq: float, band_hz: tuple[float, float]) -> np.ndarray:
    """Run a fourth-order Butterworth filter forwards and backwards; a low edge of 0 is open."""
    low, high = band_hz
    edges, kind = (band_hz, "bandpass") if low else (high, "lowpass")
    sections = signal.butter(4, edges, kind, fs=sfreq, output="sos")
    n_pad = min(len(samples) - 1, round(3 * sfreq / (low or high)))
    return signal.sosfiltfilt(sections, samples, padtype="even", padlen=n_pad)
