"""From out-of-fold predictions to the figures that a study reports."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from somnops.evaluation.metrics import agreement, confusion
from somnops.evaluation.nested import CHAMPION, Result, best


def classes_of(predictions: pd.DataFrame) -> list[str]:
    """Return the classes in the order of the `p_CLASS` columns."""
    return [name.removeprefix("p_") for name in predictions if name.startswith("p_")]


def confusion_of(predictions: pd.DataFrame) -> np.ndarray:
    """Return the confusion matrix of some rows of predictions."""
    index = pd.Index(classes_of(predictions))
    y, predicted = (index.get_indexer(predictions[name]) for name in ("label", "predicted"))
    return confusion(y, predicted, len(index))


def scores_by(predictions: pd.DataFrame, keys: Sequence[str]) -> pd.DataFrame:
    """Return a row of scores for each group of predictions."""
    return pd.DataFrame(
        dict(zip(keys, group, strict=True))
        | {"n_epochs": len(rows)}
        | agreement(confusion_of(rows))
        for group, rows in predictions.groupby(list(keys))
    )


def summarise(result: Result) -> dict[str, Any]:
    """Return the headline figures, and the same figures for each model."""
    pooled = scores_by(result.predictions, ["model"]).set_index("model").to_dict("index")
    return {
        "n_subjects": result.predictions["subject"].nunique(),
        **pooled[CHAMPION],
        "champion": best(result.choices[-1]).model,
        "models": {
            choice.model: pooled[choice.model] | {"inner_score": choice.score}
            for choice in result.choices[-1]
        },
    }
