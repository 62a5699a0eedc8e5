"""The few lines that end a run."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from somnops.workspace.files import read_json
from somnops.workspace.paths import Build


def score_line(summary: Mapping[str, Any]) -> str:
    """Put an evaluation's headline into words."""
    low, high = summary["intervals"]["accuracy"]
    spread = f" ({low:.3f} to {high:.3f})" if summary["n_subjects"] > 1 else ""
    kappa = math.nan if summary["kappa"] is None else summary["kappa"]
    whose = "new" if summary["on_new_subjects"] else "already seen"
    if summary["simulated"]:
        whose += " simulated"
    return (
        f"accuracy {summary['accuracy']:.3f}{spread}, kappa {kappa:.3f} on {whose} subjects "
        f"({summary['n_subjects']} subjects, {summary['n_epochs']:,} epochs)"
    )


def outcome(root: Path, study: str, notes: Sequence[str] = ()) -> list[str]:
    """Return a finished study's score, version, the run's `notes`, report and next command."""
    build = Build(root, study)
    metrics, promoted = read_json(build.evaluation), read_json(build.promoted)
    lines = [f"{study}: {score_line(metrics)}"]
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
    """Return each recording's verdict, or nothing if QC did not get that far."""
    path = Build(root, study).qc_table
    if not path.exists():
        return []
    table = pd.read_parquet(path, columns=["recording", "subject", "kept", "reason"])
    return table.astype(str).to_dict("records")
