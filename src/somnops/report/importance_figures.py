"""Figures of importance by permutation and by the trees' gain."""

import pandas as pd

from somnops.explain.importance import OVERALL
from somnops.hypnogram.stages import order_classes
from somnops.report.figures import Captioned
from somnops.report.row_figures import N_BARS, fold_bars, number_matrix


def importance_figures(importance: pd.DataFrame) -> dict[str, Captioned]:
    """Return the figures of one model's lines of `importance.parquet`, each with its caption."""
    figures: dict[str, Captioned] = {}
    importance = importance.astype({"feature": str, "class": str})
    shuffled = importance[importance["method"] == "permutation"]
    shuffled = shuffled.assign(importance=100 * shuffled["importance"])
    overall = shuffled[shuffled["class"] == OVERALL]
    by_class = shuffled[shuffled["class"] != OVERALL]
    if len(overall):
        figures["permutation"] = (
            fold_bars(overall, "Fall in held-out accuracy (percentage points)"),
            "What shuffling one feature costs; a dot per fold that tried it, and the others count "
            "0. Correlated features cover for each other, so a short bar proves little.",
        )
    if len(by_class):
        total = by_class.pivot_table("importance", "feature", "class", "sum", 0)
        mean = total / by_class.groupby("class")["fold"].nunique()
        order = list(order_classes(by_class["class"]))
        mean = mean.loc[mean.max(axis=1).nlargest(N_BARS).index, order]
        limit = mean.abs().to_numpy().max() or 1
        figure, axes = number_matrix(mean, limit, "Fall in recall (percentage points)", 1)
        tilt = 30 if max(map(len, order)) * len(order) > 50 else 0
        axes.set_xticks(range(len(order)), order, rotation=tilt, ha="right" if tilt else "center")
        caption = "What shuffling one feature costs each class; red marks a class that needs it."
        figures["permutation_classes"] = figure, caption
    if len(gain := importance[importance["method"] == "gain"]):
        figures["gain"] = (
            fold_bars(gain, "Share of the trees' total gain"),
            "How much each feature's splits improve the fit to the training data; a dot per fold.",
        )
    return figures
