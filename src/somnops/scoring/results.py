"""From a model's probabilities to a `Hypnogram`, and what files and responses say of it."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from somnops._moved import AsTuple
from somnops.hypnogram.core import Hypnogram
from somnops.hypnogram.stages import UNSCORED
from somnops.hypnogram.statistics import Statistics, flat, in_order
from somnops.quality.flags import Flags
from somnops.scoring.card import Card
from somnops.scoring.verdict import Verdict
from somnops.signal.epochs import Epochs

LOW_CONFIDENCE = "low_confidence"


def hypnogram_of(card: Card, proba: np.ndarray, onset_s: np.ndarray, flags: Flags) -> Hypnogram:
    """Take (n_epochs, n_classes). An epoch without usable signal gets `?` and even ones."""
    usable = Hypnogram(
        np.where(flags.scored, card.classes[0], UNSCORED),
        card.settings.signal.epoch_s,
        onset_s=onset_s,
        step_s=card.settings.signal.step_s if card.input.has_signal else None,
        stage_set=card.stage_set,
        source="model",
        flags=flags.text,
    )
    return with_probabilities(usable, proba, card.settings.qc.min_confidence)


def with_probabilities(hypnogram: Hypnogram, proba: np.ndarray, min_confidence: float) -> Hypnogram:
    """Give the scored epochs other probabilities, with the labels and flags that follow."""
    scored, classes = hypnogram.scored, hypnogram.classes
    proba = np.where(scored[:, None], proba, 1 / len(classes))
    doubtful = scored & (proba.max(axis=1) < min_confidence)
    flags = with_flag(hypnogram.flags, LOW_CONFIDENCE, doubtful)
    labels = np.where(scored, np.take(classes, proba.argmax(axis=1)), UNSCORED)
    return replace(hypnogram, labels=labels, proba=proba, flags=flags)


def with_flag(flags: np.ndarray, name: str, is_set: np.ndarray | bool) -> np.ndarray:
    """Give some epochs a flag, as their last, and take it from the others."""
    distinct, which = np.unique(flags, return_inverse=True)
    others = [[each for each in text.split(",") if each not in ("", name)] for text in distinct]
    without, added = (np.array([",".join(o + end) for o in others], str) for end in ([], [name]))
    return np.where(is_set, added[which], without[which])


@dataclass(frozen=True)
class Result(AsTuple):
    """One scored recording.

    Attributes:
        name: The file's name or, in a feature table, the recording's.
        epochs: The filtered signal; None for a feature table.
        verdict: If it was asked for, and the model gives one.
        pretrained_channels: Those that stagers chose, if any had a part in the result.
        features: What the model read of each epoch.
        credit: What to cite for those stagers.
        stagers: The models and stagers that had a part in it, and their `agreement` if several.
    """

    name: str
    hypnogram: Hypnogram
    epochs: Epochs | None
    verdict: Verdict | None
    pretrained_channels: Sequence[str] = ()
    features: pd.DataFrame | None = None
    _: KW_ONLY
    credit: str = ""
    stagers: Sequence[str] = ()
    agreement: float | None = None
    _fields = ("name", "hypnogram", "epochs", "verdict", "pretrained_channels", "features")

    @property
    def credits(self) -> dict[str, str]:
        """What the statistics say of the stagers that had a part in the result."""
        found = {"credit": self.credit, "pretrained_channels": ", ".join(self.pretrained_channels)}
        return found if any(found.values()) else {}

    @property
    def makers(self) -> Statistics:
        """What the statistics say of who scored it, and how far they agree."""
        return {"stagers": list(self.stagers), "agreement": self.agreement} if self.stagers else {}

    def summary(self) -> Statistics:
        """Return the sleep statistics with `n_flagged`, `warnings` and any `verdict`."""
        statistics, hypnogram = self.hypnogram.statistics(), self.hypnogram
        found = (
            _count(hypnogram, statistics, {"n_flagged": hypnogram.flags != ""})
            | statistics
            | {"warnings": list(self.hypnogram.warnings)}
            | ({"verdict": self.verdict} if self.verdict else {})
            | self.credits
            | self.makers
        )
        return {key: found[key] for key in in_order(found)}


def epoch_table(results: Sequence[Result]) -> pd.DataFrame:
    """Return a row per epoch. Those of a feature table start with their `recording`."""
    tables = [result.hypnogram.to_frame() for result in results]
    for table, result in zip(tables, results, strict=True):
        if result.epochs is None:
            table.insert(0, "recording", result.name)
    return pd.concat(tables, ignore_index=True)


def statistics_row(hypnogram: Hypnogram, origin: dict[str, Any]) -> Statistics:
    """Return what `rows_of` makes a recording's rows of `statistics.csv` from, until a sign-off."""
    summary = flat(Result("", hypnogram, None, None).summary())
    sources = {f"n_{each}": hypnogram.source == each for each in ("assisted", "human")}
    counts = _count(hypnogram, summary, sources)
    return origin | counts | {"signed_off_by": "", "signed_off_at": ""} | summary


def middles(hypnogram: Hypnogram) -> np.ndarray:
    """Return the time by which each epoch finds its decision, and its night."""
    return hypnogram.onset_s + hypnogram.epoch_s / 2


def _count(hypnogram: Hypnogram, statistics: Statistics, masks: dict[str, Any]) -> Statistics:
    """Count each kind of epoch, and add to each night of `statistics` its own counts."""
    middle_s = middles(hypnogram)
    for night in statistics.get("nights", ()):
        within = (night["night_start_s"] <= middle_s) & (middle_s < night["night_end_s"])
        night |= {name: int(mask[within].sum()) for name, mask in masks.items()}
    return {name: int(mask.sum()) for name, mask in masks.items()}
