"""Short crops of the recordings, each treated as a recording of its own, to train on.

Context that is scaled within a recording says little about a nap, whose stages have other shares
than a night's. A model that has seen crops learns when not to rely on it.
"""

import zlib
from collections.abc import Collection, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from somnops.evaluation.dataset import Dataset
from somnops.evaluation.feature_rows import FeatureRows, Part, with_parts
from somnops.evaluation.nested import Map
from somnops.features.context import column_quantiles
from somnops.models.catalogue import stagers_of
from somnops.models.signals import Signals
from somnops.models.stager import FittedModel, Inputs
from somnops.settings.training import TrainSettings

SHORTEST, LONGEST = 16, 128
"""In epochs."""
_MEAN_LENGTH = 54
_MOST_ROWS = 40_000
_LOST_SHARE = 0.2
_OFFSET_SDS = 0.25


class _Crop(NamedTuple):
    """The rows that it shows, their features, and the stagers' probabilities."""

    rows: np.ndarray
    part: Part
    staged: dict[str, np.ndarray]


def add_crops(data: Dataset, settings: TrainSettings, map: Map = map) -> Dataset:
    """Return the data with crops after its own rows. Each keeps its subject, and so its fold."""
    if not settings.crops or data.source is not None:
        return data
    share = min(settings.crops, _MOST_ROWS / len(data.scored))
    found = map(partial(_crops_of, data, settings, share), recording_rows(data, data.scored))
    if not (crops := [crop for own in found for crop in own]):
        return data
    sources, parts, rescored = zip(*crops, strict=True)
    source = np.concatenate([np.arange(len(data.y)), *sources])
    table = data.rows.iloc[source].reset_index(drop=True)
    numbers = np.repeat(np.arange(len(sources)), [len(each) for each in sources])
    table.loc[len(data.y) :, "recording"] += pd.array([f"\ncrop {n}" for n in numbers], dtype=str)
    return replace(
        data,
        x=with_parts(data.x, parts, data.extension),
        y=data.y[source],
        corrected=None if data.corrected is None else data.corrected[source],
        rows=table,
        signal=data.signal and data.signal[source],
        source=source,
        has_baseline=data.baseline in rescored[0],
        staged={
            name: np.concatenate([data.staged[name], *(each[name] for each in rescored)])
            for name in data.staged
            if name in rescored[0]
        },
    )


def _crops_of(
    data: Dataset, settings: TrainSettings, share: float, rows: np.ndarray
) -> list[_Crop]:
    stagers = set(stagers_of(settings.models).values())
    name, crops = data.rows["recording"].iloc[rows[0]], []
    rng = np.random.default_rng([settings.seed, zlib.crc32(name.encode())])
    # With many recordings, one crop of each would be too many.
    n_wanted = share * np.count_nonzero(data.y[rows] >= 0)
    if share < settings.crops and rng.random() > n_wanted / _MEAN_LENGTH:
        return []
    for own in (rows[crop] for crop in _draw(data.y[rows], share, rng)):
        base, gain, lost = _varied(data, own, rng)
        part = Part(base.astype(np.float32), data.run[own])
        staged = {name: data.rescore[name](own, gain, lost) for name in stagers}
        crops.append(_Crop(own, part, staged))
    return crops


def _draw(y: np.ndarray, share: float, rng: np.random.Generator) -> Iterator[slice]:
    """Place each crop around an epoch of a random class, so that rare stages fill some too."""
    classes, n_left = np.unique(y[y >= 0]), share * np.count_nonzero(y >= 0)
    while len(classes) > 1 and len(y) > SHORTEST and n_left > 0:
        length = min(len(y), round(SHORTEST * (LONGEST / SHORTEST) ** rng.random()))
        anchor = rng.choice(np.flatnonzero(y == rng.choice(classes)))
        start = int(np.clip(anchor - rng.integers(length), 0, len(y) - length))
        yield slice(start, start + length)
        n_left -= length


def _varied(
    data: Dataset, rows: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, float, list[str]]:
    """Return the rows' features at half to double gain, at times without the EOG or the EMG.

    The gain and the lost kinds come with them. What a gain does to a table's columns is not known,
    so each gets a small offset instead.
    """
    if data.recompute:
        lost = [kind for kind in data.kinds if kind != "eeg" and rng.random() < _LOST_SHARE]
        gain = 2 ** rng.uniform(-1, 1)
        return data.recompute(rows, gain, lost)[0], gain, lost
    base = data.x[rows, : data.n_base]
    low, high = np.nan_to_num(column_quantiles(base, [0.16, 0.84]))
    return base + (high - low) / 2 * rng.normal(0, _OFFSET_SDS, data.n_base), 1.0, []


def recording_rows(data: Dataset, rows: np.ndarray) -> list[np.ndarray]:
    """Return all rows, labelled or not, of each recording that `rows` touch."""
    return [data.recordings[name] for name in data.rows["recording"].iloc[rows].unique()]


def excerpt(
    data: Dataset,
    rows: np.ndarray,
    gain: float = 1.0,
    lost: Collection[str] = (),
    stager: FittedModel | None = None,
) -> Inputs:
    """Compute the context of some consecutive rows of one recording from those rows alone.

    `gain` multiplies the signal, and the kinds of channel in `lost` are missing. Both need
    `data.recompute`, which a table lacks. Only what `stager` reads is computed.
    """
    run, names = data.run[rows], stager.stagers if stager else ()
    staged = {name: data.rescore[name](rows, gain, lost) for name in names}
    if stager and not stager.learns:
        return Inputs(data.x[rows, :0], run, data.usable[rows], staged=staged)
    if gain == 1 and not lost:
        base = data.x[rows, : data.n_base]
        signal = None if data.signal is None else Signals.of([data.signal.read(rows)], run)
    else:
        assert data.recompute
        base, epochs = data.recompute(rows, gain, lost)
        signal = Signals.of([epochs], run)
    x = FeatureRows([Part(base, run)], data.extension)[:]
    return Inputs(x, run, data.usable[rows], signal, data.y[rows], staged)
