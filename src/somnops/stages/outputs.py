"""Reading what earlier stages wrote about each recording."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from somnops.evaluation.feature_rows import FeatureRows, Part
from somnops.features.context import Context
from somnops.files import read_json, write_json
from somnops.quality.artifacts import DEAD
from somnops.quality.flags import SCORED_NOISE, Flags, flag_epochs, seems_all_noise
from somnops.stages.study import Member, Study

MEASURES = "measures.npz"
_FEATURES, _SEGMENTS, _NAMES = "features.npy", "segments.npy", "features.json"


def training_members(study: Study) -> list[Member]:
    """Return the recordings that passed QC and have a usable label, from a file or a review."""
    table = pd.read_parquet(study.build.qc_table)
    kept = set(table["recording"][table["kept"] & (table["n_scored"] > 0)])
    return [member for member in study.cohort.members if member.recording in kept]


def members_to_score(study: Study) -> list[Member]:
    """Return the recordings with sound signal that lack labels, wholly or in part."""
    table = pd.read_parquet(study.build.qc_table)
    sound = set(table["recording"][table["signal_ok"]])
    return [m for m in study.cohort.members if m.recording in sound and m.is_to_score]


def _failed_qc(study: Study) -> dict[str, str]:
    """Return why each recording that needs scoring cannot get it."""
    table = pd.read_parquet(study.build.qc_table)
    wanted = [member.recording for member in study.cohort.members if member.is_to_score]
    failed = table[table["recording"].isin(wanted) & ~table["signal_ok"]]
    pairs = zip(failed["recording"], failed["reason"], strict=True)
    return {name: f"It failed quality control. {reason}" for name, reason in pairs}


def read_measures(study: Study, member: Member) -> dict[str, np.ndarray]:
    """Return a recording's artifact measures. `SCORED_NOISE` is a key where labels overrule one."""
    with np.load(study.artifacts[member.recording] / MEASURES) as stored:
        measures = dict(stored)
    if member.has_labels and seems_all_noise(measures, study.input.kinds):
        measures[SCORED_NOISE] = measures.pop(DEAD)
    return measures


def write_features(table: pd.DataFrame, segment: np.ndarray, folder: Path) -> None:
    """Store the features of a recording's single epochs. Their context is made on reading."""
    np.save(folder / _FEATURES, np.ascontiguousarray(table.to_numpy(np.float32)))
    np.save(folder / _SEGMENTS, segment.astype(np.int32))
    write_json(folder / _NAMES, list(table))


def read_features(study: Study, member: Member) -> tuple[np.ndarray, list[str]]:
    """Return a recording's (n_epochs, n_features) with context, and their names."""
    context = stored_context(study, member)
    return FeatureRows([stored_features(study, member)], context)[:], list(context.names)


def stored_features(study: Study, member: Member) -> Part:
    """Return a recording's features, unread."""
    folder = study.features[member.recording]
    return Part(partial(np.load, folder / _FEATURES), np.load(folder / _SEGMENTS))


def stored_context(study: Study, member: Member) -> Context:
    """Return what extends a recording's stored features."""
    names, settings = read_json(study.features[member.recording] / _NAMES), study.settings
    return Context(tuple(names), settings.features.context, settings.signal.causal)


def read_flags(study: Study, member: Member) -> Flags:
    """Return the flags of each epoch of a recording."""
    return flag_epochs(read_measures(study, member), study.input.kinds, study.settings.qc)


def epoch_rows(study: Study, members: Sequence[Member]) -> pd.DataFrame:
    """Return a row per stored epoch; `label` is missing where it is unscored or unusable."""
    columns = ["subject", "recording", "onset", "segment", "epoch", "flag", "usable"]
    tables = [pd.DataFrame(columns=columns)] if not members else []
    for member in members:
        grid = study.input.grid(study.load_epochs(member, lazy=True))
        epoch = study.input.label_index(grid)
        flags = read_flags(study, member)
        values = (
            member.subject,
            member.recording,
            *grid,
            epoch,
            flags.text,
            flags.scored,
        )
        tables.append(pd.DataFrame(dict(zip(columns, values, strict=True))))
    rows = pd.concat(tables, ignore_index=True).astype({"epoch": int, "usable": bool})
    rows = rows.merge(pd.read_parquet(study.build.labels), "left", ["recording", "epoch"])
    rows[["in_file", "may_test"]] = rows[["in_file", "may_test"]].eq(True)
    return rows.assign(labelled=rows["label"].notna(), label=rows["label"].where(rows["usable"]))
