"""Importance without SHAP: by permutation, by the trees' gain, and by selection."""

import numpy as np
import pandas as pd

from somnops.evaluation.dataset import Dataset
from somnops.evaluation.splits import at_most
from somnops.models.classifier import EpochClassifier

OVERALL = ""
"""The `class` of a line that is about all classes."""
_MIN_FEATURES, _MAX_FEATURES = 10, 100
_MIN_ROWS, _MAX_ROWS = 20, 2000

Line = tuple[str, str, str, float]


def importance_table(
    classifier: EpochClassifier,
    data: Dataset,
    rows: np.ndarray,
    ranking: np.ndarray,
    n_predictions: float,
    seed: int,
) -> pd.DataFrame:
    """Return lines of `method`, `class`, `feature` and `importance`.

    Args:
        classifier: A fitted classifier of at least two classes.
        data: The study's rows.
        rows: The held-out rows.
        ranking: Positions in `classifier.columns_`, in the order in which they are worth permuting.
        n_predictions: How many rows may be predicted; fewer features, then fewer rows, fit it.
        seed: Seeds the sample of rows and their shuffle.
    """
    n_features = np.clip(n_predictions / min(len(rows), _MAX_ROWS), _MIN_FEATURES, _MAX_FEATURES)
    ranking = ranking[: int(n_features)]
    n_rows = int(np.clip(n_predictions / len(ranking), _MIN_ROWS, _MAX_ROWS))
    lines = _permutation(classifier, data, at_most(rows, n_rows, seed), ranking, seed)
    names = [data.features[column] for column in classifier.columns_]
    gains = classifier.kind.gains(classifier.estimator_, len(names))
    if gains.sum() > 0:
        shares = zip(names, gains / gains.sum(), strict=True)
        lines += [("gain", OVERALL, name, share) for name, share in shares]
    if classifier.columns is not None:
        lines += [("selected", OVERALL, name, 1.0) for name in names]
    return pd.DataFrame(lines, columns=["method", "class", "feature", "importance"])


def _permutation(
    classifier: EpochClassifier, data: Dataset, rows: np.ndarray, positions: np.ndarray, seed: int
) -> list[Line]:
    x, y = classifier.prepare(data.x[rows]), data.y[rows]
    shuffled = x[np.random.default_rng(seed).permutation(len(x))]

    def hits(copies: np.ndarray) -> np.ndarray:
        proba = classifier.uncalibrated_proba(copies.reshape(-1, x.shape[1]))
        return np.equal(classifier.classes_[proba.argmax(axis=1)].reshape(-1, len(y)), y) * 1.0

    # Several features go into one call, since a call to a forest has a high fixed cost.
    batches = np.array_split(positions, min(len(positions), 1 + len(positions) * x.size // 2**22))
    columns = np.arange(x.shape[1])
    after = [hits(np.where(columns == each[:, None, None], shuffled, x)) for each in batches]
    lost = hits(x) - np.concatenate(after)
    groups = {OVERALL: y >= 0} | {data.classes[code]: y == code for code in np.unique(y)}
    return [
        ("permutation", name, data.features[column], drop)
        for name, among in groups.items()
        for column, drop in zip(
            classifier.columns_[positions], lost[:, among].mean(axis=1), strict=True
        )
    ]
