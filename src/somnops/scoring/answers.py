"""The table that scoring returns."""

import numpy as np
import pandas as pd

from somnops.quality.flags import Flags
from somnops.scoring.card import Card

UNSCORED = "?"
LOW_CONFIDENCE = "low_confidence"


def answer_table(card: Card, proba: np.ndarray, onset_s: np.ndarray, flags: Flags) -> pd.DataFrame:
    """Return `onset`, `duration`, `label`, `confidence`, `p_CLASS` and `flag` per epoch.

    An epoch without usable signal has the label `?`, confidence 0 and even probabilities.
    """
    scored = flags.scored
    proba = np.where(scored[:, None], proba, 1 / len(card.classes))
    doubtful = scored & (proba.max(axis=1) < card.settings.qc.min_confidence)
    text = np.strings.add(flags.text, np.where(doubtful, f",{LOW_CONFIDENCE}", ""))
    return pd.DataFrame(
        {
            "onset": onset_s,
            "duration": card.settings.signal.epoch_s,
            "label": np.where(scored, np.take(card.classes, proba.argmax(axis=1)), UNSCORED),
            "confidence": proba.max(axis=1) * scored,
            **{f"p_{name}": proba[:, index] for index, name in enumerate(card.classes)},
            "flag": np.strings.lstrip(text, ","),
        }
    )


def end_to_end(answers: pd.DataFrame, card: Card) -> pd.DataFrame:
    """Cut epochs that overlap down to their middles, so that no time counts twice."""
    signal = card.settings.signal
    shift_s = (signal.epoch_s - signal.stride_s) / 2
    return answers.assign(onset=answers["onset"] + shift_s, duration=signal.stride_s)
