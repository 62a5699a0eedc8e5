"""The few lines that end a run."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from somnops.files import read_json
from somnops.report.stress import stress_line
from somnops.report.wording import score_line
from somnops.workspace.paths import Build


def outcome(root: Path, study: str, notes: Sequence[str] = ()) -> list[str]:
    """Return a finished study's score, version, the run's `notes`, report and next command."""
    build = Build(root, study)
    metrics, promoted = read_json(build.evaluation), read_json(build.promoted)
    lines = [f"{study}: {score_line(metrics)}"]
    if stress := stress_line(metrics):
        lines.append(f"  Stress: {stress}")
    if metrics["simulated"]:
        lines.append("  Note:   simulated data; these figures say nothing about real EEG")
    lines += [f"  Note:   {warning}" for warning in metrics["warnings"]]
    lines += [f"  Model:  {metrics['champion']}, {promoted['outcome']}"]
    lines += [f"  Note:   {note}" for note in notes]
    lines += [f"  Report: {build.report}"]
    if promoted["next"]:
        lines += [f"  Next:   {promoted['next']}"]
    return lines


def qc_records(root: Path, study: str) -> list[dict[str, str]]:
    """Return each recording's QC result, or nothing if QC did not get that far."""
    path = Build(root, study).qc_table
    if not path.exists():
        return []
    table = pd.read_parquet(path, columns=["recording", "subject", "kept", "reason"])
    return table.astype(str).to_dict("records")
