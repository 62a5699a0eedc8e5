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
from copy import deepcopy
from functools import lru_cache, partial
from typing import Any

from somnops import environment
from somnops.execution.processes import quick_imports, take_input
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


def _adapt_dvc() -> None:
    """DVC has no public way to either of these. A version without the names is only slower."""
    with suppress(ImportError, AttributeError):
        from dvc.stage import run

        run._run = partial(_run_command, run._run)
    with suppress(ImportError, AttributeError):
        from dvc.utils import strictyaml
        from dvc.utils.serialize import _yaml

        # It parses dvc.yaml, dvc.lock and params.yaml again for each stage that is named.
        parse = _yaml.parse_yaml
        kept = lru_cache(16)(parse)
        strictyaml.parse_yaml = _yaml.parse_yaml = lambda text, path, typ="safe": (
            deepcopy(kept(text, path)) if typ == "safe" else parse(text, path, typ)
        )


def _serve(import_ahead: bool) -> None:
    _set_up_process(has_parent=True)
    requests = take_input()
    with quick_imports():
        import dvc.cli

        for name in _USUAL if import_ahead else ():
            with suppress(Exception):  # The stage that needs it says what is wrong.
                importlib.import_module(name)
    _adapt_dvc()
    for request in requests:
        status = dvc.cli.main(json.loads(request))
        sys.stderr.flush()
        print(f"{EXITED}{status}", flush=True)
        gc.collect()  # The next stage's imports would keep this one's garbage for good.


if __name__ == "__main__":
    with suppress(KeyboardInterrupt):
        _serve("--import-ahead" in sys.argv)
