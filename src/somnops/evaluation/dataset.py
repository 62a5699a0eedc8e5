"""A study's rows, ready to train on."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class Dataset:
    """Every epoch of the kept recordings, each recording's rows together and in time order.

    Attributes:
        x: (n_rows, n_features), float32.
        y: (n_rows,) indices into `classes`; -1 where a row is neither trained on nor scored.
        rows: `subject`, `recording` and `onset` of each row.
        reach: How many rows to either side feed a row's features.
    """

    x: np.ndarray
    y: np.ndarray
    rows: pd.DataFrame
    features: tuple[str, ...]
    classes: tuple[str, ...]
    reach: int = 0

    @property
    def scored(self) -> np.ndarray:
        """The positions of the rows that have a label."""
        return np.flatnonzero(self.y >= 0)

    @property
    def n_subjects(self) -> int:
        """The number of subjects with a scored row."""
        return len(np.unique(self.subject[self.scored]))

    @cached_property
    def subject(self) -> np.ndarray:
        """(n_rows,) a number for each row's subject, in the order of their names."""
        return pd.factorize(self.rows["subject"], sort=True)[0]
