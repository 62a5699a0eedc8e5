"""SHAP values of a fitted classifier, and an estimate of what they cost."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from somnops.evaluation.dataset import Dataset
from somnops.models.classifier import EpochClassifier

BASE = "(base)"
"""The pseudo-feature that holds the expected output, so that a row's values add up to its own."""
MAX_BACKGROUND = 200
_MIN_WALKS, _MIN_STEPS, _FEW_ROWS = 8, 16, 4


class Explanation(NamedTuple):
    """`values` (n_rows, n_used_features, n_classes) and `base` (n_classes,), on `scale`."""

    values: np.ndarray
    base: np.ndarray
    scale: str


class Cost(NamedTuple):
    """Nominal nanoseconds per row, from a model's size alone. `shap` is None if it is sampled.

    `setup` is per fit, whatever the number of rows.
    """

    fit: float
    predict: float
    shap: float | None = None
    setup: float = 0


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
    """Explain the uncalibrated output for the rows `x`; `background` is from the training side.

    Logistic regression and boosters are explained as raw margins, the only scale on which their
    values are exact; the others as probabilities. `steps` and `seed` are for `sampled_shap`.
    """
    prepared, background = classifier.prepare(x), classifier.prepare(background)
    if classifier.model not in _EXACT:
        predict = classifier.uncalibrated_proba
        return Explanation(*sampled_shap(predict, prepared, background, steps, seed), "probability")
    both = _EXACT[classifier.model](classifier.estimator_, prepared, background)
    both = both.reshape(len(x), -1, prepared.shape[1] + 1).transpose(0, 2, 1)
    if both.shape[2] == 1:  # One margin for two classes: it counts for one and against the other.
        both = np.concatenate([-both, both], axis=2)
    scale = "probability" if classifier.model == "random_forest" else "log-odds"
    return Explanation(both[:, :-1], both[0, -1], scale)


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


def _linear(estimator: Any, x: np.ndarray, background: np.ndarray) -> np.ndarray:
    mean = background.mean(axis=0, dtype=float)
    return _with_base(
        (x - mean)[:, None] * estimator.coef_, estimator.coef_ @ mean + estimator.intercept_
    )


def _lightgbm(estimator: Any, x: np.ndarray, background: np.ndarray) -> np.ndarray:
    return np.asarray(estimator.booster_.predict(x, pred_contrib=True, num_threads=1))


def _xgboost(estimator: Any, x: np.ndarray, background: np.ndarray) -> np.ndarray:
    from xgboost import DMatrix

    return np.asarray(estimator.get_booster().predict(DMatrix(x, nthread=1), pred_contribs=True))


def _trees(estimator: Any, x: np.ndarray, background: np.ndarray) -> np.ndarray:
    from shap import TreeExplainer

    explainer = TreeExplainer(estimator)
    values = np.atleast_3d(explainer.shap_values(x, check_additivity=False))
    return _with_base(values.transpose(0, 2, 1), np.ravel(explainer.expected_value))


def _with_base(values: np.ndarray, base: np.ndarray) -> np.ndarray:
    return np.dstack([values, np.broadcast_to(base, values.shape[:2])])


# Each gives what reshapes to (n_rows, n_outputs, n_features + 1), with the base last.
_EXACT = {
    "logistic": _linear,
    "lightgbm": _lightgbm,
    "xgboost": _xgboost,
    "random_forest": _trees,
    "gradient_boosting": _trees,
}


def cost_of(classifier: EpochClassifier) -> Cost:
    """Estimate the work per row. A clock would make the outputs differ from run to run."""
    estimator: Any = classifier.estimator_
    model, width = classifier.model, len(classifier.columns_)
    if model == "logistic":
        return Cost(100 * width, 200 + 5 * width, 300 * width * len(classifier.classes_))
    if model == "svc":
        kernel = len(estimator.support_) * (30 + 0.5 * width)
        return Cost(kernel / 2, kernel)
    if model == "knn":
        return Cost(0, 5000 + estimator.n_samples_fit_ * (10 + 0.05 * width))
    if model not in _EXACT:  # Learning from a row takes many passes, each dearer than predicting.
        return Cost(20_000 * width, 1000 * width)
    leaves = np.array(_leaves(model, estimator))
    depth = 1 + 1.3 * np.log2(leaves)  # Trees are not balanced.
    if model == "random_forest":
        split, setup = 40 * width**0.5, 5e5 * len(leaves)
    else:
        split, setup = 4 + 0.1 * width, (1e4 + 50 * width) * leaves.sum()
    predict, shap = 8 * depth.sum() + 5 * width, 6 * (leaves * depth**2).sum()
    return Cost(split * depth.sum(), predict, shap, setup)


def _leaves(model: str, estimator: Any) -> list[int]:
    if model == "random_forest":
        return [tree.get_n_leaves() for tree in estimator.estimators_]
    if model == "gradient_boosting":
        return [tree.get_n_leaf_nodes() for trees in estimator._predictors for tree in trees]
    if model == "xgboost":
        return [tree.count("leaf=") for tree in estimator.get_booster().get_dump()]
    lines = estimator.text.splitlines()
    return [int(line.partition("=")[2]) for line in lines if line.startswith("num_leaves=")]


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
