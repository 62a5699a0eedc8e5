"""Families on Welch's spectrum: band powers and ratios, its shape, and its 1/f background."""

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d

from somnops.features.batch import TINY, WELCH_S, Batch, _centred_windows, band_bins
from somnops.features.time_domain import shape_measures

_LOG_RATIOS = (("delta", "theta"), ("delta", "beta"), ("theta", "alpha"), ("sigma", "beta"))
_SLOW_TO_FAST = {
    "delta_overTheta": (("delta",), ("theta",)),
    "theta_overAlpha": (("theta",), ("alpha",)),
    "broad_slowOverFast": (("delta", "theta"), ("alpha", "beta")),
}
MMD_WINDOW = 100
"""In samples, whatever the rate."""
WINDOWS_S = {"delta": 10.0, "theta": 8.0, "alpha": 4.0, "beta": 2.0}
_WELCH_RATIOS = (("theta", "alpha"), ("delta", "theta"), ("beta", "alpha"))
_EDGES = (50, 95)
LOWEST_HZ = 1.0
"""Below this, drift and the high-pass filter bend the spectrum."""
ALPHA_HZ = (7.0, 13.0)
"""Wider than the usual band, so that a slow or fast rhythm is not cut off."""
_CUTOFFS = (1.0,) * 6 + (2.0,) * 3
"""Per round, in SDs of the noise: strict to shed the peaks, then lenient to take noise back."""


def spectral(batch: Batch) -> dict[str, np.ndarray]:
    """Return the measures below; logarithms are to base 10 and powers are in µV².

    Per band: `logPower`, `logShare` of the total, and `burst`, the SD of the log power between
    windows, which spindles and arousals raise. Over all bands: `logPower`, normalised `entropy`,
    `centroid` and the 90 % `edge` in Hz, and the `slope` of log power against log frequency.
    """
    step_hz = batch.freqs[1]
    psd, freqs = batch.psd[..., batch.broad] + TINY, batch.freqs[batch.broad]
    total = np.log10(psd.sum(axis=-1) * step_hz)
    measures = {}
    for name, band in batch.bands.items():
        over_time = batch.spectrogram[..., band].sum(axis=-1) * step_hz + TINY
        power = np.log10(over_time.mean(axis=-1))
        measures[f"{name}_logPower"] = power
        measures[f"{name}_logShare"] = power - total
        measures[f"{name}_burst"] = np.log10(over_time).std(axis=-1)
    for upper, lower in _LOG_RATIOS:
        if upper in batch.bands and lower in batch.bands:
            ratio = measures[f"{upper}_logPower"] - measures[f"{lower}_logPower"]
            measures[f"{upper}_logOver{lower.title()}"] = ratio

    share = psd / psd.sum(axis=-1, keepdims=True)
    log_freqs = np.log10(np.maximum(freqs, step_hz))
    log_freqs -= log_freqs.mean()
    return measures | {
        "broad_logPower": total,
        "broad_entropy": -(share * np.log(share)).sum(axis=-1) / np.log(max(len(freqs), 2)),
        "broad_centroid": (share * freqs).sum(axis=-1),
        "broad_edge": freqs[(share.cumsum(axis=-1) >= 0.9).argmax(axis=-1)],
        "broad_slope": (np.log10(psd) * log_freqs).sum(axis=-1) / (log_freqs @ log_freqs + TINY),
    }


def band_ratios(batch: Batch) -> dict[str, np.ndarray]:
    """Return the mean and SD in µV, the band powers, and each ratio whose bands all exist."""
    measures = {"broad_mean": batch.data.mean(axis=-1), "broad_std": batch.data.std(axis=-1)}
    measures |= band_powers(batch)
    power = batch.band_power
    for name, (upper, lower) in _SLOW_TO_FAST.items():
        if all(band in power for band in upper + lower):
            measures[name] = np.divide(sum(power[b] for b in upper), sum(power[b] for b in lower))
    return measures


def band_powers(batch: Batch) -> dict[str, np.ndarray]:
    """Return each band's `logPower`, log10 of µV², and its `share` of the bands' whole range."""
    total = (batch.psd[..., batch.broad] + TINY).sum(axis=-1) * batch.freqs[1]
    measures = {}
    for name, power in batch.band_power.items():
        measures[f"{name}_logPower"] = np.log10(power)
        measures[f"{name}_share"] = power / total
    return measures


def vigilance(batch: Batch) -> dict[str, np.ndarray]:
    """For rodents: each band's power, peak in Hz and entropy (0 to 1), and Hjorth's three."""
    measures = band_powers(batch)
    for name, band in batch.bands.items():
        psd = batch.psd[..., band] + TINY
        share = psd / psd.sum(axis=-1, keepdims=True)
        entropy = -(share * np.log(share)).sum(axis=-1)
        measures[f"{name}_peakHz"] = batch.freqs[band][psd.argmax(axis=-1)]
        measures[f"{name}_spectralEntropy"] = entropy / np.log(max(psd.shape[-1], 2))
    shape = shape_measures(batch.centred)
    return measures | {
        "broad_logActivity": np.log10((batch.centred * batch.centred).mean(axis=-1) + TINY),
        "broad_mobility": shape["mobility"],
        "broad_complexity": shape["complexity"],
    }


def max_min_distance(batch: Batch) -> dict[str, np.ndarray]:
    """Return the sum over whole windows of the distance, in samples and µV, from peak to trough."""
    *rows, n = batch.data.shape
    width = min(MMD_WINDOW, n)
    windows = batch.data[..., : n - n % width].reshape(*rows, -1, width)
    top, bottom = windows.argmax(axis=-1, keepdims=True), windows.argmin(axis=-1, keepdims=True)
    height = np.take_along_axis(windows, top, -1) - np.take_along_axis(windows, bottom, -1)
    return {"broad_mmd": np.hypot(top - bottom, height).sum(axis=(-2, -1))}


def welch(batch: Batch) -> dict[str, np.ndarray]:
    """Return each band's power in µV² and as a share of their sum, ratios, and edges in Hz.

    The spectrum is averaged over channels, and slower bands get longer windows.
    """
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
    for upper, lower in _WELCH_RATIOS:
        if upper in power and lower in power:
            measures[f"mean_{upper}_over{lower.title()}"] = power[upper] / power[lower]
    below = spectra[WELCH_S][1][:, batch.broad].cumsum(axis=-1)
    for percent in _EDGES:
        edge = (below >= below[:, -1:] * percent / 100).argmax(axis=-1)
        measures[f"mean_broad_edge{percent}"] = batch.freqs[batch.broad][edge]
    return measures


def hamming_spectra(data: np.ndarray, n: int) -> np.ndarray:
    """Return (..., n_windows, n_freqs) of half-overlapping windows; squares are µV² per bin."""
    windows, taper = _centred_windows(data, n), np.hamming(n + 1)[:-1]
    windows *= (taper / np.sqrt(n * (taper @ taper))).astype(np.float32)
    return fft.rfft(windows)


def _mean_power(batch: Batch, window_s: float) -> tuple[np.ndarray, np.ndarray]:
    """The frequencies, and (n_epochs, n_freqs) in µV² per bin, averaged over live channels."""
    n = min(batch.data.shape[-1], round(window_s * batch.sfreq))
    power = (np.abs(hamming_spectra(batch.data, n)) ** 2).mean(axis=2)
    power[..., 1 : (n + 1) // 2] *= 2
    total = np.where(batch.live[..., None], power, 0).sum(axis=1)
    return fft.rfftfreq(n, 1 / batch.sfreq), total / np.maximum(batch.live.sum(axis=1), 1)[:, None]


def aperiodic(batch: Batch) -> dict[str, np.ndarray]:
    """Return the 1/f line's slope, negative for EEG, and its offset, log10 of µV²/Hz at 1 Hz."""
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
