"""The pages of `somnops compare`: scorings of one recording, and a device on a cohort."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from somnops.files import write_text
from somnops.hypnogram.plot import HOUR_S
from somnops.report import _validation_text as text
from somnops.report._validation import Z, night_values
from somnops.report.comparison import Comparison, numbered_pairs, statistics_rows
from somnops.report.page import _fill, save_figures
from somnops.viz.style import ACCENT, ALERT, INK, MUTED, WIDTH_IN, new_figure, styled

_COMPARISON_CAPTION = (
    "Unscored epochs are blank. The dark marks above a scoring show where it differs from the "
    "consensus."
)
_LONGEST_NAME = 80
_VALIDATION_CAPTION = (
    "A point per night. The solid line is the bias, and the dashed lines are the 95% limits of "
    "agreement. They slope where a test finds proportional bias or unequal spread; the table's "
    "limits are constant."
)
_N_COLUMNS = 3


def write_comparison(comparison: Comparison, path: Path) -> None:
    """Write the page of several scorings."""
    with styled():
        images = save_figures({"hypnograms": (_hypnograms(comparison), _COMPARISON_CAPTION)})
    summary = comparison.summary
    rows = {"numbered": numbered_pairs(summary), "statistics": statistics_rows(summary)}
    write_text(path, _fill("comparison.html", images=images, **summary, **rows))


def _hypnograms(comparison: Comparison) -> Figure:
    agreed = comparison.consensus
    shown = [*comparison.hypnograms, *([agreed] if agreed.scored.any() else [])]
    titles = [
        f"{n}. {each['name'][-_LONGEST_NAME:]}"
        + ("" if each["source"] == "human" else f" ({each['source']})")
        for n, each in enumerate(comparison.summary["scorings"], 1)
    ]
    figure = new_figure(WIDTH_IN, 0.5 + len(shown) * (0.55 + 0.17 * len(agreed.classes)))
    panels = figure.subplots(len(shown), sharex=True)
    for axes, hypnogram, title in zip(panels, shown, [*titles, "Consensus"], strict=False):
        hypnogram.plot(axes)
        differs = hypnogram.scored & agreed.scored & (hypnogram.labels != agreed.labels)
        edges_h = np.flatnonzero(np.diff(np.r_[0, differs, 0])) * agreed.epoch_s / HOUR_S
        runs_h = [(start, stop - start) for start, stop in edges_h.reshape(-1, 2)]
        axes.broken_barh(runs_h, (-1.1, 0.45), color=INK, linewidth=0.2)
        axes.set_ylim(top=-1.2)
        axes.set_title(title, pad=3)
        axes.label_outer()
    return figure


def write_validation(summary: dict[str, Any], path: Path) -> None:
    """Write the page, given what `validate` returns."""
    cohort, images = summary["cohort"], []
    if text.shown(cohort):
        with styled():
            images = save_figures({"Bland-Altman_plots": (_plots(cohort), _VALIDATION_CAPTION)})
    content = {
        "headline": text.headline(summary),
        "tables": text.tables(cohort) | text.details(cohort),
        "matrices": [
            text.confusion_table(each["subject"], cohort["classes"], each["confusion"])
            for each in cohort["subjects"]
        ],
    }
    write_text(path, _fill("validation.html", images=images, **summary, **content))


def _plots(cohort: dict[str, Any]) -> Figure:
    titles = text.shown(cohort)
    n_rows = -(-len(titles) // _N_COLUMNS)
    figure = new_figure(WIDTH_IN, 0.3 + 2.3 * n_rows)
    for at, (key, title) in enumerate(titles.items(), 1):
        axes = figure.add_subplot(n_rows, _N_COLUMNS, at, title=title)
        _bland_altman(axes, night_values(cohort["nights"], key), cohort["bias"][key])
    figure.supxlabel("Reference", fontsize="medium")
    figure.supylabel("Device less reference", fontsize="medium")
    return figure


def _bland_altman(axes: Axes, nights: pd.DataFrame, bias: dict[str, Any]) -> None:
    axes.axhline(0, color=MUTED, linewidth=0.6)
    axes.scatter(nights["reference"], nights["difference"], s=16, color=ACCENT, alpha=0.8, zorder=3)
    x = np.linspace(*axes.get_xlim(), 50)
    centre, sd = np.full_like(x, bias["mean"]), bias["sd"]
    if text.depends(line := bias["proportional"]):
        centre, sd = line["intercept"] + line["slope"] * x, line["sd"]
    if text.depends(line := bias["spread"]):
        # The mean absolute value of a normal variable is its SD times the root of 2 / pi.
        sd = np.sqrt(np.pi / 2) * np.maximum(line["intercept"] + line["slope"] * x, 0)
    axes.plot(x, centre, color=ALERT)
    if bias["low"] is not None:
        for limit in (centre - Z * sd, centre + Z * sd):
            axes.plot(x, limit, color=ALERT, linestyle="--", linewidth=0.9)
    axes.set_xlim(x[0], x[-1])
