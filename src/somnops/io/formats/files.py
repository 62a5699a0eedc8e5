"""Careful access to the files of a recording."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from somnops.errors import InputError, system_fault
from somnops.io.limits import require_content

_BLOCK_BYTES = 32 * 2**20


class Rows(NamedTuple):
    """`length` rows of `size` bytes each, starting `offset` bytes into a file."""

    path: Path
    offset: int
    length: int
    size: int

    def column(self, start: int, width: int) -> np.ndarray:
        """Return (length, width) bytes, mapping only a block of the file at a time."""
        out = np.empty((self.length, width), np.uint8)
        step = max(1, _BLOCK_BYTES // self.size)
        for first in range(0, self.length, step):
            shape = (min(step, self.length - first), self.size)
            block = np.memmap(self.path, np.uint8, "r", self.offset + first * self.size, shape)
            out[first : first + step] = block[:, start : start + width]
        return out


class Version(NamedTuple):
    """A file as it is now: the key under which its parsed content may be cached."""

    path: Path
    stamp: tuple[int, ...]


def version_of(path: Path) -> Version:
    """Return a key that changes when the file does."""
    stat = path.stat()
    return Version(path, (stat.st_ino, stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns))


@contextmanager
def refusing_damage(path: Path) -> Iterator[None]:
    """Silence a parser: its warnings and errors may quote the patient fields of a header."""
    try:
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            yield
    except InputError:
        raise
    except MemoryError:
        raise InputError(
            f"{path.name} does not fit in memory, or is damaged. Export a shorter part."
        ) from None
    except Exception as error:
        if fault := system_fault(error):
            raise OSError(fault.errno, fault.strerror, path.name) from None
        raise InputError(
            f"{path.name} is damaged, or is not the format that its name says. Export it again."
        ) from None


class HoldsLabelsError(InputError):
    """A label file was given as a recording."""


def holds_labels(path: Path) -> InputError:
    """Return the error for a label file that is given as a recording."""
    return HoldsLabelsError(
        f"{path.name} holds labels and no signal. Give it as the labels of its recording."
    )


def is_plain_name(name: str) -> bool:
    """Tell whether a name can only mean a file in the folder at hand, on any system."""
    return bool(name.strip(". ")) and len(name.encode()) < 256 and not re.search(r"[/\\:\0]", name)


def companion(header: Path, named: str, *suffixes: str) -> tuple[Path | None, list[str]]:
    """Find the file that a header names, in the header's own folder, and warn of a renaming.

    The file with the header's own stem comes first: after a renaming, the old name may belong
    to another recording. `named` is never shown, as an old name is often the patient's.
    """
    named = re.sub(r"^\.[/\\]", "", named).replace("$b", header.stem)
    own = [header.with_suffix(case) for suffix in suffixes for case in (suffix, suffix.upper())]
    stated = [header.with_name(named)] if is_plain_name(named) else []
    for path in stated + own if Path(named).stem == header.stem else own + stated:
        if path != header and (path.is_symlink() or path.exists()):
            require_content(path)
            renamed = f"{header.name} names another file than {path.name}, which is used instead."
            return path, [] if path.name.lower() == named.lower() else [renamed]
    return None, []


def missing_companion(header: Path, suffix: str) -> InputError:
    """Return the error for a header whose samples are not beside it."""
    return InputError(
        f"{header.name}: its data file is not in the same folder, and no other folder is read. "
        f"Put it there as {header.with_suffix(suffix).name}."
    )


def length_warnings(path: Path, held_s: float, stated_s: float) -> list[str]:
    """Warn, with both lengths, if a file holds more or less than its header says."""
    if held_s == stated_s:
        return []
    return [
        f"{path.name} holds {held_s:.10g} s, but its header says {stated_s:.10g} s. "
        f"The first {min(held_s, stated_s):.10g} s are read."
    ]


def first_bytes(path: Path, count: int) -> bytes:
    """Return the start of a file, or nothing if it cannot be read."""
    with suppress(OSError):
        if path.is_file():  # Opening a named pipe would hang.
            with path.open("rb") as file:
                return file.read(count)
    return b""


def decode(text: bytes) -> str:
    """Decode UTF-8, or else Latin-1."""
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("latin-1")


def names_someone(*fields: object) -> bool:
    """Tell whether any of these patient fields holds more than `X` placeholders."""
    return any(re.search(r"[^\sxX_\0]", str(field)) for field in fields if field is not None)
