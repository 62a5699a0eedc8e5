"""The pipeline as a Prefect flow: a task per DVC stage. DVC decides which of them have work."""

import html
from pathlib import Path
from typing import Any

from prefect import flow, get_run_logger, task
from prefect.artifacts import create_markdown_artifact, create_table_artifact

from somnops.workspace import repro
from somnops.workspace.orchestrate import select_studies
from somnops.workspace.outcome import outcome, qc_records
from somnops.workspace.paths import STAGES, find_root


def _may_pass(task: Any, task_run: Any, state: Any) -> bool:
    return isinstance(state.result(raise_on_failure=False), repro.PassingError)


retried = task(retries=2, retry_delay_seconds=[5, 30], retry_condition_fn=_may_pass)


def say(line: str) -> None:
    """Print a line, and send it to the run's log."""
    print(line, flush=True)
    get_run_logger().info(line)


@retried
def refresh(root: Path) -> None:
    """Version the raw data and note changes of code."""
    repro.refresh(root)


@retried
def run_stage(root: Path, study: str, stage: str) -> None:
    """Run one DVC stage of one study."""
    try:
        repro.run_stage(root, study, stage, say)
    finally:
        if stage == "qc" and (records := qc_records(root, study)):
            create_table_artifact(records, key=_key(study, "qc"), description="Recordings kept")


@flow(name="somnops")
def pipeline(study: str | None = None, workspace: str | None = None) -> None:
    """Bring one study, or all, from raw data to staging."""
    root = find_root(Path(workspace or "."))
    studies = select_studies(root, study)
    refresh(root)
    for name in studies:
        for stage in STAGES:
            run_stage.with_options(name=stage, task_run_name=f"{stage}@{name}")(root, name, stage)
        lines = "\n".join(outcome(root, name))
        create_markdown_artifact(f"<pre>{html.escape(lines)}</pre>", key=_key(name, "results"))
        say(f"\n{lines}")


def _key(study: str, name: str) -> str:
    return f"{study}-{name}".lower().replace("_", "-")
