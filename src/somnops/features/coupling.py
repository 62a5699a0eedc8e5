"""How strongly the phase of theta modulates the amplitude of gamma."""

import numpy as np
from scipy import fft

from somnops.errors import InputError
from somnops.features.batch import TINY, Batch

THETA_HZ = (4.0, 8.0)
GAMMA_HZ = (30.0, 100.0)
PHASE_BINS = 18


def coupling(batch: Batch) -> dict[str, np.ndarray]:
    """Return Tort's modulation index, 0 to 1, or nothing if the epochs hold no theta or gamma."""
    n = batch.data.shape[-1]
    freqs = fft.rfftfreq(n, 1 / batch.sfreq)[: (n + 1) // 2]  # Nyquist itself has no phase.
    theta, gamma = (
        slice(*np.searchsorted(freqs, np.array(band) - 1e-6)) for band in (THETA_HZ, GAMMA_HZ)
    )
    if theta.start == theta.stop or gamma.start == gamma.stop:
        if set(batch.settings.families) == {"coupling"}:
            raise InputError(
                f"features.families: 'coupling' finds no theta or no gamma in {n} samples at "
                f"{batch.sfreq:g} Hz. Use a rate above 60 Hz and longer epochs, or another family."
            )
        return {}
    spectrum = fft.rfft(batch.centred.reshape(-1, n))
    phase, amplitude = np.angle(_analytic(spectrum, theta, n)), abs(_analytic(spectrum, gamma, n))
    index = _modulation_index(phase, amplitude)
    return {"gamma_thetaCoupling": index.reshape(batch.data.shape[:2])}


def _analytic(spectrum: np.ndarray, band: slice, n: int) -> np.ndarray:
    """Band-pass and Hilbert-transform in one step, by keeping the band's positive frequencies."""
    kept = np.zeros((len(spectrum), n), spectrum.dtype)
    kept[:, band] = 2 * spectrum[:, band]
    return fft.ifft(kept, overwrite_x=True)


def _modulation_index(phase: np.ndarray, amplitude: np.ndarray) -> np.ndarray:
    """Per row, how far the mean amplitude by phase is from uniform (Kullback-Leibler)."""
    bins = ((phase + np.pi) * (PHASE_BINS / (2 * np.pi))).astype(np.intp)
    np.minimum(bins, PHASE_BINS - 1, out=bins)
    bins += PHASE_BINS * np.arange(len(bins))[:, None]
    size = PHASE_BINS * len(bins)
    sums = np.bincount(bins.ravel(), amplitude.ravel(), size)
    counts = np.bincount(bins.ravel(), minlength=size)
    means = (sums / np.maximum(counts, 1)).reshape(-1, PHASE_BINS) + TINY
    share = means / means.sum(axis=-1, keepdims=True)
    return (share * np.log(share * PHASE_BINS)).sum(axis=-1) / np.log(PHASE_BINS)
