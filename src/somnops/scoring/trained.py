"""A study's model as a stager, with its warnings of recordings that it was not trained for."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from somnops.errors import InputError, counted
from somnops.evaluation.stress_scores import UNCHANGED
from somnops.hypnogram.stages import StageSet
from somnops.inputs.base import Input, Prepared
from somnops.io.recording import Signal
from somnops.models.signals import Signals
from somnops.models.stager import FittedModel, Inputs
from somnops.quality.faults import bandwidth_warning, fault_warnings
from somnops.scoring.card import Card
from somnops.stagers import CohortIdentity, Stager, Staging
from somnops.stagers.scope import in_classes

_SHORT_SHARE = 1 / 3
_SHORTEST_CROP = 16
_SURELY_NO_NIGHT = 80
_REMEDY = (
    "Train with train.crops: 1 in the study's params.yaml, or add a new study from the recipe "
    "with --set train.crops=1."
)


@dataclass(frozen=True, repr=False)
class TrainedStager(Stager):
    """A card, the model that was fitted under it, and the stagers that this builds on."""

    card: Card
    stager: FittedModel
    stagers: Mapping[str, Stager] = field(default_factory=dict)

    def __post_init__(self) -> None:
        card, built_on = self.card, self.stagers.values()
        species = card.settings.labels.species
        vars(self).update(
            name=f"{card.model} ({card.content_hash[:8] or 'as published'})",
            classes=card.classes,
            kinds=tuple(dict.fromkeys(card.channels.values())),
            epoch_s=card.settings.signal.epoch_s,
            species=(species,) if species else ("human", "rodent"),
            credit=" and ".join(each.credit for each in built_on if each.credit),
            simulated=card.simulated,
        )

    @cached_property
    def input(self) -> Input:
        """The steps from a file to what the model reads."""
        return self.card.input

    @property
    def stage_set(self) -> StageSet:
        return self.card.stage_set

    def stage(self, prepared: Prepared) -> Staging:
        if self.card.features and prepared.features.columns.empty:
            return self._stage_anew(prepared)
        found = [each.staged(prepared) for each in self.stagers.values()]
        own = [] if found and not self.stager.learns else [self.card.model]
        return Staging(
            self.stager.predict_proba(self._inputs(prepared)),
            list(dict.fromkeys(name for each in found for name in each.channels)),
            self._warnings(prepared),
            features=next((f.features for f in found if f.features is not None), prepared.features),
            stagers=list(dict.fromkeys(own + [name for each in found for name in each.stagers])),
            agreement=next((each.agreement for each in found if each.agreement is not None), None),
        )

    def trained_on(self, cohort: CohortIdentity) -> bool:
        is_own = not set(self.card.digests).isdisjoint(cohort.digests)
        return is_own or any(each.trained_on(cohort) for each in self.stagers.values())

    def _inputs(self, prepared: Prepared) -> Inputs:
        card, segment = self.card, prepared.grid.segment
        signal = Signals.of([prepared.epochs.data], segment) if prepared.epochs else None
        staged = {
            name: in_classes(each.staged(prepared).proba, card.classes, card.settings, each)
            for name, each in self.stagers.items()
        }
        x = card.select(prepared.features)
        return Inputs(x, segment, prepared.flags.scored, signal, None, staged)

    def _warnings(self, prepared: Prepared) -> list[str]:
        """A model that corrects a stager has the limits of its own training, not the stager's."""
        card, found = self.card, [each.staged(prepared) for each in self.stagers.values()]
        warnings = self.input.drift_warnings(card.drift_reference, prepared) if card.digests else []
        warnings += [text for each in found for text in each.notes]
        if found and not self.stager.learns:
            warnings += [text for each in found for text in each.warnings]
        else:
            warnings += length_warnings(card, self.stager, int(prepared.flags.scored.sum()))
            warnings += _bandwidth_warnings(card, prepared)
        return list(dict.fromkeys(warnings))

    def _stage_anew(self, prepared: Prepared) -> Staging:
        """In an average, or as an excerpt, the recording comes without the model's features."""
        [recording] = self.input.open(prepared.recording, self.card.settings.signal)
        own = self.input.prepare(recording)
        if not np.array_equal(own.grid.onset_s, prepared.grid.onset_s):
            raise InputError(f"{self.name} cannot be averaged: its epochs overlap.")
        staging = self.stage(own)
        return replace(
            staging,
            proba=np.where(own.flags.scored[:, None], staging.proba, 1 / len(self.classes)),
            warnings=[*channel_warnings(self.card, recording.channels), *staging.warnings],
        )


def length_warnings(card: Card, stager: FittedModel, n_epochs: int) -> list[str]:
    """Warn if a model that scales within the recording gets far fewer epochs than in training.

    `n_epochs` counts those with usable signal, as the others take no part in the scaling.
    """
    context, has_crops = card.settings.features.context, card.settings.train.crops > 0
    normalises = stager.stagers or context.scale or context.centre
    if not n_epochs or stager.reads_signal or not normalises:
        return []
    if usual := card.median_epochs or _estimated_epochs(card, stager):
        limit = usual * _SHORT_SHARE
        trained = f"The model was trained on recordings of about {usual:,.0f}"
    else:
        limit = _SURELY_NO_NIGHT if card.stage_set.sleep else 0
        trained = (
            "The model does not record the length of its training recordings. Assuming that they "
            "were whole nights, this is much shorter"
        )
    if n_epochs >= (min(limit, _SHORTEST_CROP) if has_crops else limit):
        return []
    remedy = f"Give it at least {_SHORTEST_CROP} epochs." if has_crops else _REMEDY
    return [
        f"The recording has only {counted(n_epochs, 'usable epoch')}. {trained}. As it "
        f"normalises features within each recording, the labels may be wrong. {remedy}"
    ]


def signal_warnings(card: Card, prepared: Prepared) -> list[str]:
    """Warn of channels that fail or are absent, and say what that costs a study's model."""
    assert prepared.epochs
    recording, flags, step_s = prepared.recording, prepared.flags, card.settings.signal.stride_s
    warnings = fault_warnings(recording, prepared.epochs, flags, step_s)
    if not card.digests:
        return warnings
    faulty = flags.faulty[flags.scored]
    lost = np.compress(faulty.sum(axis=0) > len(faulty) / 2, prepared.epochs.channels)
    signals = [replace(each, bad=each.bad or each.name in lost) for each in recording.channels]
    is_eeg = [card.channels[name] == "eeg" for name in prepared.epochs.channels]
    if warnings and faulty[:, is_eeg].any():
        warnings.append("What the loss of a derivation costs this model was not measured.")
    return warnings + channel_warnings(card, signals)


def _bandwidth_warnings(card: Card, prepared: Prepared) -> list[str]:
    """Warn of EEG that ends well below what the model's filter passes, and its training had."""
    if not prepared.epochs:
        return []
    band_hz = card.settings.signal.band_hz
    needed_hz = 0.8 * min(card.bandwidth_hz or np.inf, band_hz[1] if band_hz else np.inf)
    found = zip(prepared.epochs.channels, prepared.flags.bandwidth_hz, strict=False)
    return [
        f"{bandwidth_warning(name, hz)} The model reads higher frequencies, so the labels may be "
        "wrong."
        for name, hz in found
        if hz < needed_hz and card.channels.get(name) == "eeg"
    ]


def channel_warnings(card: Card, signals: Sequence[Signal]) -> list[str]:
    """Say what the stress tests found for EOG or EMG that is absent or marked bad."""
    kinds = [kind for kind in ("eog", "emg") if any(s.bad and s.kind == kind for s in signals)]
    warnings = [_cost(card, kind) for kind in kinds]
    if len(kinds) > 1 and card.stress:
        warnings.append("The loss of both EOG and EMG was not measured, and may cost more.")
    return warnings


def _cost(card: Card, kind: str) -> str:
    name = kind.upper()
    lost, whole = card.stress.get(f"no_{kind}"), card.stress.get(UNCHANGED)
    if lost is None or whole is None:
        return (
            f"The model was trained with {name}, and what its loss costs was not measured. The "
            "labels may be wrong. Train the model again to measure it."
        )
    return (
        f"The model was trained with {name}. On held-out subjects its accuracy was {lost:.1%} "
        f"without any {name}, against {whole:.1%} with it."
    )


def _estimated_epochs(card: Card, stager: FittedModel) -> float | None:
    """Estimate the mean length for a card of release 0.1.0, from pairs of labelled neighbours."""
    if not stager.smoother or card.settings.labels.sample_per_stage:
        return None
    return float(np.sum(stager.smoother.counts)) / len(card.digests) + 1
