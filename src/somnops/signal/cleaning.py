"""Cleaning across the scalp channels.

Interpolation, the average reference and the removal of components are each a matrix. They are
found on a bounded sample of the recording, and then applied to its filtered epochs.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from pydantic import BaseModel
from threadpoolctl import threadpool_limits

from somnops.errors import InputError
from somnops.io.recording import Recording, Signal
from somnops.settings.sections import CleanSettings, SignalSettings
from somnops.signal.cap import find_bad_channels, interpolation, scalp_rows, site_of
from somnops.signal.filters import bridge_missing, fir_filter, notch_fits, resample
from somnops.signal.grid import cut, stretches
from somnops.signal.ica import Removed, artifact_removal, count_components

MIN_CHANNELS = 8
_SAMPLE_S, _RUN_S = 300, 10
_SAMPLE_HZ, _MIN_ICA_HZ = 256, 64
_MIN_ICA_S = 20
_ICLABEL_BAND_HZ = (1.0, 100.0)
_GROSS = 15.0
"""A second this many times larger than the median would take up components of its own."""
_BATCH_SAMPLES = 2**20


class CleaningLog(BaseModel, frozen=True):
    """What was done to one recording.

    Attributes:
        referenced: The scalp channels in the average reference; none if that was skipped.
        variance_removed: The share of their filtered variance that went with the components.
    """

    referenced: tuple[str, ...] = ()
    interpolated: tuple[str, ...] = ()
    n_components: int = 0
    removed: tuple[Removed, ...] = ()
    variance_removed: float = 0.0
    notes: tuple[str, ...] = ()


def clean(data: np.ndarray, recording: Recording, settings: CleanSettings) -> CleaningLog:
    """Clean a recording's filtered epochs, (n_epochs, n_channels, n_samples), in place."""
    slowest = min(channel.sfreq for channel in recording.channels)
    notes = [
        f"No {hz:g} Hz notch on signal sampled at {slowest:g} Hz."
        for hz in settings.notch_hz
        if not notch_fits(hz, slowest)
    ]
    rows = scalp_rows(recording.channels)
    if len(rows) < MIN_CHANNELS:
        notes.append(
            f"Only filtered: cleaning across channels needs {MIN_CHANNELS} scalp electrodes of "
            f"known position, found {len(rows)}."
        )
        return CleaningLog(notes=tuple(notes))
    cap = replace(recording, channels=tuple(recording.channels[row] for row in rows))
    # More threads add in another order, and the ICA would drift from that of training.
    with threadpool_limits(1):
        reference, removal, log = _fit(cap, settings)
        share = _apply(data, rows, reference, removal)
    return log.model_copy(update={"variance_removed": share, "notes": (*notes, *log.notes)})


def kept_rows(names: Sequence[str], settings: SignalSettings) -> list[int]:
    """Return which of a study's channels are stored, in the order in which they are."""
    row_of = {site_of(name).casefold(): row for row, name in enumerate(names)}
    keep = (settings.clean and settings.clean.keep) or ()
    wanted = dict.fromkeys(site_of(name).casefold() for name in keep)
    return [row_of[name] for name in wanted if name in row_of] or list(range(len(names)))


def _fit(cap: Recording, settings: CleanSettings) -> tuple[np.ndarray, np.ndarray, CleaningLog]:
    """Return the matrix that interpolates and references, the one that removes, and the log."""
    names = tuple(channel.name for channel in cap.channels)
    sfreq = min(_SAMPLE_HZ, max(4, round(np.median([channel.sfreq for channel in cap.channels]))))
    sampled = [_sample(channel, cap, sfreq, settings) for channel in cap.channels]
    seconds, live = (np.stack(part) for part in zip(*sampled, strict=True))
    bad = _bad_channels(seconds, live, cap, settings)
    reference = interpolation(names, bad)
    reference -= reference.mean(axis=0)
    log = CleaningLog(referenced=names, interpolated=tuple(np.array(names)[bad].tolist()))
    if not settings.remove:
        return reference, np.eye(len(names)), log
    whole = live[~bad & live.any(axis=1)].all(axis=0) & live.any(axis=0)
    samples = _without_gross(np.tensordot(reference, seconds[:, whole], 1))
    removal, found = _components(samples, sfreq, names, settings)
    return reference, removal, log.model_copy(update=found)


def _sample(
    channel: Signal, cap: Recording, sfreq: int, settings: CleanSettings
) -> tuple[np.ndarray, np.ndarray]:
    """Return evenly spread runs of seconds, (n_seconds, sfreq), in ICLabel's band, and whether
    each second is free of missing samples and not constant."""
    every = math.ceil(sum(stop - start for start, stop in cap.segments) / (_SAMPLE_S + _RUN_S))
    band_hz = _ICLABEL_BAND_HZ[0], min(_ICLABEL_BAND_HZ[1], 0.45 * sfreq)
    seconds, live, n_seen = [], [], 0
    for raw, onset_s in stretches(channel, cap.segments, 1.0):
        runs = (n_seen + np.arange(len(onset_s))) // _RUN_S
        n_seen += len(onset_s)
        onset_s = onset_s[runs % every == 0]
        samples, exact_hz = resample(bridge_missing(raw), channel.sfreq, sfreq)
        samples = fir_filter(samples, exact_hz, band_hz, settings.notch_hz)
        seconds.append(cut(samples, exact_hz, onset_s, sfreq))
        own = cut(raw, channel.sfreq, onset_s, max(2, round(channel.sfreq)))
        live.append(np.isfinite(own).all(axis=1) & (own != own[:, :1]).any(axis=1))
    if not seconds:
        raise InputError(f"{cap.name} has no whole second to clean. Set signal.clean to null.")
    return np.concatenate(seconds), np.concatenate(live)


def _bad_channels(
    seconds: np.ndarray, live: np.ndarray, cap: Recording, settings: CleanSettings
) -> np.ndarray:
    names = [channel.name for channel in cap.channels]
    if not settings.max_interpolated:
        return np.zeros(len(names), bool)
    bad = find_bad_channels(seconds, live, names)
    if bad.mean() > settings.max_interpolated or bad.all():
        raise InputError(
            f"{cap.name}: {bad.sum()} of {len(bad)} scalp channels are flat, of wild amplitude or "
            f"unlike their neighbours ({', '.join(np.array(names)[bad])}), too many to interpolate."
            f" Check the recording, or raise signal.clean.max_interpolated "
            f"({settings.max_interpolated:g})."
        )
    return bad


def _without_gross(seconds: np.ndarray) -> np.ndarray:
    """Join (n_channels, n_seconds, n_samples) end to end, but for the largest seconds."""
    if seconds.size:
        size = seconds.std(axis=(0, 2))
        seconds = seconds[:, size <= _GROSS * np.median(size)]
    return seconds.reshape(len(seconds), -1)


def _components(
    samples: np.ndarray, sfreq: int, names: Sequence[str], settings: CleanSettings
) -> tuple[np.ndarray, dict[str, object]]:
    """Return the matrix that removes components, and the entries for the log."""
    if sfreq < _MIN_ICA_HZ:
        lacking = f"a rate of {_MIN_ICA_HZ} Hz"
    elif samples.shape[1] < _MIN_ICA_S * sfreq:
        lacking = f"{_MIN_ICA_S} s of signal on all channels"
    elif (n_components := count_components(samples)) < 2:
        lacking = "channels that differ"
    else:
        removal, removed = artifact_removal(samples, sfreq, names, n_components, settings)
        narrow = f"ICLabel saw {sfreq} Hz signal, without the top of its 1-100 Hz band."
        notes = (narrow,) if sfreq < 2 * _ICLABEL_BAND_HZ[1] else ()
        return removal, {"n_components": n_components, "removed": removed, "notes": notes}
    return np.eye(len(names)), {"notes": (f"No ICA: it needs {lacking}.",)}


def _apply(data: np.ndarray, rows: list[int], reference: np.ndarray, removal: np.ndarray) -> float:
    """Apply both matrices in place, and return the share of variance that the second takes."""
    before = after = 0.0
    step = max(1, _BATCH_SAMPLES // data[0].size)
    for first in range(0, len(data), step):
        referenced = reference @ data[first : first + step, rows]
        data[first : first + step, rows] = cleaned = removal @ referenced
        before += referenced.var(axis=(0, 2)).sum() * len(cleaned)
        after += cleaned.var(axis=(0, 2)).sum() * len(cleaned)
    return round(max(0.0, float(1 - after / before)), 4) if before else 0.0
