"""Locks between the processes of a workspace. The system frees them when their holder dies."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

WAITING = "Another run is under way in this workspace. Waiting for it to end."


@contextmanager
def locked(root: Path, name: str, on_wait: Callable[[], object] = lambda: None) -> Iterator[None]:
    """Hold the lock of this name. If it is taken, call `on_wait`, which may raise, and wait."""
    folder = root / ".somnops" / "locks"
    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder / name)
    try:
        lock.acquire(blocking=False)
    except Timeout:
        on_wait()
        lock.acquire()
    try:
        yield
    finally:
        lock.release()


def aliases_lock(study: str) -> str:
    """Name the lock that is held while a study's aliases or their history change."""
    return f"aliases-{study}"
