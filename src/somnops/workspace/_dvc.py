"""Sending DVC commands to the worker in `stages`, which a whole run shares."""

import json
import os
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

EXITED = "\0exited with "
_GRACE_S = 5
_MOST_BYTES = 1e9
"""A process keeps the memory that a large stage took, so one that has more is replaced."""


def environment() -> dict[str, str]:
    """Return the environment with this Python first on the path, as activating would."""
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])
    return os.environ | {"PATH": path}


@contextmanager
def stopping_children(pid: int | None = None) -> Iterator[None]:
    """On leaving, end the process `pid`, or else the children started meanwhile, with theirs.

    DVC does not pass a SIGTERM on, so a stage would go on writing after its run has been stopped.
    """
    import psutil

    others = psutil.Process().children()
    try:
        yield
    finally:
        children = psutil.Process().children()
        ours = [each for each in children if (each.pid == pid if pid else each not in others)]
        for child in ours.copy():
            with suppress(psutil.NoSuchProcess):
                ours += child.children(recursive=True)
        for stop in (psutil.Process.terminate, psutil.Process.kill):
            for process in ours:
                with suppress(psutil.NoSuchProcess):
                    stop(process)
            ours = psutil.wait_procs(ours, _GRACE_S)[1]


class Worker:
    """A workspace's worker. Its process starts when needed, and again after a failure."""

    def __init__(self, root: Path) -> None:
        self._root, self._running = root, ExitStack()
        self._process: subprocess.Popen[str] | None = None

    def start(self, import_ahead: bool = False) -> subprocess.Popen[str]:
        if not self._process:
            options = ["--import-ahead"] if import_ahead else []
            self._process = subprocess.Popen(
                [sys.executable, "-m", "somnops.stages._worker", *options],
                cwd=self._root,
                env=environment() | {"PYTHONIOENCODING": "utf-8"},
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                encoding="utf-8",
                errors="replace",
            )
            self._running.enter_context(self._process)
            self._running.enter_context(stopping_children(self._process.pid))
        return self._process

    def stop(self) -> None:
        self._process = None
        with suppress(OSError):  # It has died before reading its command.
            self._running.close()

    def run(self, arguments: Sequence[str], on_line: Callable[[str], object]) -> int:
        """Run a DVC command, pass on each line that it prints, and return its exit status."""
        process, status = self.start(), None
        try:
            with suppress(OSError):
                print(json.dumps(arguments), file=process.stdin, flush=True)
            for line in process.stdout or ():
                text, has_exited, number = line.partition(EXITED)
                on_line(text)
                if has_exited:
                    return (status := int(number))
            return process.wait() or 1
        finally:
            if status != 0 or _bytes_used(process.pid) > _MOST_BYTES:
                self.stop()


def _bytes_used(pid: int) -> int:
    """On Windows a virtual environment's Python is the child of a launcher."""
    import psutil

    with suppress(psutil.Error):
        process = psutil.Process(pid)
        return max(each.memory_info().rss for each in (process, *process.children()))
    return 0


_workers: dict[Path, Worker] = {}


@contextmanager
def worker(root: Path) -> Iterator[Worker]:
    """Give the workspace's worker, which ends with the outermost of these blocks."""
    if root in _workers:
        yield _workers[root]
        return
    _workers[root] = Worker(root)
    try:
        yield _workers[root]
    finally:
        _workers.pop(root).stop()
