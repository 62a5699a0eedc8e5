"""One scored recording: its hypnogram, spectrogram, confidence and flags."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy.signal import welch

from somnops.hypnogram.stages import STAGES, stage_order
from somnops.hypnogram.statistics import merge_runs
from somnops.scoring.answers import LOW_CONFIDENCE, UNSCORED, end_to_end
from somnops.scoring.card import Card
from somnops.signal.epochs import Epochs
from somnops.viz.style import (
    ACCENT,
    ALERT,
    INK,
    MUTED,
    class_colours,
    new_figure,
    save_png,
    styled,
)

_HOUR_S = 3600
_TOP_HZ = 30.0
_WINDOW_S = 4.0
_BLOCK = 512


def save_night(table: pd.DataFrame, epochs: Epochs, card: Card, title: str, path: Path) -> None:
    """Draw `night_figure` into a PNG file."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with styled():
        save_png(night_figure(table, epochs, card, title), path)


def night_figure(table: pd.DataFrame, epochs: Epochs, card: Card, title: str) -> Figure:
    """Draw the answers in `table` over the first EEG channel of `epochs`. Gaps stay blank."""
    heights = [0.5 + 0.22 * len(card.classes), 2.0, 0.8, 0.4]
    figure = new_figure(10, 0.9 + sum(heights))
    labels, spectrum, confidence, flags = figure.subplots(4, sharex=True, height_ratios=heights)
    stride_s = card.settings.signal.stride_s
    slot = np.rint(table["onset"].to_numpy() / stride_s).astype(int)
    table = end_to_end(table, card)
    edges_h = (table["onset"].iloc[0] + (np.arange(slot[-1] + 2) - slot[0]) * stride_s) / _HOUR_S
    scored = (table["label"] != UNSCORED).to_numpy()

    _labels(labels, table, slot, edges_h, stage_order(list(card.classes)))
    _spectrogram(spectrum, epochs, card, slot, scored, edges_h)
    sure = _spread(np.where(scored, table["confidence"], np.nan), slot)
    confidence.stairs(sure, edges_h, fill=True, color=ACCENT, alpha=0.6, linewidth=0)
    confidence.axhline(card.settings.qc.min_confidence, color=INK, linewidth=0.6, linestyle=":")
    confidence.set(ylim=(0, 1), ylabel="Confidence")
    _flags(flags, table)
    labels.set_title(title)
    unit = "h" if edges_h[-1] >= 1 else "min"
    flags.set(xlim=(0, edges_h[-1]), xlabel=f"Time from the start of the recording ({unit})")
    if unit == "min":
        ticks_min = MaxNLocator(steps=[1, 2, 5, 10]).tick_values(0, 60 * edges_h[-1])
        ticks_min = ticks_min[ticks_min <= 60 * edges_h[-1]]
        flags.set_xticks(ticks_min / 60, [f"{tick:g}" for tick in ticks_min])
    return figure


def _spread(values: np.ndarray, slot: np.ndarray) -> np.ndarray:
    """Put each epoch's row in its place on the time axis, with NaN in the gaps."""
    spread = np.full((slot[-1] + 1, *values.shape[1:]), np.nan, np.float32)
    spread[slot] = values
    return spread


def _bars(axes: Axes, rows: pd.DataFrame, level: int, height: float, colour: str) -> None:
    spans_h = merge_runs(rows.assign(label=""))[["onset", "duration"]].to_numpy() / _HOUR_S
    # The edge keeps one epoch visible among days of them.
    axes.broken_barh(spans_h.tolist(), (level - height / 2, height), color=colour, linewidth=0.3)


def _labels(
    axes: Axes, table: pd.DataFrame, slot: np.ndarray, edges_h: np.ndarray, order: list[str]
) -> None:
    colours = class_colours(order)
    is_staged = all(name in STAGES for name in order)
    if is_staged:  # Other classes have no order for a line to follow.
        level = pd.Index(order).get_indexer(table["label"])
        line = _spread(np.where(level < 0, np.nan, level), slot)
        axes.stairs(line, edges_h, baseline=None, color=MUTED, linewidth=0.5, zorder=0.9)
    for at, name in enumerate(order):
        _bars(axes, table[table["label"] == name], at, 0.3 if is_staged else 0.6, colours[name])
    axes.set_yticks(range(len(order)), order)
    axes.set_ylim(len(order) - 0.5, -0.5)
    axes.grid(axis="y")


def _spectrogram(
    axes: Axes,
    epochs: Epochs,
    card: Card,
    slot: np.ndarray,
    scored: np.ndarray,
    edges_h: np.ndarray,
) -> None:
    channel = [card.channels[name] for name in epochs.channels].index("eeg")
    band_hz = card.settings.signal.band_hz
    top_hz = min(_TOP_HZ, (band_hz and band_hz[1]) or _TOP_HZ)
    width = min(epochs.data.shape[2], round(_WINDOW_S * epochs.sfreq))
    blocks = []
    for first in range(0, len(slot), _BLOCK):
        hz, power = welch(epochs.data[first : first + _BLOCK, channel], epochs.sfreq, nperseg=width)
        blocks.append(power[:, hz <= top_hz])
    power_db = 10 * np.log10(np.maximum(np.concatenate(blocks), 1e-12))
    # Flat stretches would take up the whole colour scale.
    live = power_db[scored & (power_db.max(axis=1) > -60)]
    low, high = np.nanpercentile(live, [2, 99]) if len(live) else (-20, 30)
    half_hz = hz[1] / 2
    extent = (edges_h[0], edges_h[-1], -half_hz, hz[power_db.shape[1] - 1] + half_hz)
    image = axes.imshow(
        _spread(power_db, slot).T, aspect="auto", origin="lower", extent=extent, vmin=low, vmax=high
    )
    axes.set(ylim=(0, extent[3]), ylabel=f"{epochs.channels[channel]} (Hz)")
    bar = axes.inset_axes((1.01, 0, 0.012, 1))
    axes.figure.colorbar(image, cax=bar, label="Power (dB re 1 µV²/Hz)")


def _flags(axes: Axes, table: pd.DataFrame) -> None:
    artifact = ~table["flag"].isin(["", LOW_CONFIDENCE])
    _bars(axes, table[table["flag"].str.contains(LOW_CONFIDENCE)], 0, 0.7, MUTED)
    _bars(axes, table[artifact], 1, 0.7, ALERT)
    axes.set_yticks([0, 1], ["Low confidence", "Artifact"])
    axes.set_ylim(1.5, -0.5)
