"""Compute each kept recording's features, without its labels."""

from functools import partial
from pathlib import Path

from somnops.errors import InputError
from somnops.features import check_families, extract_features
from somnops.signal.epochs import load_epochs
from somnops.stages.outputs import FEATURES, kept_members, read_flags
from somnops.stages.study import Member, Study
from somnops.workspace.files import hash_of
from somnops.workspace.fingerprint import fingerprint


def run(study: Study) -> str:
    check_families(study.settings.features)
    qc = study.settings.qc
    shared = fingerprint("features"), study.sections("features"), qc.epoch.model_dump(), qc.unscored
    jobs = {
        m.recording: (hash_of(shared, study.artifacts[m.recording].name), partial(_write, study, m))
        for m in kept_members(study)
    }
    done = study.features.update(jobs, study.pool)
    if problems := {study.features.problem(recording) for recording in jobs} - {""}:
        raise InputError("\n  ".join(sorted(problems)))
    return done


def _write(study: Study, member: Member, folder: Path) -> None:
    epochs, flags = load_epochs(study.epochs[member.recording]), read_flags(study, member)
    table = extract_features(epochs, flags.usable, study.settings.features)
    table.to_parquet(folder / FEATURES, compression=None, use_dictionary=False)
