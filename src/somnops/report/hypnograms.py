"""The best and the worst recording, as the scorer and the model saw them."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from somnops.evaluation.predictions import classes_of, scores_by
from somnops.hypnogram.plot import class_colours
from somnops.hypnogram.stage_set import StageSet
from somnops.report.figures import Figures
from somnops.report.wording import percent, score
from somnops.viz.style import ACCENT, ALERT, INK, new_figure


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
