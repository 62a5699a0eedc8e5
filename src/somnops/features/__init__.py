"""The feature families, whose features are named `CHANNEL_band_measure`."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from somnops._plugins import Registry
from somnops.errors import InputError, suggest
from somnops.features import connectivity, fine_spectra, spectral, time_domain, wavelet
from somnops.features.batch import Batch
from somnops.features.context import add_context
from somnops.features.names import pair_names
from somnops.settings.sections import FeatureSettings
from somnops.signal.epochs import Epochs

Family = Callable[[Batch], dict[str, np.ndarray]]
"""Returns an (n_epochs, n_channels) array for each `band_measure`, or, for a feature of all
channels together, an (n_epochs,) array under its whole name. A feature of pairs is
(n_epochs, n_channels, n_channels), and is read from the diagonal up."""

_BUILT_IN: dict[str, Family] = {
    "spectral": spectral.spectral,
    "time": time_domain.time_domain,
    "complexity": time_domain.complexity,
    "band_ratios": spectral.band_ratios,
    "emd": fine_spectra.emd_spectrum,
    "multitaper": fine_spectra.multitaper_spectrum,
    "fft": fine_spectra.fft_spectrum,
    "vigilance": spectral.vigilance,
    "coupling": connectivity.coupling,
    "mmd": spectral.max_min_distance,
    "raw": time_domain.raw,
    "wavelet": wavelet.wavelet,
    "welch": spectral.welch,
    "connectivity": connectivity.connectivity,
    "graph": connectivity.graph,
    "aperiodic": spectral.aperiodic,
    "alpha_peak": spectral.alpha_peak,
    "tangent": connectivity.tangent,
    "window_time": time_domain.window_time,
    "window_spectrum": fine_spectra.window_spectrum,
}
_BATCH_SAMPLES = 2**19


def _as_family(found: Any) -> Family:
    if not callable(found):
        raise TypeError("its entry point names no function")
    return found


FAMILIES = Registry[Family]("features", _BUILT_IN, _as_family)


def check_families(settings: FeatureSettings) -> None:
    """Raise if a family is unknown, or its plug-in cannot be loaded."""
    _families(settings)


def _families(settings: FeatureSettings) -> list[Family]:
    for name in settings.families:
        if not FAMILIES.has(name):
            hint = suggest(name, FAMILIES.names())
            raise InputError(f"features.families: no family '{name}'. {hint}")
    return [FAMILIES[name] for name in settings.families]


def extract_features(epochs: Epochs, usable: np.ndarray, settings: FeatureSettings) -> pd.DataFrame:
    """Return a float32 row per epoch, context included.

    Where `usable`, (n_epochs, n_channels), is false the channel's features are NaN, and take
    no part in scaling or in the neighbours' context.
    """
    table = epoch_features(epochs, usable, settings)
    return add_context(table, epochs.grid.segment, settings.context, epochs.causal)


def epoch_features(epochs: Epochs, usable: np.ndarray, settings: FeatureSettings) -> pd.DataFrame:
    """Return the families' features, which look at one epoch each."""
    families, step = _families(settings), max(1, _BATCH_SAMPLES // epochs.data[0].size)
    blocks = []
    for first in range(0, len(epochs.data), step):
        rows = slice(first, first + step)
        batch = Batch(np.asarray(epochs.data[rows]), epochs.sfreq, settings, usable[rows])
        measures = {k: v for family in families for k, v in family(batch).items()}
        columns = _columns(measures, epochs.channels, usable[rows])
        blocks.append(np.array(list(columns.values()), np.float32).T)
    return pd.DataFrame(np.concatenate(blocks), columns=list(columns))


def table_features(rows: pd.DataFrame, settings: FeatureSettings, causal: bool) -> pd.DataFrame:
    """Add context to one recording's rows of a feature table, taking them as consecutive."""
    return add_context(rows, np.zeros(len(rows), int), settings.context, causal)


def _columns(
    measures: dict[str, np.ndarray], channels: tuple[str, ...], usable: np.ndarray
) -> dict[str, np.ndarray]:
    columns = {}
    for name, values in measures.items():
        if values.ndim == 1:
            columns[name] = np.where(usable.any(axis=1), values, np.nan)
        elif values.ndim == 3:
            first, second = np.triu_indices(len(channels))
            names = [f"{pair}_{name}" for pair in pair_names(channels)]
            entries = np.where(
                usable[:, first] & usable[:, second], values[:, first, second], np.nan
            )
            columns.update(zip(names, entries.T, strict=True))
        else:
            names = [f"{channel}_{name}" for channel in channels]
            columns.update(zip(names, np.where(usable, values, np.nan).T, strict=True))
    return columns
