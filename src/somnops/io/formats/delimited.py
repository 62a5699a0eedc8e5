"""CSV with one column per channel, or else one epoch per row."""

from functools import lru_cache, partial
from pathlib import Path

import numpy as np

from somnops.errors import InputError
from somnops.io.formats.bare import Column, bare_recording
from somnops.io.formats.epoch_rows import is_epoch_rows, read_epoch_rows
from somnops.io.formats.files import Version, holds_labels, version_of
from somnops.io.limits import MAX_LOADED_BYTES, check_channels, check_size
from somnops.io.recording import Recording
from somnops.io.sheets import Dialect, first_rows, sniff, to_number
from somnops.settings.sections import SignalSettings

_MISSING = ("", "nan", "na", "n/a", "#n/a", "null", "inf", "-inf")


def read_csv(path: Path, settings: SignalSettings) -> Recording:
    """Open the numeric columns, below any title rows and header. An empty cell is NaN."""
    if is_epoch_rows(path):
        return read_epoch_rows(path, settings)
    check_size(path, path.stat().st_size, MAX_LOADED_BYTES)
    rows, dialect = first_rows(path), sniff(path)
    names, first = _header(path, rows)
    body = [row for row in rows[first:] if row]
    width = max(map(len, [names, *body]))
    check_channels(path, width)
    n_rows = _count(path, dialect, first, width)
    read = partial(_samples, path, dialect, first, (n_rows, width))
    columns = []
    for index, name in enumerate(names + [""] * (width - len(names))):
        cells = [row[index] if index < len(row) else "" for row in body]
        head = np.array([to_number(cell) for cell in cells], float)
        n_text = sum(cell.lower() not in _MISSING for cell in cells) - np.isfinite(head).sum()
        if 2 * n_text < len(cells) and (name or any(cells)):
            columns.append(Column(name, head, partial(read, index)))
    return bare_recording(path, columns, n_rows, settings)


def _header(path: Path, rows: list[list[str]]) -> tuple[list[str], int]:
    """Return the column names, if there are any, and the line of the first samples."""
    filled = [at for at, row in enumerate(rows) if row and not row[0].startswith("#")]
    if not filled:
        raise InputError(f"{path.name} holds no samples. Export it again.")
    # Samples start where the columns that end as numbers are all numbers.
    last = max((rows[at] for at in reversed(filled[-5:])), key=len)
    numeric = [index for index, cell in enumerate(last) if _is_sample(cell)]
    if not numeric:
        raise holds_labels(path)
    first = next(at for at in filled if all(map(_is_sample, _cells(rows[at], numeric))))
    above = [at for at in filled if at < first]
    if above and len(rows[above[-1]]) >= len(last):
        names = rows[above[-1]]
        return [names[0] or "index", *names[1:]], above[-1] + 1
    numbering = [cell for cell in rows[first] if cell]
    counted = numbering == [str(n) for n in range(len(numbering))]
    if not above and counted and (len(numbering) > 1 or not last[-1].lstrip("-").isdigit()):
        return ([] if rows[first][0] else ["index"]), first + 1  # The header that pandas writes.
    return [], first


def _cells(row: list[str], indices: list[int]) -> list[str]:
    return [row[index] for index in indices if index < len(row)] or ["none"]


def _is_sample(cell: str) -> bool:
    return cell.lower() in _MISSING or to_number(cell) is not None


def _count(path: Path, dialect: Dialect, first: int, width: int) -> int:
    """Count rows up to the last filled one. In a single column, an empty line is a sample."""
    n_rows, count, blank = 0, 0, f'{dialect.delimiter} "\n\x1a'
    with path.open(encoding=dialect.encoding, errors="replace") as file:
        for at, line in enumerate(file):
            if at >= first and (width == 1 or line.strip(" \n")):
                count += 1
                n_rows = count if line.strip(blank) else n_rows
    return n_rows


def _samples(
    path: Path, dialect: Dialect, first: int, shape: tuple[int, int], index: int
) -> np.ndarray:
    samples = _columns(version_of(path), dialect, first, shape)[index]
    if samples is None:
        raise InputError(f"{path.name}: column {index + 1} has text among its samples. Remove it.")
    return samples.reshape(shape[0]).copy()


@lru_cache(maxsize=1)  # Text can only be parsed whole, and its channels are read in turn.
def _columns(
    version: Version, dialect: Dialect, first: int, shape: tuple[int, int]
) -> list[np.ndarray | None]:
    import pandas as pd

    table = pd.read_csv(
        version.path,
        sep=r"\s+" if dialect.delimiter == " " else dialect.delimiter,
        decimal=dialect.decimal,
        encoding=dialect.encoding,
        encoding_errors="replace",
        skiprows=first,
        nrows=shape[0],
        names=range(shape[1]),
        index_col=False,
        skipinitialspace=True,
        skip_blank_lines=shape[1] > 1,
    )
    return [c.to_numpy(np.float32) if c.dtype.kind in "iuf" else None for _, c in table.items()]
