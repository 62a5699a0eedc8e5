"""Band powers, how they vary within the epoch, and the shape of the spectrum."""

import numpy as np

from somnops.features.batch import TINY, Batch

_RATIOS = (("delta", "theta"), ("delta", "beta"), ("theta", "alpha"), ("sigma", "beta"))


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
    for upper, lower in _RATIOS:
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
