"""Calling git and DVC, and running one stage for an orchestrator while passing on its messages."""

import errno
import json
import os
import re
import shutil
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from somnops.errors import InputError
from somnops.files import write_bytes
from somnops.workspace._dvc import environment, worker
from somnops.workspace.paths import STAGES

BAD_INPUT = 2
TRANSIENT_FAULT = 75
"""The exit status of a stage that may well succeed if it is run again (EX_TEMPFAIL)."""
_BUSY = re.compile(r"acquire lock|is busy")
_CUT_SHORT = re.compile("Unable to read RWLock-file")
"""DVC rewrites that file in place, so a kill can leave it empty."""
_LOCK_COPY = ".somnops/dvc.lock"
"""The same holds for `dvc.lock`, without which all would be computed again."""
_BUSY_DELAYS_S = (5, 30)


def dvc(root: Path, *arguments: str) -> str:
    """Run a short DVC command and return what it prints."""
    lines: list[str] = []
    with worker(root) as process:
        status = process.run(arguments, lines.append)
    return _checked(root, "dvc", status, text := "".join(lines), text)


def git(root: Path, *arguments: str) -> str:
    """Run a git command and return what it prints."""
    if not shutil.which("git"):
        raise InputError("SomnOps needs git, which is not on the path. Install it.")
    done = subprocess.run(
        ["git", *arguments],
        cwd=root,
        env=environment(),
        capture_output=True,
        encoding=sys.getfilesystemencoding(),  # On Windows that is not the locale's code page.
        errors="replace",
    )
    return _checked(root, "git", done.returncode, done.stdout, done.stderr)


def git_state(root: Path) -> dict[str, str]:
    """Return the commit, and whether files differ from it, as MLflow tags."""
    try:
        commit = git(root, "rev-parse", "HEAD")
    except InputError:
        return {}  # Nothing has been committed yet.
    dirty = str(bool(git(root, "status", "--porcelain")))
    return {"mlflow.source.git.commit": commit, "git_commit": commit, "git_dirty": dirty}


def _checked(root: Path, tool: str, status: int, output: str, errors: str) -> str:
    if status and "No space left" in errors:
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
    if status:
        raise InputError(f"{tool} failed in {root}: {errors.strip()}")
    return output.strip()


class StageError(RuntimeError):
    """A stage failed, and not for its input."""


class TransientError(StageError):
    """A stage met a transient fault: a lock, a full disk, a server that is down, a kill."""


def prefix(study: str, stage: str) -> str:
    """Return the start of every line that a stage prints for the user."""
    return f"[{study}] {stage}: "


def stages_of(root: Path) -> tuple[str, ...]:
    """Return the stages of a workspace's graph. That of release 0.1.0 ends before `score`."""
    graph = (root / "dvc.yaml").read_text("utf-8", "replace")
    return tuple(stage for stage in STAGES if re.search(rf"(?m)^ +{stage}:", graph))


def short_dvc(root: Path, *arguments: str) -> str:
    """Run a short DVC command, giving someone else's DVC command some time to end."""
    for delay_s in _BUSY_DELAYS_S:
        try:
            return dvc(root, *arguments)
        except InputError as error:
            if _CUT_SHORT.search(str(error)):
                (root / ".dvc" / "tmp" / "rwlock").unlink(missing_ok=True)
                continue
            if not _BUSY.search(str(error)):
                raise
        time.sleep(delay_s)
    return dvc(root, *arguments)


def version_data(root: Path, study: str) -> None:
    """Record a study's raw data in `data.dvc`.

    Another study's folder may be missing or half written, and keeps its last version. Without
    relinking, DVC never writes to a file that someone may still be copying.
    """
    if (root / "data.dvc").exists():
        try:
            short_dvc(root, "add", "--no-relink", f"data/{study}")
            return
        except InputError as error:
            if "could not read" not in str(error):  # A clone's cache lacks the last version.
                raise
    short_dvc(root, "add", "--no-relink", "data")


def refresh(root: Path, study: str) -> set[str]:
    """Renew the stamps, version a study's raw data, and return its stale stages."""
    lock, copy = root / "dvc.lock", root / _LOCK_COPY
    if copy.exists() and lock.exists() and not lock.stat().st_size:
        copy.replace(lock)
    with worker(root):
        if not (root / "data.dvc").exists():
            version_data(root, study)
        try:
            short_dvc(root, "repro", "--single-item", "stamp")
        except InputError as error:
            if "failed to reproduce 'stamp'" not in str(error):
                raise
            raise StageError(f"build/.stamps cannot be written: {str(error)[-1000:]}") from None
        if "data.dvc" in (status := _status(root, study, "data.dvc")):
            version_data(root, study)
    return _stages_in(status, study)


def stale_stages(root: Path, study: str) -> set[str]:
    """Return the stages of a study whose inputs or outputs differ from `dvc.lock`."""
    return _stages_in(_status(root, study), study)


def _status(root: Path, study: str, *others: str) -> dict[str, list[object]]:
    targets = [f"{stage}@{study}" for stage in stages_of(root)]
    return _dvc_json(root, "status", *others, *targets)


def _dvc_json(root: Path, *arguments: str) -> Any:
    """DVC's warnings come before its result."""
    return json.loads(short_dvc(root, *arguments, "--json").splitlines()[-1])


def _stages_in(status: dict[str, list[object]], study: str) -> set[str]:
    return {stage for stage in STAGES if f"{stage}@{study}" in status}


def run_stage(root: Path, study: str, stage: str, say: Callable[[str], None]) -> None:
    """Run one stage if DVC finds it stale, passing on each line that it has for the user."""
    ours, log = prefix(study, stage), root / ".somnops" / "logs" / f"{study}-{stage}.log"
    log.parent.mkdir(parents=True, exist_ok=True)
    if (root / "dvc.lock").exists():
        write_bytes(root / _LOCK_COPY, (root / "dvc.lock").read_bytes())
    has_output = False
    error: list[str] = []

    def take(line: str) -> None:
        nonlocal has_output
        file.write(line)
        if line.startswith(ours):
            has_output = True
            if error or line.startswith(f"{ours}error: "):
                error.append(line.removeprefix(ours).removeprefix("error: ").rstrip())
            else:
                say(line.rstrip())

    with log.open("w", encoding="utf-8", buffering=1) as file, worker(root) as process:
        status = process.run(["repro", "--single-item", f"{stage}@{study}"], take)
    if status >= 0:
        (root / _LOCK_COPY).unlink(missing_ok=True)
    if status:
        raise _failure("\n".join(error), log, status)
    if not has_output:
        say(f"{ours}up to date")


def _failure(message: str, log: Path, status: int) -> Exception:
    text = log.read_text(encoding="utf-8")
    from_dvc = text.rpartition("ERROR: ")[2].strip()[-1000:]
    if exited := re.search(r"exited with (-?\d+)", from_dvc):
        status = int(exited[1])
    if status == BAD_INPUT:
        return InputError(message)
    is_transient = (
        status in (TRANSIENT_FAULT, -9, 137)
        or _BUSY.search(from_dvc)
        or "No space left" in from_dvc
    )
    return (TransientError if is_transient else StageError)(f"{message or from_dvc}\nSee {log}")
