"""Parquet with one column per channel."""

from functools import partial
from pathlib import Path

import numpy as np

from somnops.io.formats.bare import HEAD, Column, bare_recording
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
        head = next(file.iter_batches(HEAD, columns=names), None)
    columns = [
        Column(
            "" if name.isdigit() else name.strip(),
            head[name].to_numpy(zero_copy_only=False),
            partial(_samples, path, name, n_rows),
        )
        for name in names
        if head is not None
    ]
    return bare_recording(path, columns, n_rows, settings)


def _samples(path: Path, name: str, n_rows: int) -> np.ndarray:
    from pyarrow import parquet

    with parquet.ParquetFile(path) as file:
        return file.read([name])[name].to_numpy().astype(np.float32).reshape(n_rows)
