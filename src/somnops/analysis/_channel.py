"""The artifacts, power, spectra and events of one EEG channel."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.fft import rfftfreq
from scipy.signal import welch

from somnops.analysis._events import detect
from somnops.errors import InputError
from somnops.files import hash_of
from somnops.hypnogram.stages import UNSCORED, StageSet
from somnops.io.recording import Recording
from somnops.quality.artifacts import (
    ARTIFACTS,
    DEAD,
    measure_recording,
    typical_std_uv,
    unit_problem,
)
from somnops.quality.faults import bandwidth_warning
from somnops.settings.sections import Settings, SignalSettings
from somnops.signal.epochs import Epochs
from somnops.signal.filters import bridge_missing, resample
from somnops.signal.grid import cut, epoch_grid, raw_epochs

SFREQ, WINDOW_S = 100.0, 4.0
SWA_HZ, SIGMA_HZ, TOTAL_HZ = (0.5, 4.0), (12.0, 15.0), (0.5, 30.0)
_TOP_HZ = 40.0
"""Above this, the filter of the resampling begins to cut."""
_INTOLERABLE = ("missing", "flat", "range")
"""A stager copes with a second of these, but a mean of power does not."""
_MOST_ARTIFACT_PCT = 25


@dataclass(frozen=True)
class Analysed:
    """One channel's part of a `Night`, with its spectra and events as `tables`."""

    row: dict[str, Any]
    epochs: pd.DataFrame
    tables: dict[str, pd.DataFrame]
    warnings: list[str]
    digest: str


def slow_wave_classes(stage_set: StageSet) -> list[str]:
    """Return N2 and N3, or the classes that hold them, such as NREM."""
    stages = stage_set.stages
    return [n for n in stage_set.sleep if stages[n] & {"N2", "N3"} and "REM" not in stages[n]]


def band_power(power: np.ndarray, freqs: np.ndarray, band_hz: tuple[float, float]) -> np.ndarray:
    """Integrate (..., n_freqs) in µV²/Hz from one edge to the other, wherever the bins lie."""
    if band_hz[1] > freqs[-1] + 1e-6:
        return np.full(power.shape[:-1], np.nan)
    knots = np.unique([*band_hz, *freqs[(freqs > band_hz[0]) & (freqs < band_hz[1])]])
    weights = [np.trapezoid(np.interp(knots, freqs, one), knots) for one in np.eye(len(freqs))]
    return np.asarray(power @ np.array(weights))


def analyse_channel(
    one: Recording, table: pd.DataFrame, stage_set: StageSet, settings: Settings, detector: str
) -> Analysed:
    """Analyse a recording of one channel over the epochs in `table`, by any spindle `detector`."""
    one, name = one.cached(), one.channels[0].name
    epochs = _unfiltered_epochs(one, settings.signal)
    is_clean, bandwidth_hz = _clean(one, epochs, settings)
    onset_s, data = epochs.grid.onset_s, epochs.data[:, 0]
    # Each row of the table lies in the epoch that holds its middle, unless that is in a gap.
    middle_s = (table["onset"] + table["duration"] / 2).to_numpy()
    at = np.searchsorted(onset_s, middle_s, "right") - 1
    is_usable = (at >= 0) & (middle_s < onset_s[at] + settings.signal.epoch_s) & is_clean[at]
    stages = np.full(len(data), UNSCORED, object)
    stages[at[is_usable]] = table["label"][is_usable]

    freqs, power = _welch(data, min(_TOP_HZ, one.channels[0].sfreq / 2))
    is_nrem = table["label"].isin(classes := slow_wave_classes(stage_set)).to_numpy()
    delta = np.where(is_usable, band_power(power, freqs, SWA_HZ)[at], np.nan)
    rows = table.assign(
        artifact=~is_usable, delta_uv2=delta, swa_uv2=np.where(is_nrem, delta, np.nan)
    )
    search = np.isin(stages, classes)
    mean = power[search].mean(axis=0, dtype=float) if search.any() else freqs * np.nan
    swa, sigma, total = (float(band_power(mean, freqs, b)) for b in (SWA_HZ, SIGMA_HZ, TOTAL_HZ))
    lost_pct = 100 * float((~is_usable[is_nrem]).mean()) if is_nrem.any() else None
    row = {"channel": name, "swa_stages": "+".join(classes), "artifact_pct": lost_pct}
    row |= {"swa_uv2": swa, "swa_pct": 100 * swa / total, "sigma_uv2": sigma}
    tables = {"spectra": _spectra(freqs, power, stages, stage_set.classes)}
    tables |= dict.fromkeys(("spindles", "slow_waves"), pd.DataFrame(columns=["onset", "duration"]))
    if detector:
        events = detect(data, SFREQ, onset_s, stages.astype(str), search, detector)
        tables |= {"spindles": events.spindles, "slow_waves": events.slow_waves}
        row |= events.summary
    warnings = []
    if lost_pct and lost_pct > _MOST_ARTIFACT_PCT:
        warnings.append(
            f"{lost_pct:.0f}% of {' and '.join(classes)} has artifacts or no signal in {name}, and "
            "is left out of its power and events. Check the signal, or choose in signal.channels."
        )
    if narrow := bandwidth_warning(name, bandwidth_hz):
        warnings.append(f"{narrow} Its relative power and spindles are not like those of others.")
    if detector and search.any() and row["spindles_per_min"] is None:
        warnings.append(f"{name} is too small or too large to be searched for events.")
    digest = hash_of(power[is_clean].sum(axis=1).round(2).tolist()) if is_clean.any() else ""
    return Analysed(row, rows, {k: _named(t, name) for k, t in tables.items()}, warnings, digest)


def _unfiltered_epochs(one: Recording, signal: SignalSettings) -> Epochs:
    """Resample a batch at a time, as a week of a channel does not fit in memory."""
    grid, [channel], done = epoch_grid(one, signal.epoch_s), one.channels, 0
    data = np.empty((len(grid.onset_s), 1, signal.n_samples), np.float32)
    for batch in raw_epochs(channel, one.segments, signal.epoch_s):
        samples, sfreq = resample(bridge_missing(batch.ravel()), channel.sfreq, SFREQ)
        onset_s = np.arange(len(batch)) * batch.shape[1] / channel.sfreq
        data[done : done + len(batch), 0] = cut(samples, sfreq, onset_s, signal.n_samples)
        done += len(batch)
    return Epochs(data, SFREQ, (channel.name,), grid)


def _named(table: pd.DataFrame, channel: str) -> pd.DataFrame:
    return table.assign(channel=channel)[["channel", *table]]


def _clean(one: Recording, epochs: Epochs, settings: Settings) -> tuple[np.ndarray, float]:
    """Return whether each epoch of a channel is free of artifacts, and the channel's bandwidth."""
    measures, qc = measure_recording(one, epochs, settings), settings.qc
    if problem := unit_problem(typical_std_uv(measures, ["eeg"]), one.channels[0].source_uv, qc):
        raise InputError(f"{one.name}: {problem}")
    is_bad = measures[DEAD][:, 0] & qc.find_dead | measures.get("marked_bad", False)
    for name in ARTIFACTS:
        limit = getattr(qc.epoch, name)
        is_bad |= measures[name][:, 0] > (0 if name in _INTOLERABLE and limit < 1 else limit)
    return ~is_bad, float(measures["bandwidth_hz"][0])


def _welch(data: np.ndarray, top_hz: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the frequencies and (n_epochs, n_freqs) in µV²/Hz, on one grid for any epoch."""
    n_window = round(WINDOW_S * SFREQ)
    freqs, parts = rfftfreq(n_window, 1 / SFREQ), []
    for some in np.array_split(data, -(-data.size // 2**20)):
        found = welch(some, SFREQ, nperseg=min(n_window, data.shape[1]), nfft=n_window)
        parts.append(found[1][:, freqs <= top_hz])
    return freqs[freqs <= top_hz], np.concatenate(parts)


def _spectra(
    freqs: np.ndarray, power: np.ndarray, stages: np.ndarray, classes: Sequence[str]
) -> pd.DataFrame:
    names = [name for name in classes if name in stages]
    means = np.array([power[stages == name].mean(axis=0, dtype=float) for name in names])
    means = means.reshape(len(names), len(freqs))
    columns = {
        "stage": np.repeat(names, len(freqs)),
        "frequency_hz": np.tile(freqs, len(names)),
        "power_uv2_hz": means.ravel(),
        "relative_pct_hz": (100 * means / band_power(means, freqs, TOTAL_HZ)[:, None]).ravel(),
        "n_epochs": np.repeat([(stages == name).sum() for name in names], len(freqs)),
    }
    return pd.DataFrame(columns)
