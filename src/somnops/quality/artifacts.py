"""What QC measures of a recording, the same in training and in serving: artifacts and amplitude."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import get_args

import numpy as np
from scipy import fft

from somnops.io.recording import Recording, Signal
from somnops.quality._wires import band_powers, bandwidth_hz, find_dead
from somnops.settings.sections import Artifact, QcSettings, Settings
from somnops.signal.cleaning import CleaningLog
from somnops.signal.epochs import Epochs
from somnops.signal.grid import raw_epochs

_STD_BATCH_SAMPLES = 2**17
_SLACK_S = 1e-3
"""Annotations are stored rounded, and one that ends where an epoch begins must not touch it."""
ARTIFACTS: tuple[str, ...] = get_args(Artifact)
DEAD = "dead"
"""The measure, and the flag, of a channel that holds noise in place of its signal."""
NOISE_HZ = 35.0
TOP_HZ = 100.0
"""Power above this is ignored, so that a high sampling rate does not count as noise."""
_UNITS = {-3: "nV", 0: "uV", 3: "mV", 6: "V"}


def measure_recording(
    recording: Recording, epochs: Epochs, settings: Settings
) -> dict[str, np.ndarray]:
    """Return `measure_artifacts` of the raw channels, and what it takes to judge their `epochs`.

    Interpolated channels, and those with no part in the epochs, count as free of artifacts.
    The further entries are:
        dead: (n_epochs, n_channels) where a channel holds noise in place of its signal.
        bandwidth_hz: (n_stored,) where a channel's spectrum ends; infinite if not below 30 Hz.
        stored: (n_stored,) the recording's channels that the epochs hold.
        referenced: (n_channels,) whether a channel is in the average reference.
        stored_std_uv: (n_epochs,) the largest SD among the stored EEG channels.
        marked_bad: (n_epochs,) whether a `BAD_` annotation touches the epoch; absent if none does.
    """
    signal, log = settings.signal, epochs.cleaning or CleaningLog()
    names = [channel.name for channel in recording.channels]
    measures = _measure_channels(recording, signal.epoch_s, settings.qc, signal.step_s)
    bands, kinds = measures.pop("bands"), [channel.kind for channel in recording.channels]
    # Epochs that overlap are not independent, as the tests for noise take them to be.
    judged = bands if signal.stride_s == signal.epoch_s else np.zeros_like(bands)
    measures[DEAD] = find_dead(judged, kinds, signal.epoch_s, signal.causal)
    live = [bands[~measures[DEAD][:, at], at] for at in range(len(names))]
    counted = np.isin(names, [*epochs.channels, *log.referenced])
    counted &= [name not in log.interpolated for name in names]
    stored = [names.index(name) for name in epochs.channels]
    is_eeg = np.array([recording.channels[row].kind == "eeg" for row in stored])
    measures = {name: values * counted for name, values in measures.items()}
    if (marked := _marked_bad(recording, epochs.grid.onset_s, signal.epoch_s)).any():
        measures["marked_bad"] = marked
    return measures | {
        "stored": np.array(stored),
        "bandwidth_hz": np.array([bandwidth_hz(live[at]) for at in stored]),
        "referenced": np.array([name in log.referenced for name in names]),
        "stored_std_uv": _largest_std(epochs.data, is_eeg),
    }


def _marked_bad(recording: Recording, onset_s: np.ndarray, epoch_s: float) -> np.ndarray:
    marked, end_s = np.zeros(len(onset_s), bool), onset_s + epoch_s
    for start_s, duration_s, _ in recording.bad_stretches:
        first = np.searchsorted(end_s, start_s + _SLACK_S)
        marked[first : np.searchsorted(onset_s, start_s + duration_s - _SLACK_S)] = True
    return marked


def _largest_std(data: np.ndarray, channels: np.ndarray) -> np.ndarray:
    step, squares = max(1, _STD_BATCH_SAMPLES // data[0].size), []
    for some in np.split(data, range(step, len(data), step)):
        centred = some - some.mean(axis=2, keepdims=True)
        squares.append(np.vecdot(centred, centred))
    return np.sqrt(np.concatenate(squares)[:, channels].max(axis=1, initial=0) / data.shape[2])


def measure_artifacts(
    recording: Recording, epoch_s: float, settings: QcSettings, step_s: float | None = None
) -> dict[str, np.ndarray]:
    """Return each artifact's share and `std_uv`, as (n_epochs, n_channels) arrays.

    The channels must have been picked, so that they are in µV. Range, noise and mains are
    measured on EEG only: large eye movements and fast muscle activity are what EOG and EMG
    are for. Blinks, sweat and ECG of ordinary size go unnoticed. `std_uv` is 0 where a second
    is constant or missing.
    """
    measures = _measure_channels(recording, epoch_s, settings, step_s)
    del measures["bands"]
    return measures


def _measure_channels(
    recording: Recording, epoch_s: float, settings: QcSettings, step_s: float | None
) -> dict[str, np.ndarray]:
    channels = [
        _measure_channel(each, raw_epochs(each, recording.segments, epoch_s, step_s), settings)
        for each in recording.channels
    ]
    return {name: np.stack([c[name] for c in channels], axis=1) for name in channels[0]}


def measure_rows(features: np.ndarray) -> dict[str, np.ndarray]:
    """Return the same for a table's rows, as one channel that can only have missing values."""
    missing = np.isnan(features).mean(axis=1, keepdims=True, dtype=np.float32)
    return dict.fromkeys((*ARTIFACTS, "std_uv"), np.zeros_like(missing)) | {"missing": missing}


def _measure_channel(
    channel: Signal, raw: Iterable[np.ndarray], settings: QcSettings
) -> dict[str, np.ndarray]:
    batches = [_measure_epochs(epochs, channel.sfreq, settings) for epochs in raw]
    shares = {
        name: np.concatenate([batch[name] for batch in batches], dtype=np.float32)
        for name in batches[0]
    }
    if channel.kind != "eeg":
        for name in ("range", "noise", "mains"):
            shares[name][:] = 0
    return shares


def _measure_epochs(
    epochs: np.ndarray, sfreq: float, settings: QcSettings
) -> dict[str, np.ndarray]:
    from somnops.quality.kernels import count_faults, weighted_squares

    n_samples = epochs.shape[1]
    second = min(n_samples, max(round(sfreq), 16))
    missing, flat, clipped, beyond, is_live = count_faults(
        epochs, second, settings.flat_uv, settings.range_uv
    )
    freqs = fft.rfftfreq(n_samples, 1 / sfreq)
    is_mains = (np.abs(freqs - 50) <= 1) | (np.abs(freqs - 60) <= 1)
    is_rest = ~is_mains & (freqs <= TOP_HZ)
    bins = np.array([is_mains, is_rest, is_rest & (freqs > NOISE_HZ)], float).repeat(2, axis=1)
    spectra = fft.rfft(epochs)
    mains, rest, fast = weighted_squares(spectra.view(epochs.dtype), bins)
    return {
        "bands": band_powers(epochs, spectra, sfreq) * is_live[:, None],
        "missing": missing,
        "flat": flat,
        "clipped": clipped,
        "range": beyond,
        "noise": fast / (rest + 1e-20),
        "mains": mains / (mains + rest + 1e-20),
        "std_uv": np.sqrt((mains + rest) * 2) / n_samples * is_live,
    }


def typical_std_uv(measures: Mapping[str, np.ndarray], kinds: Sequence[str]) -> float:
    """Return the median standard deviation of EEG epochs, or NaN if there is no signal to judge.

    Flat and dead stretches do not count, so that a loose electrode does not look like a wrong unit.
    """
    is_eeg = np.array(kinds) == "eeg"
    std_uv = measures["std_uv"][:, is_eeg]
    is_dead = measures.get(DEAD, np.zeros(measures["std_uv"].shape, bool))[:, is_eeg]
    varying = std_uv[(std_uv > 0) & ~is_dead]
    varying = varying if varying.size else std_uv[std_uv > 0]
    return float(np.median(varying)) if varying.size else math.nan


def unit_problem(std_uv: float, source_uv: float, settings: QcSettings) -> str:
    """Say which unit would fit, given the microvolts per unit that the file was read with."""
    low, high = settings.amplitude_uv
    if math.isnan(std_uv) or low <= std_uv <= high:
        return ""
    power = 3 * round(math.log10(source_uv * math.sqrt(low * high) / std_uv) / 3)
    problem = f"The EEG's typical SD is {std_uv:.3g} µV, outside {low:g} to {high:g} µV."
    if power not in _UNITS or math.isclose(10**power, source_uv):
        return f"{problem} No other unit fits; check the gain, or change qc.amplitude_uv."
    return (
        f"{problem} The unit {_UNITS[power]} would fit. Correct the file, or set "
        f"signal.unit={_UNITS[power]} and signal.override_unit=true."
    )
