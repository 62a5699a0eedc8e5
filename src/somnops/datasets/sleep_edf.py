"""The cassette study of Sleep-EDF Expanded, from PhysioNet."""

import re
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

from somnops.datasets.remote import RemoteFile
from somnops.datasets.transfer import fetch_files

_SUMS = "SHA256SUMS.txt"
_LINE = re.compile(
    r"(?P<digest>[0-9a-f]{64}) +"
    r"(?P<path>sleep-cassette/(?P<subject>SC4\d\d)\d\w\w-(?:PSG|Hypnogram)\.edf)"
)


@dataclass(frozen=True)
class SleepEdf:
    """A release under `url`. The checksum of its checksum list pins every file in it."""

    url: str
    sums_sha256: str
    credit: str

    def list_files(self, folder: Path) -> tuple[list[RemoteFile], dict[str, list[RemoteFile]]]:
        """Return the shared files and each subject's. The checksum list is kept in `folder`."""
        sums = self._file(_SUMS, self.sums_sha256)
        fetch_files([sums], folder)
        by_subject = defaultdict(list)
        for line in _LINE.finditer((folder / _SUMS).read_text(encoding="utf-8")):
            by_subject[line["subject"]].append(self._file(line["path"], line["digest"]))
        return [sums], dict(by_subject)

    def _file(self, path: str, sha256: str) -> RemoteFile:
        return RemoteFile(path, f"{self.url}/{path}", "sha256", sha256)
