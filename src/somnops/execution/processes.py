"""What a process that works for a stage must see to. This module is quick to import."""

import gc
import io
import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TextIO

import psutil

from somnops import environment

ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL")}
_POLL_S = 0.1


def use_one_thread() -> None:
    """Keep the numerical libraries that are yet to be loaded to one thread.

    The pool supplies the parallelism, and results must not depend on the number of cores.
    """
    # Numba refuses a change once it runs.
    environment.apply(ONE_THREAD | ({} if "numba" in sys.modules else {"NUMBA_NUM_THREADS": "1"}))


@contextmanager
def quick_imports() -> Iterator[None]:
    """Imports make millions of objects that last; sweeping them takes a third of their time."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def n_cores() -> int:
    """Return the number of cores that this process may use, also within a container."""
    import joblib

    return joblib.cpu_count()


def end_with_parent() -> None:
    """Exit as soon as the parent is gone, so that no orphan writes under the next run."""
    if sys.platform == "win32":
        threading.Thread(target=_watch_on_windows, daemon=True).start()
        return
    line = [psutil.Process()]
    with suppress(psutil.Error):
        parent = psutil.Process(os.getppid())
        if parent.name().endswith("sh") and "-c" in parent.cmdline():
            line.append(parent)  # Some shells stay between DVC and its command.
    parents = [process.ppid() for process in line]
    threading.Thread(target=_watch, args=[line, parents], daemon=True).start()


def _watch(line: list[psutil.Process], parents: list[int]) -> None:
    with suppress(psutil.NoSuchProcess):
        while [process.ppid() for process in line] == parents:
            time.sleep(_POLL_S)
    os._exit(1)


def _watch_on_windows() -> None:
    """There an orphan keeps its parent's id, so the parent itself is watched."""
    import multiprocessing

    if pool := multiprocessing.parent_process():
        pool.join()
    else:
        line = []
        with suppress(psutil.Error):
            for parent in psutil.Process().parents():
                line.append(parent)
                # `cmd /c` and a virtual environment's launcher stay between DVC and its command.
                if (words := parent.cmdline()[1:]) != sys.orig_argv[1:] and "/c" not in words:
                    break
        while all(parent.is_running() for parent in line):
            time.sleep(_POLL_S)
    os._exit(1)


def take_input() -> TextIO:
    """Return the standard input, which then is closed to all other code and to children."""
    taken = os.fdopen(os.dup(0))
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    return taken


def print_any_text() -> None:
    """Escape what the locale cannot show, such as a class's name, where printing it would fail."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
