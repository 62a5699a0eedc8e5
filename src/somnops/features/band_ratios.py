"""Band powers and the ratios of slow to fast bands."""

import numpy as np

from somnops.features.batch import TINY, Batch

_RATIOS = {
    "delta_overTheta": (("delta",), ("theta",)),
    "theta_overAlpha": (("theta",), ("alpha",)),
    "broad_slowOverFast": (("delta", "theta"), ("alpha", "beta")),
}


def band_ratios(batch: Batch) -> dict[str, np.ndarray]:
    """Return the mean and SD in µV, the band powers, and each ratio whose bands all exist."""
    measures = {"broad_mean": batch.data.mean(axis=-1), "broad_std": batch.data.std(axis=-1)}
    measures |= band_powers(batch)
    power = batch.band_power
    for name, (upper, lower) in _RATIOS.items():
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
