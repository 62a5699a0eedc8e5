"""Whether one model is worse than another on the same epochs or subjects."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from somnops.evaluation.metrics import resample_counts, resampled_scores, scores


def paired_difference(rows: pd.DataFrame, metric: str) -> dict[str, Any]:
    """Compare the predictions in `challenger` and `incumbent` with `label`, by drawing `subject`s.

    `at_best` is the one-sided 95 % bound on the challenger's gain. Both are scored on the same
    draws, so that a hard subject does not count as a difference. One subject allows no draws, and
    the bound is then the difference itself.
    """
    classes = pd.Index(np.unique(rows[["label", "challenger", "incumbent"]].to_numpy(str)))
    y, subject = classes.get_indexer(rows["label"]), rows["subject"].to_numpy()
    pooled, drawn = {}, {}
    for model in ("challenger", "incumbent"):
        proba = np.eye(len(classes))[classes.get_indexer(rows[model])]
        pooled[model] = scores(y, proba)[metric]
        drawn[model] = resampled_scores(y, proba, subject)[metric]
    difference = pooled["challenger"] - pooled["incumbent"]
    gains = drawn["challenger"] - drawn["incumbent"]
    gains = gains[np.isfinite(gains)]
    return pooled | {
        "metric": metric,
        "difference": difference,
        "at_best": float(np.percentile(gains, 95)) if len(gains) else difference,
        "n_subjects": len(set(subject)),
        "n_epochs": len(y),
    }


def paired_means(
    challenger: Mapping[str, Sequence[float]],
    incumbent: Mapping[str, Sequence[float]],
    lower_is_better: bool = False,
) -> dict[str, Any] | None:
    """Compare two means, each pooled from a [total, count] per subject, on the shared subjects.

    `gain` is positive where the challenger is better, and `at_best` is its bound as in
    `paired_difference`. Without a shared subject the result is None.
    """
    if not (subjects := sorted(challenger.keys() & incumbent.keys())):
        return None
    # The first row takes every subject once, and the others are the draws.
    weights = np.vstack([np.ones(len(subjects)), resample_counts(len(subjects))])
    ours, theirs = (
        np.divide(*(weights @ [sums[subject] for subject in subjects]).T)
        for sums in (challenger, incumbent)
    )
    gain, *drawn = theirs - ours if lower_is_better else ours - theirs
    return {
        "challenger": float(ours[0]),
        "incumbent": float(theirs[0]),
        "gain": float(gain),
        "at_best": float(np.percentile(drawn or [gain], 95)),
        "n_subjects": len(subjects),
    }
