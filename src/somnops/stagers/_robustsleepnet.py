"""RobustSleepNet (Guillot and Thorey 2021) in NumPy, on its published weights."""

import io
import tarfile
from collections.abc import Collection
from functools import cache
from pathlib import Path

import numpy as np
from scipy.special import softmax

from somnops.inputs.base import Prepared
from somnops.io.preference import KINDS
from somnops.signal.fir import SFREQ
from somnops.stagers._base import Stager, Staging
from somnops.stagers._weights import Arrays, Published, read_arrays, read_torch, write_arrays

_FILE = "weights.npz"
WINDOW, _STRIDE = 21, 4
"""In epochs. The makers slide by 1, which takes four times as long and is no more accurate."""
_WINDOWS_AT_ONCE = 12
_N_FRAMES, _FRAME_S, _N_FREQUENCIES = 28, 128 / 60, 65
_CLIP_IQRS = 20


def _convert(content: bytes) -> Arrays:
    with tarfile.open(fileobj=io.BytesIO(content)) as archive:
        state = archive.extractfile("state.torch")
        assert state
        return read_torch(state.read())


WEIGHTS = Published(
    "robustsleepnet",
    "https://raw.githubusercontent.com/Dreem-Organization/RobustSleepNet/"
    "c8ff3f6f857299eb2bf2e9400483084d5ecd4106/pretrained_model/"
    "0dfcee73-055a-4c4d-929c-8fdf630e14f1/best_model.gz",
    "f25df5e1efc3c43ef1d487f03b3430ef691070bb58fca78b560150e23f63fe0a",
    "RobustSleepNet. Copyright (c) 2021 Dreem; MIT License.",
    _convert,
)


class RobustSleepNet(Stager):
    """A recurrent net on the spectrograms of any derivations, standardised within 21 epochs."""

    name = "robustsleepnet"
    cohorts = ("nsrr", "dod", "mass")
    credit = "RobustSleepNet (Guillot and Thorey 2021, arXiv 2101.02452)"
    method = "RobustSleepNet read all usable EEG derivations together."

    def __init__(self, arrays: Arrays | None = None) -> None:
        self._stored = arrays

    @property
    def arrays(self) -> Arrays:
        """The weights: a model's own copy, or else the published ones."""
        return self._stored or WEIGHTS.load()

    def check(self) -> None:
        if not self._stored:
            WEIGHTS.load()

    def stage(self, prepared: Prepared) -> Staging:
        channels = prepared.channels("eeg")
        rows = np.flatnonzero(prepared.flags.scored)
        proba = np.zeros((len(prepared.flags.scored), len(self.classes)))
        if len(rows):
            usable = np.stack([prepared.usable(each)[rows] for each in channels], axis=1)
            spectra = [
                log_spectrograms(prepared.filtered(each)[rows], own, prepared.bandwidth_hz(each))
                for each, own in zip(channels, usable.T, strict=True)
            ]
            proba[rows] = predict_proba(self.arrays, np.stack(spectra, axis=2), usable)
        return Staging(proba, [each.name for each in channels])

    def save(self, folder: Path, kinds: Collection[str] = KINDS) -> None:
        write_arrays(folder / _FILE, self.arrays, WEIGHTS.notice)

    def load(self, folder: Path) -> "RobustSleepNet":
        return RobustSleepNet(read_arrays(folder / _FILE))


def log_spectrograms(
    epochs: np.ndarray, usable: np.ndarray, bandwidth_hz: float = np.inf
) -> np.ndarray:
    """Take one channel's `filtered_epochs` to (n_epochs, 28 frames, 65 frequencies).

    The makers filter, resample to 60 Hz and scale first. The net standardises the logarithm at
    each frequency, which undoes any gain and any filter, so the same frames at 100 Hz serve.
    """
    low, high = np.quantile(epochs[usable, ::23], [0.25, 0.75]) if usable.any() else (0, 0)
    limit = np.float32(_CLIP_IQRS * (high - low))
    transform = _fourier_matrix()
    spectra = np.empty((len(epochs), _N_FRAMES, _N_FREQUENCIES), np.float32)
    for first in range(0, len(epochs), 64):
        some = epochs[first : first + 64].clip(-limit, limit)
        frames = np.lib.stride_tricks.sliding_window_view(some, len(transform), axis=1)
        parts = frames[:, :: round(SFREQ)].reshape(-1, len(transform)) @ transform
        parts *= parts
        power = parts[:, :_N_FREQUENCIES] + parts[:, _N_FREQUENCIES:] + np.float32(1e-20)
        spectra[first : first + 64] = np.log10(power).reshape(-1, _N_FRAMES, _N_FREQUENCIES)
    if bandwidth_hz < _N_FREQUENCIES / _FRAME_S:
        # Standardising would blow up what a filter left there, such as mirror images of the slow
        # waves. The net knows what to make of an amplifier's noise.
        beyond = spectra[..., round(bandwidth_hz * _FRAME_S) :]
        noise = np.random.RandomState(0).normal(size=(64, epochs.shape[1])).astype(np.float32)
        floor = log_spectrograms(noise, np.ones(len(noise), bool))[..., -beyond.shape[2] :]
        beyond[:] = floor[np.arange(len(beyond)) % len(floor)]
    return spectra


@cache
def _fourier_matrix() -> np.ndarray:
    """Return (n_samples, 2 * 65): the cosines, then the sines, under the makers' Hann window."""
    time_s = np.arange(round(_FRAME_S * SFREQ)) / SFREQ
    taper = np.sin(np.pi * time_s / (_FRAME_S * 127 / 128)) ** 2
    angles = 2 * np.pi * np.outer(time_s, np.arange(_N_FREQUENCIES) / _FRAME_S)
    return (taper[:, None] * np.hstack([np.cos(angles), np.sin(angles)])).astype(np.float32)


def predict_proba(arrays: Arrays, spectra: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """Return (n_epochs, 5): the probabilities of overlapping windows, averaged.

    `spectra` are each channel's `log_spectrograms`, (n_epochs, 28, n_channels, 65). `usable`,
    (n_epochs, n_channels), says where a channel counts; every epoch has one.
    """
    n_epochs, width = len(spectra), min(WINDOW, len(spectra))
    starts = np.unique([*range(0, n_epochs - width, _STRIDE), n_epochs - width])
    windows = starts[:, None] + np.arange(width)
    batches = np.split(windows, range(_WINDOWS_AT_ONCE, len(windows), _WINDOWS_AT_ONCE))
    x = np.concatenate([_encode(arrays, spectra[each], usable[each]) for each in batches])
    x = x.transpose(1, 0, 2)
    for layer in ("sequence_encoder.encoder.0", "sequence_encoder.encoder.1"):
        x = (_linear(arrays, f"{layer}.residual_connection", x) + _gru(arrays, layer, x)) / 2
    total = np.zeros((n_epochs, 5))
    np.add.at(total, windows.T, softmax(_linear(arrays, "classifier", x), axis=-1))
    return total / total.sum(axis=1, keepdims=True)


def _encode(arrays: Arrays, spectra: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """Take (n_windows, n_epochs, 28, n_channels, 65) to (n_windows, n_epochs, 50)."""
    n_windows, n_epochs, _, n_channels, _ = spectra.shape
    share = (usable / np.maximum(usable.sum(axis=1, keepdims=True), 1)).astype(np.float32)
    spectra -= np.einsum("wec,wecf->wcf", share, spectra.mean(axis=2))[:, None, None]
    squares = np.einsum("wetcf,wetcf->wecf", spectra, spectra) / _N_FRAMES
    spectra *= 1 / np.sqrt(np.einsum("wec,wecf->wcf", share, squares) + 1e-12)[:, None, None]
    encoder = "encoder_eeg.encoder"
    x = _linear(arrays, f"{encoder}.filter_reduction", spectra)
    x = x.reshape(n_windows * n_epochs, _N_FRAMES, n_channels, -1).transpose(1, 0, 2, 3)
    if n_channels == 1:
        x = x[:, :, 0]
    else:
        barred = np.where(usable.reshape(-1, n_channels), 0, -np.inf).astype(np.float32)
        heads = (f"{encoder}.channel_attention.attention_{n}" for n in range(4))
        x = np.concatenate([_attend(arrays, head, x, 2, barred) for head in heads], axis=-1)
    x = _linear(arrays, "reducer_eeg.reduction", _gru(arrays, encoder, x))
    return _attend(arrays, "reducer_eeg.attention", x, 0).reshape(n_windows, n_epochs, -1)


def _linear(arrays: Arrays, layer: str, x: np.ndarray) -> np.ndarray:
    y = x.reshape(-1, x.shape[-1]) @ arrays[f"{layer}.weight"].T
    y += arrays[f"{layer}.bias"]
    return y.reshape(*x.shape[:-1], -1)


def _attend(
    arrays: Arrays, layer: str, x: np.ndarray, axis: int, barred: np.ndarray | float = 0.0
) -> np.ndarray:
    """Return the mean of `x` along an axis, weighted by attention."""
    context = np.tanh(_linear(arrays, f"{layer}.context_matrix", x))
    weights = softmax(context @ arrays[f"{layer}.context_vector.weight"][0] + barred, axis=axis)
    return np.einsum("k...,k...f->...f", np.moveaxis(weights, axis, 0), np.moveaxis(x, axis, 0))


def _gru(arrays: Arrays, layer: str, x: np.ndarray) -> np.ndarray:
    """Run a bidirectional GRU over (n_steps, n_rows, n_inputs)."""
    x, outputs = np.ascontiguousarray(x), []
    for suffix, steps in (("", range(len(x))), ("_reverse", range(len(x))[::-1])):
        w_in, w_state, b_in, b_state = (
            arrays[f"{layer}.gru.{name}_l0{suffix}"]
            for name in ("weight_ih", "weight_hh", "bias_ih", "bias_hh")
        )
        size = w_state.shape[1]
        # With one channel the four heads are equal, so their weights can be added up.
        w_in = w_in.reshape(3 * size, -1, x.shape[2]).sum(axis=1)
        # Gates lie along the first axis, in blocks that NumPy's loops take whole.
        state, states = np.zeros((size, x.shape[1]), np.float32), []
        for step in steps:
            given, own = w_in @ x[step].T, w_state @ state
            given += b_in[:, None]
            own += b_state[:, None]
            gates = np.tanh((given[: 2 * size] + own[: 2 * size]) * np.float32(0.5))
            gates += 1  # Twice the sigmoid.
            gates *= 0.5
            new = np.tanh(given[2 * size :] + gates[:size] * own[2 * size :])
            states.append(state := new + gates[size:] * (state - new))
        outputs.append(np.stack(states[:: steps.step]))
    return np.concatenate(outputs, axis=1).transpose(0, 2, 1)
