"""The MLflow UI."""

import os
import sys
from pathlib import Path
from typing import NoReturn

from somnops.registry.opening import open_store
from somnops.workspace.mlflow_store import follow_move, registry_stamp, tracking_uri
from somnops.workspace.ports import HOST


def serve_ui(root: Path, port: int) -> NoReturn:
    """Become an MLflow server on the workspace's store."""
    registry_stamp(root)  # Opening makes a missing database, which would hide that it is new.
    open_store(root)
    follow_move(root)
    os.chdir(root)
    # MLflow's defaults start 16 processes and take 3.6 GB; one is enough to browse.
    variables = {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false", "PYTHONWARNINGS": "ignore"}
    command = [sys.executable, "-m", "mlflow", "server", "--backend-store-uri", tracking_uri(root)]
    command += ["--host", HOST, "--port", str(port), "--workers", "1"]
    command += ["--uvicorn-opts", "--log-level warning"]
    os.execve(sys.executable, command, os.environ | variables)
