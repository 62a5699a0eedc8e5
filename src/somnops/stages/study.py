"""What every stage is handed."""

from functools import cached_property
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from somnops._plugins import plugins_of
from somnops.execution.cache import RecordingCache
from somnops.execution.pool import Cluster, Pool
from somnops.files import read_json
from somnops.inputs import input_of
from somnops.inputs.base import Input
from somnops.inputs.signal import as_recording
from somnops.io._selection import Selection
from somnops.io.recording import Recording
from somnops.workspace.params import read_params
from somnops.workspace.paths import Build


class Member(BaseModel, frozen=True):
    """One recording as `ingest` found it. `digest` hashes its files; `problem` excludes it.

    `scored_by` is the source of its labels, or empty if it has none. `nsrr` says that it is from a
    cohort that YASA was trained on. `n_decisions` counts the rows of its review, whose files are
    called `review_name`. `lights_s` are the lights that were set there. `selection` has its files
    and channels, unless it is all of `path`.
    """

    recording: str
    subject: str
    session: str
    path: str
    digest: str
    problem: str
    warnings: tuple[str, ...]
    marked_bad: bool = False
    scored_by: str = "human"
    nsrr: bool = False
    label_file: str = ""
    partly_scored: bool = False
    n_decisions: int = 0
    review_name: str = ""
    lights_s: tuple[float | None, float | None] = (None, None)
    selection: Selection | None = None

    @property
    def has_labels(self) -> bool:
        """Whether it came with a person's labels."""
        return self.scored_by in ("human", "assisted")

    @property
    def is_to_score(self) -> bool:
        """Whether a model has to score all or some of it."""
        return self.partly_scored or not self.has_labels


class Cohort(BaseModel, frozen=True):
    """`cohort.json`: recordings have `channels`, with their kinds; a table has `columns`.

    `manifest` has each recording's cells of `recordings.csv`.
    """

    format: int = 1
    channels: dict[str, str]
    columns: tuple[str, ...]
    simulated: bool
    data_hash: str
    members: list[Member]
    manifest: dict[str, dict[str, str]] = {}

    @property
    def readable(self) -> list[Member]:
        """The members without a problem."""
        return [member for member in self.members if not member.problem]


class Study:
    """A study's settings, paths, results per recording, and pool."""

    def __init__(self, root: Path, name: str) -> None:
        params = read_params(root)
        self.root, self.name = root, name
        settings = params.study(name)
        self.settings = settings.model_copy(update={"train": settings.train.at_budget()})
        self.data = root / "data" / name
        self.build = Build(root, name)
        self.epochs = RecordingCache(self.build.epochs)
        self.artifacts = RecordingCache(self.build.artifacts)
        self.features = RecordingCache(self.build.features)
        cluster = (
            Cluster(params.dask, self.build.folder, plugins_of(settings)) if params.dask else None
        )
        self.pool = Pool(params.workers, cluster)

    @cached_property
    def cohort(self) -> Cohort:
        """What `ingest` wrote."""
        return Cohort.model_validate(read_json(self.build.cohort))

    @cached_property
    def input(self) -> Input:
        """The steps from the study's files to rows of features."""
        return input_of(self.cohort.channels, self.cohort.columns, self.settings)

    def source(self, member: Member) -> Any:
        """Return what an input or a scorer opens as a member."""
        return member.selection.within(self.data) if member.selection else self.data / member.path

    def open(self, member: Member) -> Recording:
        """Open a member's signal, with all of its channels."""
        return as_recording(self.source(member), self.settings.signal)

    def load_epochs(self, member: Member, lazy: bool = False) -> Any:
        """Open what the `epoch` stage stored of a recording."""
        return self.input.load(self.epochs[member.recording], lazy)

    def sections(self, *names: str) -> dict[str, Any]:
        """Return some sections of the settings as plain values, to hash or to freeze."""
        return self.settings.model_dump(mode="json", include=set(names))
