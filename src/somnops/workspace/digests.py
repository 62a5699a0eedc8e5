"""Hashes of a cohort's raw data."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Self

import pandas as pd

from somnops.cohort.survey.findings import Finding
from somnops.files import _TICK_NS, _changed_ns, _json_or_empty, hash_file, hash_of, write_json
from somnops.io.recording import Recording


class FileHashes:
    """Hashes files, and remembers each hash until the file is touched. Use it in a `with`."""

    def __init__(self, root: Path, study: str) -> None:
        self._store = root / ".somnops" / "hashes" / f"{study}.json"
        self._known = _json_or_empty(self._store)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        write_json(self._store, self._known)

    def of(self, path: Path) -> str:
        """Return the SHA-256 of a file's content."""
        stat = path.stat()
        mark = [stat.st_ino, stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns]
        *known_mark, digest = self._known.get(str(path), [""])
        if known_mark != mark:
            is_settled = time.time_ns() - _changed_ns(stat) > _TICK_NS
            digest = hash_file(path)
            if is_settled:
                self._known[str(path)] = [*mark, digest]
        return digest


def signal_digest(recording: Recording, hash_file: Callable[[Path], str]) -> str:
    """Two animals in one file have different digests."""
    return hash_of(*map(hash_file, recording.files), *recording.selected)


def digest_of(finding: Finding, hash_file: Callable[[Path], str] = hash_file) -> str:
    """Hash a recording's signal, without its name or its label files; empty if it is unreadable."""
    source = finding.source
    if isinstance(source, Recording):
        return signal_digest(source, hash_file)
    if source is None:
        return ""
    return hash_of(list(source.rows), pd.util.hash_pandas_object(source.rows).tolist())
