"""A study's rows, ready to train on."""

from dataclasses import dataclass

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class Dataset:
    """Every epoch of the kept recordings, each recording's rows together and in time order.

    Attributes:
        x: (n_rows, n_features), float32.
        y: (n_rows,) indices into `classes`; -1 where a row is neither trained on nor scored.
        rows: `subject`, `recording` and `onset` of each row.
    """

    x: np.ndarray
    y: np.ndarray
    rows: pd.DataFrame
    features: tuple[str, ...]
    classes: tuple[str, ...]

    @property
    def scored(self) -> np.ndarray:
        """The positions of the rows that have a label."""
        return np.flatnonzero(self.y >= 0)

    @property
    def subject(self) -> np.ndarray:
        """(n_rows,) a number for each row's subject, in the order of their names."""
        return pd.factorize(self.rows["subject"], sort=True)[0]
