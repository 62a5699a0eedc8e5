"""Figures of the data itself: class shares, spectra, band powers and their components."""

import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, NullFormatter
from scipy.ndimage import median_filter
from scipy.signal import welch
from sklearn.decomposition import FastICA
from sklearn.exceptions import ConvergenceWarning

from somnops.channels.names import guess_kind
from somnops.evaluation.dataset import Dataset
from somnops.features.names import BROAD, frequency_hz, order_bands, parse_name
from somnops.hypnogram.plot import class_colours
from somnops.signal.epochs import Epochs
from somnops.viz.style import WIDTH_IN, Captioned, Figures, new_axes, new_figure, shortened

_MAX_SUBJECT_BARS = 150
_MAX_SPECTRUM_RECORDINGS = 30
_MAX_SPECTRUM_EPOCHS = 12
_CAP_CHANNELS = 8
_MIN_ICA_ROWS, _MAX_ICA_ROWS = 50, 3000


def data_figures(
    data: Dataset,
    epochs: Callable[[str], Epochs] | None,
    band_hz: tuple[float, float] | None = None,
) -> Figures:
    """Return the figures that apply, each with its caption.

    `epochs` loads a recording by name, and is None for a feature table. Spectra are drawn within
    the filter's `band_hz`; without it, up to where their power falls away.
    """
    if not len(data.scored):
        return {}
    powers, where = band_powers(data)
    figures = {
        "class_shares": _class_shares(data),
        "subject_shares": _subject_shares(data),
        "spectra": _spectra(data, epochs, band_hz) if epochs else None,
        "band_power": _band_power(data, powers, where),
        "band_ica": _components(data, powers, where),
    }
    return {name: figure for name, figure in figures.items() if figure}


def band_powers(data: Dataset) -> tuple[pd.DataFrame, str]:
    """Return log10 power, a row per scored row and a column per band, and where it is measured."""
    names = {
        index: name
        for index, name in enumerate(map(parse_name, data.features))
        if name and name.measure == "logPower"
        if name.band != BROAD and frequency_hz(name.band) is None
    }
    if not names:
        return pd.DataFrame(), ""
    shown, where = _shown_channels([name.channel or "all channels" for name in names.values()])
    powers = {}
    for band in order_bands(name.band for name in names.values()):
        columns = [
            index
            for index, name in names.items()
            if name.band == band and (name.channel or "all channels") in shown
        ]
        values = np.concatenate(
            [
                data.x[rows, : max(columns, default=0) + 1][:, columns]
                for rows in data.batches(data.scored)
            ]
        )
        powers[band] = pd.DataFrame(np.where(np.isfinite(values), values, np.nan)).mean(axis=1)
    return pd.DataFrame(powers).dropna(axis=1, how="all"), where


def _shown_channels(channels: list[str]) -> tuple[list[str], str]:
    """The first EEG channel, or all of a cap's, and words that say which."""
    channels = list(dict.fromkeys(channels))
    eeg = [name for name in channels if guess_kind(name) in ("eeg", "unknown")] or channels
    if len(eeg) >= _CAP_CHANNELS:
        return eeg, f"mean of {len(eeg)} channels"
    return eeg[:1], eeg[0]


def _legend(figure: Figure, classes: tuple[str, ...]) -> None:
    colours = class_colours(classes)
    handles = [Line2D([], [], ls="", marker="s", ms=8, color=colours[name]) for name in classes]
    columns = max(1, min(8, 90 // (max(map(len, classes)) + 6)))
    figure.legend(handles, classes, loc="outside upper center", ncols=columns, frameon=False)


def _class_shares(data: Dataset) -> Captioned:
    counts = np.bincount(data.y[data.scored], minlength=len(data.classes))
    shares = 100 * counts / counts.sum()
    figure, axes = new_axes(WIDTH_IN, 0.7 + 0.28 * len(counts))
    colours = class_colours(data.classes)
    bars = axes.barh(data.classes, shares, color=[colours[name] for name in data.classes])
    labels = [f"{share:.1f} % ({count:,})" for share, count in zip(shares, counts, strict=True)]
    axes.bar_label(bars, labels, padding=4)
    axes.set(xlabel="Share of scored epochs (%)", xlim=(0, 1.25 * shares.max()))
    axes.invert_yaxis()
    axes.grid(False)
    return figure, "Scored epochs by class."


def _subject_shares(data: Dataset) -> Captioned | None:
    if not 3 <= data.n_subjects <= _MAX_SUBJECT_BARS:
        return None
    subject = data.rows["subject"].to_numpy()[data.scored]
    shares = 100 * pd.crosstab(subject, data.y[data.scored], normalize="index")
    if len(shares.drop_duplicates()) == 1:  # A balanced design: the overall shares say it all.
        return None
    step = -(-len(shares) // 50)
    names = [shortened(str(name), 8, 11) for name in shares.index[::step]]
    figure, axes = new_axes(WIDTH_IN, 2.8 + 0.06 * max(map(len, names)))
    colours = class_colours(data.classes)
    places, bottom = np.arange(len(shares)), np.zeros(len(shares))
    for code in shares:
        axes.bar(places, shares[code], 0.85, bottom=bottom, color=colours[data.classes[code]])
        bottom = bottom + shares[code].to_numpy()
    axes.set_xticks(places[::step], names, rotation=90 if len(names) > 4 else 0, size=8)
    axes.set(xlabel="Subject", ylabel="Share of scored epochs (%)")
    axes.set(xlim=(-0.6, len(shares) - 0.4), ylim=(0, 100))
    axes.grid(False)
    _legend(figure, data.classes)
    return figure, "A bar per subject. Expect unsteady scores where a class is rare or absent."


def subject_spectra(data: Dataset, load: Callable[[str], Epochs]) -> tuple[pd.DataFrame, str]:
    """Return µV²/Hz, a row per class and subject and a column per Hz, and where it is measured.

    Each is the median over a seeded sample of epochs, so that an artefact does not set it.
    """
    rows = data.rows.assign(y=data.y, epoch=data.rows.groupby("recording").cumcount())
    rows = rows[rows["y"] >= 0]
    # Drawn by class, so that a class of few recordings is not missed.
    pairs = rows[["recording", "y"]].drop_duplicates().sample(frac=1, random_state=0)
    recordings = pairs.groupby("y").head(_MAX_SPECTRUM_RECORDINGS)["recording"]
    spectra, where = [], ""
    for recording, its in rows[rows["recording"].isin(recordings)].groupby("recording"):
        epochs = load(str(recording))
        shown, where = _shown_channels(list(epochs.channels))
        its = its.sample(frac=1, random_state=0).groupby("y").head(_MAX_SPECTRUM_EPOCHS)
        signal = epochs.data[np.ix_(its["epoch"], [epochs.channels.index(c) for c in shown])]
        window = min(signal.shape[-1], round(4 * epochs.sfreq))
        freqs, psd = welch(signal, epochs.sfreq, nperseg=window)
        index = pd.MultiIndex.from_frame(its[["y", "subject"]])
        spectra.append(pd.DataFrame(psd.mean(axis=1), index, freqs))
    return pd.concat(spectra).groupby(["y", "subject"]).median(), where


def _pass_band(freqs: np.ndarray, psd: np.ndarray) -> tuple[float, float]:
    """End where power falls eightfold within a third of an octave: filters do so, EEG does not."""
    smooth = median_filter(psd, 9, mode="nearest")
    beyond = np.maximum.accumulate(smooth[::-1])[::-1]
    falls = (freqs >= 18) & (np.interp(1.25 * freqs, freqs, beyond) < smooth / 8)
    return 0.5, freqs[falls.argmax()] if falls.any() else 0.8 * freqs[-1]


def _spectra(
    data: Dataset, load: Callable[[str], Epochs], band_hz: tuple[float, float] | None
) -> Captioned | None:
    spectra, where = subject_spectra(data, load)
    freqs = spectra.columns.to_numpy(float)
    low, high = band_hz or _pass_band(freqs, spectra.median().to_numpy())
    inside = (freqs > 0) & (freqs >= low) & (freqs <= high)
    spectra, freqs = spectra.loc[:, inside], freqs[inside]
    if len(freqs) < 2 or not (spectra > 0).any(axis=None):
        return None
    figure, axes = new_axes(WIDTH_IN, 3.8)
    colours = class_colours(data.classes)
    for code in spectra.index.unique("y"):
        lower, median, upper = spectra.loc[code].quantile([0.25, 0.5, 0.75]).to_numpy()
        colour = colours[data.classes[code]]
        axes.fill_between(freqs, lower, upper, color=colour, alpha=0.13, lw=0)
        axes.plot(freqs, median, color=colour)
    axes.set(xlabel="Frequency (Hz)", ylabel="Power density (µV²/Hz)", yscale="log")
    axes.set_xlim(0, freqs[-1])
    axes.yaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_minor_formatter(NullFormatter())
    _legend(figure, data.classes)
    return figure, (
        f"Spectra of sampled epochs ({where}): the median of "
        f"{len(spectra.index.unique('subject'))} subjects, with their middle half shaded."
    )


def _band_power(data: Dataset, powers: pd.DataFrame, where: str) -> Captioned | None:
    if powers.empty:
        return None
    medians = powers.groupby([data.y[data.scored], data.subject[data.scored]]).median()
    n_rows = -(-powers.shape[1] // 6)
    figure = new_figure(WIDTH_IN, 0.7 + 2.5 * n_rows)
    colours, rng = class_colours(data.classes), np.random.default_rng(0)
    n_columns = -(-powers.shape[1] // n_rows)
    for panel, band in enumerate(powers):
        axes = figure.add_subplot(n_rows, n_columns, panel + 1)
        for code in medians.index.unique(0):
            values = medians[band].loc[code].dropna()
            places = code + rng.uniform(-0.25, 0.25, len(values))
            axes.scatter(places, values, 12, colours[data.classes[code]], alpha=0.7, lw=0)
            axes.hlines(values.median(), code - 0.4, code + 0.4, color="black", lw=1.3)
        axes.set(title=str(band), xticks=[], xlim=(-0.6, len(data.classes) - 0.4))
        axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5]))
        if panel % n_columns == 0:
            axes.set_ylabel("Band power (log10 µV²)")
    _legend(figure, data.classes)
    return figure, (
        f"Band power ({where}): a dot per subject's median, and a line at the median of those. "
        "Where subjects differ more than classes do, new subjects are hard to classify."
    )


def _components(data: Dataset, powers: pd.DataFrame, where: str) -> Captioned | None:
    powers = powers.dropna()
    if len(powers) < _MIN_ICA_ROWS or powers.shape[1] < 3:
        return None
    sample = powers.sample(min(len(powers), _MAX_ICA_ROWS), random_state=0)
    if np.linalg.matrix_rank(sample - sample.mean()) < 2:
        return None
    with warnings.catch_warnings():
        # Unconverged components span the same plane, merely rotated.
        warnings.simplefilter("ignore", ConvergenceWarning)
        sources = FastICA(2, random_state=0).fit_transform(sample.to_numpy(float))
    colours = class_colours(data.classes)
    each = [colours[data.classes[code]] for code in data.y[data.scored][sample.index]]
    figure, axes = new_axes(WIDTH_IN, 4.2)
    size = 8 if len(sample) > 500 else 28
    axes.scatter(sources[:, 0], sources[:, 1], size, each, alpha=0.7, lw=0)
    axes.set(xlabel="Independent component 1 (SD)", ylabel="Independent component 2 (SD)")
    _legend(figure, data.classes)
    return figure, (
        f"{len(sample):,} epochs on two independent components of the band powers ({where}), "
        "found without the labels. Classes that lie apart here are easy to tell apart."
    )
