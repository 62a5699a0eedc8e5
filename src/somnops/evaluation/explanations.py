"""SHAP values of a fitted classifier."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import shap
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression

from somnops.evaluation.dataset import Dataset
from somnops.models.classifier import EpochClassifier

BASE = "(base)"
"""The pseudo-feature that holds the expected output, so that a row's values add up to its own."""
MAX_BACKGROUND = 200


class Explanation(NamedTuple):
    """`values` (n_rows, n_features, n_classes) and `base` (n_classes,), on the named `scale`."""

    values: np.ndarray
    base: np.ndarray
    scale: str


def explain(classifier: EpochClassifier, x: np.ndarray, background: np.ndarray) -> Explanation:
    """Explain the rows `x`; `background` holds rows of the training side.

    Forests are explained as probabilities. The others are explained as raw margins, the only
    scale on which their SHAP values are exact for more than two classes.
    """
    estimator, prepared = classifier.estimator_, classifier.prepare(x)
    if isinstance(estimator, LogisticRegression):
        masker = shap.maskers.Independent(classifier.prepare(background), MAX_BACKGROUND)
        explainer = shap.LinearExplainer(estimator, masker)
    else:
        explainer = shap.TreeExplainer(getattr(estimator, "booster_", estimator))
    values = np.asarray(explainer.shap_values(prepared))
    base = np.atleast_1d(explainer.expected_value)
    if values.ndim == 2:  # One margin for two classes: it counts for one and against the other.
        values, base = np.stack([-values, values], axis=2), np.array([-base[0], base[0]])
    scale = "probability" if isinstance(estimator, RandomForestClassifier) else "log-odds"
    return Explanation(values, base, scale)


def shap_table(
    classifier: EpochClassifier, data: Dataset, rows: np.ndarray, background: np.ndarray
) -> pd.DataFrame:
    """Return a line per row, feature and class, with the feature's `value` and its `shap`."""
    found = explain(classifier, data.x[rows], data.x[background])
    base = np.broadcast_to(found.base, (len(rows), 1, len(found.base)))
    values = np.concatenate([found.values, base], axis=1)
    row, feature, output = np.indices(values.shape).reshape(3, -1)
    x = np.pad(data.x[rows], ((0, 0), (0, 1)), constant_values=np.nan)
    return pd.DataFrame(
        {
            "recording": pd.Categorical(data.rows["recording"])[rows[row]],
            "onset": data.rows["onset"].to_numpy()[rows[row]],
            "class": pd.Categorical.from_codes(classifier.classes_[output], data.classes),
            "feature": pd.Categorical.from_codes(feature, [*data.features, BASE]),
            "value": x[row, feature],
            "shap": values.ravel().astype(np.float32),
        }
    ).assign(scale=found.scale)


def importance(table: pd.DataFrame) -> pd.DataFrame:
    """Return mean |SHAP| with a row per feature, largest first, and a column per class."""
    table = table[table["feature"] != BASE]
    mean = table["shap"].abs().groupby([table["feature"], table["class"]], observed=True).mean()
    wide = mean.unstack()
    return wide.loc[wide.sum(axis=1).sort_values(ascending=False, kind="stable").index]
