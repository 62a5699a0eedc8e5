"""Results per recording, kept by content so that one new night costs one night.

The folder is a DVC output that persists between runs. It holds a subfolder per recording, named
after the recording and a hash of all that went into it, and `index.json`, which lists them.
"""

import re
import shutil
from collections.abc import Callable, Mapping
from functools import cached_property, partial
from pathlib import Path

from somnops.errors import InputError
from somnops.workspace.files import read_json, write_json
from somnops.workspace.pool import Pool

FORMAT = 1
_INDEX = "index.json"
_PROBLEM = "problem.txt"

Work = Callable[[Path], None]
"""Writes one recording's result into the given folder."""


class RecordingCache:
    """One stage's results."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def __getitem__(self, recording: str) -> Path:
        return self.folder / self._index[recording]

    def problem(self, recording: str) -> str:
        """Return why a recording has no result, or an empty text."""
        note = self[recording] / _PROBLEM
        return note.read_text(encoding="utf-8") if note.exists() else ""

    def update(self, jobs: Mapping[str, tuple[str, Work]], pool: Pool) -> str:
        """Do the work of each recording whose hash is new, drop all else, and say what was done."""
        index = {
            recording: re.sub(r"[^A-Za-z0-9_-]", "_", recording)[-60:] + f".{key[:16]}"
            for recording, (key, _) in jobs.items()
        }
        self.folder.mkdir(parents=True, exist_ok=True)
        todo = {
            name: jobs[recording][1]
            for recording, name in index.items()
            if not (self.folder / name).is_dir()
        }
        wanted = set(index.values())
        for old in self.folder.iterdir():
            if old.is_dir() and old.name not in wanted:
                shutil.rmtree(old)
        list(pool.map(partial(_compute, self.folder), list(todo.items())))
        write_json(self.folder / _INDEX, {"format": FORMAT, "recordings": index})
        self._index = index
        return f"{len(todo)} computed, {len(index) - len(todo)} reused"

    @cached_property
    def _index(self) -> dict[str, str]:
        return read_json(self.folder / _INDEX)["recordings"]


def _compute(folder: Path, job: tuple[str, Work]) -> None:
    name, work = job
    unfinished = folder / f"{name}.partial"
    unfinished.mkdir()
    try:
        work(unfinished)
    except InputError as error:
        (unfinished / _PROBLEM).write_text(str(error), encoding="utf-8")
    unfinished.rename(folder / name)
