"""Features of an epoch's surroundings."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from somnops.errors import InputError
from somnops.settings.sections import ContextSettings

RUNNING_EPOCHS = 240
"""How far back a causal scale looks: two hours of 30 s epochs, more than a sleep cycle."""


def add_context(
    features: pd.DataFrame, segment: np.ndarray, settings: ContextSettings, causal: bool = False
) -> pd.DataFrame:
    """Extend one recording's features, whose rows are in time order.

    New names end in `Scaled`, `Before1`, `After1`, `Past4`, `Future4`, `Contrast40` or `Centred`.
    Neighbours and means are taken of the scaled features where there are any, and never across a
    change of `segment`. An epoch stands in for a neighbour that is not there. If `causal`, the
    scale trails.
    """
    values = features.to_numpy(np.float32)
    blocks = {"": values}
    stem = ""
    if settings.scale:
        stem = "Scaled"
        values = blocks[stem] = _scale(values, causal)
    parts = np.split(values, np.flatnonzero(np.diff(segment)) + 1)
    for offset in settings.neighbours:
        suffix = f"{stem}{'Before' if offset < 0 else 'After'}{abs(offset)}"
        blocks[suffix] = np.concatenate([_shift(part, offset) for part in parts])
    for width in settings.windows:
        blocks[f"{stem}Past{width}"] = _past(parts, width)
        if not causal:
            blocks[f"{stem}Future{width}"] = _future(parts, width)
    if span := settings.contrast:
        blocks[f"{stem}Contrast{span}"] = values - (_past(parts, span) + _future(parts, span)) / 2
    names = [f"{name}{suffix}" for suffix in blocks for name in features.columns]
    centred = features[[name for name in features if name.endswith(settings.centre)]]
    names += [f"{name}Centred" for name in centred]
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise InputError(f"features.context makes '{twice}' twice. Rename that column.")
    table = np.hstack([*blocks.values(), (centred - centred.mean()).to_numpy()], dtype=np.float32)
    return pd.DataFrame(table, columns=names)


def count_base_features(names: Sequence[str], settings: ContextSettings, causal: bool) -> int:
    """Return how many of `add_context`'s columns it was given. They come first."""
    n_blocks = add_context(pd.DataFrame({"": [0.0]}), np.zeros(1), settings, causal).shape[1]
    centred = tuple(f"{ending}Centred" for ending in settings.centre)
    return sum(not name.endswith(centred) for name in names) // n_blocks


def _scale(values: np.ndarray, causal: bool) -> np.ndarray:
    """Return standard scores, which a few wild epochs can neither distort nor send far out."""
    table = pd.DataFrame(values, dtype=np.float64)
    if causal:
        basis = table.rolling(RUNNING_EPOCHS, min_periods=1)
    else:
        basis = pd.DataFrame(values.clip(*table.quantile([0.01, 0.99]).to_numpy()))
    mean, spread = basis.mean().to_numpy(), basis.std(ddof=0).to_numpy()
    varies = spread > 1e-6 * np.abs(mean)
    return ((values - mean) / np.where(varies, spread, np.inf)).clip(-6, 6).astype(np.float32)


def _shift(values: np.ndarray, offset: int) -> np.ndarray:
    rows = np.arange(len(values))
    inside = (rows + offset >= 0) & (rows + offset < len(values))
    shifted = values[np.where(inside, rows + offset, rows)]
    return np.where(np.isnan(shifted), values, shifted)


def _past(parts: list[np.ndarray], width: int) -> np.ndarray:
    return np.concatenate([_trailing_mean(part, width) for part in parts], dtype=np.float32)


def _future(parts: list[np.ndarray], width: int) -> np.ndarray:
    return _past([part[::-1] for part in reversed(parts)], width)[::-1]


def _trailing_mean(values: np.ndarray, width: int) -> np.ndarray:
    """The mean of what is there in each row and the rows before it, `width` in all."""
    present = ~np.isnan(values)
    total, count = np.cumsum([np.where(present, values, 0), present], axis=1, dtype=np.float64)
    total[width:], count[width:] = total[width:] - total[:-width], count[width:] - count[:-width]
    return np.divide(total, count, out=np.full_like(total, np.nan), where=count > 0)
