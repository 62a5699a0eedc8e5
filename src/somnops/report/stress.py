"""The stress tests of `evaluation.json`, in plain words."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from somnops.evaluation.stress_scores import ALTERATIONS, LATENCY, UNCHANGED, pooled
from somnops.report.wording import listed, percent

_FAR_BELOW = 0.15
_WORDS = {
    "awake": ("wake only", "Up to 25 minutes of wake: before sleep, or else the longest bout."),
    "nap20": ("20-minute naps", "From 12.5 minutes before the first sleep."),
    "nap60": ("60-minute naps", "From 20 minutes before the first sleep."),
    "middle": ("cuts from the middle", "20 minutes from the middle of the labelled part."),
    "from_rem": ("cuts that start in REM", "20 minutes from the first REM sleep."),
    "short": ("cuts from anywhere", "20 minutes from up to four random places per recording."),
    "half_gain": ("signals at half gain", "Every channel at half its amplitude."),
    "double_gain": ("signals at double gain", "Every channel at twice its amplitude."),
    "no_eog": ("recordings without EOG", "The eye channels are missing."),
    "no_emg": ("recordings without EMG", "The muscle channels are missing."),
}


class StressRow(NamedTuple):
    """One test. `reference` is the accuracy on whole, unchanged recordings."""

    test: str
    title: str
    meaning: str
    accuracy: float
    reference: float
    n_epochs: int
    n_subjects: int

    @property
    def is_altered(self) -> bool:
        """Whether the test alters a sample of whole recordings, and cuts none."""
        return self.test in ALTERATIONS

    @property
    def is_far_below(self) -> bool:
        """Whether the headline would mislead someone with such recordings."""
        return self.accuracy < self.reference - _FAR_BELOW


def stress_rows(evaluation: Mapping[str, Any]) -> list[StressRow]:
    """Return a row for each test that applied."""
    rows = []
    for test, accuracy in evaluation.get("stress", {}).items():
        sums = evaluation["stress_by_subject"]
        reference = pooled(sums[UNCHANGED]) if test in ALTERATIONS else evaluation["accuracy"]
        n_epochs = sum(count for _, count in sums[test].values())
        rows.append(StressRow(test, *_WORDS[test], accuracy, reference, n_epochs, len(sums[test])))
    return rows


def stress_sentence(evaluation: Mapping[str, Any]) -> str:
    """Name the tests that lie far below the headline, worst first; nothing if none does."""
    rows = sorted(stress_rows(evaluation), key=lambda row: row.accuracy)
    found = [f"{percent(row.accuracy)} on {row.title}" for row in rows if row.is_far_below]
    return f"Accuracy falls to {listed(found)}." if found else ""


def stress_line(evaluation: Mapping[str, Any]) -> str:
    """Sum up the tests for the end of a run; nothing if none applied."""
    if not (rows := stress_rows(evaluation)):
        return ""
    worst = min(rows, key=lambda row: row.accuracy)
    line = f"lowest accuracy {worst.accuracy:.3f}, on {worst.title}"
    if n_far := sum(row.is_far_below for row in rows):
        line += f"; {n_far} of {len(rows)} tests far below the headline"
    if evaluation[LATENCY] is not None:
        line += f"; sleep latency off by {evaluation[LATENCY]:.1f} min"
    return line
