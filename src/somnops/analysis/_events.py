"""Spindles and slow waves of one channel, and their coupling."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import fft, signal, stats

from somnops.analysis import _sumo
from somnops.errors import InputError
from somnops.stagers._weights import UnavailableError

_SFREQ = _sumo.SFREQ
_PAD = 54 * _sumo.GRID
"""In samples: over half of the longest filter, YASA's for slow waves."""
_SIGMA_HZ, _SLOW_HZ = (11.0, 16.0), (0.3, 1.5)
_FLAT_UV = 1.0
_EEG_STD_UV = (0.2, 900.0)
"""Within the range outside which YASA finds nothing, and says so only in its log."""
_LEAST_FOR_SCALE_S = 120
_OUTLIER_MEDIANS = 3
"""An epoch this much larger than the median is an artifact that the flags missed."""
_LEAST_FOR_COUPLING = 10
"""Spindles. The mean vector of a few is long by chance."""
_SPINDLE = ("amplitude_uv", "frequency_hz", "so_phase_rad")
_SLOW_WAVE = {"PTP": "amplitude_uv", "Frequency": "frequency_hz", "Slope": "slope_uv_s"}


@dataclass(frozen=True)
class Events:
    """What was found in one channel.

    Both tables start with `onset` and `duration`, in seconds from the recording's first sample,
    the `stage` at the onset, `amplitude_uv` from peak to peak, and `frequency_hz`.

    Attributes:
        spindles: Also `so_phase_rad`, the slow oscillation's phase at the spindle's peak (0 at
            its positive peak, ±π at its trough), and `coupled`, if that is within a slow wave.
        slow_waves: Also `slope_uv_s`, from the trough to the next zero crossing.
        summary: Densities per searched minute, and means. None where there is nothing to search
            or to average.
    """

    spindles: pd.DataFrame
    slow_waves: pd.DataFrame
    summary: dict[str, float | None]


def available(detector: str) -> tuple[str, str]:
    """Return the spindle detector that will run, and a warning if it is not the one asked for."""
    if detector == "sumo":
        try:
            _sumo.WEIGHTS.load()
        except UnavailableError as error:
            cost = "which finds fewer than SUMO, above all on slow waves"
            return "yasa", f"Spindles are detected by YASA, {cost}. {error}"
    return detector, ""


def detect(
    epochs_uv: np.ndarray,
    sfreq: float,
    onset_s: np.ndarray,
    stages: np.ndarray,
    search: np.ndarray,
    detector: str,
) -> Events:
    """Find spindles and slow waves. No event leaves a stretch of adjoining searched epochs.

    Parameters
    ----------
    epochs_uv : ndarray of shape (n_epochs, n_samples)
        One channel, unfiltered.
    sfreq : float
        100 Hz.
    onset_s, stages, search : ndarray of shape (n_epochs,)
        Each epoch's onset, its label, and whether to search it. Epochs that are flat or lack
        samples are not searched, nor is a channel far too small or large to be EEG in µV.
    detector : {"sumo", "yasa"}
        For spindles.
    """
    if detector not in ("sumo", "yasa"):
        raise InputError(f"The spindle detector must be sumo or yasa, not {detector!r}.")
    if sfreq != _SFREQ:
        raise ValueError(f"The detectors need {_SFREQ:g} Hz, not {sfreq:g}.")
    with np.errstate(invalid="ignore"):
        range_uv = np.ptp(epochs_uv, axis=1)
    rows = np.flatnonzero(np.asarray(search, bool) & np.isfinite(range_uv) & (range_uv > _FLAT_UV))
    night = _Stretches(epochs_uv, np.asarray(onset_s, float), np.asarray(stages), rows)
    spans, measures = np.empty((0, 2), int), np.empty((0, 4))
    waves, minutes = None, 0.0
    if len(rows) and _EEG_STD_UV[0] < stats.trimboth(night.uv[::7], 0.05).std() < _EEG_STD_UV[1]:
        import yasa

        minutes = len(rows) * epochs_uv.shape[1] / _SFREQ / 60
        waves = yasa.sw_detect(night.uv, _SFREQ, freq_sw=_SLOW_HZ, verbose="critical")
        if detector == "sumo":
            spans = _sumo_spans(night)
        else:
            searched = (night.epoch >= 0).astype(int)
            found = yasa.spindles_detect(
                night.uv, _SFREQ, hypno=searched, include=1, verbose="critical"
            )
            spans = _spans(_summary(found))
        spans = spans[night.holds(spans)]
        measures = _measure(night.uv, spans)
    wave_table = _summary(waves)
    wave_table = wave_table[night.holds(_spans(wave_table))]
    starts, stops = _spans(wave_table).T
    slow_waves = night.table(_spans(wave_table))
    for theirs, ours in _SLOW_WAVE.items():
        slow_waves[ours] = wave_table[theirs].to_numpy()
    spindles = night.table(spans).assign(**dict(zip(_SPINDLE, measures.T[1:], strict=True)))
    n_begun, n_ended = (np.searchsorted(each, measures[:, 0], "right") for each in (starts, stops))
    spindles["coupled"] = n_begun > n_ended
    return Events(spindles, slow_waves, _summarise(spindles, slow_waves, minutes))


class _Stretches:
    """The stretches of adjoining searched epochs, end to end and each between its mirror images.

    So no filter carries wake, an artifact or the jump at a gap into them.

    Attributes:
        uv: The samples, without offset and drift.
        epoch: Each sample's epoch, or -1 in a mirror image.
    """

    def __init__(
        self, epochs_uv: np.ndarray, onset_s: np.ndarray, stages: np.ndarray, rows: np.ndarray
    ) -> None:
        n_samples = epochs_uv.shape[1]
        apart = np.abs(np.diff(onset_s[rows]) * _SFREQ - n_samples) > 1
        drift = signal.butter(4, 0.1, "highpass", fs=_SFREQ, output="sos")
        self.onset_s, self.stages = onset_s, stages
        self.first = np.zeros(len(onset_s), int)
        self.parts: list[slice] = []
        parts, epochs, n_done = [np.empty(0)], [np.empty(0, np.int32)], 0
        for run in np.split(rows, np.flatnonzero(apart) + 1) if len(rows) else ():
            # SUMO's grid keeps to the recording's clock, wherever a stretch begins.
            before = _PAD + (round(onset_s[run[0]] * _SFREQ) - n_done) % _sumo.GRID
            part = np.pad(
                signal.detrend(epochs_uv[run].ravel().astype(float)), (before, _PAD), "reflect"
            )
            parts.append(signal.sosfiltfilt(drift, part, padtype="even", padlen=_PAD))
            own = run.astype(np.int32).repeat(n_samples)
            epochs.append(np.pad(own, (before, _PAD), constant_values=-1))
            self.first[run] = n_done + before + n_samples * np.arange(len(run))
            self.parts.append(slice(n_done, n_done := n_done + len(part)))
        self.uv, self.epoch = np.concatenate(parts), np.concatenate(epochs)

    def holds(self, spans: np.ndarray) -> np.ndarray:
        """Tell which of (n, 2) starts and stops, in samples, lie within one stretch."""
        return np.array([self.epoch[start:stop].min() >= 0 for start, stop in spans], bool)

    def table(self, spans: np.ndarray) -> pd.DataFrame:
        """Return the onsets on the recording's clock, the durations and the stages."""
        starts, stops = spans.T
        epoch = self.epoch[starts]
        onset = self.onset_s[epoch] + (starts - self.first[epoch]) / _SFREQ
        stage = pd.array(self.stages[epoch], "str")
        duration = (stops - starts) / _SFREQ
        return pd.DataFrame({"onset": onset.round(6), "duration": duration, "stage": stage})


def _summary(found: Any) -> pd.DataFrame:
    """Return the table of one of YASA's detectors, which give None for no events."""
    if found is None:
        return pd.DataFrame(columns=["Start", "End", *_SLOW_WAVE], dtype=float)
    return found.summary()


def _spans(table: pd.DataFrame) -> np.ndarray:
    return (table[["Start", "End"]].to_numpy() * _SFREQ).round().astype(int)


def _sumo_spans(night: _Stretches) -> np.ndarray:
    low, high = (
        signal.butter(10, hz, kind, fs=_SFREQ, output="sos")
        for hz, kind in zip(_sumo.BAND_HZ, ("highpass", "lowpass"), strict=True)
    )
    band, z = np.vstack([low, high]), np.empty(len(night.uv), np.float32)
    for part in night.parts:
        z[part] = signal.sosfiltfilt(band, night.uv[part], padtype="even", padlen=_PAD)
    z /= _scale_uv(z, night)
    within = _sumo.log_odds(_sumo.WEIGHTS.load(), z) > 0
    return np.flatnonzero(np.diff(within, prepend=False, append=False)).reshape(-1, 2)


def _scale_uv(uv: np.ndarray, night: _Stretches) -> float:
    """Return the standard deviation of N2, or of all that is searched if there is too little.

    SUMO learnt from z-scored N2. With N3 in the scale, more deep sleep would mean fewer spindles.
    """
    searched = night.epoch >= 0
    rows = np.unique(night.epoch[searched])
    epochs = uv[searched].reshape(len(rows), -1)
    std_uv, in_n2 = epochs.std(axis=1), night.stages[rows] == "N2"
    if in_n2.sum() * epochs.shape[1] >= _LEAST_FOR_SCALE_S * _SFREQ:
        std_uv = std_uv[in_n2]
    usual = std_uv[std_uv <= _OUTLIER_MEDIANS * np.median(std_uv)]
    return float(np.sqrt(np.mean(usual**2)))


def _measure(uv: np.ndarray, spans: np.ndarray) -> np.ndarray:
    """Return (n_spindles, 4): the sample of the envelope's peak, and then `_SPINDLE`."""
    sigma, slow = _analytic(uv, _SIGMA_HZ, 1.5), _analytic(uv, _SLOW_HZ, 0.2)
    measures = np.empty((len(spans), 4))
    for row, (start, stop) in zip(measures, spans, strict=True):
        peak = start + np.abs(sigma[start:stop]).argmax()
        turn = np.angle(np.vdot(sigma[start:stop], sigma[start + 1 : stop + 1]))
        row[:] = peak, 2 * abs(sigma[peak]), turn * _SFREQ / (2 * np.pi), np.angle(slow[peak])
    return measures


def _analytic(uv: np.ndarray, band_hz: tuple[float, float], transition_hz: float) -> np.ndarray:
    """Return the analytic signal in a band, filtered as YASA does."""
    from mne.filter import create_filter

    widths = {"l_trans_bandwidth": transition_hz, "h_trans_bandwidth": transition_hz}
    taps = create_filter(None, _SFREQ, *band_hz, **widths, verbose="error").astype(np.float32)
    filtered = signal.oaconvolve(uv.astype(np.float32), taps, "same")
    return signal.hilbert(filtered, fft.next_fast_len(len(uv)))[: len(uv)]


def _summarise(
    spindles: pd.DataFrame, slow_waves: pd.DataFrame, minutes: float
) -> dict[str, float | None]:
    summary: dict[str, float | None] = {}
    means = {
        "amplitude_uv": "amplitude_uv",
        "duration_s": "duration",
        "frequency_hz": "frequency_hz",
    }
    for kind, table in (("spindle", spindles), ("slow_wave", slow_waves)):
        summary[f"{kind}s_per_min"] = len(table) / minutes if minutes else None
        for name, column in means.items():
            summary[f"{kind}_{name}"] = float(table[column].mean()) if len(table) else None
    coupled = 100 * float(spindles["coupled"].mean()) if len(spindles) else None
    enough = len(spindles) >= _LEAST_FOR_COUPLING
    vector = np.exp(1j * spindles["so_phase_rad"].to_numpy()).mean() if enough else 0
    return summary | {
        "spindles_coupled_pct": coupled,
        "coupling_strength": float(abs(vector)) if enough else None,
        "coupling_phase_rad": float(np.angle(vector)) if enough else None,
    }
