"""What every cohort layout is read into."""

from dataclasses import dataclass
from pathlib import PurePosixPath


@dataclass(frozen=True)
class Entry:
    """One recording of a cohort. Paths are relative to the cohort's folder, with `/`.

    Attributes:
        label: The class of the whole recording.
        labels: A file with labels over time.
    """

    path: str
    subject: str
    session: str = ""
    label: str = ""
    labels: str = ""

    @property
    def recording(self) -> str:
        """The name that the recording has in all outputs."""
        return str(PurePosixPath(self.path).with_suffix(""))
