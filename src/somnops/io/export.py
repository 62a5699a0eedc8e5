"""Writing tables that people open in a spreadsheet."""

from pathlib import Path
from typing import Any

import pandas as pd


def write_table(table: pd.DataFrame, path: Path) -> None:
    """Write CSV, or TSV by the suffix. Text that would run as a formula gets a `'` before it."""
    text = [name for name in table if not pd.api.types.is_numeric_dtype(table[name])]
    safe = table.assign(**{name: table[name].map(_inert) for name in text}).rename(columns=_inert)
    path.parent.mkdir(parents=True, exist_ok=True)
    separator = "\t" if path.suffix.lower() == ".tsv" else ","
    safe.round(6).to_csv(path, sep=separator, index=False, lineterminator="\n")


def _inert(value: Any) -> Any:
    return f"'{value}" if isinstance(value, str) and value.startswith(tuple("=+-@\t\r")) else value
