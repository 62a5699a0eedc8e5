"""`recordings.csv`: a row per recording, with its subject and its labels."""

import csv
import io
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import Any

from somnops.cohort.layouts.entry import Entry
from somnops.errors import InputError
from somnops.files import relative_name
from somnops.hypnogram.core import SOURCES
from somnops.io.sheets import column_key, find_header, loose, read_rows

MANIFEST = "recordings.csv"
_NAMES = (MANIFEST, "recordings.tsv", "recordings.xlsx")
_COLUMNS = ("path", "subject", "session", "label", "labels")
_READ = (*_COLUMNS, "lights_off", "lights_on", "scored_by", "channels", "part_of")
_OF_THE_WHOLE = ("subject", "session", "label", "lights_off", "lights_on", "scored_by", "further")
_FURTHER = re.compile(r"labels-?([0-9]{1,4})")
_LABEL_SUFFIXES = (".txt", ".csv", ".tsv", ".xlsx", ".xml", ".hyp", ".rml", ".annot", ".eannot")
_MAX_PROBLEMS = 50


def find_manifest(folder: Path) -> Path | None:
    """Return the folder's manifest, in any letter case; of several, the CSV comes first."""
    files = _children(folder)
    for name in _NAMES:
        found = [path for path in files if path.name.lower() == name and not path.is_dir()]
        if len(found) > 1:
            raise InputError(f"{folder} has both {found[0].name} and {found[1].name}. Keep one.")
        if found:
            return found[0]
    return None


def read_manifest(folder: Path) -> list[Entry]:
    """Read the manifest, or list all that is wrong with it.

    Paths are spelled as they are on disk. A file that is not there is left for its reader to
    report. With neither `label` nor `labels`, any labels are annotations in the recording.
    """
    path = find_manifest(folder)
    if path is None:
        raise InputError(f"{folder} has no {MANIFEST}. Write one with path, subject and labels.")
    disk = _Disk(folder)
    entries: dict[int, Entry] = {}
    problems: list[tuple[int, str]] = []
    for line, cells, others, faults in _records(path):
        further = {int(name.removeprefix("labels_")): name for name in cells if name not in _READ}
        for column in ("path", "labels", *further.values()):
            try:
                cells[column] = disk.locate(cells[column])
            except InputError as error:
                faults.append(str(error))
        files = [(scorer, file) for scorer, name in further.items() if (file := cells.pop(name))]
        cells["scored_by"] = cells["scored_by"].lower()
        labels = filter(None, map(str.strip, cells["channels"].split("|")))
        cells["channels"], cells["name"] = tuple(labels), " ".join(cells.pop("part_of").split())
        entries[line] = Entry(**cells, further=tuple(sorted(files)), others=tuple(others))
        problems += [(line, fault) for fault in (*faults, *_faults(entries[line]))]
    problems += _shared_channels(entries)
    entries = _as_recordings(entries, problems)
    if problems := sorted([*problems, *_clashes(entries, {line for line, _ in problems})]):
        listed = [f"line {line} {problem}" for line, problem in problems[:_MAX_PROBLEMS]]
        if len(problems) > _MAX_PROBLEMS:
            listed.append(f"and {len(problems) - _MAX_PROBLEMS} more")
        raise InputError("\n  ".join([f"{path} cannot be used:", *listed]))
    if not entries:
        raise InputError(f"{path} lists no recording. Add a row for each, below the header.")
    return list(entries.values())


def draft_manifest(folder: Path, paths: Sequence[Path]) -> str:
    """Return a manifest to complete, for paths relative to `folder`. Subjects are never guessed."""
    taken = {*paths, *map(Path, _NAMES)}
    beside = defaultdict(list)
    for parent in {path.parent for path in paths}:
        for file in _children(folder / parent):
            if file.suffix.lower() in _LABEL_SUFFIXES and parent / file.name not in taken:
                beside[parent, loose(file.stem)].append(parent / file.name)
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(_COLUMNS)
    for path in paths:
        labels = beside[path.parent, loose(path.stem)]
        if loose(path.name) == "eeg.mat" and (folder / path).with_name("labels.mat").exists():
            labels = [path.with_name("labels.mat")]
        writer.writerow([_cell(path), "", "", "", _cell(labels[0]) if len(labels) == 1 else ""])
    return text.getvalue()


def _cell(path: Path) -> str:
    """Write a path that is taken for neither a formula nor a comment."""
    text = unicodedata.normalize("NFC", path.as_posix())
    return text if text[0].isalnum() else f"./{text}"


def _records(path: Path) -> Iterator[tuple[int, dict[str, Any], list[Any], list[str]]]:
    """Yield each filled row's line number, its known and other cells, and faults in its shape."""
    rows = read_rows(path)
    header = find_header(rows, ("path", "subject"))
    if header is None:
        widest = max(rows[:20], key=len, default=[])
        raise InputError(
            f"{path} needs a header row with the columns path and subject, and has "
            f"'{', '.join(widest)[:200]}'. Name the columns {', '.join(_COLUMNS)}."
        )
    start = header[0]
    keys = [column_key(name) for name in rows[start]]
    scorers = {
        at: int(match[1]) for at, key in enumerate(keys) if (match := _FURTHER.fullmatch(key))
    }
    if first := [rows[start][at] for at, scorer in scorers.items() if scorer < 2]:
        raise InputError(
            f"{path}: line {start + 1} has the column '{first[0]}'. Name the first scorer's column "
            "labels, and those of further scorers labels_2, labels_3 and so on."
        )
    keys = [f"labels{scorers[at]}" if at in scorers else key for at, key in enumerate(keys)]
    columns = {key: at for at, key in enumerate(keys)}
    names = (*_READ, *(f"labels_{scorer}" for scorer in scorers.values()))
    if twice := [name for name in names if keys.count(column_key(name)) > 1]:
        raise InputError(f"{path}: line {start + 1} has two columns '{twice[0]}'. Keep one.")
    others: dict[str, int] = {}
    for at, name in enumerate(rows[start]):
        if name and keys[at] not in map(column_key, names):
            others[f"{name}_{at + 1}" if keys[at] in keys[:at] else name] = at
    for line, row in enumerate(rows[start + 1 :], start=start + 2):
        if not row or row == rows[start] or _is_comment(row, path.parent):
            continue
        cells = dict(enumerate(row))
        surplus = "has more cells than the header; name the column, or quote cells with commas"
        yield (
            line,
            {name: cells.get(columns.get(column_key(name), -1), "") for name in names},
            [(name, cells.get(at, "")) for name, at in others.items()],
            [surplus] if len(row) > len(keys) else [],
        )


def _is_comment(row: list[str], folder: Path) -> bool:
    if len(row) > 1 or not row[0].startswith("#"):
        return False
    # A recording such as `#3.edf` must not vanish as a comment.
    for file in _children(folder):
        if file.name.startswith("#") and row[0].startswith(file.name):
            raise InputError(
                f"{folder}: the manifest's row for '{file.name}' reads as a comment. "
                f"Write its path as './{file.name}'."
            )
    return True


def _faults(entry: Entry) -> Iterator[str]:
    if not entry.path:
        yield "has no path; name the recording's file, or delete the row"
    if not entry.subject:
        yield "has no subject; say whose recording it is"
    if relative_name(entry.name or "x") != (entry.name or "x"):
        yield f"has the part_of '{entry.name}', which cannot name a file; write a plain name"
    if entry.label and entry.labels:
        yield "has both label and labels; keep the recording's class or its label file"
    if entry.scored_by not in ("", *SOURCES):
        yield f"has scored_by '{entry.scored_by}'; write {', '.join(SOURCES)} or nothing"
    if len(set(entry.label_files)) < len(entry.label_files):
        yield "gives two scorers the same label file; name each scorer's own, or leave it empty"


def _shared_channels(rows: dict[int, Entry]) -> Iterator[tuple[int, str]]:
    seen: dict[str, list[tuple[int, set[str]]]] = defaultdict(list)
    for line, row in rows.items():
        own = set(map(loose, row.channels))
        if len(own) < len(row.channels):
            yield line, "names a channel twice; keep one"
        for first, theirs in seen[loose(row.path)] if row.path else ():
            if not own or not theirs or own & theirs:
                remedy = "keep one, or give each row its own channels, such as EEG_A|EMG_A"
                stem = PurePosixPath(row.path).stem
                yield line, f"lists '{stem}' again, after line {first}; {remedy}"
                break
        seen[loose(row.path)].append((line, own))


def _as_recordings(rows: dict[int, Entry], problems: list[tuple[int, str]]) -> dict[int, Entry]:
    """Join the rows of each `part_of`, and name those that share a file after their subjects."""
    n_rows, entries, firsts = Counter(row.path for row in rows.values()), {}, dict[str, int]()
    for line, row in rows.items():
        if not row.name or (first := firsts.setdefault(loose(row.name), line)) == line:
            is_shared = row.channels and not row.name and n_rows[row.path] > 1
            name = f"{row.recording}_{row.subject}" if is_shared else row.name
            entries[line] = replace(row, name=name)
            continue
        whole, agreed = entries[first], dict[str, Any]()
        for column in _OF_THE_WHOLE:
            ours, theirs = getattr(whole, column), getattr(row, column)
            agreed[column] = ours or theirs
            if ours and theirs and ours != theirs:
                what = column.replace("further", "labels_2")
                problem = f"has the part_of of line {first}, but another {what}; make them agree"
                problems.append((line, problem))
        pairs = zip(whole.others, row.others, strict=True)
        agreed["others"] = tuple((name, ours or theirs) for (name, ours), (_, theirs) in pairs)
        parts = (*(whole.parts or [rows[first]]), row)
        entries[first] = replace(whole, labels=whole.labels or row.labels, parts=parts, **agreed)
    return entries


def _clashes(entries: dict[int, Entry], faulty: set[int]) -> Iterator[tuple[int, str]]:
    recordings: dict[str, int] = {}
    subjects: dict[str, int] = {}
    for line, entry in entries.items():
        if PurePosixPath(entry.path).name:
            first = recordings.setdefault(loose(entry.recording), line)
            if first != line and line not in faulty:
                yield line, f"lists '{entry.recording}' again, after line {first}; keep one"
        first = subjects.setdefault(loose(entry.subject), line)
        if (other := entries[first].subject) != entry.subject:
            remedy = "spell one subject one way, or name two subjects apart"
            yield line, f"has subject '{entry.subject}' and line {first} has '{other}'; {remedy}"


class _Disk:
    """Finds files as Windows and macOS do, listing each folder once."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._names: dict[Path, dict[str, list[str]]] = {}

    def locate(self, typed: str) -> str:
        """Return a typed path as it is spelled on disk, relative and with `/`."""
        path = PurePosixPath(typed.replace("\\", "/"))
        if PureWindowsPath(typed).anchor or typed.startswith(("~/", "~\\")):
            raise InputError(
                f"has the absolute path '{typed}', which breaks when the folder is copied; "
                "keep the file in the manifest's folder and write its path from there"
            )
        if ".." in path.parts:
            raise InputError(f"points outside the folder with '{typed}'; move the file into it")
        parts: list[str] = []
        for part in path.parts:
            parts.append(self._spelling(self._folder.joinpath(*parts), part))
        return "/".join(parts)

    def _spelling(self, parent: Path, name: str) -> str:
        if parent not in self._names:
            self._names[parent] = defaultdict(list)
            for child in _children(parent):
                self._names[parent][loose(child.name)].append(child.name)
        found = self._names[parent][loose(name)]
        if not found or name in found:
            return name
        if len(found) > 1:
            raise InputError(f"could mean '{found[0]}' or '{found[1]}'; spell it as on disk")
        return found[0]


def _children(folder: Path) -> list[Path]:
    try:
        return sorted(folder.iterdir())
    except OSError:
        return []
