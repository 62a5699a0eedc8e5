"""`python -m somnops.stages STAGE [STUDY]`: what `dvc.yaml` runs."""

import importlib
import logging
import os
import sys
import warnings

from somnops import environment
from somnops.errors import InputError, system_fault
from somnops.execution.processes import (
    end_with_parent,
    print_any_text,
    quick_imports,
    use_one_thread,
)
from somnops.files import remove, require_space
from somnops.stages.stamp import write_stamps
from somnops.workspace._history import warn
from somnops.workspace.paths import find_root
from somnops.workspace.repro import BAD_INPUT, TRANSIENT_FAULT, prefix

_log = logging.getLogger("somnops")


class _Prefixed(logging.Formatter):
    def __init__(self, start: str) -> None:
        super().__init__()
        self.start = start

    def format(self, record: logging.LogRecord) -> str:
        level = "" if record.levelno == logging.INFO else f"{record.levelname.lower()}: "
        return "\n".join(self.start + line for line in (level + record.getMessage()).splitlines())


def _set_up_process(has_parent: bool) -> None:
    """Prepare a process that is to run stages, before it imports their libraries."""
    print_any_text()
    use_one_thread()
    if not sys.warnoptions:  # Users can do nothing about the libraries' warnings.
        warnings.simplefilter("ignore")
        environment.apply({"PYTHONWARNINGS": "ignore"})
    environment.apply(environment.unless_set(environment.MLFLOW_COMMAND))
    if has_parent:
        end_with_parent()


def main(stage: str, study: str = "") -> int:
    """Run a stage as the work of this process."""
    _set_up_process(has_parent="DVC_STAGE" in os.environ)
    return _status_of(stage, study)


def _status_of(stage: str, study: str) -> int:
    """Run a stage, and turn its errors into a message and an exit status."""
    handler = logging.StreamHandler(sys.stdout)
    handler.setFormatter(_Prefixed(prefix(study or "workspace", stage)))
    _log.handlers = [handler]
    _log.setLevel(logging.INFO)
    _log.propagate = False
    try:
        if stage == "stamp":
            write_stamps(root := find_root())
            if "DVC_STAGE" in os.environ:  # The one stage that every `dvc repro` runs.
                warn(root, edits=False)
        else:
            _run(stage, study)
    except KeyboardInterrupt:
        return 130
    except Exception as error:
        from somnops.registry.outage import transient_fault

        if isinstance(error, InputError) and not system_fault(error):
            _log.error(error)
            return BAD_INPUT
        if not (message := transient_fault(error)):
            raise
        _log.error(message)
        return TRANSIENT_FAULT
    return 0


def _run(stage: str, name: str) -> None:
    with quick_imports():
        from somnops.stages.study import Study
        from somnops.workspace.locks import locked

        module = importlib.import_module(f"somnops.stages.{stage}")
    study = Study(find_root(), name)
    with locked(study.root, f"stage-{name}", lambda: _log.info("waiting for another run")):
        for leftover in study.build.folder.glob(".*.partial"):
            remove(leftover)
        try:
            summary = module.run(study)
        finally:
            # On a full disk, neither an output nor an error is what it seems.
            require_space(study.root)
    _log.info(summary)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
