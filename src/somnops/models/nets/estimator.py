"""Any net as a scikit-learn classifier, and the scaled batches of rows that it is given."""

from collections.abc import Callable, Iterator
from dataclasses import KW_ONLY, dataclass
from numbers import Integral
from typing import Any, NamedTuple, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin

from somnops.errors import InputError, require_package
from somnops.models.signals import Signals

_COUNTS = ("max_passes", "patience", "rows_per_pass", "batch_size", "chunk", "patch")
VIEWS = ("time", "frequency", "combined")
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


@dataclass(eq=False, repr=False)
class NetClassifier(ClassifierMixin, BaseEstimator):
    """A net over standardised (n_rows, n_features), or over epochs in µV.

    Epochs are `Signals`, or (n_rows, n_channels, n_samples), which counts as one run. All that is
    fitted is NumPy arrays, so it passes between processes without torch.

    Args:
        architecture: A name in `ARCHITECTURES`, or a plug-in's function like those there.
        max_passes: The most passes; without validation rows, the number of passes.
        patience: Passes without a better validation loss before stopping. The rate halves sooner.
        rows_per_pass: The most rows in a pass, drawn anew each time, and the most that validate it.
        batch_size: The most rows in a step.
        learning_rate: AdamW's, at the start.
        weight_decay: AdamW's; with 0 it is Adam.
        dropout: The share of units dropped.
        chunk: How many consecutive epochs are seen together, by a net that looks across epochs.
        patch: The samples in each time step of `lstm` and `transformer`.
        canvas: The side, in pixels, of the zeros on which `tinycnndeep` centres a window; None
            for the window alone.
        view: What a net sees of each channel of an epoch: `time`, the samples; `frequency`, their
            FFT magnitudes; or `combined`, one after the other.
        seed: Seeds the weights, the dropout and the order of rows.

    Attributes:
        curves_: For each pass, `train_loss` and, with validation rows, `validation_loss`.
    """

    architecture: str | Callable[..., Any] = "mlp"
    _: KW_ONLY
    max_passes: int = 40
    patience: int = 8
    rows_per_pass: int = 20_000
    batch_size: int = 32
    learning_rate: float = 1e-3
    weight_decay: float = 0.0
    dropout: float = 0.3
    chunk: int = 1
    patch: int = 32
    canvas: int | None = None
    view: str = "time"
    seed: int = 0

    def fit(
        self,
        x: Any,
        y: np.ndarray,
        validation: tuple[Any, np.ndarray] | None = None,
        sample_weight: np.ndarray | None = None,
    ) -> Self:
        """Train, and keep the pass that does best on `validation`, rows of other subjects."""
        require_package("torch", "This model")
        from somnops.models.nets.training import Examples, train

        self._check_counts()
        x = _as_rows(x)
        self._check_view(x)
        self.classes_, codes = np.unique(y, return_inverse=True)
        self.shape_ = tuple(x.shape[1:])
        rng = np.random.default_rng(self.seed)
        self.scaling_ = fit_scaling(x, rng) if isinstance(x, Signals) else np.empty(0)
        weights = np.ones(len(codes)) if sample_weight is None else np.asarray(sample_weight)
        weights = (weights / weights.mean()).astype(np.float32)
        held = None
        if validation and (known := np.isin(validation[1], self.classes_)).any():
            # Classes weigh as they do in training, or stopping would undo the class weights.
            by_class = (np.bincount(codes, weights) / np.bincount(codes)).astype(np.float32)
            held_codes = np.searchsorted(self.classes_, np.asarray(validation[1])[known])
            reader = self._reader(_as_rows(validation[0])[known])
            held = Examples(reader, held_codes, by_class[held_codes])
        self.weights_, self.curves_ = train(self, Examples(self._reader(x), codes, weights), held)
        return self

    def predict_proba(self, x: Any) -> np.ndarray:
        """Return (n_rows, n_classes), in the order of `classes_`."""
        from somnops.models.nets.training import probabilities

        if not len(x):
            return np.empty((0, len(self.classes_)))
        return probabilities(self, self.weights_, self._reader(_as_rows(x)))

    def predict(self, x: Any) -> np.ndarray:
        """Return the most probable class of each row."""
        return self.classes_[self.predict_proba(x).argmax(axis=1)]

    def _reader(self, x: np.ndarray | Signals) -> Reader:
        if x.shape[1:] != self.shape_:
            raise InputError(
                f"{self.architecture} was trained on rows of shape {self.shape_}, not "
                f"{x.shape[1:]}. Give it the same features, or channels and epoch length."
            )
        return Reader(x, self.scaling_, self.chunk)

    def _check_counts(self) -> None:
        for name in _COUNTS if self.canvas is None else (*_COUNTS, "canvas"):
            if not isinstance(value := getattr(self, name), Integral) or int(value) < 1:
                raise InputError(f"{name} must be a whole number of at least 1, not {value!r}.")

    def _check_view(self, x: np.ndarray | Signals) -> None:
        allowed = VIEWS if isinstance(x, Signals) else VIEWS[:1]
        if self.view not in allowed:
            raise InputError(
                f"The view of {self.architecture} must be {' or '.join(allowed)}, "
                f"not {self.view!r}."
            )


def _as_rows(x: Any) -> np.ndarray | Signals:
    if isinstance(x, Signals):
        return x
    return Signals.of([np.asarray(x)]) if np.ndim(x) == 3 else np.asarray(x, np.float32)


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
