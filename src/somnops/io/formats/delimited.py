"""CSV with one column per channel, one epoch per row, or the layout of a known device."""

from functools import partial
from pathlib import Path

import numpy as np

from somnops.errors import InputError
from somnops.io.formats.bare import Clock, Column, bare_recording, find_clock
from somnops.io.formats.devices import is_openbci
from somnops.io.formats.epoch_rows import is_epoch_rows, read_epoch_rows
from somnops.io.formats.files import holds_labels
from somnops.io.formats.text_columns import TextTable
from somnops.io.formats.wearables import read_wearable
from somnops.io.limits import MAX_LOADED_BYTES, check_channels, check_size
from somnops.io.recording import Recording
from somnops.io.sheets import Dialect, first_rows, sniff, to_number
from somnops.settings.sections import SignalSettings

_MISSING = ("", "nan", "na", "n/a", "#n/a", "null", "inf", "-inf")


def read_csv(path: Path, settings: SignalSettings) -> Recording:
    """Open the numeric columns, below any title rows and header. An empty cell is NaN."""
    if not is_openbci(path) and is_epoch_rows(path):
        return read_epoch_rows(path, settings)
    if recording := read_wearable(path, settings):
        return recording
    check_size(path, path.stat().st_size, MAX_LOADED_BYTES)
    rows, dialect = first_rows(path), sniff(path)
    names, first = _header(path, rows)
    body = [row for row in rows[first:] if row]
    width = max(map(len, [names, *body]))
    check_channels(path, width)
    n_rows = _count(path, dialect, first, width)
    names += [""] * (width - len(names))
    top = body[0] + [""] * (width - len(body[0])) if body else names
    at = find_clock(names, top)
    signals = tuple(index for index in range(width) if index != at)
    read = TextTable(path, dialect, first, width, signals, at, n_rows).read
    clock = None if at is None else Clock(names[at], top[at], partial(read, at))
    columns = []
    for index, name in enumerate(names):
        cells = [row[index] if index < len(row) else "" for row in body]
        head = np.array([to_number(cell) for cell in cells], float)
        n_text = sum(cell.lower() not in _MISSING for cell in cells) - np.isfinite(head).sum()
        if 2 * n_text < len(cells) and (name or any(cells)):
            columns.append(Column(name, head, partial(read, index)))
    return bare_recording(path, columns, n_rows, settings, clock)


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
