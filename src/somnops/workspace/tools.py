"""Calling git and DVC."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

from somnops.errors import InputError

DVC = (sys.executable, "-m", "dvc")


def environment() -> dict[str, str]:
    """Return the environment with this Python first on the path, as activating would."""
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])
    return os.environ | {"PATH": path}


def dvc(root: Path, *arguments: str) -> str:
    """Run a short DVC command and return what it prints."""
    return _run(root, "dvc", [*DVC, *arguments])


def git(root: Path, *arguments: str) -> str:
    """Run a git command and return what it prints."""
    if not shutil.which("git"):
        raise InputError("SomnOps needs git, which is not on the path. Install it.")
    return _run(root, "git", ["git", *arguments])


def git_state(root: Path) -> dict[str, str]:
    """Return the commit, and whether files differ from it, as MLflow tags."""
    try:
        commit = git(root, "rev-parse", "HEAD")
    except InputError:
        return {}  # Nothing has been committed yet.
    dirty = str(bool(git(root, "status", "--porcelain")))
    return {"mlflow.source.git.commit": commit, "git_commit": commit, "git_dirty": dirty}


def _run(root: Path, tool: str, command: list[str]) -> str:
    done = subprocess.run(command, cwd=root, env=environment(), capture_output=True, text=True)
    if done.returncode:
        raise InputError(f"{tool} failed in {root}: {done.stderr.strip()}")
    return done.stdout.strip()
