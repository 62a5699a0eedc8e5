"""A study's registered model, its versions and aliases, and the checks of its store."""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import mlflow
import requests
import sqlalchemy
from filelock import FileLock
from mlflow.db import upgrade
from mlflow.entities.model_registry import ModelVersion, RegisteredModel
from mlflow.exceptions import MlflowException
from mlflow.store.db.utils import _all_tables_exist

from somnops import environment
from somnops.errors import InputError, suggest
from somnops.registry.outage import store_outage
from somnops.workspace.mlflow_store import (
    ARTIFACTS,
    database,
    follow_move,
    note_aliases,
    tracking_uri,
)
from somnops.workspace.paths import Build

ALIASES = ("champion", "staging", "production")
SCORES = ("accuracy", "macro_f1", "kappa")
RETIRED = "retired"
"""The tag of a version that a forgotten subject trained. It holds the date."""
_TIMEOUT_S = 5
_UNPOOLED = {
    "MLFLOW_SQLALCHEMYSTORE_POOLCLASS": "NullPool",
    "MLFLOW_SQLALCHEMYSTORE_POOL_SIZE": None,
    "MLFLOW_SQLALCHEMYSTORE_MAX_OVERFLOW": None,
}


class Registry:
    """The experiment and the registered model that both carry a study's name."""

    def __init__(self, root: Path, study: str) -> None:
        self.root, self.study = root, study
        open_store(root)
        follow_move(root)
        uri = tracking_uri(root)
        try:
            self.client = mlflow.MlflowClient(uri, os.environ.get("MLFLOW_REGISTRY_URI") or uri)
        except MlflowException as error:
            if "out-of-date database schema" not in str(error):
                raise
            raise InputError(
                "MLflow's database is from another version of MLflow. Back it up, then run "
                "`mlflow db upgrade URI` (by default sqlite:///mlflow.db), or upgrade MLflow."
            ) from None

    @contextmanager
    def as_default(self) -> Iterator[None]:
        """Point MLflow's module-level functions at this store. Logging a model takes no client."""
        before = mlflow.get_tracking_uri() if mlflow.is_tracking_uri_set() else None
        # MLflow exports the first. Under `mlflow run` the others name the project's own run.
        names = ["MLFLOW_TRACKING_URI", "MLFLOW_RUN_ID", "MLFLOW_EXPERIMENT_ID"]
        with environment.scoped(dict.fromkeys(names)):
            mlflow.set_tracking_uri(self.client.tracking_uri)
            try:
                yield
            finally:
                mlflow.set_tracking_uri(before)  # type: ignore[arg-type]  # None unsets it.

    def experiment_id(self) -> str:
        """Return the study's experiment, which is made or restored if need be."""
        experiment = self.client.get_experiment_by_name(self.study)
        if experiment is None:
            folder = (self.root / ARTIFACTS / self.study).as_uri()
            return self.client.create_experiment(
                self.study,
                folder if database(self.root) else None,
                tags={"mlflow.experimentKind": "custom_model_development"},
            )
        if experiment.lifecycle_stage == "deleted":
            self.client.restore_experiment(experiment.experiment_id)
        return experiment.experiment_id

    def unshared_artifacts(self) -> str:
        """Return the artifacts' folder if it is on this machine while the database is a server."""
        if not self.client.tracking_uri.startswith(("postgresql", "mysql", "mssql")):
            return ""
        location = self.client.get_experiment(self.experiment_id()).artifact_location
        return location if urlsplit(location).scheme in ("", "file") else ""

    def model(self) -> RegisteredModel | None:
        """Return the registered model, if there is one yet."""
        try:
            return self.client.get_registered_model(self.study)
        except MlflowException as error:
            if error.error_code != "RESOURCE_DOES_NOT_EXIST":
                raise
            return None

    def aliases(self) -> dict[str, int]:
        """Return the version that each alias points to."""
        model = self.model()
        return {alias: int(version) for alias, version in model.aliases.items()} if model else {}

    def versions(self) -> dict[int, ModelVersion]:
        """Return all versions by number, oldest first."""
        found = self.client.search_model_versions(f"name = '{self.study}'")
        return dict(sorted((int(version.version), version) for version in found))

    def resolve(self, alias: str) -> int:
        """Return the version behind an alias, or say how to get one."""
        aliases = self.aliases()
        if alias in aliases:
            return self.require(aliases[alias])
        if alias not in ALIASES:
            raise InputError(f"There is no alias '{alias}'. {suggest(alias, {*ALIASES, *aliases})}")
        if not aliases:
            raise InputError(f"'{self.study}' has no model yet. Run: somnops run {self.study}")
        raise InputError(
            f"No model of '{self.study}' is in {alias}. "
            f"Run: somnops promote {self.study} --to {alias}"
        )

    def require(self, version: int) -> int:
        """Return a version's number, or say where to look if it is missing or retired."""
        found, see = self.versions().get(version), f"See: somnops models {self.study}"
        if not found:
            raise InputError(f"'{self.study}' has no version {version}. {see}")
        if RETIRED in found.tags:
            raise InputError(
                f"Version {version} of '{self.study}' is retired, as a subject who trained it was "
                f"forgotten. {see}"
            )
        return version

    def in_service(self) -> set[int]:
        """Return the versions that are not retired."""
        return {number for number, each in self.versions().items() if RETIRED not in each.tags}

    def set_alias(self, alias: str, version: int) -> None:
        """Point an alias at a version."""
        self.client.set_registered_model_alias(self.study, alias, str(version))
        if Build(self.root, self.study).folder.is_dir():
            note_aliases(self.root, self.study, self.aliases())

    def uri(self, version: int) -> str:
        """Return where a version's files are. `models:/` would mean MLflow's default store."""
        return self.client.get_model_version_download_uri(self.study, str(version))

    def describe(self) -> list[dict[str, Any]]:
        """Return a plain record of each version."""
        aliases = self.aliases()
        return [
            {
                "version": number,
                "aliases": sorted(alias for alias in aliases if aliases[alias] == number),
                "model": version.tags.get("model"),
                **{key: float(version.tags[key]) for key in SCORES if key in version.tags},
                "simulated": version.tags.get("simulated") == "True",
                "gate": {to: version.tags.get(f"gate_{to}") for to in ALIASES[1:]},
                "created": datetime.fromtimestamp(version.creation_timestamp / 1e3, UTC).isoformat(
                    timespec="seconds"
                ),
                "data_hash": version.tags.get("data_hash"),
                "run_id": version.run_id,
                "retired": version.tags.get(RETIRED),
            }
            for number, version in self.versions().items()
        ]


def open_store(root: Path) -> None:
    """Raise within seconds if the store is down, which MLflow would try for minutes."""
    uri = tracking_uri(root)
    if file := database(root):
        _prepare(file)
    elif uri.startswith(("http://", "https://")):
        _ping_server(uri)
    elif uri.startswith(("postgresql", "mysql")):
        _ping_database(uri)


def _ping_server(uri: str) -> None:
    try:
        status = requests.get(f"{uri.rstrip('/')}/health", timeout=_TIMEOUT_S).status_code
    except requests.exceptions.SSLError:
        return  # It responds, and MLflow has its own settings for certificates.
    except ValueError:
        raise _bad_address() from None
    except requests.RequestException as error:
        raise store_outage(error) from None
    if status >= 500:
        raise store_outage(f"it responds with the status {status}")


def _ping_database(uri: str) -> None:
    try:
        _engine(uri, connect_timeout=_TIMEOUT_S).connect().close()
    except ImportError as error:
        raise InputError(
            f"MLFLOW_TRACKING_URI needs the driver {error.name}. Install it; "
            "`pip install 'somnops[team]'` brings the one for PostgreSQL."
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
            with environment.scoped(_UNPOOLED):  # Windows deletes no file that a pool keeps open.
                upgrade([f"sqlite:///{draft}"], standalone_mode=False)  # `mlflow db upgrade`
            _copy(draft, file)
        finally:
            draft.unlink(missing_ok=True)


def _has_tables(file: Path) -> bool:
    """Whether MLflow would open the file without migrating it. It has no public way to ask."""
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
        "with any special characters in the password percent-encoded."
    )
