"""A file on a server: where it belongs in the data set, and how to tell that a copy is whole."""

import hashlib
from dataclasses import dataclass
from pathlib import Path

from somnops.errors import InputError

GIT_BLOB = "git-blob"


@dataclass(frozen=True)
class RemoteFile:
    """`path` is relative, with forward slashes. `algorithm` is hashlib's name, or `GIT_BLOB`."""

    path: str
    url: str
    algorithm: str
    digest: str

    def matches(self, copy: Path) -> bool:
        """Say whether the local file `copy` has the source's checksum."""
        algorithm, header = self.algorithm, b""
        if algorithm == GIT_BLOB:
            algorithm, header = "sha1", b"blob %d\0" % copy.stat().st_size
        start = hashlib.new(algorithm, header, usedforsecurity=False)
        with copy.open("rb") as stream:
            return hashlib.file_digest(stream, lambda: start).hexdigest() == self.digest


def check_inside(path: str, source: str) -> None:
    """Refuse a path in the listing from `source` that could lead out of the download folder."""
    # Backslashes and colons make parents and drives on Windows.
    if {"", ".", ".."} & set(path.split("/")) or set(path) & set("\\:\0"):
        raise InputError(
            f"{source} lists {path!r}, which is not a path inside the data set, so no data were "
            "fetched. Report this to the source."
        )
