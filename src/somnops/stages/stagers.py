"""The stagers' part in a study: as its baseline, as candidates, and in place of a champion."""

from collections.abc import Collection, Iterable, Sequence
from functools import lru_cache, partial
from io import BytesIO
from pathlib import Path

import numpy as np
import pandas as pd

from somnops._plugins import plugin_stamp
from somnops.errors import InputError
from somnops.execution.cache import LATER, RecordingCache
from somnops.files import hash_of, read_json, write_bytes, write_json
from somnops.inputs.base import Prepared
from somnops.models.catalogue import stagers_of
from somnops.settings.training import MIN_SUBJECTS, TrainSettings
from somnops.stagers import CohortIdentity, Staging, find_stager
from somnops.stagers.scope import (
    _stager_title,
    identify_cohort,
    in_classes,
    unfit_models,
    why_no_stand_in,
    why_not,
)
from somnops.stages.fingerprint import fingerprint
from somnops.stages.outputs import read_flags
from somnops.stages.study import Member, Study

_NAMES = "stagers.json"


def applies(study: Study, classes: Sequence[str]) -> bool:
    """Whether `train.stager` can score the study's recordings into these classes."""
    return not why_not(study.settings, classes, study.input.has_signal)


def stands_in(study: Study, classes: Sequence[str], n_subjects: int) -> bool:
    """Whether it is the champion by default, as there are too few subjects to choose another."""
    reason = why_no_stand_in(study.settings, classes, study.input.has_signal)
    return n_subjects < MIN_SUBJECTS and not reason


def is_independent(study: Study) -> bool:
    """Whether the cohort is none of those that `train.stager` was trained on."""
    return not find_stager(study.settings.train.stager).trained_on(_identity(study))


def competing(study: Study, classes: Sequence[str]) -> tuple[TrainSettings, list[str]]:
    """Return the settings without the models that cannot compete, and warnings of that."""
    settings, unfit = study.settings.train, _unfit(study, classes)
    warnings = [
        f"The {_stager_title(study.settings)} ({', '.join(models)}) does not compete, as {reason}."
        for reason, models in unfit.items()
    ]
    models = tuple(m for m in settings.models if not any(m in each for each in unfit.values()))
    if not models:
        raise InputError(f"{' '.join(warnings)} Add another model to train.models.")
    return settings.model_copy(update={"models": models}), warnings


def competing_stagers(study: Study, classes: Sequence[str]) -> list[str]:
    """Return the stagers that the competing models are, or build on."""
    unfit = {model for models in _unfit(study, classes).values() for model in models}
    return [s for model, s in stagers_of(study.settings.train.models).items() if model not in unfit]


def knows_every_class(study: Study, classes: Sequence[str], n_subjects: int) -> bool:
    """Whether a stager stands in or competes, so that a class need not be learnt from the study."""
    return stands_in(study, classes, n_subjects) or bool(competing_stagers(study, classes))


def _unfit(study: Study, classes: Sequence[str]) -> dict[str, list[str]]:
    stagers = stagers_of(study.settings.train.models)
    return unfit_models(stagers, study.settings, classes, study.input.has_signal, _identity(study))


def _identity(study: Study) -> CohortIdentity:
    members = [m for m in study.cohort.readable if m.has_labels or m.n_decisions]
    paths, digests = [m.path for m in members], [m.digest for m in members]
    return identify_cohort(study.settings, paths, digests, (m.nsrr for m in members))


def stage_members(
    study: Study, members: Iterable[Member], name: str, classes: Sequence[str]
) -> tuple[np.ndarray, RecordingCache]:
    """Return a stager's (n_rows, n_classes) for whole recordings, and where it keeps each."""
    stager = find_stager(name)
    cache = RecordingCache(study.root / ".somnops" / "stagings" / study.name / name)
    stamps = [plugin_stamp("stagers", part) for part in name.split("+")]
    code = fingerprint("stagers"), stager.version, stamps
    jobs = {
        m.recording: (
            hash_of(code, study.features[m.recording].name),
            partial(_write, study, m, name),
        )
        for m in members
    }
    if not all(cache.has(recording, key) for recording, (key, _) in jobs.items()):
        stager.check()  # Not left to each recording, whose failure would be kept.
    cache.update(jobs, study.pool)
    if problems := [f"{each}: {cache.problem(each)}" for each in jobs if cache.problem(each)]:
        raise InputError("\n  ".join([f"The stager {name} failed.", *problems]))
    proba = np.concatenate([_read(cache[each])[name].proba for each in jobs])
    return in_classes(proba, classes, study.settings, stager), cache


def stage_excerpt(
    study: Study,
    member: Member,
    name: str,
    folder: Path,
    classes: Sequence[str],
    rows: np.ndarray,
    gain: float,
    lost: Collection[str],
) -> np.ndarray:
    """Score some rows of a recording as a recording of their own, into (n_rows, n_classes).

    It is kept: the champion and the baseline ask for the same, and so does the next training.
    """
    stager = find_stager(name)
    file = folder / LATER / f"{hash_of(rows.tolist(), gain, sorted(lost))}.npy"
    if not file.exists():
        proba = stager.stage_excerpt(_with_stagings(study, member, folder), rows, gain, lost)
        np.save(buffer := BytesIO(), proba)
        write_bytes(file, buffer.getvalue())
    return in_classes(np.load(file), classes, study.settings, stager)


def stored_recording(study: Study, member: Member) -> Prepared:
    """Take up what the earlier stages stored. The raw file is opened only if it is asked for."""
    epochs, path = study.load_epochs(member), study.source(member)
    return Prepared(
        pd.DataFrame(index=range(len(epochs.data))),
        epochs.grid,
        read_flags(study, member),
        epochs,
        input=study.input,
        open=lambda: study.input.open(path, study.settings.signal)[0].cached(),
    )


@lru_cache(maxsize=1)
def _with_stagings(study: Study, member: Member, folder: Path) -> Prepared:
    prepared = stored_recording(study, member)
    prepared.stagings.update(_read(folder))
    return prepared


def _write(study: Study, member: Member, name: str, folder: Path) -> None:
    """Store a stager's result, and those of its members if it is an average."""
    find_stager(name).staged(prepared := stored_recording(study, member))
    for number, staging in enumerate(prepared.stagings.values()):
        features = pd.DataFrame() if staging.features is None else staging.features
        arrays = {"features": features.to_numpy(), "names": np.array(features.columns, str)}
        np.savez(folder / f"{number}.npz", allow_pickle=False, proba=staging.proba, **arrays)
    write_json(folder / _NAMES, list(prepared.stagings))


def _read(folder: Path) -> dict[str, Staging]:
    found = {}
    for number, name in enumerate(read_json(folder / _NAMES)):
        with np.load(folder / f"{number}.npz") as stored:
            features = pd.DataFrame(stored["features"], columns=stored["names"])
            found[name] = Staging(stored["proba"], features=None if features.empty else features)
    return found
