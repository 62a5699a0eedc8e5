"""Rows as a net takes them: scaled, and read a batch at a time."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from somnops.models.signals import Signals

_CLIP = 20.0
_SCALING_VALUES = 2**22
_SMALL_BATCH = 16


class Batch(NamedTuple):
    """What a net is given at once.

    Attributes:
        x: The rows read, which for chunks include unselected neighbours.
        selected: The positions in the whole selection of the rows that need a prediction.
        at: The positions of those rows in `x`.
        lengths: Those of the chunks that lie end to end in `x`, if any.
    """

    x: np.ndarray
    selected: np.ndarray
    at: np.ndarray | slice = slice(None)
    lengths: list[int] | None = None


def fit_scaling(signals: Signals, rng: np.random.Generator) -> np.ndarray:
    """Return (2, n_channels, 1): each channel's median and robust SD in µV, from some epochs.

    One scale serves all epochs, because amplitude tells stages apart.
    """
    n_rows = min(len(signals), max(32, _SCALING_VALUES // int(np.prod(signals.shape[1:]))))
    epochs = signals.read(np.sort(rng.choice(signals.rows, n_rows, replace=False)))
    scaling = [_centre_and_spread(channel) for channel in epochs.swapaxes(0, 1)]
    return np.array(scaling, np.float32).T[:, :, None]


def _centre_and_spread(samples: np.ndarray) -> tuple[float, float]:
    samples = samples[np.isfinite(samples)]
    if not len(samples):
        return 0.0, 1.0
    low, median, high = np.percentile(samples, [25, 50, 75])
    return median, (high - low) / 1.349 or float(samples.std()) or 1.0


@dataclass(frozen=True)
class Reader:
    """Cuts a selection of rows into batches.

    Attributes:
        x: Standardised (n_rows, n_features), or epochs.
        scaling: From `fit_scaling`, for epochs.
        chunk: How many consecutive epochs the net sees together; 1 for each on its own.
    """

    x: np.ndarray | Signals
    scaling: np.ndarray
    chunk: int

    def shuffled(self, size: int, limit: int, rng: np.random.Generator) -> Iterator[Batch]:
        """Yield one pass of training: about `limit` rows at most, in batches of about `size`."""
        # Few rows in large batches would give too few steps to learn from.
        size = min(size, max(_SMALL_BATCH * min(self.chunk, 2), len(self.x) // _SMALL_BATCH))
        if isinstance(self.x, Signals) and self.chunk > 1:
            chunks = _chunks(self.x, self.chunk, shift=int(rng.integers(self.chunk)))
            drawn = rng.permutation(len(chunks))[: max(1, limit // self.chunk)]
            for part in _split(drawn, max(2, size // self.chunk)):
                yield self._joined(self.x, [chunks[n] for n in part])
        else:
            yield from map(self._single, _split(rng.permutation(len(self.x))[:limit], size))

    def ordered(self, size: int, limit: int | None = None) -> Iterator[Batch]:
        """Yield all rows, or an evenly spread `limit` of them; the same ones every time."""
        if isinstance(self.x, Signals) and self.chunk > 1:
            # With a margin, the epochs at a chunk's ends have neighbours on both sides too.
            chunks = _chunks(self.x, self.chunk, margin=-(-self.chunk // 4))
            drawn = _spread(len(chunks), limit and max(1, limit // self.chunk))
            for part in _split(drawn, max(1, size // self.chunk)):
                yield self._joined(self.x, [chunks[n] for n in part])
        else:
            size = max(size, 2**14 // int(np.prod(self.x.shape[1:])))
            yield from map(self._single, _split(_spread(len(self.x), limit), size))

    def _single(self, selected: np.ndarray) -> Batch:
        if isinstance(self.x, Signals):
            return Batch(self._scaled(self.x.read(self.x.rows[selected])), selected)
        return Batch(_bounded(self.x[selected]), selected)

    def _joined(self, signals: Signals, chunks: list["_Chunk"]) -> Batch:
        rows = np.concatenate([np.arange(chunk.start, chunk.stop) for chunk in chunks])
        lengths = [chunk.stop - chunk.start for chunk in chunks]
        at = [
            signals.rows[chunk.selected] - chunk.start + first
            for chunk, first in zip(chunks, np.cumsum([0, *lengths[:-1]]), strict=True)
        ]
        selected = np.concatenate([chunk.selected for chunk in chunks])
        return Batch(self._scaled(signals.read(rows)), selected, np.concatenate(at), lengths)

    def _scaled(self, epochs: np.ndarray) -> np.ndarray:
        return _bounded((epochs - self.scaling[0]) / self.scaling[1])


class _Chunk(NamedTuple):
    """Consecutive epochs of one run, and the positions in the selection that they predict."""

    start: int
    stop: int
    selected: np.ndarray


def _chunks(signals: Signals, length: int, shift: int = 0, margin: int = 0) -> list[_Chunk]:
    """Cut each run on a grid that ignores the selection, and keep the chunks with selected rows."""
    edges = np.r_[0, np.flatnonzero(signals.run[1:] != signals.run[:-1]) + 1, len(signals.run)]
    run = np.searchsorted(edges, signals.rows, side="right") - 1
    grid = signals.rows - (signals.rows - edges[run] + shift) % length
    key = np.maximum(grid, edges[run])
    starts = np.maximum(grid - margin, edges[run])
    stops = np.minimum(grid + length + margin, edges[run + 1])
    order = np.argsort(key, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(key[order])) + 1)
    return [_Chunk(int(starts[each[0]]), int(stops[each[0]]), each) for each in groups]


def _split(items: np.ndarray, size: int) -> list[np.ndarray]:
    """Return parts of nearly equal size, so that batch norm never meets a leftover single row."""
    return np.array_split(items, max(1, min(-(-len(items) // size), len(items) // min(size, 2))))


def _spread(n_items: int, limit: int | None) -> np.ndarray:
    n_taken = min(n_items, limit or n_items)
    return np.arange(n_taken) * n_items // n_taken


def _bounded(x: np.ndarray) -> np.ndarray:
    x = np.clip(x, -_CLIP, _CLIP)
    x[np.isnan(x)] = 0
    return x
