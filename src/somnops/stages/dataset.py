"""The rows that `train`, `explain` and `report` work on."""

import math
from collections.abc import Collection
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from somnops.evaluation.dataset import Dataset
from somnops.evaluation.feature_rows import FeatureRows
from somnops.execution.cache import RecordingCache
from somnops.features import epoch_features
from somnops.hypnogram.stages import UNSCORED, StageSet, order_classes
from somnops.models.catalogue import signal_models
from somnops.models.signals import Signals
from somnops.models.smoothing import decode_bouts
from somnops.settings.sections import Settings
from somnops.settings.training import MIN_SUBJECTS
from somnops.stagers.scope import with_unseen_stages
from somnops.stages.outputs import (
    epoch_rows,
    read_flags,
    stored_context,
    stored_features,
    training_members,
)
from somnops.stages.stagers import (
    applies,
    competing_stagers,
    stage_excerpt,
    stage_members,
    stands_in,
)
from somnops.stages.study import Member, Study
from somnops.workspace.reviews import review_classes


def read_dataset(study: Study) -> Dataset:
    """Join the training recordings' features with their labels."""
    members = training_members(study)
    rows, settings = epoch_rows(study, members), study.settings
    if not settings.train.on_new_subjects:  # These protocols test on every label that trains.
        rows["label"] = rows["label"].where(rows["may_test"])
    context = stored_context(study, members[0])
    x = FeatureRows([stored_features(study, member) for member in members], context)
    labelled = rows.dropna(subset="label")
    classes = _classes(study, labelled)
    y = pd.Index(classes).get_indexer(rows["label"])
    reach, causal = settings.features.context.reach, settings.signal.causal
    step = settings.signal.stride_s * settings.signal.resample_hz
    span = settings.signal.n_samples + (round(step, 6) % 1 > 0)  # Starts round to whole samples.
    overlap = math.ceil(round(span / step, 6)) - 1
    data = Dataset(
        x, y, rows, context.names, classes, reach, None, causal, overlap, settings.features.context
    )
    data = _with_bouts(study, replace(data, trains_only=_trains_only(rows, settings)))
    if (is_corrected := (y >= 0) & (rows["corrected"] != "").to_numpy()).any():
        corrected = pd.Index(classes).get_indexer(rows["corrected"])
        data = replace(data, corrected=np.where(is_corrected, corrected, y))
    if not study.input.has_signal:
        return data
    starts = np.flatnonzero(rows["recording"] != rows["recording"].shift())
    recompute = partial(_recompute, study, members, starts)
    data = replace(data, kinds=tuple(dict.fromkeys(study.input.kinds)), recompute=recompute)
    baseline = settings.train.stager if applies(study, classes) else ""
    staged, rescore = {}, {}
    for name in dict.fromkeys(filter(None, [baseline, *competing_stagers(study, classes)])):
        staged[name], cache = stage_members(study, members, name, classes)
        rescore[name] = partial(_rescore, study, members, starts, name, cache, classes)
    data = replace(data, staged=staged, rescore=rescore, has_baseline=bool(baseline))
    if signal_models(settings.train.models):
        parts = [study.load_epochs(member, lazy=True).data for member in members]
        return replace(data, signal=Signals.of(parts, data.run))
    return data


def _with_bouts(study: Study, data: Dataset) -> Dataset:
    labels, step_s = study.settings.labels, study.settings.signal.stride_s
    stages = StageSet.of(data.classes, labels.rename)
    if labels.min_bout_s or not labels.rem_from_wake:
        decode = partial(decode_bouts, stage_set=stages, epoch_s=step_s, labels_settings=labels)
        data = replace(data, decode=decode)
    if not study.input.has_signal:  # A table's rows may be any sample of its epochs.
        steps_s = data.rows.groupby("recording")["onset"].diff()
        step_s = float(np.nan_to_num(steps_s[steps_s > 0].min()))
    return replace(data, bout_step_s=step_s) if stages.nrem else data


def _classes(study: Study, labelled: pd.DataFrame) -> tuple[str, ...]:
    classes = order_classes({*labelled["label"], *labelled["corrected"]} - {"", UNSCORED})
    if not labelled["in_file"].any() and applies(study, classes):
        return review_classes((), study.settings)  # A few reviews may well miss a stage.
    if stands_in(study, classes, labelled["subject"].nunique()):
        return with_unseen_stages(classes, study.settings)
    return classes


def _trains_only(rows: pd.DataFrame, settings: Settings) -> np.ndarray | None:
    """Epochs that were picked for review never test. Other assisted ones do if need be."""
    labelled = rows[rows["label"].notna() & rows["may_test"]]
    n_human = labelled["subject"][labelled["source"] == "human"].nunique()
    is_enough = n_human >= MIN_SUBJECTS or (
        n_human and labelled["subject"].nunique() < MIN_SUBJECTS
    )
    barred = rows["label"].notna() & ~rows["may_test"]
    if is_enough and settings.train.on_new_subjects:
        is_allowed = rows["in_file"] & settings.labels.test_assisted
        barred |= (rows["source"] == "assisted") & ~is_allowed
    return barred.to_numpy() if barred.any() else None


def _rescore(
    study: Study,
    members: list[Member],
    starts: np.ndarray,
    name: str,
    cache: RecordingCache,
    classes: tuple[str, ...],
    rows: np.ndarray,
    gain: float,
    lost: Collection[str],
) -> np.ndarray:
    at = int(np.searchsorted(starts, rows[0], side="right")) - 1
    member, own = members[at], rows - starts[at]
    return stage_excerpt(study, member, name, cache[member.recording], classes, own, gain, lost)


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
    stored, own = study.load_epochs(members[at], lazy=True), rows - starts[at]
    is_kept = np.array([study.cohort.channels[name] not in lost for name in stored.channels])
    epochs = replace(stored, data=stored.data[own] * (gain * is_kept[:, None]).astype(np.float32))
    usable = read_flags(study, members[at]).usable[own] & is_kept
    return epoch_features(epochs, usable, study.settings.features).to_numpy(), epochs.data
