"""Reading and writing the workspace's small files, and hashing."""

import errno
import hashlib
import json
import math
import os
import re
import shlex
import shutil
import sys
import tempfile
import uuid
from collections import Counter
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import Any

_LEAST_FREE_BYTES = 2**20
_TICK_NS = 2e9
"""Some file systems keep times this coarsely, so a younger file can change without a trace."""
_NOT_ON_WINDOWS = re.compile(
    r'[<>:"|?*]|[. ](?=/)|(?<![^/])(?=(con|prn|aux|nul|com\d|lpt\d) *([./]|$)).', re.IGNORECASE
)
"""Its forbidden characters, a folder's last dot or space, and the first letter of a device."""


def partial_of(path: Path) -> Path:
    """Return a name to build `path` under, which no process on any machine shares."""
    return path.with_name(f".{path.name}.{uuid.uuid4().hex[:12]}.partial")


def relative_name(name: str) -> str:
    """Return a recording's name as a path that cannot lead out of its folder."""
    parts = re.sub(r"[\\\x00-\x1f]", "_", name).split("/")
    name = "/".join(f"_{part}" if part in ("", ".", "..") else part for part in parts)
    if sys.platform == "win32":
        return _NOT_ON_WINDOWS.sub(lambda found: f"%{ord(found[0]):02X}", name)
    return name


def case_clashes(names: Collection[str], folder: Path) -> list[str]:
    """Return the names that differ only in case, if `folder` is on a disk that ignores case."""
    counts = Counter(name.lower() for name in names)
    clashes = [name for name in names if counts[name.lower()] > 1]
    return clashes if clashes and _ignores_case(folder) else []


def _ignores_case(folder: Path) -> bool:
    nearest = next(each for each in (folder, *folder.absolute().parents) if each.is_dir())
    with suppress(OSError), tempfile.NamedTemporaryFile(prefix=".case", dir=nearest) as probe:
        return (nearest / Path(probe.name).name.upper()).exists()
    return False  # Writing there fails too, and says why.


def command_line(*words: str | Path) -> str:
    """Quote words for the user's shell. Windows' `cmd` would pass single quotes on."""
    if sys.platform != "win32":
        return shlex.join(map(str, words))
    # Backslashes are doubled only before a quote.
    escaped = (re.sub(r'(\\*)("|\Z)', r"\1\1\2\2", str(word)) for word in words)
    return " ".join(
        str(word) if re.fullmatch(r"[\w+=:./\\-]+", str(word)) else f'"{inner}"'
        for word, inner in zip(words, escaped, strict=True)
    )


def write_bytes(path: Path, content: bytes, *, sync: bool = False) -> None:
    """Replace a file in one step, so that a crash leaves the old content or the new.

    With `sync` that holds for a power cut too.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = partial_of(path)
    try:
        with partial.open("wb") as file:
            file.write(content)
            if sync:
                file.flush()
                os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    """Replace a text file in one step."""
    write_bytes(path, text.encode())


def remove(path: Path) -> None:
    """Remove a file or a folder, if it is there."""
    if path.is_dir():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)


def _changed_ns(stat: os.stat_result) -> int:
    """Return when a file last changed. On Windows, `st_ctime` is when it was created."""
    return max(stat.st_ctime_ns, stat.st_mtime_ns) if sys.platform == "win32" else stat.st_ctime_ns


def require_space(folder: Path) -> None:
    """Raise if the disk is full, which some libraries report in their own way or not at all."""
    usage = shutil.disk_usage(folder)
    if usage.total and usage.free < _LEAST_FREE_BYTES:  # Some network drives report only zeros.
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), str(folder))


def to_json(content: Any) -> str:
    """Return strict JSON, in which NaN is null."""
    return json.dumps(_without_nan(content), indent=1, allow_nan=False)


def write_json(path: Path, content: Any) -> None:
    """Write a JSON file."""
    write_text(path, to_json(content) + "\n")


def read_json(path: Path) -> Any:
    """Read a JSON file."""
    return json.loads(path.read_bytes())


def _bytes_or_empty(path: Path) -> bytes:
    with suppress(FileNotFoundError, NotADirectoryError):
        return path.read_bytes()
    return b""


def _json_or_empty(path: Path) -> dict[str, Any]:
    """A killed process may have left a part of a file."""
    with suppress(FileNotFoundError, ValueError):
        return read_json(path)
    return {}


def hash_of(*parts: Any) -> str:
    """Return the SHA-256 of values that JSON can hold."""
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()


def hash_file(path: Path) -> str:
    """Return the SHA-256 of a file's content."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _without_nan(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _without_nan(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_without_nan(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
