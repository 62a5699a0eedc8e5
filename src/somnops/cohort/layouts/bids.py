"""BIDS folders, and which of their subject labels are one person by `participants.tsv`."""

import re
import unicodedata
from dataclasses import dataclass, field
from pathlib import Path

from somnops.cohort.layouts.entry import Entry, Listing, visible_files
from somnops.errors import InputError, suggest
from somnops.files import command_line
from somnops.hypnogram.stages import STAGES, stage_of
from somnops.io.bids import find_sidecars
from somnops.io.limits import require_content
from somnops.io.sheets import column_key, find_header, read_rows, to_number
from somnops.settings.sections import LabelSettings

BIDS = "a BIDS folder"
_SIGNALS = (".edf", ".bdf", ".set", ".vhdr", ".fif")
_SIDECARS = (".json", ".tsv")
_INHERITED = ("channels.tsv", "eeg.json", "events.tsv", "events.json")
_TRIGGER = re.compile(r"[SR]\s+\d+")
_SHORTEST_EPOCH_S = 2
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


def list_bids(folder: Path, settings: LabelSettings) -> Listing | None:
    """List the EEG of a BIDS folder.

    Labels come from `events.tsv` if the data set's events hold sleep stages, or `labels.column`
    is set. Otherwise a recording's label is its session and task, as in `ses-1_task-eyesopen`.
    """
    files = [path for subject in sorted(folder.glob("sub-*")) for path in visible_files(subject)]
    signals = [p for p in files if p.stem.endswith("_eeg") and p.suffix.lower() in _SIGNALS]
    if not signals:
        return None
    from mne_bids import get_entities_from_fname

    people = read_people(folder, settings.person_column)
    events = {path: _events_of(path) for path in signals}
    use_events = bool(settings.column) or any(map(_holds_stages, dict.fromkeys(events.values())))
    entries = []
    for path in signals:
        entities = get_entities_from_fname(path.name, on_error="ignore")
        parts = {"ses": entities["session"], "task": entities["task"]}
        label = "_".join(f"{key}-{value}" for key, value in parts.items() if value)
        subject = path.relative_to(folder).parts[0]
        entries.append(
            Entry(
                path=path.relative_to(folder).as_posix(),
                subject=people.first_labels.get(subject, subject),
                session=entities["session"] or "",
                label="" if use_events else label,
                labels=events[path].relative_to(folder).as_posix() if use_events else "",
                warnings=_unknown_person(subject, people),
            )
        )
    # `participants.tsv` and the scans tables stay behind: they hold ages and dates, and no signal.
    top = [p for p in sorted(folder.iterdir()) if p.stem != "participants" and p.name[0] != "."]
    shared = [p for p in top if p.suffix == ".json"]
    shared += [folder / PARTICIPANTS] if people.anonymous else []
    sidecars = [p for p in files if p.suffix in _SIDECARS and p.parent.name == "eeg"]
    inherited = [p for p in (*top, *files) if p.name.endswith(_INHERITED) and _is_above_data(p)]
    copied = [p for p in dict.fromkeys((*shared, *sidecars, *inherited)) if p.is_file()]
    return Listing(BIDS, entries, copied, notes=people.notes, warnings=people.warnings)


def _events_of(path: Path) -> Path:
    """Return the events that apply to a recording, or the name that they would have."""
    own = path.with_name(path.stem.removesuffix("eeg") + "events.tsv")
    return next(iter(find_sidecars(path, "events.tsv")), own)


def _is_above_data(path: Path) -> bool:
    return path.parent.name.startswith(("sub-", "ses-")) or not path.name.startswith("sub-")


def _unknown_person(subject: str, people: People) -> tuple[str, ...]:
    if not people.first_labels or subject in people.first_labels:
        return ()
    return (
        f"{PARTICIPANTS} does not say who {subject} is, so it is taken for a new person. Give it "
        "a full row there: a person under two labels leaks across folds.",
    )


def _holds_stages(events: Path) -> bool:
    try:
        header, *rows = [row for row in read_rows(events) if row] or [[]]
    except InputError:
        return False
    if any("stage" in name.lower() for name in header):
        return True
    words = {cell for row in rows for cell in row[2:]}
    stages = {word for word in words if stage_of(word) in STAGES and not _TRIGGER.fullmatch(word)}
    if any(len(word) > 2 or word.upper() in ("N1", "N2", "N3") for word in stages):
        return True
    # `S1` is as often a stimulus, and `NR` no response. Stages last, or come with wake.
    short = {word for word in stages if len(word) == 2}
    durations_s = (to_number(row[1]) or 0 for row in rows if short.intersection(row[2:]))
    return bool(short) and ("W" in stages or min(durations_s) >= _SHORTEST_EPOCH_S)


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
    notes = (note,) if n_people < n_labels else ()
    return People(first_labels, list(columns) == [SAME_PERSON], notes)


def _read(path: Path) -> tuple[list[str], dict[str, list[str]]]:
    """Return the subject labels, and the other columns by name with `n/a` as blank."""
    require_content(path)
    rows = read_rows(path)
    if not (found := find_header(rows, ("participant_id",))):
        raise InputError(f"{path.name} has no column participant_id. Correct it.")
    header, at_label = rows[found[0]], found[1]["participant_id"]
    cells = [
        ["" if cell.lower() in _BLANK else cell for cell in row] + [""] * len(header)
        for row in rows[found[0] + 1 :]
    ]
    cells = [row for row in cells if row[at_label]]
    columns = {name: [row[at] for row in cells] for at, name in enumerate(header)}
    return [f"sub-{cell.removeprefix('sub-')}" for cell in columns.pop(header[at_label])], columns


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
        f"add the study with --set {command_line(f'labels.person_column={name}')}, or they will "
        "leak across folds."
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
