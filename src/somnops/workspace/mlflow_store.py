"""Where a workspace's MLflow store and its UI are, and which alias scores a study.

This module is quick to import: it does without MLflow.
"""

import hashlib
import importlib.util
import os
import re
import socket
import sqlite3
import sys
import uuid
from collections.abc import Mapping
from contextlib import closing, suppress
from pathlib import Path
from urllib.parse import quote, urlsplit

from somnops.errors import InputError
from somnops.files import _bytes_or_empty, write_text
from somnops.workspace.paths import Build

ARTIFACTS = "mlartifacts"
DATABASE = "mlflow.db"
_SQLITE = "sqlite:///"
_ADDRESSES = (
    ("experiments", "artifact_location"),
    ("runs", "artifact_uri"),
    ("logged_models", "artifact_location"),
    ("model_versions", "storage_location"),
)
_VIEW = "?workflowType=machine_learning"
"""Without this, MLflow opens its view for language models, which asks for a first trace."""
HOST = "127.0.0.1"
UI_PORT = 5001 if sys.platform == "darwin" else 5000  # On macOS, AirPlay has 5000.


def tracking_uri(root: Path) -> str:
    """Return `MLFLOW_TRACKING_URI`, or else the workspace's own database.

    That is `mlflow.db`, as in MLflow's default, so plain `mlflow` commands find the same store.
    """
    uri = os.environ.get("MLFLOW_TRACKING_URI") or _SQLITE + DATABASE
    if uri.startswith("postgresql://") and importlib.util.find_spec("psycopg2"):
        return uri.replace("://", "+psycopg2://", 1)  # SQLAlchemy 2.1 would want another driver.
    if not uri.startswith(_SQLITE):
        return uri
    file = root / uri.removeprefix(_SQLITE)
    if file.is_relative_to(root) and (sign := re.search(r"\?|%[0-9A-Fa-f]{2}", str(root))):
        raise InputError(
            f"MLflow cannot keep its database in {root}, as '{sign[0]}' has a meaning in an "
            "address. Give the folder a name without it."
        )
    return f"{_SQLITE}{file}"


def database(root: Path) -> Path | None:
    """Return the store's file, or None if the store is a server."""
    uri = tracking_uri(root)
    return Path(uri.removeprefix(_SQLITE)) if uri.startswith(_SQLITE) else None


def registry_stamp(root: Path) -> str:
    """Return a text that changes when the registry becomes a different or an empty one."""
    token, file = root / ".somnops" / "registry-token", database(root)
    # A full disk leaves the token empty.
    if not _bytes_or_empty(token) or (file and not file.exists()):
        token.parent.mkdir(exist_ok=True)
        token.write_bytes(uuid.uuid4().hex.encode())
    if file and not file.exists():
        file.parent.mkdir(parents=True, exist_ok=True)
        file.touch()  # An empty file is an empty database, and keeps the new token in force.
    # Hashed, since a URI can hold a password.
    return hashlib.sha256(token.read_bytes() + f" {tracking_uri(root)}".encode()).hexdigest()


def follow_move(root: Path) -> None:
    """Point a workspace's own store at its artifacts after the folder was moved or copied.

    MLflow records their absolute addresses.
    """
    file, here = database(root), (root / ARTIFACTS).as_uri()
    if not (file and file.parent == root and file.exists()):
        return
    with closing(sqlite3.connect(file, timeout=30)) as connection, connection:
        if not connection.execute("SELECT 1 FROM sqlite_master WHERE name = 'runs'").fetchone():
            return
        locations = connection.execute("SELECT artifact_location FROM experiments").fetchall()
        parents = {(location or "").rpartition("/")[0] for (location,) in locations}
        for old in parents - {here}:
            if old.startswith("file:") and old.endswith(f"/{ARTIFACTS}"):
                for table, column in _ADDRESSES:
                    update = f"UPDATE {table} SET {column} = replace({column}, ?, ?)"
                    connection.execute(update, (old, here))


def in_experiment() -> bool:
    """Whether this process runs under `dvc exp run`, which must leave the registry alone."""
    return bool(os.environ.get("DVC_EXP_NAME"))


def scoring_alias(aliases: Mapping[str, int]) -> str:
    """Return `production`, else `staging`, else an empty text."""
    return next((alias for alias in ("production", "staging") if alias in aliases), "")


def note_aliases(root: Path, study: str, aliases: Mapping[str, int]) -> None:
    """Write down which model scores, so that a change makes the `score` stage stale."""
    alias = scoring_alias(aliases)
    write_text(Build(root, study).scoring_model, f"{alias} {aliases[alias]}\n" if alias else "\n")


def aliases_in(database: Path, study: str) -> dict[str, int]:
    """Read aliases from MLflow's SQLite file, as importing MLflow would slow every idle run."""
    with closing(sqlite3.connect(f"{database.as_uri()}?mode=ro", uri=True, timeout=30)) as store:
        table = "registered_model_aliases"
        if not store.execute("SELECT 1 FROM sqlite_master WHERE name = ?", (table,)).fetchone():
            return {}
        return dict(store.execute(f"SELECT alias, version FROM {table} WHERE name = ?", (study,)))


def server_address(root: Path) -> str | None:
    """Return the tracking server's address without its password, if the store is a server."""
    parts = urlsplit(tracking_uri(root))
    if parts.scheme not in ("http", "https"):
        return None
    return f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path.rstrip('/')}"


def ui_address(root: Path, port: int = UI_PORT) -> str:
    """Return the address of the tracking server, or else the one that `somnops ui` takes."""
    return server_address(root) or f"http://{HOST}:{port}"


def runs_link(address: str, experiment_id: str) -> str:
    """Return the link to a study's runs."""
    return f"{address}/#/experiments/{experiment_id}/runs{_VIEW}"


def model_link(address: str, study: str, version: int | None = None) -> str:
    """Return the link to a study's registered model, or to one version of it."""
    which = f"/versions/{version}" if version else ""
    return f"{address}/#/models/{quote(study, safe='')}{which}{_VIEW}"


def require_free(port: int) -> None:
    """Raise if nothing can listen on the loopback port. With 0, nobody would know the address."""
    with suppress(OSError, OverflowError), socket.create_server((HOST, port)):
        if port:
            return
    raise InputError(f"Port {port} is in use or not allowed. Pick another with --port.")
