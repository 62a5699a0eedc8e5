"""A table of ready features as a study's input."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from somnops.errors import InputError
from somnops.inputs.base import Input, Measures, Prepared
from somnops.io.feature_table import TableRecording, frame_recordings, table_recordings
from somnops.monitoring.drift import DriftReference, describe_tables
from somnops.quality.artifacts import measure_rows
from somnops.quality.duplicates import row_marks
from somnops.quality.flags import flag_epochs
from somnops.settings.sections import Settings, SignalSettings
from somnops.signal.grid import Grid, row_grid

_ROWS = "rows.parquet"


@dataclass(frozen=True)
class TableInput(Input[TableRecording, pd.DataFrame]):
    """A file holds several recordings. Their epochs are rows of `onset` and `columns`."""

    has_signal = False
    channels = ()
    settings: Settings
    columns: tuple[str, ...]

    def open(self, source: Any, reading: SignalSettings) -> list[TableRecording]:
        if isinstance(source, str | PathLike):
            recordings = table_recordings(Path(source))
        elif isinstance(source, pd.DataFrame):
            recordings = frame_recordings(source, self.columns)
        elif isinstance(source, TableRecording):
            recordings = [source]
        else:
            raise InputError("This model was trained on a feature table. Use score_table.")
        if missing := [column for column in self.columns if column not in recordings[0].rows]:
            raise InputError(
                f"{recordings[0].files[0].name} lacks {len(missing)} of the model's features: "
                f"{', '.join(missing[:10])}. Give it the columns of the table that the model was "
                "trained on."
            )
        if list(recordings[0].rows) == (columns := ["onset", *self.columns]):
            return recordings  # Choosing columns would copy the table.
        return [replace(each, rows=each.rows[columns]) for each in recordings]

    def opener(self, paths: Sequence[Path]) -> Callable[[Path, str], TableRecording]:
        recordings = self.open(paths[0], self.settings.signal)
        return partial(_look_up, {each.name: each for each in recordings})

    def epochs(self, recording: TableRecording) -> pd.DataFrame:
        return recording.rows

    def save(self, epochs: pd.DataFrame, folder: Path) -> None:
        epochs.to_parquet(folder / _ROWS, index=False)

    def load(self, folder: Path, lazy: bool = False) -> pd.DataFrame:
        return pd.read_parquet(folder / _ROWS)

    def grid(self, epochs: pd.DataFrame) -> Grid:
        return row_grid(epochs["onset"].to_numpy())

    def label_index(self, grid: Grid) -> np.ndarray:
        return np.arange(len(grid.onset_s))

    def measure(self, epochs: pd.DataFrame, raw: Callable[[], TableRecording]) -> Measures:
        values = epochs.drop(columns="onset")
        return measure_rows(values.to_numpy()) | {"marks": row_marks(values)}

    def epoch_features(self, epochs: pd.DataFrame, usable: np.ndarray) -> pd.DataFrame:
        return epochs.drop(columns="onset")

    def prepare(self, recording: TableRecording) -> Prepared:
        rows, values = recording.rows, recording.rows.drop(columns="onset")
        flags = flag_epochs(measure_rows(values.to_numpy()), self.kinds, self.settings.qc)
        features = self.features(rows, flags.usable)
        return Prepared(features, self.grid(rows), flags, columns=values, input=self)

    def drift_reference(
        self, recordings: Iterable[tuple[pd.DataFrame, np.ndarray]]
    ) -> DriftReference:
        return describe_tables(rows.drop(columns="onset") for rows, _ in recordings)

    def drift_warnings(self, reference: DriftReference, prepared: Prepared) -> list[str]:
        return reference.table_warnings(prepared.columns)


def _look_up(recordings: dict[str, TableRecording], path: Path, name: str) -> TableRecording:
    return recordings[name]
