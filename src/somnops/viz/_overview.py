"""One analysed recording: its hypnogram, slow-wave activity, events and artifacts."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import StepPatch

from somnops.analysis._night import Night
from somnops.hypnogram.plot import HOUR_S, draw_bars, label_time
from somnops.hypnogram.statistics import merge_runs
from somnops.viz.style import (
    ACCENT,
    ALERT,
    INK,
    MUTED,
    WIDTH_IN,
    new_figure,
    save_svg,
    shade_dark,
    styled,
)

_MOST_STEPS = 1200
_MARGIN_H = 0.5
_LONGEST_TITLE = 100
_EVENTS = {"spindles": "Spindles\nper min", "slow_waves": "Slow waves\nper min"}


def draw_night(night: Night, title: str, folder: Path) -> None:
    """Write `overview.svg`, of the first channel and of the time in bed with a margin."""
    hypnogram, epochs = night.hypnogram, night.epochs
    events = _EVENTS if night.row.get("spindle_detector") else {}
    heights = [0.2 + 0.15 * len(hypnogram.classes), 0.9, *[0.45] * len(events), 0.14]
    height_in = sum(heights) + 0.1 * len(heights) + 0.7
    span_s = epochs["onset"].min(), (epochs["onset"] + epochs["duration"]).max()
    with styled():
        figure = new_figure(WIDTH_IN, height_in)
        figure.set_layout_engine(None)  # Finding the margins would double the time.
        margins = {"left": 0.14, "right": 0.975, "top": 1 - 0.3 / height_in, "hspace": 0.2}
        stages, power, *rates, flags = panels = figure.subplots(
            len(heights), height_ratios=heights, gridspec_kw=margins | {"bottom": 0.5 / height_in}
        )
        hypnogram.plot(stages).set(xlabel="")
        stages.set_title(title[-_LONGEST_TITLE:], y=1)
        end_h = stages.get_xlim()[1]
        _power(power, epochs, span_s, hypnogram.step_s or hypnogram.epoch_s)
        power.set_ylabel(f"{night.row['channel'][:14]}\n0.5–4 Hz\n(µV²)")
        for axes, (name, label) in zip(rates, events.items(), strict=True):
            table = getattr(night, name)
            edges_s = np.arange(span_s[0], span_s[1] + 60, 60)
            counts = np.histogram(table["onset"][table["channel"] == night.row["channel"]], edges_s)
            _steps(axes, counts[0], edges_s / HOUR_S, INK, 0.75)
            axes.set(ylabel=label, ylim=(0, 1.2 * max(2, counts[0].max())))
            axes.locator_params("y", nbins=2, integer=True)
        draw_bars(flags, merge_runs(epochs[epochs["artifact"]].assign(label="")), 0, 1, ALERT)
        flags.set(yticks=[], ylim=(-0.5, 0.5), ylabel="Artifact")
        label_time(flags, end_h)
        limits_h = np.clip(np.divide(span_s, HOUR_S) + np.array([-1, 1]) * _MARGIN_H, 0, end_h)
        if night.row.get("start_time"):
            _label_clock(flags, night.row["start_time"], *limits_h)
        for axes in panels:
            axes.set_xlim(limits_h)
            if night.lights:
                shade_dark(axes, night.lights.light_s / HOUR_S, night.lights.start_s / HOUR_S)
            axes.yaxis.label.set(rotation=0, ha="left", va="center")
            axes.yaxis.set_label_coords(-0.16, 0.5)
            if axes is not flags:
                axes.set_xticks([])
        save_svg(figure, folder / "overview.svg")


def _power(axes: Axes, epochs: pd.DataFrame, span_s: tuple[float, float], step_s: float) -> None:
    """Draw a step per epoch, or per few of them in a long recording. Gaps stay blank."""
    step_s *= np.ceil((span_s[1] - span_s[0]) / step_s / _MOST_STEPS)
    step = ((epochs["onset"] + epochs["duration"] / 2 - span_s[0]) // step_s).astype(int)
    others = epochs["delta_uv2"].where(epochs["swa_uv2"].isna())
    edges_h = (span_s[0] + step_s * np.arange(step.max() + 2)) / HOUR_S
    for values, colour, alpha in ((others, MUTED, 0.5), (epochs["swa_uv2"], ACCENT, 1)):
        means = values.groupby(step).mean().reindex(range(step.max() + 1), fill_value=0)
        _steps(axes, means.fillna(0).to_numpy(), edges_h, colour, alpha)
    # Movements in wake would flatten the rest.
    top = epochs["swa_uv2" if epochs["swa_uv2"].any() else "delta_uv2"].quantile(0.995)
    axes.set_ylim(0, 1.15 * top if top > 0 else 1)
    axes.locator_params("y", nbins=3)


def _steps(axes: Axes, values: np.ndarray, edges_h: np.ndarray, colour: str, alpha: float) -> None:
    """`Axes.stairs` would look for the limits, a step at a time."""
    axes.add_artist(StepPatch(values, edges_h, facecolor=colour, alpha=alpha, linewidth=0))


def _label_clock(axes: Axes, start_time: str, first_h: float, last_h: float) -> None:
    clock, _, zone = start_time.partition(" ")
    start_min = pd.Timedelta(clock).total_seconds() / 60
    steps_min = (1, 5, 15, 30, 60, 120, 180, 360, 720)
    days = np.ceil((last_h - first_h) / 24 / 12)
    step_min = next((n for n in steps_min if 60 * (last_h - first_h) <= 12 * n), 1440 * days)
    first_min = np.ceil((start_min + 60 * first_h) / step_min) * step_min
    ticks_min = np.arange(first_min, start_min + 60 * last_h + 1e-6, step_min).astype(int)
    labels = [f"{tick // 60 % 24:02}:{tick % 60:02}" for tick in ticks_min]
    axes.set_xticks((ticks_min - start_min) / 60, labels)
    axes.set_xlabel(f"Clock time ({zone})" if zone else "Clock time")
