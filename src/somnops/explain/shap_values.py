"""SHAP values of a fitted classifier, within a budget."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from somnops.evaluation.dataset import Dataset
from somnops.models.classifier import EpochClassifier
from somnops.models.kind import Cost

BASE = "(base)"
"""The pseudo-feature that holds the expected output, so that a row's values add up to its own."""
MAX_BACKGROUND = 200
_MIN_WALKS, _MIN_STEPS, _FEW_ROWS = 8, 16, 4


class Explanation(NamedTuple):
    """`values` (n_rows, n_used_features, n_classes) and `base` (n_classes,), on `scale`."""

    values: np.ndarray
    base: np.ndarray
    scale: str


class Effort(NamedTuple):
    """How many rows to explain, against how many of the background, in how many steps at most."""

    rows: int
    background: int = MAX_BACKGROUND
    steps: int | None = None


def explain(
    classifier: EpochClassifier,
    x: np.ndarray,
    background: np.ndarray,
    steps: int | None = None,
    seed: int = 0,
) -> Explanation:
    """Explain the uncalibrated output for the rows `x`; `background` is from the training set.

    A model that offers exact values gives them on its own scale. The others' probabilities are
    explained by `sampled_shap`, which takes `steps` and `seed`.
    """
    prepared, background = classifier.prepare(x), classifier.prepare(background)
    both = classifier.kind.exact_shap(classifier.estimator_, prepared, background)
    if both is None:
        predict = classifier.uncalibrated_proba
        return Explanation(*sampled_shap(predict, prepared, background, steps, seed), "probability")
    both = both.reshape(len(x), -1, prepared.shape[1] + 1).transpose(0, 2, 1)
    if both.shape[2] == 1:  # One margin for two classes: it counts for one and against the other.
        both = np.concatenate([-both, both], axis=2)
    return Explanation(both[:, :-1], both[0, -1], classifier.kind.shap_scale)


def sampled_shap(
    predict: Callable[[np.ndarray], np.ndarray],
    x: np.ndarray,
    background: np.ndarray,
    steps: int | None = None,
    seed: int = 0,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the values and the base of any model, by walking from each background row to `x`.

    A walk changes the features in a random order and credits each with the change in output.
    With fewer `steps` than features, those that change together share the credit by how far
    they move. The shap library's samplers need two predictions per feature and background row.
    """
    rng, n_features = np.random.default_rng(seed), x.shape[1]
    steps = min(steps or n_features, n_features)
    starts = predict(background)
    values = np.zeros((*x.shape, starts.shape[1]))
    blocks = np.broadcast_to(np.arange(n_features) % steps, background.shape)
    batch = max(1, 2**22 // (steps * n_features))
    for row, total in zip(x, values, strict=True):
        turns = rng.permuted(blocks, axis=1)
        for first in range(0, len(background), batch):
            walks = slice(first, first + batch)
            changed = turns[walks, None] <= np.arange(steps)[:, None]
            path = np.where(changed, row, background[walks, None])
            outputs = predict(path.reshape(-1, n_features)).reshape(len(path), steps, -1)
            gains = np.diff(outputs, axis=1, prepend=starts[walks, None])
            for turn, gain, start in zip(turns[walks], gains, background[walks], strict=True):
                moved = np.abs(row - start).astype(float) + 1e-12
                total += gain[turn] * (moved / np.bincount(turn, moved)[turn])[:, None]
    return values / len(background), starts.mean(axis=0)


def affordable(cost: Cost, budget_ns: float, n_rows: int, n_features: int) -> Effort:
    """Return the effort that fits the budget, for at least one row and at most `n_rows`."""
    if cost.shap is not None:
        return Effort(int(np.clip(budget_ns / cost.shap, 1, n_rows)))
    n_predictions = budget_ns / cost.predict
    steps = n_predictions / (_MIN_WALKS * min(n_rows, _FEW_ROWS))
    steps = min(n_features, max(_MIN_STEPS, int(steps)))
    rows = int(np.clip(n_predictions / (_MIN_WALKS * steps), 1, n_rows))
    return Effort(rows, int(np.clip(n_predictions / (rows * steps), 2, MAX_BACKGROUND)), steps)


def shap_table(
    classifier: EpochClassifier, data: Dataset, rows: np.ndarray, found: Explanation
) -> pd.DataFrame:
    """Return a line per row, used feature and class, with the feature's `value` and its `shap`."""
    base = np.broadcast_to(found.base, (len(rows), 1, len(found.base)))
    values = np.concatenate([found.values, base], axis=1)
    row, feature, output = np.indices(values.shape).reshape(3, -1)
    x = np.pad(data.x[rows][:, classifier.columns_], ((0, 0), (0, 1)), constant_values=np.nan)
    codes = np.append(classifier.columns_, len(data.features))
    return pd.DataFrame(
        {
            "recording": pd.Categorical(data.rows["recording"])[rows[row]],
            "onset": data.rows["onset"].to_numpy()[rows[row]],
            "class": pd.Categorical.from_codes(classifier.classes_[output], data.classes),
            "feature": pd.Categorical.from_codes(codes[feature], [*data.features, BASE]),
            "value": x[row, feature],
            "shap": values.ravel().astype(np.float32),
            "scale": pd.Categorical.from_codes(np.zeros_like(row), [found.scale]),
        }
    )


def mean_shap(table: pd.DataFrame) -> pd.DataFrame:
    """Return mean |SHAP| with a row per feature, largest first, and a column per class.

    A feature counts as 0 in the folds that did not select it.
    """
    keys = table.columns.intersection(["model", "fold", "recording", "onset", "class"])
    n_rows = table[keys].drop_duplicates().groupby("class", observed=True).size()
    table = table[table["feature"] != BASE]
    total = table["shap"].abs().groupby([table["feature"], table["class"]], observed=True).sum()
    wide = total.unstack(fill_value=0) / n_rows
    return wide.loc[wide.sum(axis=1).sort_values(ascending=False, kind="stable").index]
