"""Running the workspace's Prefect flow from the command line."""

import os
import runpy
from pathlib import Path

from somnops.errors import InputError
from somnops.workspace.params import read_params


def select_studies(root: Path, study: str | None) -> list[str]:
    """Return the named study, or all of them, after checking their settings and data."""
    params = read_params(root)
    names = [study] if study else list(params.studies)
    if not names:
        raise InputError("There is no study yet. Run: somnops add STUDY SOURCE --recipe NAME")
    for name in names:
        params.study(name)
        if not (root / "data" / name).exists():
            raise InputError(f"data/{name} is missing. Put it back, or fetch it with: dvc pull")
    return names


def run_flow(root: Path, study: str | None) -> None:
    """Run `flows/pipeline.py`, against `PREFECT_API_URL` or else the workspace's own server."""
    select_studies(root, study)
    if not os.environ.get("PREFECT_API_URL"):
        os.environ["PREFECT_HOME"] = str(root / ".somnops" / "prefect")
        (root / ".somnops").mkdir(exist_ok=True)
        os.environ["PREFECT_SERVER_ALLOW_EPHEMERAL_MODE"] = "true"
        os.environ.setdefault("PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS", "180")
        os.environ["PREFECT_SERVER_UI_ENABLED"] = "false"
    # Prefect's own lines, and the tracebacks of failed tasks, go to its server only.
    os.environ["PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL"] = "CRITICAL"
    pipeline = runpy.run_path(str(root / "flows" / "pipeline.py"))["pipeline"]
    try:
        pipeline(study, str(root))
    finally:
        _deliver_queued()


def _deliver_queued() -> None:
    """Logs and events that are still queued when the server stops would end in tracebacks."""
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    APILogWorker.drain_all()
    EventsWorker.drain_all()
