"""Results per recording, kept by content so that one new night costs one night.

The folder is a DVC output that persists between runs. It holds a subfolder per recording, named
after the recording and a hash of all that went into it, and `index.json`, which lists them.
"""

import re
from collections.abc import Callable, Mapping
from functools import cached_property, partial
from pathlib import Path

from somnops.errors import InputError, causes, system_fault
from somnops.execution.pool import Pool
from somnops.files import partial_of, read_json, remove, require_space, write_json

FORMAT = 1
LATER = "later"
"""A result's subfolder for what is worked out from it afterwards, and goes when it goes."""
_INDEX = "index.json"
_PROBLEM = "problem.txt"
_SIZES = "sizes.json"

Work = Callable[[Path], None]
"""Writes one recording's result into the given folder."""


class RecordingCache:
    """One stage's results."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def __getitem__(self, recording: str) -> Path:
        return self.folder / self._index[recording]

    def __contains__(self, recording: str) -> bool:
        return (self.folder / _INDEX).exists() and recording in self._index

    def has(self, recording: str, key: str) -> bool:
        """Whether `update` would reuse a result under this hash."""
        return _is_complete(self.folder / _name(recording, key))

    def problem(self, recording: str) -> str:
        """Return why a recording has no result, or an empty text."""
        note = self[recording] / _PROBLEM
        return note.read_text(encoding="utf-8") if note.exists() else ""

    def update(self, jobs: Mapping[str, tuple[str, Work]], pool: Pool) -> str:
        """Do the work of each recording whose hash is new, drop all else, and say what was done."""
        index = {recording: _name(recording, key) for recording, (key, _) in jobs.items()}
        self.folder.mkdir(parents=True, exist_ok=True)
        todo = {
            name: jobs[recording][1]
            for recording, name in index.items()
            if not _is_complete(self.folder / name)
        }
        self._keep_only(set(index.values()) - set(todo))
        list(pool.map(partial(_compute, self.folder), list(todo.items())))
        self._keep_only(set(index.values()))  # A worker that was killed leaves its folder.
        write_json(self.folder / _INDEX, {"format": FORMAT, "recordings": index})
        self._index = index
        return f"{len(todo)} computed, {len(index) - len(todo)} reused"

    def _keep_only(self, names: set[str]) -> None:
        for old in self.folder.iterdir():
            if old.name not in names and old.name != _INDEX:
                remove(old)

    @cached_property
    def _index(self) -> dict[str, str]:
        return read_json(self.folder / _INDEX)["recordings"]


def _name(recording: str, key: str) -> str:
    return re.sub(r"[^A-Za-z0-9_-]", "_", recording)[-60:] + f".{key[:16]}"


def _compute(folder: Path, job: tuple[str, Work]) -> None:
    """Build a result under a name of its own, as a cluster may run a job again, or twice."""
    name, work = job
    unfinished = partial_of(folder / name)
    unfinished.mkdir()
    try:
        if problem := _problem_of(work, unfinished):
            (unfinished / _PROBLEM).write_text(problem, encoding="utf-8")
        require_space(folder)
        write_json(unfinished / _SIZES, _sizes(unfinished))
        unfinished.rename(folder / name)
    except OSError:
        require_space(folder)  # Before the clean-up makes room: NumPy does not say why it fails.
        if not _is_complete(folder / name):
            raise
    finally:
        remove(unfinished)


def _problem_of(work: Work, folder: Path) -> str:
    """Do the work. A problem is kept for good, so it must be the recording's, not the machine's."""
    try:
        work(folder)
    except InputError as error:
        if fault := system_fault(error):
            raise fault from None
        if any(isinstance(cause, MemoryError | PermissionError) for cause in causes(error)):
            raise OSError(str(error)) from None
        return str(error)
    return ""


def _is_complete(result: Path) -> bool:
    """A kill while a result is removed, or while DVC restores it, leaves a part of it."""
    try:
        return read_json(result / _SIZES) == _sizes(result)
    except (FileNotFoundError, ValueError):
        return False


def _sizes(result: Path) -> dict[str, int]:
    files = (file for file in sorted(result.iterdir()) if file.name not in (_SIZES, LATER))
    return {file.name: file.stat().st_size for file in files}
