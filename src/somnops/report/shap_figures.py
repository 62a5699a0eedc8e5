"""Figures of why a model decides as it does: SHAP, permutation, the trees' gain and occlusion."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from somnops.explain.importance import BAND, METHOD, OVERALL
from somnops.explain.shap_values import BASE, mean_shap
from somnops.features.names import BROAD, frequency_hz, order_bands, parse_name
from somnops.hypnogram.stages import order_classes
from somnops.models.catalogue import model_title
from somnops.report.row_figures import (
    N_BARS,
    column_colours,
    column_legend,
    fold_bars,
    labelled_rows,
    largest_first,
    number_matrix,
    scalp_map,
    stacked_bars,
)
from somnops.viz.style import MUTED, WIDTH_IN, Captioned, Figures, label_columns, new_axes

_N_TOP, _MAX_DOTS = 10, 400
_ROW = ["fold", "recording", "onset"]
_OCCLUSION_LABEL = "Fall in probability (points)"
_FALL = "The fall in the true class's probability, in percentage points, when"
_N_CHANNELS, _MAX_APART = 10, 3


def shap_figures(shap: pd.DataFrame, importance: pd.DataFrame, channels: Sequence[str]) -> Figures:
    """Return the figures that apply to one model's tables, each with its caption."""
    figures: dict[str, Captioned | None] = {}
    if len(shap):
        mean, scale = _mean(shap), shap["scale"].iloc[0]
        figures["shap_bars"] = _shap_bars(mean, importance, f"Mean |SHAP| ({scale})")
        for number, name in enumerate(mean, 1):
            its = shap[shap["class"] == name]
            figures[f"shap_beeswarm_{number}"] = _beeswarm(its, mean[name].nlargest(_N_TOP).index)
        figures["shap_spearman"] = _spearman(shap, mean.index[:_N_TOP])
        figures |= _totals(_with_unchosen(mean, shap), channels, f"Total mean |SHAP| ({scale})")
    if len(importance):
        figures |= importance_figures(importance)
    return {name: figure for name, figure in figures.items() if figure}


def brief_shap_figures(
    shap: pd.DataFrame, importance: pd.DataFrame, channels: Sequence[str]
) -> Figures:
    """Return only the bars and, where it applies, the curve over frequency."""
    if not len(shap):
        return {}
    mean, scale = _mean(shap), shap["scale"].iloc[0]
    bands = totals(_with_unchosen(mean, shap), "band", channels)
    bars = _shap_bars(mean, importance, f"Mean |SHAP| ({scale})")
    return {"shap_bars": bars, **_by_frequency(bands, f"Total mean |SHAP| ({scale})")}


def totals(mean: pd.DataFrame, part: str, channels: Sequence[str]) -> pd.DataFrame:
    """Sum the rows by `band` or `channel`, without the features whose names give none."""
    keys = [getattr(parse_name(name, channels), part, None) for name in mean.index]
    return mean.groupby(pd.Series(keys, mean.index, object)).sum()


def _mean(shap: pd.DataFrame) -> pd.DataFrame:
    mean = mean_shap(shap)
    mean = mean.set_axis(mean.index.astype(str)).set_axis(mean.columns.astype(str), axis=1)
    # With two classes, what speaks for one speaks as much against the other.
    return mean.iloc[:, -1:] if mean.shape[1] == 2 else mean


def _with_unchosen(mean: pd.DataFrame, shap: pd.DataFrame) -> pd.DataFrame:
    """The categories also list what no fold chose, which must be drawn as 0, not interpolated."""
    every = shap["feature"].astype("category").cat.categories.drop(BASE, errors="ignore")
    return mean.reindex(every, fill_value=0)


def _shap_bars(mean: pd.DataFrame, importance: pd.DataFrame, label: str) -> Captioned:
    top = mean.head(N_BARS)
    figure = stacked_bars(top, label)
    caption = "The features that move the model's output most, on held-out epochs."
    selected = importance[importance["method"] == "selected"] if len(importance) else importance
    if len(selected):
        chosen, axes = selected[selected["importance"] > 0], figure.axes[0]
        counts = chosen.groupby("feature", observed=True)["fold"].nunique()
        for row, (name, total) in enumerate(top.sum(axis=1).items()):
            text = f"{counts.get(name, 0)}/{selected['fold'].nunique()} folds"
            axes.annotate(text, (total, row), (4, 0), textcoords="offset points", va="center")
        axes.set_xlim(0, 1.18 * top.sum(axis=1).max() or 1)
        caption += " Beside each bar: the folds that chose the feature; in the others it counts 0."
    return figure, caption


def _swarm(values: np.ndarray, bin_width: float) -> np.ndarray:
    """Offsets within ±0.4 that stack the dots of each bin on alternate sides."""
    place = pd.Series(values).groupby(np.round(values / bin_width)).cumcount().to_numpy()
    offset = (place + 1) // 2 * np.where(place % 2, 1, -1)
    return 0.4 * offset / max(np.abs(offset).max(), 5)


def _beeswarm(shap: pd.DataFrame, features: pd.Index) -> Captioned:
    name, scale = shap["class"].iloc[0], shap["scale"].iloc[0]
    shap = shap[shap["feature"].isin(features)]
    figure, axes = labelled_rows(features, 0.28)
    bin_width = np.ptp(shap["shap"]) / 120 or 1.0
    axes.axvline(0, color=MUTED, lw=0.8, zorder=0)
    swarms = []
    for row, feature in enumerate(features):
        its = shap[shap["feature"] == feature]
        its = its.sample(min(len(its), _MAX_DOTS), random_state=0)
        x, rank = its["shap"].to_numpy(), (its["value"].rank() - 0.5) / its["value"].count()
        size = np.full(len(its), 8 if len(its) > 100 else 16)
        swarms.append([x, row + _swarm(x, bin_width), size, 100 * rank])
    x, y, size, percentile = np.hstack(swarms)
    known = ~np.isnan(percentile)
    axes.scatter(x[~known], y[~known], size[~known], MUTED, lw=0)
    dots = axes.scatter(x[known], y[known], size[known], percentile[known], cmap="viridis", lw=0)
    dots.set_clim(0, 100)
    figure.colorbar(dots, ax=axes, label="Feature value (percentile)", aspect=30, pad=0.02)
    axes.set(xlabel=f"SHAP value ({scale})", title=f"Evidence for {name}")
    return figure, (
        f"A dot per held-out epoch: right of zero speaks for {name}, left against. "
        "Yellow dots are high values of the feature, purple ones low."
    )


def _spearman(shap: pd.DataFrame, features: pd.Index) -> Captioned | None:
    if len(features) < 2:
        return None
    lines = shap[shap["feature"].isin(features)].drop_duplicates([*_ROW, "feature"])
    values = lines.astype({"feature": str}).set_index([*_ROW, "feature"])["value"].unstack()
    matrix = values[features].corr("spearman", min_periods=5)
    matrix.index = pd.Index([f"{name}  {n:2}" for n, name in enumerate(features, 1)])
    figure, axes = number_matrix(matrix, 1, "Spearman correlation", 2)
    axes.set_xticks(range(len(features)), [str(n + 1) for n in range(len(features))])
    axes.set_xlabel("Feature, numbered as on the left")
    return figure, (
        "How the top features' values go together. Features near ±1 tell the same story and share "
        "the credit; a blank marks a pair with too few values in common."
    )


def _by_frequency(bands: pd.DataFrame, label: str) -> Figures:
    """A line per column, over those of the rows' bands that are single frequencies."""
    table = bands.loc[[band for band in order_bands(bands.index) if frequency_hz(band) is not None]]
    if len(table) < 2:
        return {}
    figure, axes = new_axes(WIDTH_IN, 3.2)
    freqs = np.array([frequency_hz(band) for band in table.index], float)
    for name, colour in column_colours(table).items():
        axes.plot(freqs, table[name], color=colour, marker=".", ms=4, label=name)
    axes.set(xlabel="Frequency (Hz)", ylabel=label, ylim=(0, None))
    column_legend(figure, table)
    caption = "Importance at each frequency, summed over channels and measures."
    return {"shap_frequency": (figure, caption)}


def _totals(mean: pd.DataFrame, channels: Sequence[str], label: str) -> Figures:
    bands = totals(mean, "band", channels)
    bands = bands.loc[order_bands(bands.index)]
    single = np.array([frequency_hz(band) is not None for band in bands.index], bool)
    figures = _by_frequency(bands, label)
    if (~single).sum() > 1:
        caption = "Importance summed by band. A band with more features has more to sum."
        named = bands[~single].rename({BROAD: "broadband"})
        figures["shap_bands"] = stacked_bars(named, label), caption
    by_channel = largest_first(totals(mean, "channel", channels))
    if len(by_channel) > 1:
        which = f": the top {N_BARS} of {len(by_channel)}" if len(by_channel) > N_BARS else ""
        caption = f"Importance summed by channel{which}."
        figures["shap_channels"] = stacked_bars(by_channel.head(N_BARS), label), caption
    if scalp := scalp_map(by_channel.sum(axis=1), label):
        caption = "Importance by electrode, nose up: where the model looks, not where sources lie."
        figures["shap_scalp"] = scalp, caption
    return figures


def importance_figures(importance: pd.DataFrame) -> Figures:
    """Return the figures of one model's lines of `importance.parquet`, each with its caption."""
    figures: Figures = {}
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
        label_columns(axes, order, 50)
        caption = "What shuffling one feature costs each class; red marks a class that needs it."
        figures["permutation_classes"] = figure, caption
    if len(gain := importance[importance["method"] == "gain"]):
        figures["gain"] = (
            fold_bars(gain, "Share of the trees' total gain"),
            "How much each feature's splits improve the fit to the training data; a dot per fold.",
        )
    return figures


def occlusion_figures(importance: pd.DataFrame) -> Figures:
    """Return the figures of one model's lines of `importance.parquet`, each with its caption."""
    lines = _occlusion_lines(importance)
    if not len(lines):
        return {}
    figures = {"occlusion": found} if (found := _occlusion_overview(lines)) else {}
    by_class = lines[lines["class"] != OVERALL]
    mean = by_class.pivot_table("importance", "class", "feature")
    figure, taken = _occlusion_matrix(mean.loc[list(order_classes(by_class["class"]))])
    caption = f"{_FALL} {taken}. Red marks a class that needs it."
    return figures | {"occlusion_classes": (figure, caption)}


def rival_occlusion_figures(importance: pd.DataFrame) -> Figures:
    """Return a figure for each of a few models, or one for all if there are many."""
    lines = _occlusion_lines(importance)
    lines = lines[lines["class"] == OVERALL]
    models = list(lines["model"].unique())
    if len(models) > _MAX_APART:
        mean = lines.pivot_table("importance", "model", "feature").loc[models]
        figure, taken = _occlusion_matrix(mean.rename(model_title))
        return {"occlusion_nets": (figure, f"{_FALL} {taken}. Red marks a net that needs it.")}
    return {
        f"occlusion_{model}": (found[0], f"{model_title(model)}. {found[1]}")
        for model in models
        if (found := _occlusion_overview(lines[lines["model"] == model]))
    }


def _occlusion_lines(importance: pd.DataFrame) -> pd.DataFrame:
    lines = importance[importance["method"] == METHOD]
    lines = lines.astype(dict.fromkeys(("model", "class", "feature"), str))
    return lines.assign(importance=100 * lines["importance"])


def _occlusion_overview(lines: pd.DataFrame) -> Captioned | None:
    """One model's channels, or its bands if it reads a single channel."""
    lines = lines[lines["class"] == OVERALL]
    is_band = lines["feature"].str.startswith(BAND)
    channels = lines[~is_band].groupby("feature")["importance"].mean()
    if scalp := scalp_map(channels, _OCCLUSION_LABEL):
        return scalp, (
            f"{_FALL} one electrode is blanked, nose up: where the net looks, not where sources "
            "lie. Neighbours cover for each other."
        )
    if len(channels) > 1:
        caption = f"{_FALL} one channel is blanked; a dot per fold. Channels cover for each other."
        return fold_bars(lines[~is_band], _OCCLUSION_LABEL), caption
    if not is_band.any():
        return None
    bands = lines[is_band].assign(feature=lines[is_band]["feature"].str.removeprefix(BAND))
    return fold_bars(bands, _OCCLUSION_LABEL), f"{_FALL} one band is removed; a dot per fold."


def _occlusion_matrix(mean: pd.DataFrame) -> tuple[Figure, str]:
    """Draw the top channels' columns, then the bands'; also say what was taken away."""
    is_band = mean.columns.str.startswith(BAND)
    channels = list(mean.loc[:, ~is_band].max().nlargest(_N_CHANNELS).index)
    bands = order_bands(mean.columns[is_band].str.removeprefix(BAND))
    shown, names = mean[channels + [BAND + band for band in bands]], channels + bands
    figure, axes = number_matrix(shown, max(shown.abs().max().max(), 1), _OCCLUSION_LABEL, 1)
    figure.set_figheight(max(figure.get_figheight(), 2.4))  # The colour bar's label needs room.
    label_columns(axes, names, 80)
    taken = "one channel is blanked"
    if (n_channels := (~is_band).sum()) > len(channels):
        taken += f" (the top {len(channels)} of {n_channels})"
    if bands:
        axes.axvline(len(channels) - 0.5, color="white", lw=5)
        taken += " or one band is removed"
    return figure, taken
