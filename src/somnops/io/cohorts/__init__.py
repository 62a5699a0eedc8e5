"""Cohort layouts: which recordings a folder holds, whose they are, and where their labels are."""

from pathlib import Path

from somnops.errors import InputError
from somnops.io.cohorts.entry import Entry
from somnops.io.cohorts.manifest import MANIFEST, read_manifest


def read_cohort(folder: Path) -> list[Entry]:
    """List the recordings in `folder`."""
    if not (folder / MANIFEST).is_file():
        raise InputError(f"{folder} has no {MANIFEST}. Write one with path, subject and labels.")
    return read_manifest(folder)
