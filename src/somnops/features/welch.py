"""Band powers of the spectrum averaged over channels, with longer windows for slower bands."""

import numpy as np
from scipy import fft

from somnops.features.batch import TINY, WELCH_S, Batch, band_bins

WINDOWS_S = {"delta": 10.0, "theta": 8.0, "alpha": 4.0, "beta": 2.0}
_RATIOS = (("theta", "alpha"), ("delta", "theta"), ("beta", "alpha"))
_EDGES = (50, 95)


def welch(batch: Batch) -> dict[str, np.ndarray]:
    """Return each band's power in µV² and as a share of their sum, ratios, and edges in Hz."""
    windows_s = {band: WINDOWS_S.get(band, WELCH_S) for band in batch.bands}
    spectra = {each: _mean_power(batch, each) for each in {*windows_s.values(), WELCH_S}}
    power = {}
    for band, window_s in windows_s.items():
        freqs, bins = spectra[window_s]
        power[band] = bins[:, band_bins(freqs, batch.settings.bands[band])].sum(axis=-1) + TINY
    measures = {}
    for band, values in power.items():
        measures[f"mean_{band}_absolutePower"] = values
        measures[f"mean_{band}_relativePower"] = values / sum(power.values())
    for upper, lower in _RATIOS:
        if upper in power and lower in power:
            measures[f"mean_{upper}_over{lower.title()}"] = power[upper] / power[lower]
    below = spectra[WELCH_S][1][:, batch.broad].cumsum(axis=-1)
    for percent in _EDGES:
        edge = (below >= below[:, -1:] * percent / 100).argmax(axis=-1)
        measures[f"mean_broad_edge{percent}"] = batch.freqs[batch.broad][edge]
    return measures


def hamming_spectra(data: np.ndarray, n: int) -> np.ndarray:
    """Return (..., n_windows, n_freqs) of half-overlapping windows; squares are µV² per bin."""
    windows = np.lib.stride_tricks.sliding_window_view(data, n, axis=-1)[..., :: n - n // 2, :]
    taper = np.hamming(n + 1)[:-1]
    windows = windows - windows.mean(axis=-1, keepdims=True)
    windows *= (taper / np.sqrt(n * (taper @ taper))).astype(np.float32)
    return fft.rfft(windows)


def _mean_power(batch: Batch, window_s: float) -> tuple[np.ndarray, np.ndarray]:
    """The frequencies, and (n_epochs, n_freqs) in µV² per bin, averaged over live channels."""
    n = min(batch.data.shape[-1], round(window_s * batch.sfreq))
    power = (np.abs(hamming_spectra(batch.data, n)) ** 2).mean(axis=2)
    power[..., 1 : (n + 1) // 2] *= 2
    total = np.where(batch.live[..., None], power, 0).sum(axis=1)
    return fft.rfftfreq(n, 1 / batch.sfreq), total / np.maximum(batch.live.sum(axis=1), 1)[:, None]
