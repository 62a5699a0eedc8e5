"""SomnOps: from sleep EEG to a model that can be trusted on a new subject."""

import os
import sys
from typing import TYPE_CHECKING, Any

from somnops import environment
from somnops._moved import Finder

if TYPE_CHECKING:
    from somnops.api import (
        Analysis,
        Channel,
        EpochClassifier,
        EpochFeatures,
        Hypnogram,
        InputError,
        Scorer,
        StageSet,
        analyse,
        load_model,
        read_hypnogram,
    )

__version__ = "0.3.0"
__all__ = [
    "Analysis",
    "Channel",
    "EpochClassifier",
    "EpochFeatures",
    "Hypnogram",
    "InputError",
    "Scorer",
    "StageSet",
    "analyse",
    "load_model",
    "read_hypnogram",
]

sys.meta_path.insert(0, Finder)

# Each library reads its switch on import, and child processes inherit them.
environment.apply(
    {
        "DO_NOT_TRACK": "true",
        "DVC_NO_ANALYTICS": "1",
        "GX_ANALYTICS_ENABLED": "false",
        "MLFLOW_DISABLE_TELEMETRY": "true",
        "ORT_DISABLE_TELEMETRY": "1",
        "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    }
)

# Numba refuses to run where it can keep its compiled code neither in the package nor at home.
_HOME = "USERPROFILE" if sys.platform == "win32" else "HOME"
if not any(os.access(path, os.W_OK) for path in (*__path__, os.environ.get(_HOME, ""))):
    import tempfile

    _compiled = tempfile.TemporaryDirectory(prefix="somnops-numba-")
    environment.apply(environment.unless_set({"NUMBA_CACHE_DIR": _compiled.name}))


def __getattr__(name: str) -> Any:
    """Import the API when it is first used, so that the command line starts at once."""
    if name not in __all__:
        raise AttributeError(f"module 'somnops' has no attribute '{name}'")
    import importlib

    return getattr(importlib.import_module("somnops.api"), name)
