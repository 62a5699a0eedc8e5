"""Any net as a scikit-learn classifier."""

from numbers import Integral
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin

from somnops.errors import InputError
from somnops.models.nets.batches import Reader, fit_scaling
from somnops.models.signals import Signals

_COUNTS = ("max_passes", "patience", "rows_per_pass", "batch_size", "chunk", "patch")
VIEWS = ("time", "frequency", "combined")


class NetClassifier(ClassifierMixin, BaseEstimator):
    """A net over standardised (n_rows, n_features), or over epochs in µV.

    Epochs are `Signals`, or (n_rows, n_channels, n_samples), which counts as one run. All that is
    fitted is NumPy arrays, so it passes between processes without torch.

    Args:
        architecture: A module in `somnops.models.nets.architectures`.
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

    def __init__(
        self,
        architecture: str = "mlp",
        *,
        max_passes: int = 40,
        patience: int = 8,
        rows_per_pass: int = 20_000,
        batch_size: int = 32,
        learning_rate: float = 1e-3,
        weight_decay: float = 0.0,
        dropout: float = 0.3,
        chunk: int = 1,
        patch: int = 32,
        canvas: int | None = None,
        view: str = "time",
        seed: int = 0,
    ) -> None:
        self.architecture = architecture
        self.max_passes = max_passes
        self.patience = patience
        self.rows_per_pass = rows_per_pass
        self.batch_size = batch_size
        self.learning_rate = learning_rate
        self.weight_decay = weight_decay
        self.dropout = dropout
        self.chunk = chunk
        self.patch = patch
        self.canvas = canvas
        self.view = view
        self.seed = seed

    def fit(
        self,
        x: Any,
        y: np.ndarray,
        validation: tuple[Any, np.ndarray] | None = None,
        sample_weight: np.ndarray | None = None,
    ) -> Self:
        """Train, and keep the pass that does best on `validation`, rows of other subjects."""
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
