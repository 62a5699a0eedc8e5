"""One scored recording: its hypnogram, spectrogram, confidence and flags."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from somnops.features.batch import Batch
from somnops.hypnogram.core import Hypnogram
from somnops.hypnogram.plot import HOUR_S, class_colours, draw_bars, label_time
from somnops.hypnogram.statistics import merge_runs
from somnops.scoring.card import Card
from somnops.scoring.results import LOW_CONFIDENCE
from somnops.signal.epochs import Epochs
from somnops.viz.style import ACCENT, ALERT, INK, MUTED, new_figure, save_png, styled

_TOP_HZ = 30.0
_BLOCK = 512
_MOST_COLUMNS, _MOST_BOUTS, _N_SHARES = 3000, 400, 288


def save_night(hypnogram: Hypnogram, epochs: Epochs, card: Card, title: str, path: Path) -> None:
    """Draw `night_figure` into a PNG file."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with styled():
        save_png(night_figure(hypnogram, epochs, card, title), path)


def night_figure(hypnogram: Hypnogram, epochs: Epochs, card: Card, title: str) -> Figure:
    """Draw a model's hypnogram over the first EEG channel of `epochs`. Gaps stay blank."""
    heights = [0.5 + 0.22 * len(card.classes), 2.0, 0.8, 0.4]
    figure = new_figure(10, 0.9 + sum(heights))
    labels, spectrum, confidence, flags = figure.subplots(4, sharex=True, height_ratios=heights)
    stride_s = card.settings.signal.stride_s
    slot = np.rint(hypnogram.onset_s / stride_s).astype(int)
    table, scored = hypnogram.intervals(), hypnogram.scored
    edges_h = (table["onset"].iloc[0] + (np.arange(slot[-1] + 2) - slot[0]) * stride_s) / HOUR_S
    is_dense = len(slot) > _MOST_COLUMNS and len(merge_runs(table)) > _MOST_BOUTS
    if is_dense:
        order = card.stage_set.top_down
        marks = {name: hypnogram.labels == name for name in order}
        _shares(labels, marks, class_colours(order), slot, edges_h)
    else:
        hypnogram.plot(labels).set(xlabel="")
    _spectrogram(spectrum, epochs, card, slot, scored, edges_h)
    sure = _spread(np.where(scored, table["confidence"], np.nan), slot)
    columns_h = np.linspace(edges_h[0], edges_h[-1], len(sure) + 1)
    confidence.stairs(sure, columns_h, fill=True, color=ACCENT, alpha=0.6, linewidth=0)
    confidence.axhline(card.settings.qc.min_confidence, color=INK, linewidth=0.6, linestyle=":")
    confidence.set(ylim=(0, 1), ylabel="Confidence")
    is_doubtful = table["flag"].str.contains(LOW_CONFIDENCE)
    marks = {"Low confidence": is_doubtful, "Artifact": ~table["flag"].isin(["", LOW_CONFIDENCE])}
    colours = dict(zip(marks, (MUTED, ALERT), strict=True))
    if is_dense:
        _shares(flags, marks, colours, slot, edges_h)
    else:
        _flags(flags, table, marks, colours)
    labels.set_title(title)
    label_time(flags, edges_h[-1])
    return figure


def _spread(values: np.ndarray, slot: np.ndarray, most: int = _MOST_COLUMNS) -> np.ndarray:
    """Put each epoch's row in its place on the time axis, with NaN in the gaps.

    Epochs that would share a pixel are averaged: drawing a week's one by one takes a gigabyte.
    """
    n_columns = min(slot[-1] + 1, most)
    column, first = np.unique(slot * n_columns // (slot[-1] + 1), return_index=True)
    spread = np.full((n_columns, *values.shape[1:]), np.nan, np.float32)
    counts = np.add.reduceat(~np.isnan(values), first, dtype=np.float32)
    sums = np.add.reduceat(np.nan_to_num(values), first, dtype=np.float32)
    spread[column] = sums / np.where(counts, counts, np.nan)
    return spread


def _spectrogram(
    axes: Axes,
    epochs: Epochs,
    card: Card,
    slot: np.ndarray,
    scored: np.ndarray,
    edges_h: np.ndarray,
) -> None:
    channel = [card.channels.get(name, "eeg") for name in epochs.channels].index("eeg")
    band_hz = card.settings.signal.band_hz
    top_hz = min(_TOP_HZ, (band_hz and band_hz[1]) or _TOP_HZ)
    blocks = []
    for first in range(0, len(slot), _BLOCK):
        some = epochs.data[first : first + _BLOCK, [channel]]
        batch = Batch(some, epochs.sfreq, card.settings.features)
        hz, power = batch.freqs, batch.psd[:, 0]
        blocks.append(10 * np.log10(np.maximum(power[:, hz <= top_hz], 1e-12)))
    power_db = _spread(np.concatenate(blocks), slot)
    # Flat stretches would take up the whole colour scale.
    live = power_db[(_spread(scored, slot) == 1) & (power_db.max(axis=1) > -60)]
    low, high = np.nanpercentile(live, [2, 99]) if len(live) else (-20, 30)
    half_hz = hz[1] / 2
    extent = (edges_h[0], edges_h[-1], -half_hz, hz[power_db.shape[1] - 1] + half_hz)
    image = axes.imshow(
        power_db.T, aspect="auto", origin="lower", extent=extent, vmin=low, vmax=high
    )
    axes.set(ylim=(0, extent[3]), ylabel=f"{epochs.channels[channel]} (Hz)")
    bar = axes.inset_axes((1.01, 0, 0.012, 1))
    axes.figure.colorbar(image, cax=bar, label="Power (dB re 1 µV²/Hz)")


def _shares(
    axes: Axes,
    marks: dict[str, Any],
    colours: dict[str, str],
    slot: np.ndarray,
    edges_h: np.ndarray,
) -> None:
    """Draw a row for each mark, as high as its share of the time. Days of bouts would merge."""
    columns_h = np.linspace(edges_h[0], edges_h[-1], _N_SHARES + 1)
    for level, (name, marked) in enumerate(marks.items()):
        top = level - 0.85 * _spread(np.asarray(marked), slot, _N_SHARES)
        axes.stairs(top, columns_h, baseline=level, fill=True, color=colours[name], linewidth=0)
    axes.set_yticks(np.arange(len(marks)) - 0.4, list(marks), parse_math=False)
    axes.set_ylim(len(marks) - 1, -1)
    note = f"Share of\neach {60 * (columns_h[1] - columns_h[0]):.3g} min"
    axes.text(1.01, 0.5, note, transform=axes.transAxes, va="center", color=MUTED)


def _flags(axes: Axes, table: pd.DataFrame, marks: dict[str, Any], colours: dict[str, str]) -> None:
    for level, (name, marked) in enumerate(marks.items()):
        draw_bars(axes, merge_runs(table[marked].assign(label="")), level, 0.7, colours[name])
    axes.set_yticks([0, 1], list(marks))
    axes.set_ylim(1.5, -0.5)
