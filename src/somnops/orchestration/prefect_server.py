"""Which Prefect server is used. Run as a module, this file becomes the workspace's own.

Prefect settles its home folder and its server on import, and which ones it should have depends on
the user's settings. So their files are found and read here, by Prefect's rules but without Prefect.
"""

import importlib
import os
import runpy
import signal
import socket
import subprocess
import sys
import threading
import time
import tomllib
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple, NoReturn, TextIO

import requests
from dotenv import dotenv_values

from somnops.environment import apply, scoped, unless_set
from somnops.errors import InputError
from somnops.execution.processes import quick_imports, take_input
from somnops.files import write_text
from somnops.workspace.locks import locked
from somnops.workspace.mlflow_store import HOST, require_free
from somnops.workspace.repro import StageError

START_TIMEOUT_S = 180
_TIMEOUT = "PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS"
_STOP_TIMEOUT_S = 20
_LOG = ".somnops/logs/prefect-server.log"
_PROCESS_LOCK = "server-process"
_QUIET_CLIENT = {"PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "CRITICAL"}
"""Prefect's own lines, and the tracebacks of failed tasks, are for its server only."""


class Profile(NamedTuple):
    """A profile's name, its file and its settings, which are empty if either is missing."""

    name: str
    path: Path
    settings: dict[str, Any]


def _stated(*keys: str) -> Iterator[tuple[str, str]]:
    """Yield each place before the profile that has a setting, and its value, in Prefect's order."""
    variable = "_".join(["prefect", *keys]).upper()
    if variable in os.environ:
        yield "the environment", os.environ[variable]
    places = {
        ".env": [variable],
        "prefect.toml": keys,
        "pyproject.toml": ["tool", "prefect", *keys],
    }
    for name, route in places.items():
        if not (file := Path(name).absolute()).exists() or file.is_dir():
            continue
        try:
            value: Any = (
                {key.upper(): text for key, text in dotenv_values(file).items()}
                if name == ".env"
                else tomllib.loads(file.read_text(encoding="utf-8"))
            )
            for key in route:
                value = None if value is None else value.get(key)
        except (OSError, ValueError, AttributeError) as error:
            raise InputError(f"The Prefect settings in {file} cannot be read: {error}") from None
        if value is not None:
            yield str(file), str(value)


def active_profile() -> Profile:
    """Return the profile that `PREFECT_PROFILE` names, or else the one that the file names."""
    home = Path(os.environ.get("PREFECT_HOME") or Path.home() / ".prefect")
    named = next((value for _, value in _stated("profiles_path") if value), None)
    path = Path(named or home / "profiles.toml").absolute()
    try:
        content = tomllib.loads(path.read_text(encoding="utf-8")) if path.exists() else {}
        name = os.environ.get("PREFECT_PROFILE") or content.get("active", "")
        return Profile(name, path, dict(content.get("profiles", {}).get(name, {})))
    except (OSError, ValueError, TypeError, AttributeError) as error:
        raise InputError(f"The Prefect profiles in {path} cannot be read: {error}") from None


def api_url_source() -> str | None:
    """Say where the user has named a Prefect server, or return None if nowhere."""
    for source, url in _stated("api", "url"):  # As in Prefect, an empty one overrides the rest.
        return source if url else None
    name, path, settings = active_profile()
    return f"the Prefect profile '{name}' in {path}" if settings.get("PREFECT_API_URL") else None


def prepare_client() -> None:
    """Quieten Prefect for the rest of the process, as `client_settings` does for a while."""
    apply(_QUIET_CLIENT)


def client_settings(root: Path, address: str | None) -> AbstractContextManager[None]:
    """Point Prefect at the user's server, or else `address`, or else a temporary server.

    Enter this before Prefect is imported. It reads its home folder and its handlers' levels from
    the environment at that moment, too early for `temporary_settings`.
    """
    variables, profile = dict(_QUIET_CLIENT), active_profile()
    if profile.settings:  # Prefect would look for the file in the home folder that is set below.
        variables["PREFECT_PROFILES_PATH"] = str(profile.path)
    if api_url_source():
        return scoped(variables)
    _home(root).mkdir(parents=True, exist_ok=True)
    bypassed = os.environ.get("no_proxy") or os.environ.get("NO_PROXY")
    variables["no_proxy"] = f"{bypassed},{HOST}" if bypassed else HOST
    variables["PREFECT_HOME"] = str(_home(root))
    if address:
        return scoped(variables | {"PREFECT_API_URL": f"{address}/api"})
    variables["PREFECT_SERVER_ALLOW_EPHEMERAL_MODE"] = "true"
    variables["PREFECT_SERVER_UI_ENABLED"] = "false"
    variables |= unless_set({_TIMEOUT: str(profile.settings.get(_TIMEOUT, START_TIMEOUT_S))})
    return scoped(variables)


@contextmanager
def temporary_server(root: Path) -> Iterator[None]:
    """Run a server without scheduler and UI, and point Prefect at it, within `client_settings`."""
    with _server(root, [], {}) as process:
        address = f"http://{HOST}:{process.stdout and process.stdout.readline().decode().strip()}"
        with scoped({"PREFECT_API_URL": f"{address}/api"}):
            importlib.import_module("prefect.flow_engine")  # Seconds, while the server starts.
            _await_health(process, address, root)
            yield


def start_temporary_server() -> None:
    """Start the server that Prefect would start on first use, but make it ignore Ctrl-C.

    Prefect stops it when this process exits. Our own commands use `temporary_server`.
    """
    from prefect import get_client

    def start() -> None:
        if sys.platform != "win32":
            signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])  # Children inherit the mask.
        get_client(sync_client=True)

    with ThreadPoolExecutor(1) as thread:
        thread.submit(start).result()


def running_address(root: Path) -> str | None:
    """Return the address of the workspace's server, waiting for one that is starting."""
    while True:
        with suppress(InputError), locked(root, "server", _refuse):
            return None
        with suppress(FileNotFoundError):
            return (_home(root) / "address").read_text()
        time.sleep(0.2)


def claim_address(root: Path, port: int) -> str:
    """Return the address that the server will have, or raise if it cannot start."""
    if address := running_address(root):
        raise InputError(
            f"This workspace has a schedule running, at {address}. Stop it, or add this one to "
            f"its server with PREFECT_API_URL={address}/api."
        )
    with locked(root, _PROCESS_LOCK):  # The server of a killed schedule takes a moment to stop.
        require_free(port)
    return f"http://{HOST}:{port}"


@contextmanager
def own_server(root: Path, port: int) -> Iterator[None]:
    """Run a server with its scheduler and UI on loopback, within `client_settings`."""
    address, note = f"http://{HOST}:{port}", _home(root) / "address"
    options = ["--host", HOST, "--port", str(port), "--ui", "--analytics-off"]
    settings = {
        "PREFECT_CLI_PROMPT": "false",  # It would offer to rewrite the user's profile.
        "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
        # By default Prefect unpacks its UI into the installation, which may be read-only.
        "PREFECT_SERVER_UI_STATIC_DIRECTORY": str(_home(root) / "ui"),
    }
    with locked(root, "server", _refuse):
        note.unlink(missing_ok=True)
        with _server(root, ["server", "start", *options], settings) as process:
            try:
                _await_health(process, address, root)
                write_text(note, address)
                yield
            finally:
                note.unlink(missing_ok=True)


@contextmanager
def _server(
    root: Path, command: list[str], settings: dict[str, str]
) -> Iterator[subprocess.Popen[bytes]]:
    """Run a command of Prefect's, or else the temporary server, which prints its port."""
    (log := root / _LOG).parent.mkdir(parents=True, exist_ok=True)
    with log.open("w") as file:
        # In a session of its own it outlasts Ctrl-C, and can still record how runs have ended.
        process = subprocess.Popen(
            [sys.executable, "-m", __name__, str(root), *command],
            env=os.environ | {"PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "WARNING"} | settings,
            stdin=subprocess.PIPE,
            stdout=file if command else subprocess.PIPE,
            stderr=file,
            start_new_session=True,
        )
    try:
        yield process
    finally:
        with suppress(subprocess.TimeoutExpired):
            process.communicate(timeout=_STOP_TIMEOUT_S)
        process.kill()
        process.wait()


def _await_health(process: subprocess.Popen[bytes], address: str, root: Path) -> None:
    deadline = time.monotonic() + float(os.environ.get(_TIMEOUT, START_TIMEOUT_S))
    while process.poll() is None and time.monotonic() < deadline:
        with suppress(requests.RequestException):
            if requests.get(f"{address}/api/health", timeout=5).ok:
                return
        time.sleep(0.2)
    raise StageError(f"The Prefect server did not start. See {root / _LOG}")


def _home(root: Path) -> Path:
    return root / ".somnops" / "prefect"


def _refuse() -> NoReturn:
    raise InputError("This workspace has a schedule running. Stop it first.")


def _stop_with_parent(pipe: TextIO) -> None:
    """The pipe closes however the parent ends, so even a kill leaves no server behind."""
    os.read(pipe.fileno(), 1)
    signal.raise_signal(signal.SIGTERM)
    time.sleep(_STOP_TIMEOUT_S)
    os._exit(1)  # The next schedule waits for this process.


def _serve_temporarily() -> None:
    listener = socket.create_server((HOST, 0))
    print(listener.getsockname()[1], flush=True)
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    with quick_imports():
        import uvicorn
        from prefect.server.api.server import create_app

        app = create_app(ephemeral=True)
    uvicorn.Server(uvicorn.Config(app, log_level="error")).run([listener])


if __name__ == "__main__":
    # On Windows, loading a library can hang while a thread reads the standard input itself.
    threading.Thread(target=_stop_with_parent, args=[take_input()], daemon=True).start()
    workspace = Path(sys.argv.pop(1))
    if sys.argv[1:]:
        with locked(workspace, _PROCESS_LOCK):
            runpy.run_module("prefect", run_name="__main__")
    else:
        _serve_temporarily()
