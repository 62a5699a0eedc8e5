"""Parquet with one column per channel."""

from functools import partial
from pathlib import Path

import numpy as np

from somnops.io.formats.bare import HEAD, Clock, Column, bare_recording, find_clock
from somnops.io.formats.clocks import to_times
from somnops.io.limits import check_channels
from somnops.io.recording import Recording
from somnops.settings.sections import SignalSettings


def read_parquet(path: Path, settings: SignalSettings) -> Recording:
    """Open the numeric columns. A missing value is read as NaN."""
    from pyarrow import parquet, types

    with parquet.ParquetFile(path) as file:
        fields, n_rows = list(file.schema_arrow), file.metadata.num_rows
        check_channels(path, len(fields))
        names = [f.name for f in fields if types.is_floating(f.type) or types.is_integer(f.type)]
        head = next(file.iter_batches(HEAD), None)
    top = [str(column[0]) for column in head.columns] if head else []
    at = find_clock([field.name.strip() for field in fields], top) if top else None
    clock = None
    if at is not None:
        clock = Clock(fields[at].name, top[at], partial(_times, path, fields[at].name))
    columns = [
        Column(
            "" if name.isdigit() else name.strip(),
            head[name].to_numpy(zero_copy_only=False),
            partial(_samples, path, name, n_rows),
        )
        for name in names
        if head is not None
    ]
    return bare_recording(path, columns, n_rows, settings, clock)


def _times(path: Path, name: str) -> np.ndarray:
    from pyarrow import parquet

    with parquet.ParquetFile(path) as file:
        batches = file.iter_batches(columns=[name])
        return np.concatenate([to_times(batch[name].to_pandas()) for batch in batches])


def _samples(path: Path, name: str, n_rows: int) -> np.ndarray:
    from pyarrow import parquet

    with parquet.ParquetFile(path) as file:
        return file.read([name])[name].to_numpy().astype(np.float32).reshape(n_rows)
