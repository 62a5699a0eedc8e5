"""A recording's verdict against another recording of the same person."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from somnops.scoring.verdict import Verdict


class Baseline(NamedTuple):
    """The recording that others are compared with. Get one from `Scorer.read_baseline`.

    Attributes:
        probabilities: (n_classes,) the mean over its scored epochs.
        warnings: Its own, each naming it.
    """

    files: tuple[Path, ...]
    probabilities: np.ndarray
    warnings: tuple[str, ...]

    def add_to(self, verdict: Verdict) -> Verdict:
        """Add `change` per class, empty without a scored epoch, and the `baseline`'s name."""
        change, now = {}, verdict["probabilities"]
        if now:
            moved = change_from(self.probabilities, np.array(list(now.values())))
            change = dict(zip(now, moved.tolist(), strict=True))
        return verdict | {"change": change, "baseline": self.files[0].name}


def change_from(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Return the probability of a move towards each class; all arrays are (n_classes,).

    For two classes and one recording of each, it is the posterior of which is which. What raises
    a class's odds by the same factor in both recordings, such as the person, cancels.
    """
    logs = np.log(np.array([before, after], float).clip(np.finfo(float).tiny))
    return np.asarray(softmax(logs[1] - logs[0]))
