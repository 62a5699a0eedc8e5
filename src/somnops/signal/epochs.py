"""Filtered epochs, in memory and on disk.

Causal ones are made from the past alone, the same offline and while streaming.
"""

import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import scipy  # It loads `signal`, which takes a second, on first use.

from somnops.errors import InputError
from somnops.io.recording import Recording
from somnops.settings.sections import SignalSettings
from somnops.signal._compression import CompressedSignal, decode, encode
from somnops.signal.cleaning import CleaningLog, clean, kept_rows
from somnops.signal.filters import band_pass, bridge_missing, butterworth, fir_filter, resample
from somnops.signal.grid import Grid, cut, epoch_grid, stretches

FORMAT = 2
"""That of compressed epochs. Plain ones are of format 1."""
LEAD_IN_S = 10.0
"""Signal before an epoch that lets the filter settle. Nothing earlier matters to the epoch."""


@dataclass(frozen=True)
class Epochs:
    """One recording's epochs; `data` is (n_epochs, n_channels, n_samples), float32, in µV."""

    data: np.ndarray
    sfreq: float
    channels: tuple[str, ...]
    grid: Grid
    causal: bool = False
    cleaning: CleaningLog | None = None


def make_epochs(recording: Recording, settings: SignalSettings) -> Epochs:
    """Resample, filter, cut and, if set, clean a recording whose channels have been picked.

    One channel is read at a time, and each segment is filtered on its own.
    """
    grid = epoch_grid(recording, settings.epoch_s, settings.step_s)
    data = np.empty((len(grid.onset_s), len(recording.channels), settings.n_samples), np.float32)
    make = causal_epochs if settings.causal else _zero_phase_epochs
    for index, channel in enumerate(recording.channels):
        row = 0
        for raw, onset_s in stretches(
            channel, recording.segments, settings.epoch_s, settings.step_s
        ):
            data[row : row + len(onset_s), index] = make(raw, channel.sfreq, onset_s, settings)
            row += len(onset_s)
    names = tuple(channel.name for channel in recording.channels)
    if not settings.clean:
        return Epochs(data, settings.resample_hz, names, grid, settings.causal)
    log = clean(data, recording, settings.clean)
    if settings.clean.keep:
        rows = kept_rows(names, settings)
        data, names = data.take(rows, axis=1), tuple(names[row] for row in rows)
    return Epochs(data, settings.resample_hz, names, grid, cleaning=log)


def _zero_phase_epochs(
    raw: np.ndarray, sfreq: float, onset_s: np.ndarray, settings: SignalSettings
) -> np.ndarray:
    samples, sfreq = resample(bridge_missing(raw), sfreq, settings.resample_hz)
    if settings.clean:
        samples = fir_filter(samples, sfreq, settings.band_hz, settings.clean.notch_hz)
    elif settings.band_hz:
        samples = band_pass(samples, sfreq, settings.band_hz)
    return cut(samples, sfreq, onset_s, settings.n_samples)


def _as_stored(epochs: Epochs, settings: SignalSettings) -> Epochs:
    """Round epochs as storing them does, so that a model scores what it was trained on."""
    return replace(epochs, data=decode(*encode(epochs.data))) if settings.compress else epochs


def save_epochs(epochs: Epochs, folder: Path, compress: bool = False) -> None:
    """Write the signal and `epochs.json` into `folder`."""
    if compress:
        CompressedSignal(folder).write(epochs.data)
    else:
        np.save(folder / "signal.npy", epochs.data)
    description = {
        "format": FORMAT if compress else 1,
        "unit": "uV",
        "sfreq": epochs.sfreq,
        "channels": epochs.channels,
        "causal": epochs.causal,
        "cleaning": epochs.cleaning and epochs.cleaning.model_dump(mode="json"),
        "onset_s": epochs.grid.onset_s.tolist(),
        "segment": epochs.grid.segment.tolist(),
    }
    (folder / "epochs.json").write_text(json.dumps(description))


def load_epochs(folder: Path, lazy: bool = False) -> Epochs:
    """Open stored epochs. If `lazy`, `data` may offer only its shape and indexing by epoch."""
    stored = json.loads((folder / "epochs.json").read_text())
    if stored["format"] > FORMAT:
        raise InputError(f"{folder} was written by a newer SomnOps. Upgrade to open it.")
    grid = Grid(np.array(stored["onset_s"]), np.array(stored["segment"]))
    if stored["format"] == 1:
        data: Any = np.load(folder / "signal.npy", mmap_mode="r")
    else:
        data = CompressedSignal(folder) if lazy else CompressedSignal(folder)[:]
    log = CleaningLog(**stored["cleaning"]) if stored.get("cleaning") else None
    return Epochs(data, stored["sfreq"], tuple(stored["channels"]), grid, stored["causal"], log)


def window_sizes(sfreq: float, epoch_s: float) -> tuple[int, int]:
    """Return the samples in the lead-in and in an epoch, at the recording's own rate."""
    return round(LEAD_IN_S * sfreq), round(epoch_s * sfreq)


def causal_epoch(window: np.ndarray, sfreq: float, settings: SignalSettings) -> np.ndarray:
    """Resample and filter forwards an epoch with its lead-in, and return the epoch."""
    samples, sfreq = resample(bridge_missing(window), sfreq, settings.resample_hz)
    if settings.band_hz:
        sections = butterworth(sfreq, settings.band_hz)
        samples, _ = scipy.signal.sosfilt(
            sections, samples, zi=scipy.signal.sosfilt_zi(sections) * samples[0]
        )
    return np.pad(samples, (max(0, settings.n_samples - len(samples)), 0))[-settings.n_samples :]


def causal_epochs(
    samples: np.ndarray, sfreq: float, onset_s: np.ndarray, settings: SignalSettings
) -> np.ndarray:
    """Return (n_epochs, n_samples) for one stretch of one channel."""
    n_lead, n_epoch = window_sizes(sfreq, settings.epoch_s)
    starts = np.rint(onset_s * sfreq).astype(int)
    windows = (samples[max(0, start - n_lead) : start + n_epoch] for start in starts)
    return np.stack([causal_epoch(window, sfreq, settings) for window in windows])
