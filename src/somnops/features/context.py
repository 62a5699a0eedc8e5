"""Features of an epoch's surroundings."""

import numpy as np
import pandas as pd
from scipy.ndimage import convolve1d

from somnops.errors import InputError
from somnops.settings.sections import ContextSettings


def add_context(
    features: pd.DataFrame, segment: np.ndarray, settings: ContextSettings
) -> pd.DataFrame:
    """Extend one recording's features, whose rows are in time order.

    New names end in `Scaled`, `Before1`, `After1` or `Mean5`. Neighbours and means are taken of
    the scaled features where there are any, and never across a change of `segment`. An epoch
    stands in for a neighbour that is not there.
    """
    values = features.to_numpy(np.float32)
    blocks = {"": values}
    stem = ""
    if settings.scale:
        stem = "Scaled"
        values = blocks[stem] = _scale(values)
    parts = np.split(values, np.flatnonzero(np.diff(segment)) + 1)
    for offset in settings.neighbours:
        suffix = f"{stem}{'Before' if offset < 0 else 'After'}{abs(offset)}"
        blocks[suffix] = np.concatenate([_shift(part, offset) for part in parts])
    for width in settings.windows:
        blocks[f"{stem}Mean{width}"] = np.concatenate([_mean(part, width) for part in parts])
    names = [f"{name}{suffix}" for suffix in blocks for name in features.columns]
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise InputError(f"features.context makes '{twice}' twice. Rename that column.")
    return pd.DataFrame(np.hstack(list(blocks.values()), dtype=np.float32), columns=names)


def _scale(values: np.ndarray) -> np.ndarray:
    """Centre on the median and divide by the range from the 5th to the 95th percentile."""
    low, median, high = pd.DataFrame(values).quantile([0.05, 0.5, 0.95]).to_numpy(np.float32)
    return (values - median) / np.where(high > low, high - low, 1)


def _shift(values: np.ndarray, offset: int) -> np.ndarray:
    rows = np.arange(len(values))
    inside = (rows + offset >= 0) & (rows + offset < len(values))
    shifted = values[np.where(inside, rows + offset, rows)]
    return np.where(np.isnan(shifted), values, shifted)


def _mean(values: np.ndarray, width: int) -> np.ndarray:
    """A triangular mean of the values that are there, so that nearer epochs count for more."""
    weights = np.bartlett(width + 2)[1:-1]
    present = ~np.isnan(values)
    total = convolve1d(np.where(present, values, 0), weights, axis=0, mode="constant")
    weight = convolve1d(present.astype(np.float32), weights, axis=0, mode="constant")
    return np.divide(total, weight, out=np.full_like(total, np.nan), where=weight > 0)
