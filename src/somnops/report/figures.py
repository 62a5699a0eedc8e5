"""Figures of how well held-out epochs are classified. Each comes with its caption."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from sklearn.metrics import precision_recall_curve, roc_curve

from somnops.evaluation.metrics import CALIBRATION_BINS
from somnops.evaluation.predictions import arrays_of, classes_of
from somnops.hypnogram.plot import class_colours
from somnops.viz.style import MUTED, new_figure

Captioned = tuple[Figure, str]
Figures = dict[str, Captioned]
"""A figure and its caption, by the name of its file."""

_FEWEST_IN_A_BIN = 5


def agreement_figures(predictions: pd.DataFrame) -> Figures:
    """Return one model's confusion matrix and its ROC, precision-recall and reliability curves."""
    figures = {"confusion_matrix": _confusion_matrix(predictions)}
    y, proba = arrays_of(predictions)
    classes = classes_of(predictions)
    # Of two classes, the first one's curves only mirror the second's.
    sides = {
        name: (y == n, proba[:, n])
        for n, name in enumerate(classes)
        if 0 < (y == n).sum() < len(y) and (n or len(classes) > 2)
    }
    if not sides:
        return figures
    colours = class_colours(classes)
    for name, (draw, caption) in _CURVES.items():
        figure = new_figure(3.7, 3.8)
        axes = figure.subplots()
        lines = [draw(axes, *side, colours[label]) for label, side in sides.items()]
        axes.set(xlim=(-0.02, 1.02), ylim=(-0.02, 1.02))
        axes.grid()
        n_columns = 5 if max(map(len, sides)) < 5 else 2
        layout = {"ncols": n_columns, "handlelength": 1, "columnspacing": 1}
        figure.legend(lines, list(sides), loc="outside upper center", **layout)
        figures[name] = figure, caption
    return figures


def reliability(is_class: np.ndarray, proba: np.ndarray) -> pd.DataFrame:
    """Return the mean `stated` probability and `observed` share in each bin with enough rows."""
    level = np.minimum(proba * CALIBRATION_BINS, CALIBRATION_BINS - 1).astype(int)
    bins = pd.DataFrame({"stated": proba, "observed": is_class}).groupby(level)
    return bins.mean()[bins.size() >= _FEWEST_IN_A_BIN]


def _confusion_matrix(predictions: pd.DataFrame) -> tuple[Figure, str]:
    classes = classes_of(predictions)
    table = pd.crosstab(predictions["label"], predictions["predicted"])
    counts = table.reindex(index=classes, columns=classes, fill_value=0).to_numpy()
    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    side_in = max(3.7, 0.55 * len(classes) + 0.9)
    figure = new_figure(side_in, side_in + 0.1)
    axes = figure.subplots()
    axes.imshow(shares, cmap="Blues", vmin=0, vmax=1)
    for (row, column), share in np.ndenumerate(shares):
        text = f"{share:.0%}\n{counts[row, column]:,}" if counts[row].any() else "–"
        colour = "white" if share > 0.55 else "black"
        axes.text(column, row, text, ha="center", va="center", color=colour, size=8)
    is_crowded = max(map(len, classes)) * len(classes) > 36
    angle, align = (35, "right") if is_crowded else (0, "center")
    axes.set_xticks(range(len(classes)), classes, rotation=angle, ha=align)
    axes.set_yticks(range(len(classes)), classes)
    axes.set(xlabel="Model's label", ylabel="Given label")
    axes.spines[:].set_visible(False)
    axes.tick_params(length=0)
    return figure, (
        "Confusion matrix. Each row shows where one class's epochs went, as a share and a count; "
        "the diagonal is agreement."
    )


def _roc(axes: Axes, is_class: np.ndarray, proba: np.ndarray, colour: str) -> Line2D:
    false_rate, true_rate, _ = roc_curve(is_class, proba)
    axes.plot([0, 1], [0, 1], ":", color=MUTED, linewidth=1)
    axes.set(xlabel="False positive rate (1 − specificity)", ylabel="Sensitivity")
    return axes.plot(false_rate, true_rate, color=colour)[0]


def _precision_recall(axes: Axes, is_class: np.ndarray, proba: np.ndarray, colour: str) -> Line2D:
    precision, recall, _ = precision_recall_curve(is_class, proba)
    axes.axhline(is_class.mean(), linestyle=":", color=colour, linewidth=1)
    axes.set(xlabel="Recall (sensitivity)", ylabel="Precision")
    return axes.plot(recall, precision, color=colour, drawstyle="steps-post")[0]


def _reliability(axes: Axes, is_class: np.ndarray, proba: np.ndarray, colour: str) -> Line2D:
    bins = reliability(is_class, proba)
    axes.plot([0, 1], [0, 1], ":", color=MUTED, linewidth=1)
    axes.set(xlabel="Model's probability of the class", ylabel="Share of epochs with that label")
    return axes.plot(bins["stated"], bins["observed"], "o-", color=colour)[0]


_CURVES = {
    "roc": (
        _roc,
        "ROC curve, one class against the rest. Top left is perfect; the diagonal is chance.",
    ),
    "precision_recall": (
        _precision_recall,
        "Precision against recall. Top right is perfect; dotted is chance, the class's share.",
    ),
    "reliability": (
        _reliability,
        f"Reliability in {CALIBRATION_BINS} bins, without those of under {_FEWEST_IN_A_BIN} "
        "epochs. On the diagonal, a probability can be taken at face value.",
    ),
}
