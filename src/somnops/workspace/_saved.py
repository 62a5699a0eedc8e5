"""`.somnops/saved/STUDY`: a copy of all that was ever in a study's reviews, outside git and DVC.

Each review file has its latest copy at the same relative path. Before a copy loses a row, it is
put beside itself as `NAME.TIME.STATE`, under a first line that lists the keys of those rows:

| state | the rows |
|---|---|
| `lost` | were taken away by DVC, or with their file. Every command warns |
| `pulled` | came with a commit, and are not in the workspace yet. A run takes them in |
| `edited` | were changed or removed by hand. The next command says so, once |
| `discarded` | were let go |
| `back` | have returned |
"""

import json
import os
import re
import time
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from somnops.errors import InputError, counted, first_few
from somnops.files import _TICK_NS, _bytes_or_empty, _changed_ns, write_bytes
from somnops.workspace._union import SIGNED_OFF, combine, held, is_review, md5, related, rows_of
from somnops.workspace._versions import Versions
from somnops.workspace.paths import REVIEWS, data_folder

FORMAT = 1
ABSENT = ("lost", "pulled")
LET_GO = ("edited", "discarded")
_EARLIER = re.compile(r"(.*)\.(\d+)\.(lost|pulled|edited|discarded|back)")


class _Version(NamedTuple):
    """A version of the review file `name`, stored in `file`, and the keys of its absent rows."""

    name: str
    file: Path
    content: bytes
    gone: set[str]


def keep(root: Path, study: str, *files: Path) -> None:
    """Copy these review files, or else all of the study's, and return once that is on the disk."""
    live, saved = _folders(root, study)
    for name in [file.relative_to(live).as_posix() for file in files] or _reviews_in(live):
        file, copy = live / name, saved / name
        with suppress(FileNotFoundError):
            if not files and copy.exists() and _is_unchanged(file.stat(), copy.stat()):
                continue
            # The copy is read first, so that another process cannot make it seem ahead of the
            # file, and again at the end, in case ours has replaced a newer one.
            while (before := _bytes_or_empty(copy)) != (content := file.read_bytes()):
                if not content.startswith(before) or (before and not before.endswith(b"\n")):
                    for state, gone in _gone(root, file, before, content).items():
                        _put_aside(copy, before, gone, state)
                write_bytes(copy, content, sync=True)
            with suppress(PermissionError):  # It is a colleague's, and will be compared again.
                os.utime(copy)


def missing(root: Path, study: str) -> str:
    """Return a warning that says what was saved and is gone, and how to get it back; or nothing."""
    with suppress(OSError):  # A full disk must not hide what is known to be gone.
        keep(root, study)
    if not (versions := _absent(root, study, ABSENT)):
        return ""
    return (
        f"data/{study}/{REVIEWS} lacks what was saved: {_described(versions)}. Bring it back "
        f"with: somnops restore {study}   Or let it go with: somnops restore {study} --discard"
    )


def edited(root: Path, study: str) -> str:
    """Return, once, a note on the rows that were changed or removed by hand."""
    if not (versions := _absent(root, study, ["edited"])):
        return ""
    for version in versions:
        _mark(version, "discarded")
    return (
        f"data/{study}/{REVIEWS} was edited, which changed or removed {_described(versions)}. "
        f"If that was a mistake: somnops restore {study} --all"
    )


def restore(root: Path, study: str, states: Collection[str] = ABSENT) -> str:
    """Merge the absent rows back, and say which. The caller holds the lock of the reviews."""
    keep(root, study)
    live = _folders(root, study)[0]
    versions = _absent(root, study, states)
    for name, _, content, gone in versions:
        data_folder(root, study)  # A run would version a folder that holds only the reviews.
        files = dict(before := _contents(live, related(name, _reviews_in(live))))
        others = rows_of(name, content).keys() - gone - held(name, before)
        combine(files, name, content, others)
        # A sign-off gets its new name before another takes its place.
        for each in sorted(each for each in files if (each, files[each]) not in before):
            write_bytes(live / each, files[each], sync=True)
        for each in dict(before).keys() - files.keys():
            (live / each).unlink()
    if versions:
        keep(root, study)
        _absent(root, study, states)  # Marks what is back.
    return _described(versions)


def discard(root: Path, study: str) -> str:
    """Stop warning of the absent rows, and say which. Their copies stay."""
    keep(root, study)
    versions = _absent(root, study, ABSENT)
    for version in versions:
        _mark(version, "discarded")
    return _described(versions)


def take_in(
    root: Path,
    study: str,
    name: str,
    content: bytes,
    state: str,
    known: Iterable[tuple[str, bytes]] = (),
) -> None:
    """Keep a version from DVC, if it has rows that were never here and are not in `known` files."""
    saved = _folders(root, study)[1]
    if _bytes_or_empty(saved / name).startswith(content):
        return
    earlier = _earlier(saved)
    names = related(name, {*_reviews_in(saved), *earlier.values()})
    seen = [(each, _version(each, file).content) for file, each in earlier.items() if each in names]
    gone = rows_of(name, content).keys() - held(name, [*known, *_contents(saved, names), *seen])
    if gone:
        _put_aside(saved / name, content, gone, state)


def studies(root: Path) -> list[str]:
    """Return the studies that have reviews, or had."""
    live = [folder.parent for folder in root.glob(f"data/*/{REVIEWS}/")]
    return sorted({folder.name for folder in (*live, *root.glob(".somnops/saved/*/"))})


def _folders(root: Path, study: str) -> tuple[Path, Path]:
    return root / "data" / study / REVIEWS, root / ".somnops" / "saved" / study


def _names_in(folder: Path) -> Iterator[str]:
    for parent, _, names in os.walk(folder):
        start = "".join(f"{part}/" for part in Path(parent).relative_to(folder).parts)
        yield from (start + name for name in names)


def _reviews_in(folder: Path) -> list[str]:
    return sorted(filter(is_review, _names_in(folder)))


def _contents(folder: Path, names: Iterable[str]) -> list[tuple[str, bytes]]:
    return [(name, _bytes_or_empty(folder / name)) for name in names]


def _is_unchanged(file: os.stat_result, copy: os.stat_result) -> bool:
    return file.st_size == copy.st_size and _changed_ns(file) + _TICK_NS < copy.st_mtime_ns


def _gone(root: Path, file: Path, before: bytes, content: bytes) -> dict[str, set[str]]:
    """Sort the rows that a file no longer has into `edited` and, in any doubt, `lost`."""
    old, now = rows_of(file.name, before), rows_of(file.name, content)
    if not (gone := {key: row for key, row in old.items() if key not in now}):
        return {} if old or not before else {"discarded": set()}
    new = [row for key, row in now.items() if key not in old]
    corrected = {row.identity for row in new} - {""}
    # After a checkout the page may have added rows, which take the place of none.
    places = {row.identity or row.cells.get("onset") for row in gone.values()}
    is_by_hand = (
        bool(now)
        and all((row.identity or row.cells.get("onset")) in places for row in new)
        and not _is_checked_out(root, file, before, content)
    )
    states = defaultdict(set)
    for key, row in gone.items():
        states["edited" if is_by_hand or row.identity in corrected else "lost"].add(key)
    return states


def _is_checked_out(root: Path, file: Path, before: bytes, content: bytes) -> bool:
    """DVC's cache had this content before the file did. Without one, any older state counts."""
    if not (cache := Versions(root)).folder.is_dir():
        return before.startswith(content)
    cached = cache.path(md5(content))
    return cached.exists() and cached.stat().st_mtime_ns <= _changed_ns(file.stat())


def _put_aside(copy: Path, content: bytes, gone: set[str], state: str) -> None:
    first_line = json.dumps({"format": FORMAT, "gone": sorted(gone)}).encode()
    file = copy.with_name(f"{copy.name}.{time.time_ns()}.{state}")
    write_bytes(file, first_line + b"\n" + content, sync=True)


def _earlier(saved: Path) -> dict[Path, str]:
    """Return the versions that were put aside, oldest first, each with its review file's name."""
    matches = filter(None, map(_EARLIER.fullmatch, _names_in(saved)))
    return {saved / each[0]: each[1] for each in sorted(matches, key=lambda each: int(each[2]))}


def _version(name: str, file: Path) -> _Version:
    first_line, _, content = _bytes_or_empty(file).partition(b"\n")
    try:
        stored = json.loads(first_line)
        if stored["format"] <= FORMAT:
            return _Version(name, file, content, set(stored["gone"]))
    except (ValueError, KeyError, TypeError):
        return _Version(name, file, content, set(rows_of(name, content)))
    raise InputError(f"{file} was written by a newer SomnOps. Upgrade to read it.")


def _absent(root: Path, study: str, states: Collection[str]) -> list[_Version]:
    """Return the versions in these states that have rows which the reviews lack."""
    live, saved = _folders(root, study)
    copies, names, earlier = _reviews_in(saved), _reviews_in(live), _earlier(saved)
    versions = [_version(name, file) for file, name in earlier.items() if file.suffix[1:] in states]
    if "lost" in states:
        versions += [
            _Version(name, saved / name, content, set(rows_of(name, content)))
            for name, content in _contents(saved, sorted({*copies} - {*names}))
        ]
    absent = []
    for version in versions:
        name = version.name
        # A sign-off that was reopened comes back under that name, if at all.
        reopened = _contents(saved, {*related(name, copies)} - {name})
        if gone := version.gone - held(name, [*_contents(live, related(name, names)), *reopened]):
            absent.append(version._replace(gone=gone))
        elif version.file in earlier or name.endswith(SIGNED_OFF):
            _mark(version, "back")
    return absent


def _mark(version: _Version, state: str) -> None:
    with suppress(FileNotFoundError):  # Another command was quicker.
        if _EARLIER.fullmatch(version.file.name):
            version.file.replace(version.file.with_suffix(f".{state}"))
        else:
            _put_aside(version.file, version.content, version.gone, state)
            version.file.unlink()


def _described(versions: Iterable[_Version]) -> str:
    """Write `2 decisions, 1 sign-off (a.tsv, a.signed-off.json)`."""
    rows = {(version.name, key) for version in versions for key in version.gone}
    nouns = {".tsv": "decision", SIGNED_OFF: "sign-off", ".jsonl": "event", "": "other file"}
    counts = Counter(next(end for end in nouns if name.endswith(end)) for name, _ in rows)
    parts = ", ".join(counted(counts[end], noun) for end, noun in nouns.items() if counts[end])
    return f"{parts} ({first_few(sorted({name for name, _ in rows}), 5)})" if rows else ""
