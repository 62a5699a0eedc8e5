"""From a model's probabilities to a `Hypnogram`."""

import numpy as np

from somnops.hypnogram.core import Hypnogram
from somnops.hypnogram.stages import UNSCORED
from somnops.quality.flags import Flags
from somnops.scoring.card import Card

LOW_CONFIDENCE = "low_confidence"


def hypnogram_of(card: Card, proba: np.ndarray, onset_s: np.ndarray, flags: Flags) -> Hypnogram:
    """Take (n_epochs, n_classes). An epoch without usable signal gets `?` and even ones."""
    proba = np.where(flags.scored[:, None], proba, 1 / len(card.classes))
    doubtful = flags.scored & (proba.max(axis=1) < card.settings.qc.min_confidence)
    text = np.strings.add(flags.text, np.where(doubtful, f",{LOW_CONFIDENCE}", ""))
    return Hypnogram(
        np.where(flags.scored, np.take(card.classes, proba.argmax(axis=1)), UNSCORED),
        card.settings.signal.epoch_s,
        onset_s=onset_s,
        step_s=card.settings.signal.step_s if card.input.has_signal else None,
        stage_set=card.stage_set,
        proba=proba,
        source="model",
        flags=np.strings.lstrip(text, ","),
    )
