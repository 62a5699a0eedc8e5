"""A Dask cluster whose workers see the workspace at the same path."""

import logging
import pickle
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from somnops.errors import InputError
from somnops.execution.cluster_job import CODE
from somnops.files import partial_of

_CONNECT_S = 5
_WITHOUT_WORKERS_S = 20
"""Long enough for Dask to restart a worker."""
_LOCALLY = "or set `dask: null` in params.yaml to work on this machine."


@dataclass(frozen=True)
class Cluster:
    """The scheduler's address, and a folder that its workers can read."""

    address: str
    folder: Path

    def map(self, function: Callable[[Any], Any], items: Sequence[Any]) -> Iterator[Any]:
        """Yield `function` of each item, in order.

        Both go through one file, which each worker reads once, and which no worker's death loses.
        """
        work = partial_of(self.folder / "work")
        self.folder.mkdir(parents=True, exist_ok=True)
        client = self._connect()
        try:
            with work.open("wb") as file:
                pickle.dump((function, items), file, pickle.HIGHEST_PROTOCOL)
            futures = deque(client.map(_task(str(work)), range(len(items)), pure=False))
            while futures:
                yield pickle.loads(self._result(client, futures.popleft()))
        finally:
            work.unlink(missing_ok=True)
            with suppress(OSError):
                client.close()

    def _connect(self) -> Any:
        try:
            from distributed import Client
        except ImportError:
            raise InputError(
                "params.yaml sets `dask`, but Dask is not installed. "
                f"Run: pip install 'somnops[dask]', {_LOCALLY}"
            ) from None
        logging.getLogger("distributed").setLevel(logging.CRITICAL + 1)
        try:
            return Client(self.address, timeout=_CONNECT_S, set_as_default=False)
        except OSError:
            raise self._unreachable() from None
        except (ValueError, TypeError):
            raise InputError(
                f"params.yaml: dask is '{self.address}', which is not a scheduler's address. "
                "Write it as tcp://HOST:PORT."
            ) from None

    def _result(self, client: Any, future: Any) -> bytes:
        from distributed import KilledWorker

        try:
            self._wait(client, future)
            return future.result()
        except CancelledError:
            raise self._unreachable() from None
        except KilledWorker:
            raise ChildProcessError(
                "One job killed several Dask workers, perhaps for want of memory. "
                "Give each worker more."
            ) from None
        except ModuleNotFoundError as error:
            raise InputError(
                f"A Dask worker cannot import {error.name}. Install the same SomnOps there."
            ) from None

    def _wait(self, client: Any, future: Any) -> None:
        """Return when a job is over. Dask by itself would wait for a worker for ever."""
        workers_seen_at = time.monotonic()
        while not future.done():
            with suppress(TimeoutError):
                future.exception(timeout=1)
                return
            if self._has_workers(client):
                workers_seen_at = time.monotonic()
            elif time.monotonic() - workers_seen_at > _WITHOUT_WORKERS_S:
                raise ConnectionError(
                    f"The Dask scheduler at {self.address} has no workers. Start some, {_LOCALLY}"
                )

    def _has_workers(self, client: Any) -> bool:
        try:
            return bool(client.nthreads())
        except (OSError, AttributeError, RuntimeError):  # By how far the client has shut down.
            raise self._unreachable() from None

    def _unreachable(self) -> ConnectionError:
        return ConnectionError(
            f"The Dask scheduler at {self.address} cannot be reached. Start it, {_LOCALLY}"
        )


def _task(work: str) -> Callable[[int], bytes]:
    """A local function travels by value, so the scheduler needs no SomnOps to pass it on."""
    code = CODE

    def somnops_job(index: int) -> bytes:
        from somnops.execution.cluster_job import run_job

        return run_job(code, work, index)

    return somnops_job
