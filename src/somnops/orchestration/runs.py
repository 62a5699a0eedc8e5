"""Running the workspace's Prefect flow from the command line."""

import asyncio
import runpy
from collections.abc import Collection, Mapping
from pathlib import Path

from somnops.errors import InputError
from somnops.orchestration.prefect_server import (
    client_settings,
    is_shared,
    running_address,
    start_temporary_server,
)
from somnops.settings.sections import Settings
from somnops.workspace.locks import WAITING, locked
from somnops.workspace.params import read_params
from somnops.workspace.paths import data_folder
from somnops.workspace.repro import StageError

_WATCH_S = 2
"""How long a run that a person waits for watches young files."""


def select_studies(root: Path, study: str | None) -> list[str]:
    """Return the named study, or all of them."""
    if names := [study] if study else list(read_params(root).studies):
        return names
    raise InputError("There is no study yet. Run: somnops add STUDY SOURCE --recipe NAME")


def check_study(root: Path, study: str) -> Settings:
    """Return a study's settings, or raise if they are wrong or its data is missing."""
    settings = read_params(root).study(study)
    data_folder(root, study)
    return settings


def require_studies(root: Path, study: str | None) -> None:
    """Raise if none of the selected studies can run, which is known without starting a server."""
    studies, failures = select_studies(root, study), {}
    for name in studies:
        try:
            check_study(root, name)
        except InputError as error:
            failures[name] = error
    if len(failures) == len(studies):
        raise one_error(failures, studies)


def one_error(failures: Mapping[str, Exception], studies: Collection[str]) -> Exception:
    """Join a run's failures, a message each. Bad input in any of them makes it bad input."""
    messages = [
        f"{name}: {error}" if name in studies and len(studies) > 1 else str(error)
        for name, error in failures.items()
    ]
    is_input = any(isinstance(error, InputError | OSError) for error in failures.values())
    return (InputError if is_input else StageError)("\nerror: ".join(messages))


def require_server() -> None:
    """Raise unless the server in `PREFECT_API_URL` responds."""
    import httpx
    from prefect import get_client

    with get_client(sync_client=True) as client:
        if error := client.api_healthcheck():
            raise InputError(
                f"No Prefect server responds at PREFECT_API_URL ({type(error).__name__}). "
                "Start it, or unset the variable to use the workspace's own."
            )
        try:
            client.api_version()  # The health check needs no password.
        except httpx.HTTPStatusError as error:
            raise InputError(
                f"The Prefect server responds with {error.response.status_code}. "
                "Check PREFECT_API_URL and PREFECT_API_AUTH_STRING."
            ) from None


def run_flow(root: Path, study: str | None) -> None:
    """Run `flows/pipeline.py`, against `PREFECT_API_URL` or else the workspace's own server."""
    require_studies(root, study)
    # The flow has its own lock. This one keeps two temporary servers off one database.
    with (
        locked(root, "command", lambda: print(WAITING, flush=True)),
        client_settings(root, None if is_shared() else running_address(root)),
    ):
        if is_shared():
            require_server()
        else:
            start_temporary_server()
        pipeline = runpy.run_path(str(root / "flows" / "pipeline.py"))["pipeline"]
        try:
            pipeline(study, str(root), _WATCH_S)
        finally:
            flush_queues()


def flush_queues() -> None:
    """Send the logs and events that would end in tracebacks if the server stopped first."""
    from prefect.events.worker import EventsWorker  # Prefect has no public way to flush events.
    from prefect.logging.handlers import APILogHandler

    asyncio.run(APILogHandler.aflush())
    EventsWorker.drain_all()
