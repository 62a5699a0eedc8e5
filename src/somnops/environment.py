"""The one module that writes environment variables, for libraries that take a setting no other way.

`apply` is for the start of a process of ours. All other code uses `scoped`.
"""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

MLFLOW_CLIENT = {
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    # By default MLflow retries for minutes.
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "2",
    "MLFLOW_HTTP_REQUEST_BACKOFF_FACTOR": "1",
}
MLFLOW_COMMAND = MLFLOW_CLIENT | {"MLFLOW_LOGGING_LEVEL": "CRITICAL"}
"""MLflow raises what it logs. It reads the level on import and keeps it, so the API sets none."""


def apply(variables: Mapping[str, str | None]) -> None:
    """Set variables for this process and its children. None removes one."""
    for name, value in variables.items():
        if value is None:
            os.environ.pop(name, None)
        else:
            os.environ[name] = value


@contextmanager
def scoped(variables: Mapping[str, str | None]) -> Iterator[None]:
    """Apply variables, and restore their earlier values on leaving."""
    before = {name: os.environ.get(name) for name in variables}
    apply(variables)
    try:
        yield
    finally:
        apply(before)


def unless_set(defaults: Mapping[str, str]) -> dict[str, str]:
    """Return the defaults for which the user has set no value."""
    return {name: value for name, value in defaults.items() if name not in os.environ}
