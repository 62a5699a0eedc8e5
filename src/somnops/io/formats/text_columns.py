"""The columns of a long text table, parsed once and kept on disk."""

import tempfile
import weakref
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from somnops.errors import InputError
from somnops.io.formats.clocks import to_times
from somnops.io.formats.files import Version, version_of
from somnops.io.sheets import Dialect

_BLOCK_CELLS = 2**19


class TextTable(NamedTuple):
    """Where the numbers are in a text file. Lines and columns count from 0.

    Attributes:
        first: The line of the first samples.
        signals: The columns that are read as float32.
        clock: The column that is read by `to_times`.
        n_rows: None for a device's log, whose rows count only if they hold a time and a sample.
    """

    path: Path
    dialect: Dialect
    first: int
    width: int
    signals: tuple[int, ...]
    clock: int | None = None
    n_rows: int | None = None

    def read(self, index: int) -> np.ndarray:
        """Return one of the `signals`, or the `clock`, as (n_rows,)."""
        parsed = _parsed(version_of(self.path), self)
        if index in parsed.with_text:
            raise InputError(
                f"{self.path.name}: column {index + 1} has text among its samples. Remove it."
            )
        blocks = parsed.blocks[index]
        out = np.empty(sum(n for _, n in blocks), float if index == self.clock else np.float32)
        at = 0
        for offset, n in blocks:
            out[at : at + n] = np.memmap(parsed.file, out.dtype, "r", offset, (n,))
            at += n
        return out.reshape(self.n_rows or -1)


class _Parsed:
    """Columns in a temporary file; `blocks` has the offset and length of each one's parts."""

    def __init__(self, indices: list[int]) -> None:
        self.file = tempfile.TemporaryFile()  # noqa: SIM115
        self.blocks: dict[int, list[tuple[int, int]]] = {index: [] for index in indices}
        self.with_text: set[int] = set()
        weakref.finalize(self, self.file.close)

    def append(self, index: int, values: np.ndarray) -> None:
        if len(values):
            self.blocks[index].append((self.file.tell(), len(values)))
            self.file.write(values.tobytes())


@lru_cache(maxsize=1)  # Text can only be parsed whole, and its channels are read in turn.
def _parsed(version: Version, table: TextTable) -> _Parsed:
    import pandas as pd

    dialect, is_log = table.dialect, table.n_rows is None
    used = [*table.signals, *([] if table.clock is None else [table.clock])]
    parsed = _Parsed(used)
    with pd.read_csv(
        version.path,
        sep=r"\s+" if dialect.delimiter == " " else dialect.delimiter,
        decimal=dialect.decimal,
        encoding=dialect.encoding,
        encoding_errors="replace",
        skiprows=table.first,
        nrows=table.n_rows,
        names=range(max(used) + 1 if is_log else table.width),
        usecols=used if is_log else None,
        index_col=False,
        skipinitialspace=True,
        skip_blank_lines=table.width > 1,
        chunksize=_BLOCK_CELLS // table.width,
    ) as blocks:
        for block in blocks:
            worded = {index for index in table.signals if block[index].dtype.kind not in "iuf"}
            columns = {i: _numbers(block[i]) for i in table.signals if is_log or i not in worded}
            if is_log:
                worded = {i for i in worded if _has_much_text(block[i], columns[i])}
            parsed.with_text |= worded
            keep = np.isfinite(list(columns.values())).any(axis=0) if is_log else slice(None)
            if table.clock is not None:
                times = columns[table.clock] = to_times(block[table.clock])
                if is_log and np.isfinite(times).any():
                    keep &= np.isfinite(times)
            for index, values in columns.items():
                parsed.append(index, values[keep])
    parsed.file.flush()
    return parsed


def _has_much_text(cells: Any, numbers: np.ndarray) -> bool:
    """Tell more text than the markers that a log may hold in any column."""
    return bool(cells.notna().sum() - np.isfinite(numbers).sum() > 10 + len(cells) // 100)


def _numbers(cells: Any) -> np.ndarray:
    import pandas as pd

    if cells.dtype.kind not in "iuf":
        cells = pd.to_numeric(
            cells.astype(str).str.replace(",", ".").str.replace("−", "-"), errors="coerce"
        )
    return np.array(cells, np.float32)
