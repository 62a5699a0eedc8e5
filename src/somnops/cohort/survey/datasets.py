"""Settings that hold for one public data set, and apply only when it is recognised."""

import contextlib
from pathlib import Path
from typing import Any

from somnops.cohort.survey.findings import RequestedSettings
from somnops.errors import InputError
from somnops.io.bids import DESCRIPTION, read_sidecar
from somnops.settings.overrides import with_values

# A data set's early snapshots have its name but no DOI.
_NAMES = {
    "ds004902": "a resting-state eeg dataset for sleep deprivation",
    "ds005555": "bitbrain open access sleep",
}
_SESSIONS = {"ses-1": "rested", "ses-2": "deprived"}
_EYES_OPEN = {**_SESSIONS, "task-eyesclosed": None}
_DS004902_CLASSES: dict[str, dict[str, Any]] = {
    "deprivation": _EYES_OPEN,
    "resting-state": _EYES_OPEN,
    "four-state": {
        f"{session}_task-eyes{eyes}": f"{state}-{eyes}"
        for session, state in _SESSIONS.items()
        for eyes in ("open", "closed")
    },
}
_DS005555_CODES = {"0": "W", "1": "N1", "2": "N2", "3": "N3", "4": "REM", "8": None, "-2": None}


def dataset_of(folder: Path) -> str | None:
    """Return the OpenNeuro accession of a known data set, from its description."""
    with contextlib.suppress(InputError):
        description = read_sidecar(folder / DESCRIPTION)
        name, doi = (str(description.get(key)).lower() for key in ("Name", "DatasetDOI"))
        return next((each for each, title in _NAMES.items() if each in doi or title in name), None)
    return None


def adapt_to_dataset(dataset: str | None, requested: RequestedSettings) -> None:
    """Apply what a data set's documentation says of its labels, unless the user gave their own."""
    if dataset == "ds005555":
        note = "This is ds005555, so labels.codes has its codes; 8 and -2 are unscored."
        requested.adapt("labels.codes", _DS005555_CODES, note)
    if dataset == "ds004902":
        classes = _DS004902_CLASSES.get(requested.settings.recipe, {})
        changes = {f"labels.rename.{label}": name for label, name in classes.items()}
        if changes := {key: name for key, name in changes.items() if requested.is_open(key)}:
            requested.settings = with_values(requested.settings, changes)
            requested.notes.append(
                "This is ds004902, so labels.rename has ses-1 as rested and ses-2 as deprived."
            )
