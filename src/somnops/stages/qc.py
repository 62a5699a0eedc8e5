"""Measure artifacts, set bad recordings aside, and stop if the cohort breaks its contract."""

import logging
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from somnops.io.export import write_table
from somnops.quality.artifacts import ARTIFACTS, measure_artifacts
from somnops.quality.contracts import Validator, require
from somnops.quality.flags import summarise
from somnops.quality.suites import check_cohort, judge_recordings
from somnops.stages.outputs import MEASURES, epoch_rows, read_measures
from somnops.stages.study import Member, Study
from somnops.workspace.files import hash_of
from somnops.workspace.fingerprint import fingerprint

_log = logging.getLogger(__name__)
_COUNTS = ("n_epochs", "n_flagged", "n_scored")


def run(study: Study) -> str:
    problems = _measure_all(study)
    rows = epoch_rows(study, [m for m in study.cohort.members if not problems[m.recording]])
    table = pd.DataFrame(
        [_row(study, member, problems[member.recording], rows) for member in study.cohort.members],
        columns=["recording", "subject", "kept", "reason", *_COUNTS, *ARTIFACTS, "warnings"],
    )
    validator = Validator(study.build.contracts / "qc")
    table["reason"] = judge_recordings(table, study.settings.qc, validator)
    table["kept"] = table["reason"] == ""
    scored = rows[rows["recording"].isin(table["recording"][table["kept"]])].dropna(subset="label")
    checks = check_cohort(table, scored, study.settings.qc, validator)
    validator.publish()
    table.to_parquet(study.build.qc_table)
    write_table(table, study.build.qc)
    for row in table[~table["kept"]].itertuples():
        _log.warning("set aside %s. %s", row.recording, row.reason)
    require(checks, f"Each recording's verdict is in build/{study.name}/qc.csv.")
    return f"kept {table['kept'].sum()} of {len(table)} recordings"


def _measure_all(study: Study) -> dict[str, str]:
    """Bring the measures up to date, and return each recording's problem so far."""
    epochs, artifacts = study.epochs, study.artifacts
    shared = fingerprint("qc"), study.settings.qc.flat_uv, study.settings.qc.range_uv
    jobs = {
        m.recording: (hash_of(shared, epochs[m.recording].name), partial(_measure, study, m))
        for m in study.cohort.readable
    }
    artifacts.update(jobs, study.pool)
    return {
        m.recording: m.problem or epochs.problem(m.recording) or artifacts.problem(m.recording)
        for m in study.cohort.members
    }


def _measure(study: Study, member: Member, folder: Path) -> None:
    settings = study.settings
    measures = measure_artifacts(study.open(member), settings.signal.epoch_s, settings.qc)
    np.savez(folder / MEASURES, allow_pickle=False, **measures)


def _row(study: Study, member: Member, problem: str, rows: pd.DataFrame) -> dict[str, Any]:
    row = {"recording": member.recording, "subject": member.subject, "reason": problem}
    row["warnings"] = " ".join(member.warnings)
    if problem:
        return row
    own = rows[rows["recording"] == member.recording]
    counts = len(own), (own["flag"] != "").sum(), own["label"].count()
    shares = summarise(read_measures(study, member), list(study.cohort.channels.values()))
    return row | dict(zip(_COUNTS, counts, strict=True)) | shares
