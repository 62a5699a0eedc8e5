"""Scoring a recording while it is being made."""

from collections import deque
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from somnops.errors import InputError
from somnops.features import epoch_features
from somnops.features.context import RUNNING_EPOCHS, add_context
from somnops.io.recording import Recording, Segment, Signal
from somnops.models.signals import Signals
from somnops.models.smoothing import apply_temperature
from somnops.models.stager import FittedModel, Inputs
from somnops.quality.artifacts import measure_recording
from somnops.quality.flags import Flags, flag_epochs
from somnops.scoring.card import Card
from somnops.scoring.results import hypnogram_of
from somnops.signal.epochs import Epochs, _as_stored, causal_epoch, window_sizes
from somnops.signal.grid import Grid


class Stream:
    """Takes samples in chunks of any size, and scores each epoch as it ends.

    It keeps one epoch of signal with its lead-in and a fixed number of feature rows, so its memory
    does not grow. After a gap in the signal, start a new one.
    """

    def __init__(self, card: Card, stager: FittedModel, sfreq: float) -> None:
        if not (card.settings.signal.causal and card.channels):
            raise InputError("This model looks ahead. Train one with the recipe sleep-realtime.")
        if not sfreq * card.settings.signal.epoch_s >= 2:
            raise InputError(f"sfreq must be the samples' rate in Hz, got {sfreq}.")
        self._card, self._stager, self._sfreq = card, stager, sfreq
        self._settings = card.settings
        self._samples = np.empty((len(card.channels), 0), np.float32)
        self._n_dropped = self._n_scored = 0
        self._history = pd.DataFrame()
        self._rows: deque[tuple[np.ndarray, bool]] = deque(maxlen=stager.history + 1)
        self._belief: np.ndarray | None = None
        nothing = np.empty((0, len(card.classes)))
        no_flags = Flags(np.array([], str), nothing)
        self._no_rows = hypnogram_of(card, nothing, nothing[:, 0], no_flags).to_frame()

    def push(self, samples_uv: np.ndarray) -> pd.DataFrame:
        """Add (n_channels, n_samples) in µV, in the model's order of channels.

        Returns the rows that `Scorer.score` would give for the epochs that these samples complete.
        """
        chunk = np.atleast_2d(np.asarray(samples_uv, np.float32))
        if chunk.ndim != 2 or len(chunk) != len(self._samples):
            raise InputError(
                f"A chunk needs a row for each of {', '.join(self._card.channels)}, "
                f"got the shape {chunk.shape}."
            )
        self._samples = np.hstack([self._samples, chunk])
        n_lead, n_epoch = window_sizes(self._sfreq, self._settings.signal.epoch_s)
        tables = []
        while (start := self._next_start()) + n_epoch <= self._samples.shape[1]:
            tables.append(self._score(self._samples[:, max(0, start - n_lead) : start + n_epoch]))
            self._n_scored += 1
        if not tables:
            return self._no_rows.copy()
        n_old = max(0, start - n_lead)
        self._samples, self._n_dropped = self._samples[:, n_old:].copy(), self._n_dropped + n_old
        return pd.concat(tables, ignore_index=True)

    def _next_start(self) -> int:
        return round(self._n_scored * self._settings.signal.epoch_s * self._sfreq) - self._n_dropped

    def _score(self, window: np.ndarray) -> pd.DataFrame:
        signal, features = self._settings.signal, self._settings.features
        data = np.stack([causal_epoch(each, self._sfreq, signal) for each in window], dtype="f4")
        grid = Grid(np.array([self._n_scored * signal.epoch_s]), np.zeros(1, int))
        epochs = Epochs(data[None], signal.resample_hz, tuple(self._card.channels), grid, True)
        epochs = _as_stored(epochs, signal)
        flags = self._flags(window[:, -window_sizes(self._sfreq, signal.epoch_s)[1] :], epochs)
        history = pd.concat([self._history, epoch_features(epochs, flags.usable, features)])
        self._history = history = history.iloc[-(RUNNING_EPOCHS + features.context.reach + 1) :]
        table = add_context(history, np.zeros(len(history)), features.context, causal=True)

        # Earlier rows come along, as they were then, for a model that reads them.
        self._rows.append((self._card.select(table)[-1].copy(), bool(flags.usable.any())))
        x, usable = map(np.array, zip(*self._rows, strict=True))
        inputs = Inputs(x, np.zeros(len(x)), usable, Signals.of([epochs.data]))
        proba = replace(self._stager, smoother=None).predict_proba(inputs)[-1:]
        if smoother := self._stager.smoother:
            self._belief = smoother.advance(
                self._belief, proba if usable[-1] else smoother.prior[None]
            )
            proba = apply_temperature(self._belief, smoother.temperature)
        return hypnogram_of(self._card, proba, grid.onset_s, flags).to_frame()

    def _flags(self, raw: np.ndarray, epochs: Epochs) -> Flags:
        epoch_s, kinds = self._settings.signal.epoch_s, self._card.channels
        channels = tuple(
            Signal(name, self._sfreq, "uV", kind, partial(np.asarray, samples))
            for (name, kind), samples in zip(kinds.items(), raw, strict=True)
        )
        recording = Recording((Path("stream"),), channels, (Segment(0, epoch_s),))
        measures = measure_recording(recording, epochs, self._settings)
        return flag_epochs(measures, list(kinds.values()), self._settings.qc)
