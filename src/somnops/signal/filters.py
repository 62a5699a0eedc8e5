"""Resampling and filtering of one stretch of one channel."""

from fractions import Fraction
from functools import lru_cache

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


@lru_cache(maxsize=16)
def butterworth(sfreq: float, band_hz: tuple[float, float]) -> np.ndarray:
    """Return the sections of a fourth-order band-pass filter; a low edge of 0 is open."""
    edges, kind = (band_hz, "bandpass") if band_hz[0] else (band_hz[1], "lowpass")
    return signal.butter(4, edges, kind, fs=sfreq, output="sos")


def band_pass(samples: np.ndarray, sfreq: float, band_hz: tuple[float, float]) -> np.ndarray:
    """Filter forwards and backwards, which shifts no phase."""
    n_pad = min(len(samples) - 1, round(3 * sfreq / (band_hz[0] or band_hz[1])))
    return signal.sosfiltfilt(butterworth(sfreq, band_hz), samples, padtype="even", padlen=n_pad)
