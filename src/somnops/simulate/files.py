"""What every simulated cohort shares: checked sizes, marked EDF files and an index."""

import csv
import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import edfio

from somnops.errors import InputError
from somnops.io.recording import SIMULATED

DIGITAL_MAX = 32767
"""The digital range is plus and minus this, since a symmetric range stores zero exactly."""


def check_sizes(**value_and_least: tuple[float, float]) -> None:
    """Refuse any named value that is infinite, NaN or under its least."""
    for name, (value, least) in value_and_least.items():
        if not least <= value < math.inf:
            raise InputError(f"{name} must be finite and at least {least}, got {value}")


def _edf_scale(range_uv: float) -> dict[str, Any]:
    """Return the arguments that make an `EdfSignal` span plus and minus so many µV."""
    return {
        "physical_dimension": "uV",
        "physical_range": (-range_uv, range_uv),
        "digital_range": (-DIGITAL_MAX, DIGITAL_MAX),
    }


def write_edf(path: Path, channels: Sequence[edfio.EdfSignal]) -> None:
    """Write an EDF whose header says that it is simulated."""
    edfio.Edf(channels, recording=edfio.Recording(equipment_code=SIMULATED)).write(path)


def write_index(folder: Path, rows: Iterable[Sequence[str]]) -> Path:
    """Write `recordings.csv` from rows of path, subject, session and labels."""
    index = folder / "recordings.csv"
    with index.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerows([("path", "subject", "session", "labels"), *rows])
    return index
