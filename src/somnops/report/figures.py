"""The report's figures."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from somnops.evaluation.explanations import importance
from somnops.evaluation.predictions import classes_of, scores_by

COLOURS = ("#E69F00", "#56B4E9", "#0072B2", "#009E73", "#CC79A7", "#D55E00", "#999999")


def confusion_matrix(predictions: pd.DataFrame) -> Figure:
    """Each label's epochs by predicted class."""
    classes, counts = (
        classes_of(predictions),
        pd.crosstab(predictions["label"], predictions["predicted"])
        .reindex(index=classes_of(predictions), columns=classes_of(predictions), fill_value=0)
        .to_numpy(),
    )
    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    figure = Figure((5, 4.2), layout="constrained")
    axes = figure.subplots()
    axes.imshow(shares, cmap="Blues", vmin=0, vmax=1)
    for (row, column), share in np.ndenumerate(shares):
        text, colour = f"{share:.0%}\n{counts[row, column]:,}", "w" if share > 0.55 else "k"
        axes.text(column, row, text, ha="center", va="center", color=colour)
    axes.set_xticks(range(len(classes)), classes, parse_math=False)
    axes.set_yticks(range(len(classes)), classes, parse_math=False)
    axes.set(xlabel="Model", ylabel="Scorer")
    return figure


def subject_scores(predictions: pd.DataFrame) -> Figure:
    """Accuracy of each subject while held out."""
    scores = scores_by(predictions, ["subject"]).sort_values("accuracy")
    figure = Figure((5, 1 + 0.2 * len(scores)), layout="constrained")
    axes = figure.subplots()
    axes.plot(scores["accuracy"], range(len(scores)), "o", color=COLOURS[2])
    axes.set_yticks(range(len(scores)), scores["subject"], parse_math=False)
    axes.set(xlabel="Accuracy")
    return figure


def shap_bars(shap: pd.DataFrame) -> Figure:
    """The 15 features with the largest mean |SHAP|, split by class."""
    top = importance(shap).head(15).iloc[::-1]
    figure = Figure((8, 5), layout="constrained")
    axes = figure.subplots()
    top.plot.barh(stacked=True, color=COLOURS, ax=axes)
    axes.set(xlabel=f"Mean |SHAP| ({shap['scale'].iloc[0]})", ylabel="")
    return figure
