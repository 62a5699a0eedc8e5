"""`python -m somnops.stages STAGE [STUDY]`: what `dvc.yaml` runs."""

import gc
import importlib
import logging
import os
import sys
import warnings

from somnops.errors import InputError
from somnops.stages.stamp import write_stamps
from somnops.workspace.paths import find_root
from somnops.workspace.repro import BAD_INPUT, PASSING_FAULT, prefix

_log = logging.getLogger("somnops")


class _Prefixed(logging.Formatter):
    def __init__(self, start: str) -> None:
        super().__init__()
        self.start = start

    def format(self, record: logging.LogRecord) -> str:
        level = "" if record.levelno == logging.INFO else f"{record.levelname.lower()}: "
        return "\n".join(self.start + line for line in (level + record.getMessage()).splitlines())


def main(stage: str, study: str = "") -> int:
    """Run a stage, and turn its errors into a message and an exit status."""
    if stage == "stamp":
        write_stamps(find_root())
        return 0
    handler = logging.StreamHandler(sys.stdout)
    handler.setFormatter(_Prefixed(prefix(study, stage)))
    _log.addHandler(handler)
    _log.setLevel(logging.INFO)
    _log.propagate = False
    if not sys.warnoptions:  # Users can do nothing about the libraries' warnings.
        warnings.simplefilter("ignore")
        os.environ["PYTHONWARNINGS"] = "ignore"
    # The pool supplies the parallelism, and results must not depend on the number of cores.
    for library in ("OMP", "OPENBLAS", "MKL", "NUMBA"):
        os.environ[f"{library}_NUM_THREADS"] = "1"
    try:
        # Imports make millions of objects that last; sweeping them takes a third of their time.
        gc.disable()
        from somnops.stages.study import Study

        module = importlib.import_module(f"somnops.stages.{stage}")
        gc.freeze()
        gc.enable()
        _log.info(module.run(Study(find_root(), study)))
    except InputError as error:
        _log.error(error)
        return BAD_INPUT
    except OSError as error:
        _log.error(error)
        return PASSING_FAULT
    except KeyboardInterrupt:
        return 130
    return 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
