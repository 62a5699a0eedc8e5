"""Families that give a whole spectrum, bin by bin.

But for `window_spectrum`, the bins are 0.5 Hz wide, from 0.5 to 35 Hz or to Nyquist, and hold
log10 of µV²/Hz.
"""

from functools import cache

import numpy as np
from scipy import fft

from somnops.features.batch import TINY, Batch, _centred_windows

STEP_HZ = 0.5
N_BINS = 70
HALF_BANDWIDTH = 2.5
N_TAPERS = 4
FLOOR_UV = 1e-3
"""Quantised samples can cancel exactly in a bin, whose logarithm would be a wild value."""


def emd_spectrum(batch: Batch) -> dict[str, np.ndarray]:
    """Return the multitaper spectra of the 2T-EMD modes, summed, then averaged over channels."""
    from somnops.signal.emd import decompose

    modes = (decompose(epoch)[:-1].astype(np.float32) for epoch in batch.data)
    psd = np.stack([_multitaper_psd(each, batch.sfreq).sum(axis=0) for each in modes])
    return _named(psd.mean(axis=1), "mean_{:g}Hz_emdLogPower")


def multitaper_spectrum(batch: Batch) -> dict[str, np.ndarray]:
    """Return the signal's own multitaper spectrum, averaged over channels."""
    psd = _multitaper_psd(batch.data, batch.sfreq)
    return _named(psd.mean(axis=1), "mean_{:g}Hz_multitaperLogPower")


def fft_spectrum(batch: Batch) -> dict[str, np.ndarray]:
    """Return each channel's untapered periodogram, averaged within 0.25 Hz of each bin."""
    n = batch.data.shape[-1]
    n_fft = max(n, int(np.ceil(batch.sfreq / STEP_HZ)))  # Padding leaves no bin empty.
    psd = _one_sided_power(batch.centred, n_fft) / (batch.sfreq * n)
    edges_hz = (np.arange(_n_bins(batch.sfreq) + 1) + 0.5) * STEP_HZ
    edges = np.searchsorted(fft.rfftfreq(n_fft, 1 / batch.sfreq), edges_hz - 1e-6)
    sums = np.add.reduceat(psd[..., : edges[-1]], edges[:-1], axis=-1)
    return _named(sums / np.diff(edges), "{:g}Hz_fftLogPower")


def _multitaper_psd(data: np.ndarray, sfreq: float) -> np.ndarray:
    """Turn (..., n_samples) into (..., n_bins): the mean over 2 s windows, 1 s apart."""
    n_fft = round(sfreq / STEP_HZ)
    n = min(n_fft, data.shape[-1])
    windows, tapers = _centred_windows(data, n), _tapers(n)
    power = sum(_one_sided_power(windows * taper, n_fft).mean(axis=-2) for taper in tapers)
    return np.asarray(power)[..., 1 : _n_bins(sfreq) + 1] / (len(tapers) * sfreq)


@cache
def _tapers(n: int) -> np.ndarray:
    """Return Slepian tapers of unit energy, (n_tapers, n), or a flat one if `n` is too small."""
    from scipy.signal.windows import dpss

    if n <= 2 * HALF_BANDWIDTH:
        return np.full((1, n), n**-0.5, np.float32)
    return dpss(n, HALF_BANDWIDTH, N_TAPERS).astype(np.float32)


def _one_sided_power(data: np.ndarray, n_fft: int) -> np.ndarray:
    spectrum = fft.rfft(data, n_fft)
    power = spectrum.real**2 + spectrum.imag**2
    power[..., 1 : (n_fft + 1) // 2] *= 2
    return power


def _n_bins(sfreq: float) -> int:
    return min(N_BINS, int(sfreq / 2 / STEP_HZ))


def _named(psd: np.ndarray, pattern: str) -> dict[str, np.ndarray]:
    logs = np.log10(psd + TINY)
    return {pattern.format((k + 1) * STEP_HZ): logs[..., k] for k in range(logs.shape[-1])}


def window_spectrum(batch: Batch) -> dict[str, np.ndarray]:
    """For windows too short to hold a band: log10 of the untapered FFT's magnitude in every bin."""
    logs = np.log10(np.maximum(np.abs(fft.rfft(batch.data)), FLOOR_UV))
    freqs = fft.rfftfreq(batch.data.shape[-1], 1 / batch.sfreq)
    return {f"{hz:g}Hz_logMagnitude": logs[..., k] for k, hz in enumerate(freqs)}
