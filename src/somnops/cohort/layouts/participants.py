"""`participants.tsv`: which subject labels of a BIDS folder are one person."""

import re
import unicodedata
from dataclasses import dataclass, field
from pathlib import Path

from somnops.errors import InputError, suggest
from somnops.io.limits import require_content
from somnops.io.sheets import column_key, find_header, read_rows, to_number

PARTICIPANTS = "participants.tsv"
SAME_PERSON = "same_person_as"
_PERSON = re.compile(r"pid|(unique|orig(inal)?)?(person|patient|subject|individual|animal)u?id")
_IDENTIFIER = re.compile(r"(?i:.*[\s_-]u?id|u?id|guid|mrn|person|patient|subject)|.*[a-z]I[Dd]")
_BLANK = ("", "n/a", "#n/a", "na", "nan")


@dataclass(frozen=True)
class People:
    """What `participants.tsv` says about who is who.

    Attributes:
        first_labels: For each subject label, the first label of the same person. It is empty if
            no column identifies people.
        anonymous: Whether the table holds the grouping alone, as `to_tsv` writes it.
    """

    first_labels: dict[str, str] = field(default_factory=dict)
    anonymous: bool = False
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def to_tsv(self) -> str:
        """Write the grouping alone. Even the person's own code may be a hospital's number."""
        rows = [("participant_id", SAME_PERSON), *self.first_labels.items()]
        return "".join(f"{label}\t{first}\n" for label, first in rows)


def read_people(folder: Path, column: str | None) -> People:
    """Group the subject labels by `column`, or else by a column with a name such as `pid`."""
    path = folder / PARTICIPANTS
    if column and column_key(column) == "participantid":
        return People()
    if not path.exists() and not path.is_symlink():
        if column:
            raise InputError(f"labels.person_column is set, but {path} is missing. Put it there.")
        return People()
    try:
        labels, columns = _read(path)
    except InputError as error:
        if column:
            raise
        return People(warnings=(f"{error} Until then, each sub-* is taken for another person.",))
    if not (name := _person_column(path, columns, column)):
        return People(warnings=_doubts(columns))
    codes = columns[name]
    first_labels = _follow(path, labels, codes) if name == SAME_PERSON else _group(labels, codes)
    n_labels, n_people = len(first_labels), len(set(first_labels.values()))
    note = (
        f"By the column '{name}' of {PARTICIPANTS}, {n_labels} subject labels are {n_people} "
        "people, each named by their first label. labels.person_column names another column."
    )
    return People(
        first_labels, list(columns) == [SAME_PERSON], (note,) if n_people < n_labels else ()
    )


def _read(path: Path) -> tuple[list[str], dict[str, list[str]]]:
    """Return the subject labels, and the other columns by name with `n/a` as blank."""
    require_content(path)
    rows = read_rows(path)
    if not (found := find_header(rows, ("participant_id",))):
        raise InputError(f"{path.name} has no column participant_id. Correct it.")
    header = rows[found[0]]
    at_label = [column_key(name) for name in header].index("participantid")
    cells = [
        ["" if cell.lower() in _BLANK else cell for cell in row] + [""] * len(header)
        for row in rows[found[0] + 1 :]
    ]
    cells = [row for row in cells if row[at_label]]
    columns = {name: [row[at] for row in cells] for at, name in enumerate(header)}
    return [_as_label(cell) for cell in columns.pop(header[at_label])], columns


def _as_label(cell: str) -> str:
    return f"sub-{cell.removeprefix('sub-')}"


def _person_column(path: Path, columns: dict[str, list[str]], wanted: str | None) -> str | None:
    names = {column_key(name): name for name in columns}
    if wanted and column_key(wanted) in names:
        return names[column_key(wanted)]
    if SAME_PERSON in columns:
        return SAME_PERSON
    if wanted:
        raise InputError(
            f"labels.person_column '{wanted}' is not in {path}. {suggest(wanted, list(columns))}"
        )
    usual = [name for key, name in names.items() if _PERSON.fullmatch(key) and any(columns[name])]
    return max(usual, key=lambda name: _repeats(columns[name]), default=None)


def _repeats(cells: list[str]) -> bool:
    return len(set(cells) - {""}) < sum(map(bool, cells))


def _doubts(columns: dict[str, list[str]]) -> tuple[str, ...]:
    return tuple(
        f"Several subjects share a value of '{name}' in {PARTICIPANTS}. If they are one person, "
        f"add the study with --set labels.person_column={name}, or they will leak across folds."
        for name, cells in columns.items()
        if _IDENTIFIER.fullmatch(name) and _repeats(cells)
    )


def _group(labels: list[str], codes: list[str]) -> dict[str, str]:
    first: dict[str | float, str] = {}
    first_labels = {}
    for label, code in zip(labels, codes, strict=True):
        if text := unicodedata.normalize("NFKC", code).casefold():
            # A spreadsheet may write 7 as 7.0.
            first_labels[label] = first.setdefault(to_number(text) or text, label)
    return first_labels


def _follow(path: Path, labels: list[str], others: list[str]) -> dict[str, str]:
    """Read the table that `add` wrote, to which the user adds a row for each new subject."""
    first_labels: dict[str, str] = {}
    for label, other in zip(labels, others, strict=True):
        first_labels[label] = label
        if other and other not in first_labels:
            raise InputError(
                f"{path}: {SAME_PERSON} of {label} is no subject of an earlier row. Give the "
                f"person's earlier label, such as {labels[0]}, or n/a for a new person."
            )
        first_labels[label] = first_labels[other or label]
    return first_labels
