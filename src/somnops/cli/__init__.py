"""The `somnops` command. Each subcommand imports what it needs when it runs, so help is quick."""

import atexit
import gc
import logging
import sys
import warnings
from collections.abc import Callable, Sequence

from somnops.cli import compare, data, models, serve, workspace
from somnops.cli.parser import build_parser
from somnops.environment import MLFLOW_COMMAND, scoped, unless_set
from somnops.errors import InputError, require_package
from somnops.execution.processes import print_any_text
from somnops.workspace.paths import find_root
from somnops.workspace.repro import BAD_INPUT, StageError

GROUPS = [group.declare for group in (workspace, models, serve, data, compare)]
_WITHOUT_PIPELINE = {"predict", "inspect", "compare", "analyse", "serve"}
_WITHOUT_PIPELINE |= {"recipes", "download", "simulate"}
_FULL_INSTALL_ONLY = {"dvc", "great_expectations", "mlflow", "prefect", "sqlalchemy", "torch"}
_FULL_INSTALL_ONLY |= {"mne_icalabel", "onnxruntime", "pyarrow", "shap"}


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a subcommand, and turn its errors into one message and an exit status."""
    if arguments is None:  # The process is ours.
        # Imports make millions of objects that last; sweeping them takes a third of their time.
        gc.set_threshold(200_000)
        atexit.register(gc.freeze)
    parser = build_parser(GROUPS)
    options = vars(parser.parse_args(arguments))
    print_any_text()
    log = logging.getLogger("somnops")
    log.handlers, log.propagate = [logging.StreamHandler()], False
    log.handlers[0].setFormatter(logging.Formatter("warning: %(message)s"))
    variables = unless_set(MLFLOW_COMMAND | options.pop("variables", {}))
    try:
        with scoped(variables), warnings.catch_warnings():
            if not sys.warnoptions:
                warnings.simplefilter("ignore")
            _run(**options)
    except (InputError, StageError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 1 if isinstance(error, StageError) else BAD_INPUT
    except KeyboardInterrupt:
        print("\nInterrupted. Run the command again to carry on.", file=sys.stderr)
        return 130
    except Exception as error:
        from somnops.registry.outage import is_outage, transient_fault

        if not (message := transient_fault(error)):
            raise
        print(f"error: {message}", file=sys.stderr)
        return 1 if is_outage(error) else BAD_INPUT
    return 0


def _run(command: Callable[..., None], warns_itself: bool = False, **options: object) -> None:
    name = f"`somnops {command.__name__}`"
    if command.__name__ not in _WITHOUT_PIPELINE:
        require_package("dvc", name)
    try:
        if not warns_itself:
            _warn_of_lost_reviews()
        command(**options)
    except ModuleNotFoundError as error:
        if (package := str(error.name).partition(".")[0]) in _FULL_INSTALL_ONLY:
            require_package(package, f"Here {name}")
        raise


def _warn_of_lost_reviews() -> None:
    try:
        root = find_root()
    except (InputError, OSError):
        return
    from somnops.workspace._history import warn

    warn(root)
