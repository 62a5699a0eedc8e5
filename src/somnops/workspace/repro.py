"""Running one DVC stage for an orchestrator, and telling its words from the libraries'."""

import re
import subprocess
from collections.abc import Callable
from pathlib import Path

from somnops.errors import InputError
from somnops.workspace.tools import DVC, dvc, environment

BAD_INPUT = 2
PASSING_FAULT = 75
"""The exit status of a stage that may well succeed if it is run again (EX_TEMPFAIL)."""


class StageError(RuntimeError):
    """A stage failed, and not for its input."""


class PassingError(StageError):
    """A stage met a fault that may pass: a lock, a full disk, a server that is down, a kill."""


def prefix(study: str, stage: str) -> str:
    """Return the start of every line that a stage prints for the user."""
    return f"[{study}] {stage}: "


def refresh(root: Path) -> None:
    """Version the raw data and renew the stamps, which all stages depend on."""
    if not (root / "data.dvc").exists():
        dvc(root, "add", "data")
    _repro(root, ["data.dvc", "stamp"], "refresh", "\0", print)


def run_stage(root: Path, study: str, stage: str, say: Callable[[str], None]) -> None:
    """Run one stage if DVC finds it stale, passing on each line that it has for the user."""
    if not _repro(root, [f"{stage}@{study}"], f"{study}-{stage}", prefix(study, stage), say):
        say(f"{prefix(study, stage)}up to date")


def _repro(
    root: Path, targets: list[str], name: str, ours: str, say: Callable[[str], None]
) -> bool:
    log = root / ".somnops" / "logs" / f"{name}.log"
    log.parent.mkdir(parents=True, exist_ok=True)
    spoke = False
    error: list[str] = []
    with (
        log.open("w", encoding="utf-8", buffering=1) as file,
        subprocess.Popen(
            [*DVC, "repro", "--single-item", *targets],
            cwd=root,
            env=environment(),
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
            errors="replace",
        ) as process,
    ):
        for line in process.stdout or ():
            file.write(line)
            if line.startswith(ours):
                spoke = True
                if error or line.startswith(f"{ours}error: "):
                    error.append(line.removeprefix(ours).removeprefix("error: ").rstrip())
                else:
                    say(line.rstrip())
    if process.returncode:
        raise _failure("\n".join(error), log)
    return spoke


def _failure(message: str, log: Path) -> Exception:
    text = log.read_text(encoding="utf-8")
    from_dvc = text.rpartition("ERROR: ")[2].strip()[-1000:]
    exited = re.search(r"exited with (-?\d+)", from_dvc)
    status = int(exited[1]) if exited else None
    if status == BAD_INPUT:
        return InputError(message)
    passing = status in (PASSING_FAULT, -9, 137) or re.search(r"acquire lock|is busy", from_dvc)
    return (PassingError if passing else StageError)(f"{message or from_dvc}\nSee {log}")
