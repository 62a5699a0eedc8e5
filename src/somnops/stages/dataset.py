"""The rows that `train`, `explain` and `report` work on."""

import math
from collections.abc import Collection
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from somnops.evaluation.dataset import Dataset
from somnops.features import epoch_features
from somnops.hypnogram.stages import order_classes
from somnops.models.catalogue import signal_models
from somnops.models.signals import Signals
from somnops.stages.outputs import epoch_rows, kept_members, read_features, read_flags
from somnops.stages.study import Member, Study


def read_dataset(study: Study) -> Dataset:
    """Join the kept recordings' features with their labels."""
    members = kept_members(study)
    rows = epoch_rows(study, members)
    x, filled = np.empty((0, 0), np.float32), 0
    for member in members:
        table, names = read_features(study, member)
        if not filled:
            x = np.empty((len(rows), table.shape[1]), np.float32)
        x[filled : filled + len(table)] = table
        filled += len(table)
    classes = order_classes(rows["label"].dropna())
    y = pd.Index(classes).get_indexer(rows["label"])
    settings = study.settings
    reach, causal = settings.features.context.reach, settings.signal.causal
    step = settings.signal.stride_s * settings.signal.resample_hz
    span = settings.signal.n_samples + (round(step, 6) % 1 > 0)  # Starts round to whole samples.
    overlap = math.ceil(round(span / step, 6)) - 1
    data = Dataset(
        x, y, rows, tuple(names), classes, reach, None, causal, overlap, settings.features.context
    )
    if not study.input.has_signal:
        return data
    starts = np.flatnonzero(rows["recording"] != rows["recording"].shift())
    recompute = partial(_recompute, study, members, starts)
    data = replace(data, kinds=tuple(dict.fromkeys(study.input.kinds)), recompute=recompute)
    if signal_models(settings.train.models):
        parts = [study.load_epochs(member).data for member in members]
        return replace(data, signal=Signals.of(parts, data.run))
    return data


def _recompute(
    study: Study,
    members: list[Member],
    starts: np.ndarray,
    rows: np.ndarray,
    gain: float,
    lost: Collection[str],
) -> tuple[np.ndarray, np.ndarray]:
    """Compute features from the stored epochs. The artifact flags stay as they are."""
    at = int(np.searchsorted(starts, rows[0], side="right")) - 1
    stored, own = study.load_epochs(members[at]), rows - starts[at]
    is_kept = np.array([study.cohort.channels[name] not in lost for name in stored.channels])
    epochs = replace(stored, data=stored.data[own] * (gain * is_kept[:, None]).astype(np.float32))
    usable = read_flags(study, members[at]).usable[own] & is_kept
    return epoch_features(epochs, usable, study.settings.features).to_numpy(), epochs.data
