"""Telling the files that are still being copied into a study, and hiding them for one run."""

import re
import time
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from somnops.files import _changed_ns, write_text
from somnops.workspace.paths import _REVIEW_SUFFIXES, REVIEWS
from somnops.workspace.repro import _dvc_json

Marks = dict[Path, tuple[int, int]]
"""Each file's size in bytes and time of last change in nanoseconds."""

_YOUNG_S = 120
"""Longer than any watch, as a file server's clock may lag behind ours."""
_START = "# somnops: still being copied"
_END = "# somnops: end"
_BLOCK = re.compile(rf"\n{_START}\n(.*?)\n{_END}\n", re.DOTALL)


def marks_of(folder: Path) -> Marks:
    """Return the marks of all files below `folder`, hidden ones too, as DVC versions them.

    Reviews are left out: they are whole after every decision, so no run has to wait for them.
    """
    marks = {}
    for path in folder.rglob("*"):
        with suppress(FileNotFoundError):  # Copying tools rename their files when they finish.
            is_review = path.suffix in _REVIEW_SUFFIXES and path.is_relative_to(folder / REVIEWS)
            if path.is_file() and not is_review:
                stat = path.stat()
                marks[path] = (stat.st_size, stat.st_mtime_ns)
    return marks


def changed(before: Marks, after: Marks) -> set[Path]:
    """Return the files that have appeared or been written to."""
    return {path for path, mark in after.items() if before.get(path) != mark}


def written_since(before: Marks, folder: Path) -> set[Path]:
    """Return the changed files, but for hidden and unfinished ones, which nobody reads."""
    return {
        path
        for path in changed(before, marks_of(folder))
        if path.suffix != ".partial"
        and not any(part.startswith(".") for part in path.relative_to(folder).parts)
    }


def watch(folder: Path, watch_s: float) -> tuple[Marks, set[Path]]:
    """Return the folder's marks, and the files that keep changing.

    Without young files this takes no time, and otherwise `watch_s` once or twice. A copy that
    stalls for longer than that passes for finished.
    """
    marks: Marks = marks_of(folder)
    changing: set[Path] = set()
    if any(map(_is_young, marks)):
        for _ in range(2):  # A copy that ends during the first watch need not wait for a day.
            time.sleep(watch_s)
            before, marks = marks, marks_of(folder)
            if not (changing := changed(before, marks)):
                break
    return marks, changing


def versioned(root: Path, paths: Collection[Path]) -> set[Path]:
    """Return those of the files that `data.dvc` holds a version of."""
    if not paths or not (root / "data.dvc").exists():
        return set()
    listed = _dvc_json(root, "list", "--dvc-only", "--recursive", ".", "data")
    return {root / "data" / entry["path"] for entry in listed} & set(paths)


@contextmanager
def holding_back(root: Path, paths: Collection[Path]) -> Iterator[None]:
    """List the files in a marked block of `.dvcignore`, which DVC and `ingest` both obey."""
    _write_block(root, paths)
    try:
        yield
    finally:
        _write_block(root, ())


def held_back(root: Path) -> set[Path]:
    """Return the files in the marked block."""
    block = _BLOCK.search(_ignore_text(root))
    lines = block[1].split("\n") if block else []
    return {root / re.sub(r"\\(.)", r"\1", line[1:].replace("[ ]", " ")) for line in lines}


def release(root: Path) -> None:
    """Remove the block that a killed run has left."""
    _write_block(root, ())


def _write_block(root: Path, paths: Collection[Path]) -> None:
    names = sorted(path.relative_to(root).as_posix() for path in paths)
    # DVC strips a space from a line's end even if it is escaped.
    patterns = ["/" + re.sub(r"([\\\[\]*?])", r"\\\1", name).replace(" ", "[ ]") for name in names]
    block = "\n".join(["", _START, *patterns, _END, ""]) if paths else ""
    old = _ignore_text(root)
    if (new := _BLOCK.sub("", old) + block) != old:
        write_text(root / ".dvcignore", new)


def _ignore_text(root: Path) -> str:
    path = root / ".dvcignore"
    return path.read_text(encoding="utf-8") if path.exists() else ""


def _is_young(path: Path) -> bool:
    # Copying tools may set the time of last change back, but not the inode's.
    with suppress(FileNotFoundError):
        return time.time() - _changed_ns(path.stat()) / 1e9 < _YOUNG_S
    return True
