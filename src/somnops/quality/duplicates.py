"""The same signal in two recordings, which would leak across folds."""

from collections import Counter
from collections.abc import Mapping

import numpy as np
import pandas as pd


def signal_marks(epochs: np.ndarray) -> np.ndarray:
    """Return 64 bits for each epoch of one channel, (n_epochs, n_samples): the signs of random
    projections.

    Gain, unit and file format leave most marks unchanged. A copy that is shifted by part of an
    epoch goes unnoticed.
    """
    directions = np.random.default_rng(0).normal(size=(epochs.shape[1] - 1, 64)).astype(np.float32)
    # Differences whiten the spectrum, so that two epochs with like slow waves still differ.
    signs = np.diff(epochs) @ directions > 0
    return np.packbits(signs, axis=1).view(np.uint64).ravel()


def row_marks(features: pd.DataFrame) -> np.ndarray:
    """Return a hash of each row of a feature table, or 0 if it has too few digits to be unique."""
    marks = pd.util.hash_pandas_object(features, index=False).to_numpy()
    n_measured = (features.notna() & (features.round(2) != features)).sum(axis=1)
    return np.where(n_measured >= 3, marks, np.uint64(0))


def find_duplicates(marks: Mapping[str, np.ndarray]) -> dict[str, tuple[str, float]]:
    """Return, for each recording, the earlier one that it shares most marks with, and the share."""
    first_seen: dict[int, str] = {}
    found = {}
    for recording, own in marks.items():
        distinct = set(own.tolist()) - {0}
        twins = Counter(first_seen.setdefault(mark, recording) for mark in distinct)
        del twins[recording]
        twin, count = twins.most_common(1)[0] if twins else ("", 0)
        smaller = min(len(own), len(marks[twin])) if twin else 1
        found[recording] = twin, count / smaller
    return found
