"""What every cohort layout is read into."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from typing import Any

from somnops.io._selection import Selection


@dataclass(frozen=True)
class Entry:
    """One recording of a cohort. Paths are relative to the cohort's folder, with `/`.

    Attributes:
        label: The class of the whole recording.
        labels: A file with labels over time. With neither, the recording holds its own.
        problem: Why the recording cannot be used, if the layout already shows it.
        lights_off, lights_on: As typed: seconds, a time of day, or a date and time.
        scored_by: The source of `label` or `labels`, if it is declared.
        further: The number and the label file of each further scorer.
        others: The manifest's other columns, each with its cell.
        channels: The labels of its channels, if the file holds others' too.
        parts: Its rows, if there are several. `path` and `labels` are then their first.
        name: What it is called, if not after its file.
    """

    path: str
    subject: str
    session: str = ""
    label: str = ""
    labels: str = ""
    warnings: tuple[str, ...] = field(default=(), kw_only=True)
    problem: str = ""
    lights_off: str = ""
    lights_on: str = ""
    scored_by: str = ""
    further: tuple[tuple[int, str], ...] = ()
    others: tuple[tuple[str, str], ...] = field(default=(), compare=False)
    channels: tuple[str, ...] = ()
    parts: tuple["Entry", ...] = ()
    name: str = ""

    @property
    def selection(self) -> Selection:
        """Its files and channels."""
        return Selection(tuple((row.path, row.channels) for row in self.parts or [self]))

    @property
    def is_selection(self) -> bool:
        """Whether the manifest gives it channels or a `part_of`, so that its path is not enough."""
        return bool(self.name or self.channels)

    @property
    def paths(self) -> list[str]:
        """The signal files that its rows name."""
        return [path for path, _ in self.selection.parts]

    @property
    def cells(self) -> dict[str, str]:
        """What the results repeat of its row, and can be grouped by."""
        own = {"subject": self.subject, "session": self.session, "label": self.label}
        return {name: cell for name, cell in own.items() if cell} | dict(self.others)

    @property
    def recording(self) -> str:
        """The name that the recording has in all outputs."""
        return self.name or str(PurePosixPath(self.path).with_suffix(""))

    @property
    def label_files(self) -> list[str]:
        """The label files of all scorers."""
        first = dict.fromkeys(row.labels for row in self.parts or [self])
        return [name for name in (*first, *dict(self.further).values()) if name]


@dataclass(frozen=True)
class Listing:
    """A recognised folder.

    Attributes:
        files: Files that belong to the cohort as a whole, such as its manifest.
        customary: Settings, by dotted key, that `add` applies unless the user gave their own.
        warnings: About the whole cohort. They are shown with its first recording.
    """

    layout: str
    entries: Sequence[Entry]
    files: Sequence[Path] = ()
    customary: Mapping[str, Any] = field(default_factory=dict)
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()


def visible_files(folder: Path) -> list[Path]:
    """Return the files below `folder`, dangling links too, without hidden ones."""
    return sorted(
        path
        for path in folder.rglob("*")
        if not path.is_dir()
        and not any(part.startswith((".", "~$")) for part in path.relative_to(folder).parts)
    )
