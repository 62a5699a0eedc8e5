"""What every stage is handed."""

from functools import cached_property
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from somnops.execution.cache import RecordingCache
from somnops.execution.cluster import Cluster
from somnops.execution.pool import Pool
from somnops.files import read_json
from somnops.io.formats import open_recording
from somnops.io.montage import pick_channels
from somnops.io.recording import Recording
from somnops.workspace.params import read_params
from somnops.workspace.paths import Build

ROWS = "rows.parquet"
"""What stands in for a recording's epochs when the study is a feature table."""


class Member(BaseModel, frozen=True):
    """One recording as `ingest` found it. `digest` hashes its files; `problem` excludes it."""

    recording: str
    subject: str
    session: str
    path: str
    digest: str
    problem: str
    warnings: tuple[str, ...]


class Cohort(BaseModel, frozen=True):
    """`cohort.json`: recordings have `channels`, with their kinds; a table has `columns`."""

    format: int = 1
    channels: dict[str, str]
    columns: tuple[str, ...]
    simulated: bool
    data_hash: str
    members: list[Member]

    @property
    def kinds(self) -> list[str]:
        """Each channel's kind. To QC, a table's row is one EEG channel."""
        return list(self.channels.values()) or ["eeg"]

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
        cluster = Cluster(params.dask, self.build.folder) if params.dask else None
        self.pool = Pool(params.workers, cluster)

    @cached_property
    def cohort(self) -> Cohort:
        """What `ingest` wrote."""
        return Cohort.model_validate(read_json(self.build.cohort))

    def open(self, member: Member) -> Recording:
        """Open a member with the study's channels picked."""
        signal = self.settings.signal
        recording = open_recording(self.data / member.path, signal)
        return pick_channels(recording, list(self.cohort.channels), signal)

    def sections(self, *names: str) -> dict[str, Any]:
        """Return some sections of the settings as plain values, to hash or to freeze."""
        return self.settings.model_dump(mode="json", include=set(names))
