"""Measure artifacts, exclude bad recordings, and stop if the cohort breaks its contract."""

import logging
from functools import partial
from pathlib import Path

import numpy as np

from somnops.files import hash_of
from somnops.io.export import write_table
from somnops.quality.artifacts import measure_rows
from somnops.quality.contracts import Validator, require
from somnops.quality.duplicates import row_marks, signal_marks
from somnops.quality.measures import measure_recording
from somnops.quality.suites import check_cohort, judge_recordings
from somnops.signal.epochs import load_epochs
from somnops.stages.fingerprint import fingerprint
from somnops.stages.outputs import MEASURES, epoch_rows, read_table_rows
from somnops.stages.qc_table import qc_table
from somnops.stages.study import Member, Study

_log = logging.getLogger(__name__)


def run(study: Study) -> str:
    settings, problems = study.settings.qc, _measure_all(study)
    rows = epoch_rows(study, [m for m in study.cohort.members if not problems[m.recording]])
    table = qc_table(study, problems, rows)
    validator = Validator(study.build.contracts / "qc")
    table["reason"], checks = judge_recordings(table, settings, validator)
    table["kept"] = table["reason"] == ""
    scored = rows[rows["recording"].isin(table["recording"][table["kept"]])].dropna(subset="label")
    checks += check_cohort(table, scored, settings, validator)
    validator.publish()
    table.to_parquet(study.build.qc_table)
    write_table(table, study.build.qc)
    for row in table[~table["kept"]].itertuples():
        _log.warning("excluded %s. %s", row.recording, row.reason)
    require(checks, f"Each recording's verdict is in build/{study.name}/qc.csv.")
    return f"kept {table['kept'].sum()} of {len(table)} recordings"


def _measure_all(study: Study) -> dict[str, str]:
    """Bring the measures up to date, and return each recording's problem so far."""
    epochs, artifacts = study.epochs, study.artifacts
    problems = {m.recording: m.problem or epochs.problem(m.recording) for m in study.cohort.members}
    shared = fingerprint("qc"), study.settings.qc.flat_uv, study.settings.qc.range_uv
    jobs = {
        m.recording: (hash_of(shared, epochs[m.recording].name), partial(_measure, study, m))
        for m in study.cohort.members
        if not problems[m.recording]
    }
    artifacts.update(jobs, study.pool)
    return problems | {recording: artifacts.problem(recording) for recording in jobs}


def _measure(study: Study, member: Member, folder: Path) -> None:
    if study.cohort.columns:
        features = read_table_rows(study, member).drop(columns="onset")
        measures = measure_rows(features.to_numpy()) | {"marks": row_marks(features)}
    else:
        recording, eeg = study.open(member), study.cohort.kinds.index("eeg")
        epochs = load_epochs(study.epochs[member.recording])
        measures = measure_recording(recording, epochs, study.settings)
        is_eeg = [study.cohort.channels[name] == "eeg" for name in epochs.channels]
        measures["marks"] = signal_marks(epochs.data[:, np.argmax(is_eeg)])
        measures["source_uv"] = np.array(recording.channels[eeg].source_uv)
    np.savez(folder / MEASURES, allow_pickle=False, **measures)
