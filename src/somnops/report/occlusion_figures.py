"""Figures of which channels and bands the nets that read the signal depend on."""

import pandas as pd
from matplotlib.figure import Figure

from somnops.explain.importance import OVERALL
from somnops.explain.occlusion import BAND, METHOD
from somnops.features.names import order_bands
from somnops.hypnogram.stages import order_classes
from somnops.models.catalogue import model_title
from somnops.report.figures import Captioned
from somnops.report.row_figures import fold_bars, number_matrix
from somnops.report.scalp import scalp_map

_LABEL = "Fall in probability (points)"
_FALL = "The fall in the true class's probability, in percentage points, when"
_N_CHANNELS, _MAX_APART = 10, 3


def occlusion_figures(importance: pd.DataFrame) -> dict[str, Captioned]:
    """Return the figures of one model's lines of `importance.parquet`, each with its caption."""
    lines = _lines(importance)
    if not len(lines):
        return {}
    figures = {"occlusion": found} if (found := _overview(lines)) else {}
    by_class = lines[lines["class"] != OVERALL]
    mean = by_class.pivot_table("importance", "class", "feature")
    figure, taken = _table(mean.loc[list(order_classes(by_class["class"]))])
    caption = f"{_FALL} {taken}. Red marks a class that needs it."
    return figures | {"occlusion_classes": (figure, caption)}


def rival_occlusion_figures(importance: pd.DataFrame) -> dict[str, Captioned]:
    """Return a figure for each of a few models, or one for all if there are many."""
    lines = _lines(importance)
    lines = lines[lines["class"] == OVERALL]
    models = list(lines["model"].unique())
    if len(models) > _MAX_APART:
        mean = lines.pivot_table("importance", "model", "feature").loc[models]
        figure, taken = _table(mean.rename(model_title))
        return {"occlusion_nets": (figure, f"{_FALL} {taken}. Red marks a net that needs it.")}
    return {
        f"occlusion_{model}": (found[0], f"{model_title(model)}. {found[1]}")
        for model in models
        if (found := _overview(lines[lines["model"] == model]))
    }


def _lines(importance: pd.DataFrame) -> pd.DataFrame:
    lines = importance[importance["method"] == METHOD]
    lines = lines.astype(dict.fromkeys(("model", "class", "feature"), str))
    return lines.assign(importance=100 * lines["importance"])


def _overview(lines: pd.DataFrame) -> Captioned | None:
    """One model's channels, or its bands if it reads a single channel."""
    lines = lines[lines["class"] == OVERALL]
    is_band = lines["feature"].str.startswith(BAND)
    channels = lines[~is_band].groupby("feature")["importance"].mean()
    if scalp := scalp_map(channels, _LABEL):
        return scalp, (
            f"{_FALL} one electrode is blanked, nose up: where the net looks, not where sources "
            "lie. Neighbours cover for each other."
        )
    if len(channels) > 1:
        caption = f"{_FALL} one channel is blanked; a dot per fold. Channels cover for each other."
        return fold_bars(lines[~is_band], _LABEL), caption
    if not is_band.any():
        return None
    bands = lines[is_band].assign(feature=lines[is_band]["feature"].str.removeprefix(BAND))
    return fold_bars(bands, _LABEL), f"{_FALL} one band is removed; a dot per fold."


def _table(mean: pd.DataFrame) -> tuple[Figure, str]:
    """Draw the top channels' columns, then the bands'; also say what was taken away."""
    is_band = mean.columns.str.startswith(BAND)
    channels = list(mean.loc[:, ~is_band].max().nlargest(_N_CHANNELS).index)
    bands = order_bands(mean.columns[is_band].str.removeprefix(BAND))
    shown, names = mean[channels + [BAND + band for band in bands]], channels + bands
    figure, axes = number_matrix(shown, max(shown.abs().max().max(), 1), _LABEL, 1)
    figure.set_figheight(max(figure.get_figheight(), 2.4))  # The colour bar's label needs room.
    tilt = 30 if max(map(len, names)) * len(names) > 80 else 0
    axes.set_xticks(range(len(names)), names, rotation=tilt, ha="right" if tilt else "center")
    taken = "one channel is blanked"
    if (n_channels := (~is_band).sum()) > len(channels):
        taken += f" (the top {len(channels)} of {n_channels})"
    if bands:
        axes.axvline(len(channels) - 0.5, color="white", lw=5)
        taken += " or one band is removed"
    return figure, taken
