"""From an upload to its response, in processes apart: no upload holds up another, or the server."""

import asyncio
import multiprocessing
import pickle
import re
import shutil
import signal
import tempfile
import warnings
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

from pydantic import BaseModel, Field

from somnops.errors import InputError
from somnops.execution.processes import end_with_parent, use_one_thread
from somnops.io.uploads import as_file
from somnops.scoring.export import Loaded
from somnops.scoring.results import epoch_table


class Answer(BaseModel):
    """One model's predictions for one upload."""

    study: str
    version: int
    simulated: bool = Field(description="Whether the model was trained on simulated data.")
    classes: list[str]
    labels: list[str] = Field(description="One per epoch; ? where there is no usable signal.")
    epochs: list[dict[str, Any]] = Field(description="The rows that `somnops predict` writes.")
    statistics: dict[str, Any] | list[dict[str, Any]] = Field(
        description="For a feature table, a list with an entry per recording."
    )
    warnings: list[str]
    verdict: dict[str, Any] | None = Field(None, description="From a model of whole recordings.")


def score_upload(
    model: Loaded, name: str, file: BinaryIO, overrides: Sequence[str], max_unpacked: int
) -> Answer:
    """Score a recording, a zip of one, or a feature table."""
    scorer = model.scorer
    # A few nested YAML aliases expand to gigabytes.
    if any(re.search(r"&\S.*\*\S", each, re.DOTALL) for each in overrides):
        raise InputError("set: YAML anchors are not read. Write each value out.")
    with as_file(name, file.read(), max_unpacked) as path:
        scorer = scorer.with_settings(overrides)
        results = scorer.run(scorer.open(path, overrides), verdict=True)
    table, summaries = epoch_table(results), [result.summary() for result in results]
    statistics: Any = summaries[0]
    warnings = statistics["warnings"]
    if not scorer.card.input.has_signal:
        statistics = [{"recording": r.name} | s for r, s in zip(results, summaries, strict=True)]
        warnings = [f"{r.name}: {text}" for r in results for text in r.hypnogram.warnings]
    return Answer(
        study=model.study,
        version=model.version,
        simulated=scorer.card.simulated,
        classes=list(scorer.card.classes),
        labels=table["label"].tolist(),
        epochs=table.to_dict("records"),
        statistics=statistics,
        warnings=warnings,
        **{key: value for key, value in summaries[0].items() if key == "verdict"},
    )


class Scored(NamedTuple):
    """A response's JSON, and what the server's measures count of it."""

    text: str
    version: int
    labels: list[str]
    has_warnings: bool


class Workers:
    """Each scores one upload at a time, which bounds memory. They start as they are needed."""

    def __init__(self, n_workers: int) -> None:
        self._n_workers, self._turns = n_workers, asyncio.Semaphore(n_workers)
        self._executor: ProcessPoolExecutor | None = None
        self._packed: tuple[Loaded, bytes] | None = None

    async def score(
        self, model: Loaded, name: str, upload: BinaryIO, overrides: Sequence[str], limit: int
    ) -> Scored:
        """Score an upload with `model`."""
        async with self._turns:
            if not self._packed or self._packed[0] is not model:
                self._packed = model, await asyncio.to_thread(pickle.dumps, model)
            if not self._executor:  # A process with threads must not fork.
                context = multiprocessing.get_context("spawn")
                self._executor = ProcessPoolExecutor(self._n_workers, context, _start)
            packed, executor = self._packed[1], self._executor
            with tempfile.TemporaryDirectory() as folder:
                await asyncio.to_thread(_store, Path(folder), packed, upload)
                job = Path(folder), hash(packed), name, overrides, limit
                try:
                    return await asyncio.wrap_future(executor.submit(_score, *job))
                except BrokenProcessPool:  # As for want of memory. The next upload gets new ones.
                    if self._executor is executor:
                        self._executor = None
                    raise

    def stop(self) -> None:
        """End the processes."""
        if self._executor:
            self._executor.shutdown(cancel_futures=True)


_models: dict[int, Loaded] = {}


def _store(folder: Path, model: bytes, upload: BinaryIO) -> None:
    (folder / "model").write_bytes(model)
    with (folder / "upload").open("wb") as file:
        shutil.copyfileobj(upload, file)


def _start() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # After Ctrl-C, the uploads in hand are finished.
    warnings.simplefilter("ignore")
    use_one_thread()
    end_with_parent()


def _score(folder: Path, key: int, name: str, overrides: Sequence[str], limit: int) -> Scored:
    if key not in _models:
        _models.clear()
        _models[key] = pickle.loads((folder / "model").read_bytes())
    with (folder / "upload").open("rb") as file:
        answer = score_upload(_models[key], name, file, overrides, limit)
    text = answer.model_dump_json(exclude_unset=True)
    return Scored(text, answer.version, answer.labels, bool(answer.warnings))
