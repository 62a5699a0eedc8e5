"""`recordings.csv`."""

from pathlib import Path

import pandas as pd

from somnops.errors import InputError
from somnops.io.cohorts.entry import Entry

MANIFEST = "recordings.csv"
_COLUMNS = ("path", "subject", "session", "label", "labels")


def read_manifest(folder: Path) -> list[Entry]:
    """Read the manifest, or list all that is wrong with it."""
    path = folder / MANIFEST
    try:
        table = pd.read_csv(path, dtype=str, keep_default_na=False)
    except ValueError as error:
        raise InputError(f"{path} is not a CSV table: {error}") from None
    entries: dict[str, Entry] = {}
    problems = []
    for number, row in enumerate(table.to_dict("records"), start=2):
        entry = Entry(**{column: row.get(column, "").strip() for column in _COLUMNS})
        if not (entry.path and entry.subject) or bool(entry.label) == bool(entry.labels):
            problems.append(f"line {number} needs a path, a subject, and either label or labels")
        elif any(
            Path(p).is_absolute() or ".." in Path(p).parts for p in (entry.path, entry.labels)
        ):
            problems.append(f"line {number} points outside the folder; move the file into it")
        elif entries.setdefault(entry.recording, entry) is not entry:
            problems.append(f"line {number} lists '{entry.recording}' again")
    if problems or not entries:
        raise InputError(f"{path}: " + "\n  ".join(problems or ["it lists no recording."]))
    return list(entries.values())
