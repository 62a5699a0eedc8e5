"""Whether models differ over folds: Friedman's test, then Dunn's on each pair."""

from collections.abc import Mapping
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

METRICS = ("accuracy", "macro_f1", "roc_auc")


def compare_models(by_fold: pd.DataFrame) -> dict[str, Any]:
    """Test each metric on scores by `model` and `fold`, or give a `note` that says why not."""
    if by_fold["model"].nunique() < 3:
        return {"note": "Friedman's test needs at least three models.", "tests": {}}
    tests = {}
    for metric in METRICS:
        table = by_fold.pivot(index="fold", columns="model", values=metric).dropna()
        if len(table) >= 2:
            tests[metric] = _test(table)
    return {"note": "" if tests else "Friedman's test needs at least two folds.", "tests": tests}


def dunn(rank_sums: Mapping[str, float], n_folds: int) -> list[dict[str, Any]]:
    """Return each pair's two-sided p-value, Bonferroni-corrected for all pairs."""
    k = len(rank_sums)
    pairs = []
    for first, second in combinations(rank_sums, 2):
        difference = rank_sums[first] - rank_sums[second]
        z = abs(difference) / np.sqrt(n_folds * k * (k + 1) / 6)
        p = min(1.0, float(2 * stats.norm.sf(z)) * k * (k - 1) / 2)
        pairs.append({"first": first, "second": second, "difference": difference, "p": p})
    return pairs


def _test(table: pd.DataFrame) -> dict[str, Any]:
    """A higher rank is a better score."""
    rank_sums = table.rank(axis=1).sum().to_dict()
    all_tied = (table.nunique(axis=1) == 1).all()
    statistic, p = (0.0, 1.0) if all_tied else stats.friedmanchisquare(*table.to_numpy().T)
    return {
        "n_folds": len(table),
        "statistic": float(statistic),
        "p": float(p),
        "rank_sums": rank_sums,
        "pairs": dunn(rank_sums, len(table)),
    }
