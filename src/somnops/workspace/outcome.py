"""The few lines that end a run."""

from pathlib import Path

import pandas as pd

from somnops.workspace.files import read_json
from somnops.workspace.paths import Build


def outcome(root: Path, study: str) -> list[str]:
    """Return a finished study's score, version, report and next command."""
    build = Build(root, study)
    metrics, promoted = read_json(build.metrics), read_json(build.promoted)
    lines = [
        f"{study}: accuracy {metrics['accuracy']:.3f}, macro F1 {metrics['macro_f1']:.3f}, "
        f"kappa {metrics['kappa']:.3f} on new subjects "
        f"({metrics['n_subjects']} subjects, {metrics['n_epochs']:,} epochs)"
    ]
    if metrics["simulated"]:
        lines.append("  Note:   simulated data; these figures say nothing about real EEG")
    lines += [f"  Note:   {warning}" for warning in metrics["warnings"]]
    lines += [f"  Model:  {metrics['champion']}, {promoted['outcome']}"]
    lines += [f"  Report: {build.report}"]
    if promoted["next"]:
        lines += [f"  Next:   {promoted['next']}"]
    return lines


def qc_records(root: Path, study: str) -> list[dict[str, str]]:
    """Return each recording's verdict, or nothing if QC did not get that far."""
    path = Build(root, study).qc_table
    if not path.exists():
        return []
    table = pd.read_parquet(path, columns=["recording", "subject", "kept", "reason"])
    return table.astype(str).to_dict("records")
