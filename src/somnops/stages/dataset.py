"""The rows that `train`, `explain` and `report` work on."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from somnops.evaluation.dataset import Dataset
from somnops.hypnogram.stages import order_classes
from somnops.models.catalogue import signal_models
from somnops.models.signals import Signals
from somnops.signal.epochs import load_epochs
from somnops.stages.outputs import epoch_rows, kept_members, read_features
from somnops.stages.study import Study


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
    data = Dataset(x, y, rows, tuple(names), classes, reach, None, causal, overlap)
    if study.input.has_signal and signal_models(settings.train.models):
        parts = [load_epochs(study.epochs[member.recording]).data for member in members]
        return replace(data, signal=Signals.of(parts, data.run))
    return data
