"""A gated recurrent unit (GRU) over the features of consecutive epochs, and its training.

The gradients are written out. For a net this small, torch spends two thirds of its time on
recording each step's operations, and seconds on its import. The equations and the weights' names
are torch's, which the tests compare.
"""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import ndtri, softmax
from sklearn.base import BaseEstimator, ClassifierMixin

from somnops.errors import InputError
from somnops.models.kind import Cost, ModelKind, Storage

_LEVELS = np.linspace(0.002, 0.998, 100)
_ALONE_STEPS = 6
"""How often an epoch without neighbours is repeated."""
_BLOCK_STEPS = 2048
"""Windows are read in blocks of so many steps, which stay in the processor's cache."""
Weights = dict[str, np.ndarray]
_GRU = ("weight_ih", "weight_hh", "bias_ih", "bias_hh")
_WEIGHT_DECAY, _WARM_UP = 0.05, 0.3


class Sequences(NamedTuple):
    """Whole runs of rows, `x` and `run`, and the positions `at` of the labelled ones in them."""

    x: np.ndarray
    run: np.ndarray
    at: np.ndarray


@dataclass(eq=False, repr=False)
class GruClassifier(ClassifierMixin, BaseEstimator):
    """Each feature made normal by its quantiles, a dense layer, a GRU and a linear layer.

    It learns from windows that start anywhere, and is never told where in a recording it is.

    Parameters
    ----------
    causal : bool
        Whether it reads earlier epochs only. Otherwise a second GRU runs backwards.
    window : int
        The epochs that it reads together.
    width, hidden : int
        The units of the dense layer, and of each GRU.
    steps : int or None
        The steps of training; None for one per 40 labelled rows, from 100 to 1,000.
    batch_size : int
        The windows in a step.
    learning_rate : float
        AdamW's highest, in a one-cycle schedule.
    offset : float
        The SD of an offset that each normalised feature gets in each training window, as from
        another amplifier or another person.
    dropout : float
        The share of units dropped.
    seed : int
        Seeds the weights and the windows.
    """

    causal: bool = False
    _: KW_ONLY
    window: int = 64
    width: int = 64
    hidden: int = 48
    steps: int | None = None
    batch_size: int = 24
    learning_rate: float = 6e-3
    offset: float = 0.4
    dropout: float = 0.25
    seed: int = 0

    def fit(
        self,
        x: np.ndarray,
        y: np.ndarray,
        sequences: Sequences | None = None,
        sample_weight: np.ndarray | None = None,
    ) -> Self:
        """Learn class indices `y`. Without `sequences` around them, rows have no neighbours."""
        whole, run, at = sequences or Sequences(x, np.arange(len(x)), np.arange(len(x)))
        self.quantiles_ = np.quantile(x[:: 1 + len(x) // 20_000], _LEVELS, axis=0).T
        codes, weights = np.zeros(len(whole), int), np.zeros(len(whole), np.float32)
        codes[at], weights[at] = y, 1 if sample_weight is None else sample_weight
        rng, bounds = np.random.default_rng(self.seed), _bounds(run)

        def draw() -> tuple[np.ndarray, np.ndarray]:
            anchors = rng.choice(at, self.batch_size)
            starts = anchors - rng.integers(self.window, size=self.batch_size)
            rows, is_inside = _windows(starts, self.window, bounds[anchors])
            return rows, weights[rows] * is_inside

        steps = self.steps or int(np.clip(len(at) / 40, 100, 1000))
        self.weights_ = train_gru(self, self._normal(whole), codes, draw, steps)
        return self

    def predict_proba(self, x: np.ndarray, run: np.ndarray | None = None) -> np.ndarray:
        """Return (n_rows, n_classes). Without `run`, each row is read as if it lasted a while."""
        dense = np.maximum(self._linear("dense", self._normal(x)), 0)
        n, window = len(x), self.window
        if run is None:
            parts = np.array_split(dense, 1 + n * _ALONE_STEPS // _BLOCK_STEPS)
            return np.concatenate([self._alone(part) for part in parts])
        bounds = _bounds(run)
        if self.causal:  # A window for each row, so that a stream needs no more than that.
            rows, _ = _windows(np.arange(n) - window + 1, window, bounds)
            parts = np.array_split(rows, 1 + rows.size // _BLOCK_STEPS)
            return np.concatenate([self._forward(dense[part])[:, -1] for part in parts])
        # Windows overlap by three quarters, and count most in their middles.
        anchors = np.flatnonzero((np.arange(n) - bounds[:, 0]) % max(1, window // 4) == 0)
        rows, is_inside = _windows(anchors - window // 2, window, bounds[anchors])
        weights = is_inside * np.hanning(window + 2)[1:-1]
        total = np.zeros((n, len(self.weights_["head.bias"])))
        for part in np.array_split(np.arange(len(rows)), 1 + rows.size // _BLOCK_STEPS):
            np.add.at(total, rows[part], self._forward(dense[rows[part]]) * weights[part, :, None])
        return total / total.sum(axis=1, keepdims=True)

    def _normal(self, x: np.ndarray) -> np.ndarray:
        """Equal quantiles, as of a feature with few values, share their mean score."""
        from somnops.models.kernels import interpolate

        knots = np.ascontiguousarray(self.quantiles_, np.float32)
        tie = np.cumsum(np.diff(knots, prepend=-np.inf) > 0) - 1
        means = np.bincount(tie, np.tile(ndtri(_LEVELS), len(knots))) / np.bincount(tie)
        x = np.require(x, np.float32, ["C", "W"])
        return interpolate(x, knots, means[tie].reshape(knots.shape))

    def _linear(self, name: str, x: np.ndarray) -> np.ndarray:
        return x @ self.weights_[f"{name}.weight"].T + self.weights_[f"{name}.bias"]

    def _forward(self, dense: np.ndarray) -> np.ndarray:
        """Take (n_windows, n_steps, width) to (n_windows, n_steps, n_classes) probabilities."""
        dense = dense.swapaxes(0, 1)
        states = [dense, self._states(dense, "l0")]
        if not self.causal:
            states.append(self._states(dense[::-1], "l0_reverse")[::-1])
        return self._head(states).swapaxes(0, 1)

    def _alone(self, dense: np.ndarray) -> np.ndarray:
        """Repeat each row, and return the last step's probabilities or else the middle one's."""
        repeated = np.broadcast_to(dense, (_ALONE_STEPS, *dense.shape))
        if self.causal:
            return self._head([dense, self._states(repeated, "l0")[-1]])
        middle = _ALONE_STEPS // 2
        parts = {"l0": repeated[: middle + 1], "l0_reverse": repeated[middle:]}
        return self._head([dense, *(self._states(x, layer)[-1] for layer, x in parts.items())])

    def _states(self, dense: np.ndarray, layer: str) -> np.ndarray:
        return GruPass(self.weights_, layer, dense).states[1:]

    def _head(self, states: list[np.ndarray]) -> np.ndarray:
        return softmax(self._linear("head", np.concatenate(states, -1)).astype(float), axis=-1)


def _bounds(run: np.ndarray) -> np.ndarray:
    """Return (n_rows, 2): the first and the last row of each row's run."""
    edges = np.r_[0, np.flatnonzero(np.diff(run)) + 1, len(run)]
    return np.repeat(np.c_[edges[:-1], edges[1:] - 1], np.diff(edges), axis=0)


def _windows(starts: np.ndarray, length: int, bounds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return (n_windows, length) rows, and which are inside. A run's ends repeat beyond it."""
    wanted = starts[:, None] + np.arange(length)
    rows = wanted.clip(bounds[:, :1], bounds[:, 1:])
    return rows, rows == wanted


def _save(fitted: GruClassifier, path: Path) -> None:
    own: dict[str, Any] = {"causal": fitted.causal, "window": fitted.window}
    np.savez(path, allow_pickle=False, quantiles=fitted.quantiles_, **own, **fitted.weights_)


def _load(path: Path) -> GruClassifier:
    with np.load(path) as stored:
        arrays = dict(stored)
    fitted = GruClassifier(bool(arrays.pop("causal")), window=int(arrays.pop("window")))
    fitted.quantiles_, fitted.weights_ = arrays.pop("quantiles"), arrays
    return fitted


class _Gru(ModelKind):
    reads_sequence = True

    def looks_ahead(self, params: Mapping[str, Any]) -> bool:
        return not params.get("causal", self.build(0).causal)

    def history(self, estimator: Any) -> int:
        return estimator.window - 1

    def cost(self, estimator: Any, n_features: int) -> Cost:
        return Cost(5e5, 4e4 + 50 * n_features, setup=2e9)


_STORAGE = Storage("gru.npz", _save, _load)
GRU = _Gru(lambda seed: GruClassifier(seed=seed), {}, storage=_STORAGE, title="GRU")
CAUSAL_GRU = _Gru(
    lambda seed: GruClassifier(True, seed=seed), {}, storage=_STORAGE, title="causal GRU"
)


def train_gru(
    plan: Any,
    x: np.ndarray,
    codes: np.ndarray,
    draw: Callable[[], tuple[np.ndarray, np.ndarray]],
    steps: int,
) -> Weights:
    """Return the weights. `draw` gives (n_windows, n_steps) rows of `x`, and their weights."""
    rng = np.random.default_rng([plan.seed, 1])
    start = initial_weights(plan, x.shape[1], codes.max() + 1, rng)
    flat = np.concatenate([each.ravel() for each in start.values()])
    parts = np.split(flat, np.cumsum([each.size for each in start.values()])[:-1])
    weights = {
        name: part.reshape(start[name].shape) for name, part in zip(start, parts, strict=True)
    }
    mean, square = np.zeros((2, len(flat)), np.float32)
    for step in range(1, steps + 1):
        rows, counts = (each.T for each in draw())
        batch = x[rows]
        batch += plan.offset * rng.standard_normal(batch.shape[1:], np.float32)
        # Whole units are dropped for a window, which needs far fewer random numbers.
        kept = (rng.random((rows.shape[1], plan.width)) >= plan.dropout) / (1 - plan.dropout)
        with np.errstate(all="ignore"):
            found = gradients(weights, batch, kept.astype("f4"), codes[rows], counts / counts.sum())
            gradient = np.concatenate([found[name].ravel() for name in weights])
            gradient /= max(1, float(np.linalg.norm(gradient)))
            rate, momentum = _one_cycle((step - 1) / steps, plan.learning_rate)
            mean += (1 - momentum) * (gradient - mean)  # AdamW
            square += 0.001 * (gradient**2 - square)
            flat *= 1 - rate * _WEIGHT_DECAY
            spread = np.sqrt(square / (1 - 0.999**step)) + 1e-8
            flat -= rate / (1 - momentum**step) * mean / spread
    if not np.isfinite(flat).all():
        raise InputError("The loss of the GRU diverged. Lower its learning_rate.")
    return {name: each.copy() for name, each in weights.items()}


def initial_weights(plan: Any, n_features: int, n_classes: int, rng: Any) -> Weights:
    """Draw a dense layer, one or two GRUs and a linear layer, as torch does."""
    layers, hidden = ["l0"] if plan.causal else ["l0", "l0_reverse"], plan.hidden
    weights = {}

    def add(name: str, fan_in: int, *shape: int) -> None:
        weights[name] = (rng.uniform(-1, 1, shape) / np.sqrt(fan_in)).astype(np.float32)

    add("dense.weight", n_features, plan.width, n_features)
    add("dense.bias", n_features, plan.width)
    for layer in layers:
        for name, shape in zip(_GRU, [[plan.width], [hidden], [], []], strict=True):
            add(f"gru.{name}_{layer}", hidden, 3 * hidden, *shape)
    n_joined = plan.width + hidden * len(layers)
    add("head.weight", n_joined, n_classes, n_joined)
    add("head.bias", n_joined, n_classes)
    return weights


def gradients(
    weights: Weights, x: np.ndarray, kept: np.ndarray, y: np.ndarray, share: np.ndarray
) -> Weights:
    """Return the gradient of the cross-entropy for each of the weights.

    Parameters
    ----------
    weights : dict
        As `initial_weights` names them.
    x : ndarray of shape (n_steps, n_windows, n_features)
        The windows.
    kept : ndarray of shape (n_windows, width)
        Multiplies the dense layer's units.
    y, share : ndarray of shape (n_steps, n_windows)
        Each step's class index, and its weight in the loss.
    """
    dense = np.maximum(_times(x, weights["dense.weight"].T) + weights["dense.bias"], 0) * kept
    orders = {"l0": slice(None), "l0_reverse": slice(None, None, -1)}
    orders = {layer: order for layer, order in orders.items() if f"gru.bias_ih_{layer}" in weights}
    grus = {layer: GruPass(weights, layer, dense[order]) for layer, order in orders.items()}
    joined = np.concatenate([dense, *(grus[n].states[1:][order] for n, order in orders.items())], 2)
    error = softmax(_times(joined, weights["head.weight"].T) + weights["head.bias"], axis=2)
    error -= y[..., None] == np.arange(error.shape[2])
    error *= share[..., None]
    found = {"head.weight": _outer(error, joined), "head.bias": _total(error)}
    back, first = _times(error, weights["head.weight"]), dense.shape[2]
    to_dense = back[..., :first]
    for layer, order in orders.items():
        own = back[order, :, first : (first := first + grus[layer].states.shape[2])]
        to_input, by_name = grus[layer].backward(own)
        to_dense = to_dense + to_input[order]
        found |= {f"gru.{name}_{layer}": each for name, each in zip(_GRU, by_name, strict=True)}
    to_dense *= kept * (dense > 0)
    return found | {"dense.weight": _outer(to_dense, x), "dense.bias": _total(to_dense)}


class GruPass:
    """One direction's pass over (n_steps, n_windows, width), whose `states` start with zeros."""

    def __init__(self, weights: Weights, layer: str, x: np.ndarray) -> None:
        from somnops.models.kernels import forward

        w_in, w_own, b_in, b_own = (weights[f"gru.{name}_{layer}"] for name in _GRU)
        (n_steps, n_windows, width), h = x.shape, w_own.shape[1]
        self._x = x = np.ascontiguousarray(x)
        self._w_in, self._w_own = w_in.reshape(3, h, width), w_own.reshape(3, h, h)
        gates = x.reshape(-1, width) @ self._w_in.swapaxes(1, 2)
        self._gates = gates.reshape(3, n_steps, n_windows, h)
        bias, b_own = b_in.reshape(3, 1, 1, h).copy(), b_own.reshape(3, 1, 1, h)
        bias[:2] += b_own[:2]
        self._gates += bias.repeat(n_windows, 2)  # NumPy is slow to broadcast short rows.
        transposed, b_new = self._w_own.swapaxes(1, 2).copy(), b_own[2, 0].repeat(n_windows, 0)
        self.states, self._own = forward(self._gates, transposed, b_new)

    def backward(self, to_states: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
        """Given the gradient of the states, return that of the input, and of each of `_GRU`."""
        from somnops.models.kernels import backward

        to_states = np.ascontiguousarray(to_states)
        *to_own, to_new = backward(self._gates, self.states, self._own, self._w_own, to_states)
        to_given = [*to_own[:2], to_new]
        to_input = sum(map(_times, to_given, self._w_in))
        by_name = [
            [_outer(each, self._x) for each in to_given],
            [_outer(each, self.states[:-1]) for each in to_own],
            [_total(each) for each in to_given],
            [_total(each) for each in to_own],
        ]
        return np.asarray(to_input), [np.concatenate(each) for each in by_name]


def _times(x: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    return (x.reshape(-1, x.shape[2]) @ matrix).reshape(*x.shape[:2], -1)


def _outer(error: np.ndarray, x: np.ndarray) -> np.ndarray:
    return error.reshape(-1, error.shape[2]).T @ x.reshape(-1, x.shape[2])


def _total(error: np.ndarray) -> np.ndarray:
    rows = error.reshape(-1, error.shape[2])
    return np.ones(len(rows), rows.dtype) @ rows


def _one_cycle(progress: float, highest: float) -> tuple[float, float]:
    """Return the learning rate, which rises and falls by cosines, and the opposite momentum."""
    is_rising = progress < _WARM_UP
    phase = progress / _WARM_UP if is_rising else (1 - progress) / (1 - _WARM_UP)
    level, lowest = float(1 - np.cos(np.pi * phase)) / 2, highest / 25 if is_rising else 0
    return lowest + (highest - lowest) * level, 0.95 - 0.1 * level
