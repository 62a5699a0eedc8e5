"""Measure artifacts, exclude bad recordings, and stop if the cohort breaks its contract."""

import logging
from collections import Counter
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from somnops.files import hash_of
from somnops.hypnogram.stages import order_classes
from somnops.io.export import write_table
from somnops.quality.artifacts import ARTIFACTS, typical_std_uv
from somnops.quality.contracts import Check, Validator, check_cohort, judge_recordings, require
from somnops.quality.duplicates import find_duplicates
from somnops.quality.faults import fault_warnings
from somnops.quality.flags import SCORED_NOISE, bad_channels, summarise
from somnops.settings.training import MIN_SUBJECTS
from somnops.signal.cleaning import CleaningLog
from somnops.stagers.scope import subjects_needed
from somnops.stages.fingerprint import output_version
from somnops.stages.outputs import MEASURES, epoch_rows, read_flags, read_measures
from somnops.stages.stagers import knows_every_class
from somnops.stages.study import Member, Study

_log = logging.getLogger(__name__)
_COUNTS = ["n_epochs", "n_flagged", "n_scored"]
_MEASURES = ["labelled", "std_uv", "source_uv", *ARTIFACTS, "duplicated"]
_NOTES = ["twin", "bad_channels", "warnings"]
_CLEANING_COUNTS = ["n_components", "n_removed", "variance_removed", "n_rejected"]
_CLEANING_NOTES = ["interpolated", "removed", "cleaning_notes"]


def run(study: Study) -> str:
    settings, problems = study.settings.qc, _measure_all(study)
    rows = epoch_rows(study, [m for m in study.cohort.members if not problems[m.recording]])
    table = qc_table(study, problems, rows)
    validator = Validator(study.build.contracts / "qc")
    verdicts, checks = judge_recordings(table, settings, validator)
    table = table.assign(**verdicts.to_dict("series"))
    scored = rows[rows["recording"].isin(table["recording"][table["kept"]])].dropna(subset="label")
    checks += _check_cohort(study, table, scored, validator)
    validator.publish()
    table.to_parquet(study.build.qc_table)
    write_table(table, study.build.qc)
    for row in table[~table["kept"]].itertuples():
        _log.warning("excluded %s. %s", row.recording, row.reason)
    require(checks, f"Each recording's result is in build/{study.name}/qc.csv.")
    return f"kept {table['kept'].sum()} of {len(table)} recordings"


def _check_cohort(
    study: Study, table: pd.DataFrame, scored: pd.DataFrame, validator: Validator
) -> list[Check]:
    scored = scored[scored["in_file"]]
    settings, n_subjects = study.settings.qc, scored["subject"].nunique()
    classes = order_classes(scored["label"])
    if settings.min_subjects_per_class <= 2 and knows_every_class(study, classes, n_subjects):
        settings = settings.model_copy(update={"min_subjects_per_class": 1})
    too_few = subjects_needed(study.settings, classes, study.input.has_signal, n_subjects)
    # A study that is yet to be scored goes on, and `train` says what it lacks.
    is_young = n_subjects < MIN_SUBJECTS and (table["kept"] & ~table["has_labels"]).any()
    return check_cohort(table, scored, settings, validator, too_few, not is_young)


def _measure_all(study: Study) -> dict[str, str]:
    """Bring the measures up to date, and return each recording's problem so far."""
    epochs, artifacts = study.epochs, study.artifacts
    problems = {m.recording: m.problem or epochs.problem(m.recording) for m in study.cohort.members}
    shared = output_version("artifacts"), study.settings.qc.flat_uv, study.settings.qc.range_uv
    jobs = {
        m.recording: (hash_of(shared, epochs[m.recording].name), partial(_measure, study, m))
        for m in study.cohort.members
        if not problems[m.recording]
    }
    artifacts.update(jobs, study.pool)
    return problems | {recording: artifacts.problem(recording) for recording in jobs}


def _measure(study: Study, member: Member, folder: Path) -> None:
    path, input = study.source(member), study.input
    measures = input.measure(
        study.load_epochs(member), lambda: input.open(path, study.settings.signal)[0]
    )
    np.savez(folder / MEASURES, allow_pickle=False, **measures)


def qc_table(study: Study, problems: Mapping[str, str], rows: pd.DataFrame) -> pd.DataFrame:
    """Sum up each recording's `rows` and measures; one with a problem has it as its `reason`."""
    by_recording = dict(list(rows.groupby("recording")))
    records, marks = [], {}
    for member in study.cohort.members:
        record = member.model_dump() | {"reason": problems[member.recording]}
        if not record["reason"]:
            summary, marks[member.recording] = _summary(
                study, member, by_recording[member.recording]
            )
            record |= summary
        warnings = [*member.warnings, *(() if record["reason"] else _faults(study, member))]
        records.append(record | {"warnings": " ".join(warnings)})
    # Of two copies the later is excluded, so that no arrival displaces a labelled recording.
    members = study.cohort.members
    in_order = sorted(members, key=lambda m: (not m.has_labels, not m.n_decisions))
    twins = find_duplicates(
        {m.recording: marks[m.recording] for m in in_order if m.recording in marks}
    )
    for record in records:
        record["twin"], record["duplicated"] = twins.get(record["recording"], ("", np.nan))
    columns = ["recording", "subject", "kept", "reason", "session", *_COUNTS, *_MEASURES, *_NOTES]
    numbers, texts = _COUNTS + _MEASURES, ["bad_channels"]
    if _is_cleaned(study):
        columns += _CLEANING_COUNTS + _CLEANING_NOTES
        numbers, texts = numbers + _CLEANING_COUNTS, texts + _CLEANING_NOTES
    table = pd.DataFrame(records, columns=columns).fillna(dict.fromkeys(texts, ""))
    table["has_labels"] = [member.has_labels for member in members]
    return table.astype(dict.fromkeys(numbers, float) | dict.fromkeys(texts, str))


def _faults(study: Study, member: Member) -> list[str]:
    """Log where a channel fails. The `score` stage says so of the recordings that it scores."""
    if study.input.has_signal and SCORED_NOISE in read_measures(study, member):
        _log.warning("%s: %s", member.recording, SCORED_NOISE)
        return [SCORED_NOISE]
    if not (study.input.has_signal and (flags := read_flags(study, member)).faulty.any()):
        return []
    [recording] = study.input.open(study.source(member), study.settings.signal)
    epochs = study.load_epochs(member, lazy=True)
    found = fault_warnings(recording, epochs, flags, study.settings.signal.stride_s)
    for warning in () if member.is_to_score else found:
        _log.warning("%s: %s", member.recording, warning)
    return found


def _is_cleaned(study: Study) -> bool:
    return bool(study.settings.signal.clean) and study.input.has_signal


def _summary(study: Study, member: Member, rows: pd.DataFrame) -> tuple[dict[str, Any], np.ndarray]:
    measures, kinds, settings = read_measures(study, member), study.input.kinds, study.settings.qc
    bad = zip(study.cohort.channels, bad_channels(measures, settings), strict=False)
    summary = {
        "n_epochs": len(rows),
        "n_flagged": (rows["flag"] != "").sum(),
        "n_scored": rows["label"].count(),
        "labelled": rows["labelled"].mean(),
        "std_uv": typical_std_uv(measures, kinds),
        "source_uv": float(measures.get("source_uv", np.nan)),
        "bad_channels": ", ".join(name for name, is_bad in bad if is_bad),
    }
    if _is_cleaned(study) and (log := study.load_epochs(member, lazy=True).cleaning):
        summary |= _removed(log) | {"n_rejected": (~rows["usable"]).sum()}
    return summary | summarise(measures, kinds, settings), measures["marks"][rows["usable"]]


def _removed(log: CleaningLog) -> dict[str, Any]:
    by_kind = Counter(component.kind for component in log.removed)
    return {
        "n_components": log.n_components,
        "n_removed": len(log.removed),
        "variance_removed": log.variance_removed,
        "interpolated": ", ".join(log.interpolated),
        "removed": ", ".join(f"{n} {kind}" for kind, n in sorted(by_kind.items())),
        "cleaning_notes": " ".join(log.notes),
    }
