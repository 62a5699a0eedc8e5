"""The process that runs a run's DVC commands, and their stages, one after another.

Most of a small stage's time goes into imports, which it then shares with the others. Each line of
the input holds a command's arguments as JSON, and the command's output ends with its exit status.
"""

import gc
import importlib
import json
import os
import re
import sys
import traceback
from collections.abc import Callable
from contextlib import chdir, suppress
from functools import partial
from typing import Any

from somnops import environment
from somnops.execution.processes import quick_imports
from somnops.stages.__main__ import _set_up_process, _status_of
from somnops.workspace._dvc import EXITED

_STAGE = re.compile(r"python3? -m somnops\.stages (\w+) ?([\w.-]*)")
_USUAL = [f"somnops.stages.{stage}" for stage in ("ingest", "qc", "score", "analyse")]
_USUAL += ["somnops.registry.tracking", "dvc.repo.index", "dvc.parsing", "scmrepo.git", "yasa"]
"""What a new night needs."""


def _run_command(
    in_shell: Callable[..., None], shell: str, command: str, /, **options: Any
) -> None:
    """Run a stage of ours here, and leave any other command to DVC."""
    from dvc.stage.exceptions import StageCmdFailedError

    if not (stage := _STAGE.fullmatch(command)):
        return in_shell(shell, command, **options)
    before = dict(os.environ)
    try:
        environment.apply(options["env"])
        with chdir(options["cwd"]):
            status = _status_of(*stage.groups())
    except Exception:
        traceback.print_exc()
        status = 1
    finally:
        environment.apply(dict.fromkeys(os.environ) | before)
    if status == 130:
        raise KeyboardInterrupt
    if status:
        raise StageCmdFailedError(command, status)
    return None


def _serve(import_ahead: bool) -> None:
    _set_up_process(has_parent=True)
    requests = os.fdopen(os.dup(0))
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)  # No stage may read the next command.
    with quick_imports():
        import dvc.cli
        import dvc.stage.run

        for name in _USUAL if import_ahead else ():
            with suppress(Exception):  # The stage that needs it says what is wrong.
                importlib.import_module(name)
    # DVC has no public way to run a command itself. Without this one, each stage gets a process.
    if in_shell := getattr(dvc.stage.run, "_run", None):
        dvc.stage.run._run = partial(_run_command, in_shell)
    for request in requests:
        status = dvc.cli.main(json.loads(request))
        sys.stderr.flush()
        print(f"{EXITED}{status}", flush=True)
        gc.collect()  # The next stage's imports would keep this one's garbage for good.


if __name__ == "__main__":
    with suppress(KeyboardInterrupt):
        _serve("--import-ahead" in sys.argv)
