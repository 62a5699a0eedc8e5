"""What the explanations are drawn as: bars and matrices with a row per name, and scalp maps."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from somnops.channels.names import standard_name
from somnops.hypnogram.plot import class_colours
from somnops.viz.style import ACCENT, MUTED, WIDTH_IN, new_axes, shortened

N_BARS = 15
MIN_POSITIONS = 8
_N_NAMED = 5


def labelled_rows(names: pd.Index, row_in: float = 0.24) -> tuple[Figure, Axes]:
    """An empty figure with a labelled row per name, the first on top."""
    figure, axes = new_axes(WIDTH_IN, 1.0 + row_in * len(names))
    axes.set_yticks(range(len(names)), [shortened(name, 20, 27) for name in names])
    axes.set_ylim(len(names) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)
    axes.grid(False, axis="y")
    return figure, axes


def stacked_bars(table: pd.DataFrame, label: str) -> Figure:
    """A bar per row, with the columns stacked."""
    figure, axes = labelled_rows(table.index)
    left = table.cumsum(axis=1) - table
    for name, colour in column_colours(table).items():
        axes.barh(range(len(table)), table[name], 0.72, left[name], color=colour, label=name)
    axes.set_xlabel(label if table.shape[1] == 1 else f"{label}, summed over classes")
    column_legend(figure, table)
    return figure


def fold_bars(lines: pd.DataFrame, label: str) -> Figure:
    """Bars of the mean over folds, and a dot per fold; a feature that a fold lacks counts 0."""
    folds = lines.pivot_table("importance", "feature", "fold")
    folds = largest_first(folds).head(N_BARS)
    figure = stacked_bars(folds.fillna(0).mean(axis=1).to_frame("all"), label)
    rows = np.repeat(np.arange(len(folds)), folds.shape[1])
    figure.axes[0].scatter(folds.to_numpy().ravel(), rows, 14, "white", ec="black", lw=0.6)
    figure.axes[0].axvline(0, color=MUTED, lw=0.8, zorder=0)
    return figure


def number_matrix(
    table: pd.DataFrame, limit: float, label: str, digits: int
) -> tuple[Figure, Axes]:
    """Numbers on a colour scale from -`limit` to `limit`."""
    figure, axes = labelled_rows(table.index, 0.3)
    values = table.to_numpy(float)
    image = axes.pcolormesh(
        *(np.arange(n + 1) - 0.5 for n in values.shape[::-1]), values, cmap="RdBu_r"
    )
    image.set_clim(-limit, limit)
    for row, column in np.argwhere(np.isfinite(values)):
        value = values[row, column]
        colour = "white" if abs(value) > 0.6 * limit else "black"
        text = f"{value:z.{digits}f}".replace("-", "−")
        axes.text(
            column, row, text, ha="center", va="center", size=8, color=colour, in_layout=False
        )
    axes.grid(False)
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    figure.colorbar(image, ax=axes, label=label, aspect=30, pad=0.02)
    return figure, axes


def largest_first(table: pd.DataFrame) -> pd.DataFrame:
    """Order the rows by their sums."""
    return table.iloc[np.argsort(-table.sum(axis=1).to_numpy(), kind="stable")]


def column_colours(table: pd.DataFrame) -> dict[str, str]:
    """Return a colour per class, or the accent for a single column."""
    classes = list(table.columns)
    return class_colours(classes) if len(classes) > 1 else {classes[0]: ACCENT}


def column_legend(figure: Figure, table: pd.DataFrame) -> None:
    """Name the columns, if there are several."""
    if table.shape[1] > 1:
        columns = max(1, min(8, 90 // (max(map(len, table.columns)) + 8)))
        figure.legend(loc="outside upper center", ncols=columns, frameon=False)


def scalp_map(values: pd.Series, label: str) -> Figure | None:
    """Map `values`, indexed by channel; None if too few have a known position.

    Bipolar pairs have no single position and are left out.
    """
    if len(values) < MIN_POSITIONS:
        return None
    import mne

    montage = mne.channels.make_standard_montage("spherical_1005")
    values = values.groupby(standard_name).sum()
    values = values[values.index.isin(montage.ch_names)]
    if len(values) < MIN_POSITIONS:
        return None
    info = mne.create_info(list(values.index), 1.0, "eeg")
    info.set_montage(montage, verbose="error")
    named = values.nlargest(_N_NAMED).index
    limit, signed = values.abs().max() or 1, values.min() < 0
    figure, axes = new_axes(WIDTH_IN, 4.2)
    image, _ = mne.viz.plot_topomap(
        values.to_numpy(float),
        info,
        axes=axes,
        names=[name if name in named else "" for name in values.index],
        cmap="RdBu_r" if signed else "Blues",
        vlim=(-limit if signed else 0, limit),
        contours=0,
        image_interp="linear",  # Cubic interpolation invents peaks between electrodes.
        res=128,
        show=False,
    )
    for text in axes.texts:
        if text.get_text():
            text.set(size=8, bbox={"fc": "white", "ec": "none", "alpha": 0.85, "pad": 1})
    figure.colorbar(image, cax=axes.inset_axes((1.08, 0.15, 0.035, 0.7)), label=label)
    return figure
