"""Making sure that the store is fit for use before MLflow touches it."""

import os
import sqlite3
from contextlib import closing
from pathlib import Path

import requests
import sqlalchemy
from filelock import FileLock
from mlflow.store.db.utils import _all_tables_exist, _initialize_tables

from somnops.errors import InputError
from somnops.registry.outage import store_outage
from somnops.workspace.mlflow_store import database, tracking_uri

_ANSWER_S = 5


def open_store(root: Path) -> None:
    """Raise within seconds if the store is down, which MLflow would try for minutes."""
    os.environ.setdefault("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "2")
    os.environ.setdefault("MLFLOW_HTTP_REQUEST_BACKOFF_FACTOR", "1")
    uri = tracking_uri(root)
    if file := database(root):
        _prepare(file)
    elif uri.startswith(("http://", "https://")):
        _greet_server(uri)
    elif uri.startswith(("postgresql", "mysql")):
        _greet_database(uri)


def _greet_server(uri: str) -> None:
    try:
        status = requests.get(f"{uri.rstrip('/')}/health", timeout=_ANSWER_S).status_code
    except requests.exceptions.SSLError:
        return  # It answers, and MLflow has its own settings for certificates.
    except ValueError:
        raise _bad_address() from None
    except requests.RequestException as error:
        raise store_outage(error) from None
    if status >= 500:
        raise store_outage(f"it answers with the status {status}")


def _greet_database(uri: str) -> None:
    try:
        _engine(uri, connect_timeout=_ANSWER_S).connect().close()
    except ImportError as error:
        raise InputError(
            f"MLFLOW_TRACKING_URI needs the driver {error.name}. Install it; "
            "`pip install 'somnops[team]'` brings psycopg2, for postgresql+psycopg2://."
        ) from None
    except (ValueError, sqlalchemy.exc.ArgumentError):
        raise _bad_address() from None
    except sqlalchemy.exc.DBAPIError as error:
        raise store_outage(error) from None


def _prepare(file: Path) -> None:
    """Make or migrate the tables in a copy, which then replaces the content in one transaction.

    MLflow does it in many steps, and cannot carry on from the middle of them.
    """
    file.parent.mkdir(parents=True, exist_ok=True)
    if _has_tables(file):
        return
    draft = file.with_name(f"{file.name}.partial")
    with FileLock(f"{file}.lock"):
        if _has_tables(file):
            return
        for leftover in (draft, Path(f"{draft}-journal")):
            leftover.unlink(missing_ok=True)
        try:
            _copy(file, draft)
            _initialize_tables(_engine(f"sqlite:///{draft}"))
            _copy(draft, file)
        finally:
            draft.unlink(missing_ok=True)


def _has_tables(file: Path) -> bool:
    try:
        return _all_tables_exist(_engine(f"sqlite:///{file}"))
    except sqlalchemy.exc.OperationalError as error:
        raise store_outage(error) from None
    except sqlalchemy.exc.DatabaseError:
        raise InputError(
            f"{file} is damaged. Restore it from a backup, or move it away to start a new registry."
        ) from None


def _copy(source: Path, target: Path) -> None:
    with closing(sqlite3.connect(source)) as old, closing(sqlite3.connect(target)) as new:
        old.backup(new)


def _engine(uri: str, **options: int) -> sqlalchemy.Engine:
    return sqlalchemy.create_engine(uri, poolclass=sqlalchemy.NullPool, connect_args=options)


def _bad_address() -> InputError:
    return InputError(
        "MLFLOW_TRACKING_URI is not a valid address. Write it as SCHEME://USER:PASSWORD@HOST:PORT, "
        "with any signs in the password percent-encoded."
    )
