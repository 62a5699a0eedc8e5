"""A model's scoring of one recording, and what a person's decisions make of it."""

import json
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from somnops.files import read_json, write_text
from somnops.hypnogram.core import Hypnogram
from somnops.hypnogram.stages import UNSCORED, StageSet, order_classes
from somnops.io.export import from_plain, to_plain
from somnops.io.reviews import WITHDRAWN, standing, values_at
from somnops.models.adaptation import adapt
from somnops.models.smoothing import Smoother, count_transitions, decode_bouts
from somnops.scoring.results import LOW_CONFIDENCE, middles, with_flag, with_probabilities
from somnops.settings.sections import LabelSettings

FORMAT = 1
ARTIFACT = "artifact"
"""The flag of an epoch that a person left unscored."""
_FILE, _FEATURES = "suggestions.json", "features.npy"
_SMOOTHING, _HALF_SMOOTHING_AT = 0.6, 25


@dataclass(frozen=True)
class Suggestions:
    """What a model made of a recording.

    Attributes:
        origin: The recording's and the model's names, as its statistics begin with them.
        features: (n_epochs, n_features) without context, to adapt by; None if it cannot be.
        min_confidence: An epoch with less is doubtful.
        rules: The species, and the settings by which its bouts were decoded. An update keeps them.
    """

    hypnogram: Hypnogram
    origin: dict[str, Any]
    features: np.ndarray | None
    min_confidence: float
    rules: LabelSettings = field(default_factory=LabelSettings)

    def save(self, folder: Path) -> None:
        values = {"origin": self.origin, "min_confidence": self.min_confidence}
        values |= {"format": FORMAT, "hypnogram": to_plain(self.hypnogram)}
        values["rules"] = self.rules.model_dump(include={"species", "rem_from_wake", "min_bout_s"})
        write_text(folder / _FILE, json.dumps(values))
        np.save(folder / _FEATURES, np.asarray(self.features, np.float32))

    @classmethod
    def load(cls, folder: Path) -> Self:
        stored, features = read_json(folder / _FILE), np.load(folder / _FEATURES)
        hypnogram = from_plain(stored["hypnogram"])
        rules = LabelSettings(**stored.get("rules", {}))
        return cls(hypnogram, stored["origin"], features, stored["min_confidence"], rules)

    def updated(self, decisions: pd.DataFrame) -> Hypnogram:
        """Score the recording again in the light of the decisions. All of it stays the model's."""
        own = _knowing(self.hypnogram, decisions["label"])
        labels = values_at(decisions, standing(decisions, middles(own)), "label")
        y = np.where(own.scored, pd.Index(own.classes).get_indexer(labels), -1)
        if self.features is None or own.proba is None or (y < 0).all():
            return own
        is_rodent = self.rules.species == "rodent"
        proba = adapt(own.proba, self.features, y, is_rodent)
        # The model's epochs are decoded round a person's, which `decided` puts in as they are.
        is_known, step_s = (y >= 0)[:, None], own.step_s or own.epoch_s
        fixed = np.where(is_known, np.eye(len(own.classes))[y], proba)
        segment = np.cumsum(np.diff(own.onset_s, prepend=0) > step_s + 1e-3)
        usable = own.scored & (labels != UNSCORED)
        if is_rodent:
            # A correction by epoch splits bouts. The remedy grows with the decisions, as the first
            # alone must not set this animal's bouts apart from those of the unreviewed.
            n_decided = np.count_nonzero(np.diff(y, prepend=-1)[y >= 0])
            strength = _SMOOTHING * n_decided / (n_decided + _HALF_SMOOTHING_AT)
            first = pd.Index(own.classes).get_indexer(own.labels)
            smoother = Smoother(count_transitions(first, segment, len(own.classes)), strength)
            fixed = smoother.smooth(fixed, segment, usable)
        decoded = decode_bouts(fixed, usable, segment, own.stage_set, step_s, self.rules)
        proba = np.where(is_known | ~usable[:, None], proba, decoded)
        return with_probabilities(own, proba, self.min_confidence)


def decided(hypnogram: Hypnogram, decisions: pd.DataFrame) -> Hypnogram:
    """Put the standing decisions in place of a model's labels, each with full confidence."""
    own = _knowing(hypnogram, decisions["label"])
    rows = standing(decisions, middles(own))
    labels, is_decided = values_at(decisions, rows, "label"), rows >= 0
    is_artifact = labels == UNSCORED
    certain = np.where(is_artifact[:, None], 1 / len(own.classes), labels[:, None] == own.classes)
    flags = with_flag(with_flag(own.flags, LOW_CONFIDENCE, False), ARTIFACT, is_artifact)
    assert own.proba is not None
    return replace(
        own,
        labels=np.where(is_decided, labels, own.labels),
        proba=np.where(is_decided[:, None], certain, own.proba),
        source=np.where(is_decided, values_at(decisions, rows, "source"), own.source),
        flags=np.where(is_decided, flags, own.flags),
    )


def _with_lights(hypnogram: Hypnogram, lights_s: tuple[float | None, float | None]) -> Hypnogram:
    """Put the lights that a reviewer has set in place of the recording's own."""
    pairs = zip(("lights_off_s", "lights_on_s"), lights_s, strict=True)
    changes: dict[str, Any] = {name: at_s for name, at_s in pairs if at_s is not None}
    return replace(hypnogram, **changes) if changes else hypnogram


def _knowing(hypnogram: Hypnogram, labels: Iterable[str]) -> Hypnogram:
    """Add the classes that a person has used and the model lacks."""
    if not (new := order_classes(set(labels) - {*hypnogram.classes, UNSCORED, WITHDRAWN})):
        return hypnogram
    meanings = StageSet.of([*hypnogram.classes, *new]).stages
    stage_set = StageSet({**meanings, **hypnogram.stage_set.stages})
    assert hypnogram.proba is not None
    proba = np.pad(hypnogram.proba, ((0, 0), (0, len(new))))
    return replace(hypnogram, stage_set=stage_set, proba=proba)
