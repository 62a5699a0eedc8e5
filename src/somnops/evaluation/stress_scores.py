"""The names and sums of the stress tests, without the models that make an idle run slow."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

CUTS = ("awake", "nap20", "nap60", "middle", "from_rem", "short")
ALTERATIONS: dict[str, tuple[float, tuple[str, ...]]] = {
    "half_gain": (0.5, ()),
    "double_gain": (2.0, ()),
    "no_eog": (1.0, ("eog",)),
    "no_emg": (1.0, ("emg",)),
}
"""Each test's gain, and the kinds of channel that it loses."""
TESTS = (*CUTS, *ALTERATIONS)
UNCHANGED = "unchanged"
"""The accuracy on the recordings that are altered, as they were."""
LATENCY = "sleep_latency_error_min"


class Score(NamedTuple):
    """`total` correct epochs out of `n`, or minutes of latency error over `n` recordings."""

    test: str
    subject: str
    total: float
    n: int


def summarise_stress(scores: Sequence[Score]) -> dict[str, Any]:
    """Return `stress`, the latency's error, and `stress_by_subject` with [total, count] pairs."""
    table = pd.DataFrame(scores, columns=Score._fields).astype({"subject": str})
    sums = {
        test: rows.groupby("subject")[["total", "n"]].sum() for test, rows in table.groupby("test")
    }
    by_subject = {
        test: {subject: [total, count] for subject, total, count in sums[test].itertuples()}
        for test in (*TESTS, UNCHANGED, LATENCY)
        if test in sums
    }
    return {
        "stress": {test: pooled(by_subject[test]) for test in TESTS if test in sums},
        LATENCY: pooled(by_subject[LATENCY]) if LATENCY in sums else None,
        "stress_by_subject": by_subject,
    }


def pooled(by_subject: Mapping[str, Sequence[float]]) -> float:
    """Return a test's accuracy or mean error from each subject's [total, count]."""
    total, count = np.sum(list(by_subject.values()), axis=0)
    return float(total / count)
