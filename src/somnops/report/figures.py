"""Figures of how well held-out epochs are classified: overall, and by fold, subject and recording.

Each comes with its caption.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from sklearn.metrics import precision_recall_curve, roc_curve

from somnops.evaluation.metrics import CALIBRATION_BINS
from somnops.evaluation.predictions import arrays_of, classes_of, scores_by
from somnops.hypnogram.plot import class_colours
from somnops.hypnogram.stages import StageSet
from somnops.models.catalogue import model_title
from somnops.report.wording import METRIC_NAMES, percent, score
from somnops.viz.style import (
    ACCENT,
    ALERT,
    INK,
    MUTED,
    Captioned,
    Figures,
    label_columns,
    new_axes,
    new_figure,
)

_FEWEST_IN_A_BIN = 5
_MOST_NAMED = 40
_LONGEST_NAME = 24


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
        figure, axes = new_axes(3.7, 3.8)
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


def _confusion_matrix(predictions: pd.DataFrame) -> Captioned:
    classes = classes_of(predictions)
    table = pd.crosstab(predictions["label"], predictions["predicted"])
    counts = table.reindex(index=classes, columns=classes, fill_value=0).to_numpy()
    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    side_in = max(3.7, 0.55 * len(classes) + 0.9)
    figure, axes = new_axes(side_in, side_in + 0.1)
    axes.imshow(shares, cmap="Blues", vmin=0, vmax=1)
    for (row, column), share in np.ndenumerate(shares):
        text = f"{share:.0%}\n{counts[row, column]:,}" if counts[row].any() else "–"
        colour = "white" if share > 0.55 else "black"
        axes.text(
            column, row, text, ha="center", va="center", color=colour, size=8, in_layout=False
        )
    label_columns(axes, classes, 36, angle=35)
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


def fold_figures(by_fold: pd.DataFrame, models: Sequence[str]) -> Figures:
    """Return every model's scores in each fold, if there are several folds."""
    if by_fold["fold"].nunique() < 2:
        return {}
    n_models = len(models)
    figure = new_figure(7.5, 0.9 + 0.4 * n_models)
    panels = figure.subplots(1, 3, sharey=True)
    for axes, metric in zip(panels, ("accuracy", "macro_f1", "kappa"), strict=True):
        table = by_fold.pivot(index="model", columns="fold", values=metric).loc[list(models)]
        table, unit = (100 * table, " (%)") if metric == "accuracy" else (table, "")
        rows = np.arange(n_models)
        axes.plot(table.to_numpy(), rows, "o-", color=MUTED, linewidth=0.5, alpha=0.6)
        axes.plot(table.mean(axis=1), rows, "|", color=ACCENT, markersize=18, markeredgewidth=2.5)
        axes.set_yticks(rows, [model_title(model) for model in table.index])
        axes.set(xlabel=METRIC_NAMES[metric] + unit, ylim=(n_models - 0.5, -0.5))
        axes.locator_params(axis="x", nbins=4)
        axes.grid(axis="x")
    caption = "Scores by fold. Each dot is a fold, and the blue mark is their mean."
    if n_models > 1:
        caption += " A line follows one fold across models."
    return {"folds": (figure, caption)}


def subject_figures(predictions: pd.DataFrame) -> Figures:
    """Return one model's accuracy on each subject, if there are several subjects."""
    right = 100 * (predictions["label"] == predictions["predicted"])
    accuracy = right.groupby(predictions["subject"]).mean().sort_values(kind="stable")
    if (n_subjects := len(accuracy)) < 2:
        return {}
    names = [name[-_LONGEST_NAME:] for name in accuracy.index]
    is_named = n_subjects <= _MOST_NAMED
    is_upright = is_named and n_subjects * (max(map(len, names)) + 1) > 80
    figure, axes = new_axes(7.5, 2.5 + 0.06 * max(map(len, names)) if is_upright else 2.5)
    ranks = np.arange(1, n_subjects + 1)
    axes.axhline(right.mean(), color=MUTED, linestyle="--", linewidth=1)
    axes.plot(ranks, accuracy, "o", color=ACCENT, markersize=6 if is_named else 3, clip_on=False)
    axes.set(xlim=(0.3, n_subjects + 0.7), ylim=(0, 100), ylabel="Accuracy (%)")
    axes.set_xlabel("Subject" if is_named else "Subject's rank")
    axes.grid(axis="both" if is_named else "y")
    if is_named:
        axes.set_xticks(ranks, names, rotation=90 if is_upright else 0)
    lowest = ", ".join(f"{name} ({value:.0f}%)" for name, value in accuracy.head(3).items())
    caption = (
        "Accuracy of each subject, lowest first; dashed is all epochs pooled. "
        f"The median is {accuracy.median():.0f}%."
    )
    return {"subjects": (figure, caption if is_named else f"{caption} Lowest: {lowest}.")}


def pair_figures(predictions: pd.DataFrame) -> Figures:
    """Join each person's two conditions, for two classes and one label per recording."""
    first, second = classes = classes_of(predictions)
    by_recording = predictions.groupby(["subject", "label", "recording"])[f"p_{second}"].mean()
    table = by_recording.groupby(["subject", "label"]).mean().unstack()[classes].dropna()
    caption = (
        f"Each line joins one person's {first} and {second} recordings. It rises when the model "
        "ranks them correctly, even if both lie on one side of the dotted threshold."
    )
    return {"pairs": (_slopes(table), caption)}


def _slopes(table: pd.DataFrame) -> Figure:
    figure, axes = new_axes(4.6, 3.4)
    rises = table.iloc[:, 1] > table.iloc[:, 0]
    kinds = ("Ranked correctly", rises, MUTED, "-"), ("Wrongly or tied", ~rises, ALERT, "--")
    for name, rows, colour, line in kinds:
        if rows.any():
            drawn = axes.plot(table[rows].to_numpy().T, f"o{line}", color=colour, linewidth=0.9)
            drawn[0].set_label(f"{name} ({rows.sum()})")
    axes.axhline(0.5, color=MUTED, linestyle=":", linewidth=1)
    axes.set_xticks([0, 1], table.columns)
    axes.set(xlim=(-0.25, 1.25), xlabel="Given label")
    axes.set_ylabel(f"Mean probability of {table.columns[1]}")
    figure.legend(loc="outside upper center", ncols=2)
    return figure


def hypnogram_figures(predictions: pd.DataFrame) -> Figures:
    """Rank by kappa, which a recording with one label does not have."""
    ranked = scores_by(predictions, ["recording"]).dropna(subset="kappa").sort_values("kappa")
    ends = {"best": -1, "worst": 0} if len(ranked) > 1 else {"only": 0} if len(ranked) else {}
    figures = {}
    for end, position in ends.items():
        row = ranked.iloc[position]
        rows = predictions[predictions["recording"] == row["recording"]].sort_values("onset")
        caption = (
            f"The {end} recording, {row['recording']}: kappa {score(row['kappa'])}, accuracy "
            f"{percent(row['accuracy'])}. The strip marks disagreements; gaps are untested epochs."
        )
        figures[f"hypnogram_{end}"] = _hypnogram(rows), caption
    return figures


def steps(onset_s: np.ndarray, level: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the times, (n_epochs, 3), and levels of a line that NaN breaks at each hole.

    An epoch lasts for the commonest distance between onsets, as a table does not state it.
    """
    epoch_s = pd.Series(np.diff(onset_s)).round(3).mode().iloc[0]
    is_joined = np.diff(onset_s, append=np.inf) < 1.5 * epoch_s
    end_s = np.where(is_joined, np.roll(onset_s, -1), onset_s + epoch_s)
    levels = np.column_stack([level, level, np.where(is_joined, level, np.nan)])
    return np.column_stack([onset_s, end_s, end_s]), levels


def _hypnogram(rows: pd.DataFrame) -> Figure:
    order, onset_s = StageSet.of(classes_of(rows)).top_down, rows["onset"].to_numpy()
    unit, unit_s = ("h", 3600) if onset_s[-1] > 3 * 3600 else ("min", 60)
    figure = new_figure(7.5, 1.4 + 0.34 * len(order))
    scorer, strip, model = figure.subplots(3, sharex=True, height_ratios=[1, 0.09, 1])
    panels = (scorer, "label", "Scorer", INK), (model, "predicted", "Model", ACCENT)
    for axes, column, name, colour in panels:
        time_s, levels = steps(onset_s, pd.Index(order).get_indexer(rows[column]))
        time = time_s.ravel() / unit_s
        axes.plot(time, levels.ravel(), color=colour, linewidth=0.7)
        if "REM" in order:
            rem = np.where(levels == order.index("REM"), levels, np.nan).ravel()
            colour = class_colours(order)["REM"]
            axes.plot(time, rem, color=colour, linewidth=4, solid_capstyle="butt")
        axes.set_yticks(range(len(order)), order)
        axes.set(ylim=(len(order) - 0.5, -0.5), ylabel=name)
        axes.margins(x=0.005)
        axes.grid(axis="y")
    wrong = time_s[(rows["label"] != rows["predicted"]).to_numpy()] / unit_s
    strip.broken_barh([(start, end - start) for start, end, _ in wrong], (0, 1), facecolor=ALERT)
    strip.margins(x=0.005)
    strip.set_axis_off()
    scorer.tick_params(bottom=False)
    model.set_xlabel(f"Time from the start of the recording ({unit})")
    return figure
