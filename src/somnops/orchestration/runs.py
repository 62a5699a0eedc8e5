"""Running the workspace's Prefect flow from the command line: now, or as a scheduled deployment."""

import asyncio
import logging
import os
import re
import runpy
import signal
import socket
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo, available_timezones

from somnops.errors import InputError
from somnops.files import hash_of
from somnops.orchestration.prefect_server import (
    api_url_source,
    claim_address,
    client_settings,
    own_server,
    running_address,
    temporary_server,
)
from somnops.settings.sections import Settings
from somnops.workspace._dvc import stopping_children, worker
from somnops.workspace.locks import WAITING, locked
from somnops.workspace.params import read_params
from somnops.workspace.paths import data_folder
from somnops.workspace.repro import StageError

_WATCH_S = 2
"""How long a run that a person waits for watches young files."""
_log = logging.getLogger(__name__)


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


def check_flow(root: Path) -> None:
    """Warn if `notify` is set but the workspace's flow is from before there were notices."""
    if read_params(root).notify and b"notifying" not in (root / "flows/pipeline.py").read_bytes():
        _log.warning("This flows/pipeline.py sends no notices. Run: somnops upgrade")


def require_server(source: str | None = None) -> None:
    """Raise unless the server responds. `source` says where the user has named it, if anywhere."""
    import httpx
    from prefect import get_client

    with get_client(sync_client=True) as client:
        if error := client.api_healthcheck():
            cause = type(error).__name__
            raise InputError(
                f"No Prefect server responds at PREFECT_API_URL from {source} ({cause}). "
                "Start it, or set the variable to an empty text to use the workspace's own."
                if source
                else f"The workspace's Prefect server does not respond ({cause})."
            )
        try:
            client.api_version()  # The health check needs no password.
        except httpx.HTTPStatusError as error:
            address = f"PREFECT_API_URL, from {source}, and " if source else ""
            raise InputError(
                f"The Prefect server responds with {error.response.status_code}. "
                f"Check {address}PREFECT_API_AUTH_STRING."
            ) from None


@contextmanager
def connected(root: Path) -> Iterator[None]:
    """Connect Prefect to the user's server, or else the schedule's, or else a temporary one.

    Import Prefect only within this block, as it reads its settings on import.
    """
    source = api_url_source()
    address = None if source else running_address(root)
    with client_settings(root, address), ExitStack() as stack:
        if source or address:
            require_server(source)
        else:
            # This lock keeps two temporary servers off one database.
            stack.enter_context(locked(root, "command", lambda: print(WAITING, flush=True)))
            stack.enter_context(temporary_server(root))
        stack.callback(flush_queues)
        yield


@contextmanager
def _interruptible() -> Iterator[None]:
    """Take SIGTERM as Ctrl-C, after which the run is recorded as ended."""
    with ExitStack() as stack:
        with suppress(ValueError):  # Only the main thread handles signals.
            before = signal.signal(signal.SIGTERM, signal.default_int_handler)
            stack.callback(signal.signal, signal.SIGTERM, before)
        yield


def run_flow(root: Path, study: str | None) -> None:
    """Run `flows/pipeline.py`, against the user's server or else the workspace's own."""
    require_studies(root, study)
    check_flow(root)
    with _interruptible(), worker(root) as stages:
        stages.start(import_ahead=True)  # While Prefect starts.
        with connected(root):
            pipeline = runpy.run_path(str(root / "flows" / "pipeline.py"))["pipeline"]
            pipeline(study, str(root), _WATCH_S)


def flush_queues() -> None:
    """Send the logs and events that would end in tracebacks if the server stopped first."""
    from prefect.events.worker import EventsWorker  # Prefect has no public way to flush events.
    from prefect.logging.handlers import APILogHandler

    asyncio.run(APILogHandler.aflush())
    EventsWorker.drain_all()


def serve_schedule(
    root: Path,
    study: str | None,
    cron: str,
    timezone: str | None,
    port: int,
    say: Callable[[str], None],
) -> None:
    """Run the flow at the times of `cron` until Ctrl-C or SIGTERM."""
    require_studies(root, study)
    timezone = check_timezone(timezone)
    check_flow(root)
    source = api_url_source()
    address = None if source else claim_address(root, port)
    with client_settings(root, address), suppress(KeyboardInterrupt):
        next_time(cron, timezone)
        os.chdir(root)
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        say(f"Using the server from {source}." if source else "Starting the Prefect server.")
        with own_server(root, port) if address else nullcontext():
            require_server(source)
            with stopping_children():
                _serve(root, study, cron, timezone, say)
    say("The schedule has stopped.")


def check_timezone(name: str | None) -> str:
    """Return the IANA name of a time zone, by default the machine's."""
    from tzlocal import get_localzone_name

    if name is None:
        with suppress(LookupError, ValueError):
            name = get_localzone_name() or "UTC"
    if name is None or name not in available_timezones():
        whose = f"'{name}'" if name else "This machine's setting"
        raise InputError(f"{whose} is not a time zone. Name one, as in: --timezone Europe/Berlin")
    return name


def next_time(cron: str, timezone: str) -> datetime:
    """Return the next time that Prefect's scheduler reads from `cron`.

    Only the server's own class computes times, and cron libraries differ in what they accept.
    """
    from prefect.server.schemas.schedules import CronSchedule

    with suppress(ValueError, IndexError):
        dates = asyncio.run(CronSchedule(cron=cron, timezone=timezone).get_dates(n=1))
        return dates[0].astimezone(ZoneInfo(timezone))
    raise InputError(
        f"--cron '{cron}' names no time. Give minute, hour, day, month and weekday in quotes, "
        "as in '0 2 * * *' for 02:00 every night."
    )


def _serve(
    root: Path, study: str | None, cron: str, timezone: str, say: Callable[[str], None]
) -> None:
    import httpx
    from prefect.deployments.runner import RunnerDeployment
    from prefect.runner import Runner
    from prefect.schedules import Cron
    from prefect.settings import get_current_settings

    deployment = RunnerDeployment.from_entrypoint(
        "flows/pipeline.py:pipeline",
        name=_deployment_name(root, study),
        schedule=Cron(cron, timezone=timezone),
        paused=False,
        # A killed run would keep its slot, and the flow's lock prevents overlap. None also
        # removes the limit that an earlier release has put on this deployment.
        concurrency_limit=None,
        parameters={"study": study, "workspace": str(root)},
    )
    runner = Runner(name=deployment.name, limit=1)
    try:
        runner.add_deployment(deployment)
        address = httpx.URL(get_current_settings().ui_url or "").copy_with(userinfo=b"")
        say(f"Prefect UI: {address}")
        say(f"Next run:   {next_time(cron, timezone):%a %Y-%m-%d %H:%M} {timezone}")
        say("Ctrl-C stops the schedule.")
        asyncio.run(runner.start())
    except (httpx.HTTPError, RuntimeError, ExceptionGroup) as error:
        if not runner.stopping:  # A service manager stops the server at the same moment.
            raise StageError(f"The schedule has lost its Prefect server: {error}") from None


def _deployment_name(root: Path, study: str | None) -> str:
    """On a shared server, two workspaces of one name must not take each other's runs."""
    folder = re.sub(r"[^\w-]+", "-", root.name)
    return f"{folder}-{study or 'all'}-{hash_of(socket.gethostname(), str(root))[:6]}"
