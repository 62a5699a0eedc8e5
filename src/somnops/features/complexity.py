"""How irregular the waveform is. Plain NumPy is fast enough, and spares importing numba."""

import numpy as np
from scipy.special import entr

from somnops.features.batch import TINY, Batch

HIGUCHI_LAGS = 10


def complexity(batch: Batch) -> dict[str, np.ndarray]:
    """Return permutation entropy (order 3, 0 to 1) and three fractal dimensions."""
    steps = np.diff(batch.data)
    return {
        "broad_permutationEntropy": _permutation_entropy(batch.data),
        "broad_higuchi": _higuchi(batch.data),
        "broad_petrosian": _petrosian(steps),
        "broad_katz": _katz(batch.data, steps),
    }


def _permutation_entropy(data: np.ndarray) -> np.ndarray:
    """Three comparisons tell the six orders of three samples apart; a tie counts as a rise."""
    rises = data[..., 1:] >= data[..., :-1]
    first, second, across = rises[..., :-1], rises[..., 1:], data[..., 2:] >= data[..., :-2]
    peak, trough = first & ~second, second & ~first
    orders = (first & second, ~(first | second))
    turns = (turn & end for turn in (peak, trough) for end in (across, ~across))
    counts = np.stack([_count(order) for order in (*orders, *turns)], axis=-1)
    return entr(counts / max(across.shape[-1], 1)).sum(axis=-1) / np.log(6)


def _higuchi(data: np.ndarray) -> np.ndarray:
    """The slope of log curve length against log 1/lag."""
    n = data.shape[-1]
    lags = np.arange(1, min(HIGUCHI_LAGS, n // 2) + 1)
    scale = np.log(lags).mean() - np.log(lags)
    lengths = np.empty((*data.shape[:-1], len(lags)))
    scratch = np.empty_like(data)
    for lag in lags:
        steps = np.subtract(data[..., lag:], data[..., :-lag], out=scratch[..., lag:])
        # The mean over the `lag` interleaved curves is one weighted sum of all their steps.
        curve = np.arange(n - lag) % lag
        weights = (n - 1) / (np.bincount(curve)[curve] * lag**3)
        lengths[..., lag - 1] = np.vecdot(np.abs(steps, out=steps), weights.astype(data.dtype))
    return (np.log(lengths + TINY) * scale).sum(axis=-1) / (scale @ scale + TINY)


def _petrosian(steps: np.ndarray) -> np.ndarray:
    n = steps.shape[-1] + 1
    turns = _count(np.diff(steps < 0))
    return np.log(n) / (np.log(n) + np.log(n / (n + 0.4 * turns)))


def _katz(data: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Katz's dimension, of amplitudes alone; 1 where the curve reaches no further than a step."""
    start = data[..., 0]
    reach = np.maximum(data.max(axis=-1) - start, start - data.min(axis=-1))
    log_reach = np.log((reach + TINY) / (np.abs(steps).mean(axis=-1) + TINY))
    dimension = np.ones_like(log_reach)
    return np.divide(np.log(steps.shape[-1]), log_reach, out=dimension, where=log_reach > 1e-3)


def _count(flags: np.ndarray) -> np.ndarray:
    """Count along the last axis, several times faster than `sum`."""
    return np.bitwise_count(np.packbits(flags, axis=-1)).sum(axis=-1, dtype=np.int64)
