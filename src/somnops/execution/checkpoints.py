"""Results of finished jobs, from which an interrupted stage carries on."""

import logging
import pickle
import shutil
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from somnops.execution.pool import Pool
from somnops.files import write_bytes

_log = logging.getLogger(__name__)


class Checkpoints:
    """A pool's `map` that keeps each result until `clear`.

    A job is known by its place in the sequence of calls, so `key` must hash all that the jobs
    depend on. The results are pickles: they stay outside git and DVC, and never travel.
    """

    def __init__(self, folder: Path, key: str, pool: Pool) -> None:
        self._folder, self._pool, self._n_calls = folder / key[:32], pool, 0
        for old in folder.glob("*"):
            if old != self._folder:
                shutil.rmtree(old)
        self._folder.mkdir(parents=True, exist_ok=True)
        if n_done := len(list(self._folder.glob("*.pickle"))):
            _log.info("carrying on after %d finished jobs", n_done)

    def map(self, function: Callable[[Any], Any], items: Sequence[Any]) -> Iterator[Any]:
        """Yield `function` of each item, in order, computing only what is not there yet."""
        self._n_calls += 1
        files = [self._folder / f"{self._n_calls}-{n}.pickle" for n in range(len(items))]
        return self._pool.map(
            partial(_load_or_compute, function), list(zip(files, items, strict=True))
        )

    def clear(self) -> None:
        """Forget all results."""
        shutil.rmtree(self._folder.parent)


def _load_or_compute(function: Callable[[Any], Any], job: tuple[Path, Any]) -> Any:
    file, item = job
    try:
        return pickle.loads(file.read_bytes())
    except (FileNotFoundError, EOFError, pickle.UnpicklingError):  # A power cut can truncate it.
        result = function(item)
    write_bytes(file, pickle.dumps(result, pickle.HIGHEST_PROTOCOL))
    return result
