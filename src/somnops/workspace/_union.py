"""What a review file holds, row by row, and the union of two versions of it.

Every command comes through here, so nothing is imported that takes time.
"""

import csv
import hashlib
import io
import json
import re
from collections import Counter, deque
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import NamedTuple

from somnops.errors import InputError
from somnops.io.sheets import _decode, column_key, find_header, split_rows, to_number
from somnops.workspace.paths import _REVIEW_SUFFIXES

SIGNED_OFF = ".signed-off.json"
_SIGN_OFF = re.compile(r"(.*)\.(?:signed-off|reopened-[^./]*)\.json")
_UNDATED = datetime.min.replace(tzinfo=UTC)


class Row(NamedTuple):
    """A decision, an event of a log, or the whole of any other file.

    Attributes:
        identity: What stays the same when a person corrects the row; empty if it has no such mark.
        cells: A decision's cells by `column_key`; those beyond the header by their position.
        line: An event as it was written.
    """

    time: datetime
    identity: str
    cells: Mapping[str, str] = {}
    line: bytes = b""


def is_review(name: str) -> bool:
    """Tell whether a path within `reviews` is of a kind that SomnOps reads."""
    return name.endswith(_REVIEW_SUFFIXES) and not re.search(r"(^|/)(\.|~\$)|\\", name)


def md5(content: bytes) -> str:
    """Return the name that DVC gives this content."""
    return hashlib.md5(content, usedforsecurity=False).hexdigest()


def related(name: str, names: Iterable[str]) -> list[str]:
    """Return those of `names` that are this file or, for a sign-off, another of the same night."""
    if not (own := _SIGN_OFF.fullmatch(name)):
        return [each for each in names if each == name]
    near = (each for each in names if each.startswith(own[1]))
    return [each for each in near if (other := _SIGN_OFF.fullmatch(each)) and other[1] == own[1]]


def rows_of(name: str, content: bytes) -> dict[str, Row]:
    """Return a file's rows in order, under keys that new columns and a spreadsheet leave alone."""
    if name.endswith(".tsv"):
        rows = [(_plain(cells), _decision(cells)) for cells in _table(content)[1]]
    elif name.endswith(".jsonl"):
        rows = [(line, _event(line)) for line in content.splitlines() if line.strip()]
    else:
        rows = [(content, _sign_off(content))] if content else []
    counts: Counter[bytes] = Counter()
    keyed = {}
    for text, row in rows:
        counts[text] += 1  # Without a time, a decision that is made again looks the same.
        keyed[f"{md5(text)[:16]}-{counts[text]}"] = row
    return keyed


def held(name: str, files: Iterable[tuple[str, bytes]]) -> set[str]:
    """Return the keys of the rows of `name` in `related` files. A reopened sign-off is held."""
    same = (content for other, content in files if other == name or name.endswith(SIGNED_OFF))
    return {key for content in same for key in rows_of(name, content)}


def combine(
    files: dict[str, bytes], name: str, content: bytes, without: Collection[str] = ()
) -> None:
    """Add a version of a file to the `related` files, leaving out the rows with these keys.

    Of two sign-offs the later stands, and the other is kept as reopened.
    """
    present, night = files.get(name, b""), _SIGN_OFF.fullmatch(name)
    if name.endswith((".tsv", ".jsonl")):
        files[name] = _union(name, content, present, without)
    elif not name.endswith(SIGNED_OFF):
        files[name] = content
        if night and files.get(night[1] + SIGNED_OFF) == content:
            del files[night[1] + SIGNED_OFF]
    elif content not in files.values():
        earlier, files[name] = sorted([present, content], key=lambda c: (_sign_off(c).time, c))
        time = _sign_off(files[name]).time
        while earlier and earlier not in files.values():
            stem = name.removesuffix(SIGNED_OFF)
            files.setdefault(f"{stem}.reopened-{time:%Y%m%dT%H%M%S%f}.json", earlier)
            time += timedelta(microseconds=1)


def _union(name: str, added: bytes, present: bytes, without: Collection[str]) -> bytes:
    versions = [(content, rows_of(name, content)) for content in (present, added)]
    second, first = (
        {k: row for k, row in rows.items() if k not in without} for _, rows in versions
    )
    ids = {row.cells.get("id") for key, row in first.items() if key not in second} - {None}
    second = {k: row for k, row in second.items() if k in first or row.cells.get("id") not in ids}
    union = _interleaved(first, second)
    for content, rows in versions:
        if content and list(rows) == list(union):
            return content
    if name.endswith(".jsonl"):
        return b"".join(row.line + b"\n" for row in union.values())
    header: dict[str, str] = {}
    for each in sorted((_table(present)[0], _table(added)[0]), key=len, reverse=True):
        header |= {key: title for key, title in each.items() if key not in header}
    header |= {key: key for row in union.values() for key in row.cells if key not in header}
    text = io.StringIO()
    writer = csv.DictWriter(text, list(header), delimiter="\t", lineterminator="\n")
    writer.writerows([header, *(row.cells for row in union.values())])
    return text.getvalue().encode()


def _interleaved(first: dict[str, Row], second: dict[str, Row]) -> dict[str, Row]:
    """Join by time. Each file keeps its own order, as clocks are set back and times left out."""
    rows, ones, others = first | second, deque(first), deque(second)
    joined: dict[str, Row] = {}
    while ones and others:
        one, other = ones[0], others[0]
        if one in joined or other in joined:
            takes_one = one in joined
        elif (one in second) != (other in first):
            takes_one = other in first
        else:
            takes_one = rows[one].time <= rows[other].time
        key = (ones if takes_one else others).popleft()
        joined[key] = rows[key]
    return joined | {key: rows[key] for key in (*ones, *others)}


def _table(content: bytes) -> tuple[dict[str, str], list[dict[str, str]]]:
    """Return the columns' titles and each row's filled cells; nothing for what is no table."""
    try:
        rows = split_rows(_decode(Path(), content, whole=True)[1].removesuffix("\n").split("\n"))
    except InputError:
        return {}, []
    if not (found := find_header(rows, ("onset", "duration", "label"))):
        return {}, []
    titles, body = rows[found[0]], rows[found[0] + 1 :]
    header: dict[str, str] = {}
    for at in range(max(map(len, rows[found[0] :]))):
        key = column_key(titles[at]) if at < len(titles) else ""
        is_named = key and key not in header
        header[key if is_named else f"column{at}"] = titles[at] if is_named else f"column{at}"
    return header, [
        {key: cell for key, cell in zip(header, row, strict=False) if cell}
        for row in body
        if row and row != titles and row[0][:1] != "#"
    ]


def _plain(cells: dict[str, str]) -> bytes:
    times = {key: to_number(cells.get(key, "")) for key in ("onset", "duration")}
    numbers = {key: number for key, number in times.items() if number is not None}
    return repr(sorted((cells | numbers).items())).encode()


def _decision(cells: dict[str, str]) -> Row:
    time = cells.get("time", "")
    identity = cells.get("id") or (time and f"{time} {cells.get('reviewer')}")
    return Row(_time(time), identity, cells)


def _event(line: bytes) -> Row:
    with suppress(ValueError, KeyError, TypeError):
        return Row(_time(json.loads(line)["time"]), "", line=line)
    return Row(_UNDATED, "", line=line)


def _sign_off(content: bytes) -> Row:
    with suppress(ValueError, KeyError, TypeError):
        signed = json.loads(content)["statistics"]
        time = signed["signed_off_at"]
        return Row(_time(time), f"{time} {signed['signed_off_by']}")
    return Row(_UNDATED, "")


def _time(text: str) -> datetime:
    with suppress(ValueError, OverflowError):
        time = datetime.fromisoformat(text)
        return time.astimezone(UTC) if time.tzinfo else time.replace(tzinfo=UTC)
    return _UNDATED
