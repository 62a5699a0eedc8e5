"""The interface of all that stages a recording, and the average of several such."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import softmax

from somnops.errors import InputError
from somnops.hypnogram.stages import AASM, StageSet
from somnops.inputs.base import Prepared
from somnops.io.preference import KINDS
from somnops.io.recording import Recording, Segment
from somnops.quality.flags import Flags
from somnops.signal.grid import cut, row_grid, stretches

_LEAST_PROBABILITY = 1e-4
"""No member of an average rules a class out on its own."""
_LOW_KAPPA, _HIGH_SHARE = 0.6, 0.85
"""Members disagree if they are below both. Where one stage fills a recording, kappa says little."""
_AVERAGED = "The stagers' probabilities were averaged geometrically."


@dataclass(frozen=True)
class Staging:
    """What a stager makes of one recording.

    Attributes
    ----------
    proba : ndarray of shape (n_epochs, n_classes)
        In the order of the stager's `classes`. Epochs without usable signal are ignored.
    channels : sequence of str
        The channels that it chose.
    warnings : sequence of str
        Why its labels may be wrong.
    notes : sequence of str
        How it treated the recording. Unlike `warnings`, they hold for a model that corrects it.
    features : pandas.DataFrame or None
        A row per epoch. The review page carries a decision over to epochs with similar rows.
    stagers : sequence of str
        The names of those that had a part in it; by default, the stager's own.
    agreement : float or None
        Cohen's kappa between those, if there are several, from 0 to 1.
    unscored : ndarray of shape (n_epochs,) or None
        Where it finds no brain's signal, although QC did. Those epochs get no stage.
    """

    proba: np.ndarray
    channels: Sequence[str] = ()
    warnings: Sequence[str] = ()
    notes: Sequence[str] = ()
    features: pd.DataFrame | None = None
    stagers: Sequence[str] = ()
    agreement: float | None = None
    unscored: np.ndarray | None = None


@dataclass(frozen=True)
class CohortIdentity:
    """What a stager can recognise a cohort by.

    Attributes
    ----------
    names : collection of str
        The public cohorts that it is known to be from, such as `nsrr`.
    paths : collection of str
        Its recordings' files, relative to the study's folder.
    digests : collection of str
        Their hashes.
    """

    names: Collection[str] = ()
    paths: Collection[str] = ()
    digests: Collection[str] = ()


class Stager(ABC):
    """Gives each epoch of a recording the probabilities of some stages.

    A subclass writes `stage`, and sets those attributes whose defaults do not fit.

    Attributes
    ----------
    name : str
        As `somnops predict` takes it. A plug-in gets that of its entry point.
    version : int
        Raise it when a recording would get other probabilities.
    classes : tuple of str
        Its stages.
    kinds : tuple of str
        The kinds of channel that it reads. It always gets EEG, and the others where they exist.
    epoch_s : float
        The length of its epochs, which lie end to end.
    any_epoch_s : bool
        Whether it stages at any `prepared.epoch_s`, so that `epoch_s` is only its default.
    species : tuple of str
        `human`, `rodent` or both.
    cohorts : tuple of str
        The public cohorts that it was trained on.
    credit : str
        What to cite for it.
    method : str
        A sentence for a report's methods, on how it reads a recording.
    simulated : bool
        Whether it was trained on simulated data.
    """

    name: str = ""
    version: int = 1
    classes: tuple[str, ...] = AASM
    kinds: tuple[str, ...] = ("eeg",)
    epoch_s: float = 30.0
    any_epoch_s: bool = False
    species: tuple[str, ...] = ("human",)
    cohorts: tuple[str, ...] = ()
    credit: str = ""
    method: str = ""
    simulated: bool = False

    @abstractmethod
    def stage(self, prepared: Prepared) -> Staging:
        """Stage a whole recording."""

    @property
    def stage_set(self) -> StageSet:
        """Which of its classes are wake, sleep and REM."""
        return StageSet.of(self.classes)

    @property
    def folder(self) -> str:
        """Where it is saved within a model that builds on it."""
        return f"stagers/{self.name}"

    def check(self) -> None:  # noqa: B027
        """Fetch what it needs to run, such as weights, or raise `InputError`."""

    def available(self) -> "Stager":
        """Return the stager once it is checked, or what can stand in for it on this machine."""
        self.check()
        return self

    def save(self, folder: Path, kinds: Collection[str] = KINDS) -> None:  # noqa: B027
        """Write what it needs to go on scoring these `kinds` of channel alike, such as weights.

        By default its package has all that, and nothing is written.
        """

    def load(self, folder: Path) -> "Stager":
        """Return the stager that `save` wrote."""
        return self

    def trained_on(self, cohort: CohortIdentity) -> bool:
        """Tell whether it has seen a cohort, so that its figure there decides nothing."""
        return not set(self.cohorts).isdisjoint(cohort.names)

    def staged(self, prepared: Prepared) -> Staging:
        """Return `stage`'s result, checked, and computed once for all models that read it."""
        if self.name not in prepared.stagings:
            prepared.stagings[self.name] = self._checked(self.stage(prepared), prepared)
        return prepared.stagings[self.name]

    def stage_excerpt(
        self, prepared: Prepared, rows: np.ndarray, gain: float, lost: Collection[str]
    ) -> np.ndarray:
        """Return the probabilities of some consecutive `rows`, taken as a recording of their own.

        The signal is multiplied by `gain`, and lacks the kinds of channel that are `lost`. Crops
        and stress tests call this many times, so a stager that has a quicker way overrides it.
        """
        return self.staged(_excerpt(prepared, rows, gain, lost)).proba

    def probe(self, prepared: Prepared) -> pd.DataFrame:
        """Return values, a row per epoch of a synthetic signal, that other code would change."""
        names = [f"({self.name}) {each}" for each in self.classes]
        return pd.DataFrame(self.staged(prepared).proba, columns=names)

    def _checked(self, staging: Staging, prepared: Prepared) -> Staging:
        scored, n_classes = prepared.flags.scored, len(self.classes)
        proba = np.asarray(staging.proba, float)
        if proba.shape != (len(scored), n_classes):
            raise InputError(
                f"The stager {self.name} gave an array of shape {proba.shape} for "
                f"{len(scored):,} epochs and {n_classes} classes. Report that to its makers."
            )
        if (proba[scored] < 0).any() or not np.allclose(proba[scored].sum(axis=1), 1, atol=1e-3):
            raise InputError(
                f"The stager {self.name} gave values that are no probabilities: each epoch's must "
                "add up to 1. Report that to its makers."
            )
        proba = np.where(scored[:, None], proba, 1 / n_classes)
        return replace(staging, proba=proba, stagers=staging.stagers or [self.name])


class Average(Stager):
    """The geometric mean of several stagers' probabilities, in the classes that all can tell."""

    def __init__(self, members: Sequence[Stager], name: str = "") -> None:
        self.members, self.name = tuple(members), name or "+".join(m.name for m in members)
        self.classes = min((each.classes for each in members), key=len)
        self.epoch_s = min(members, key=lambda each: each.any_epoch_s).epoch_s
        self.any_epoch_s = all(each.any_epoch_s for each in members)
        self.version = 1 + sum(each.version - 1 for each in members)
        self.kinds = tuple(dict.fromkeys(kind for each in members for kind in each.kinds))
        self.species = tuple(s for s in members[0].species if all(s in m.species for m in members))
        self.credit = " and ".join(dict.fromkeys(each.credit for each in members if each.credit))
        self.method = " ".join([*filter(None, (each.method for each in members)), _AVERAGED])
        self.simulated = any(each.simulated for each in members)
        if problem := self._problem():
            raise InputError(f"{self.name} cannot be averaged: {problem}.")

    def stage(self, prepared: Prepared) -> Staging:
        found = [member.staged(prepared) for member in self.members]
        probas = self._merged([each.proba for each in found])
        names = ("+".join(each.stagers) for each in found)
        votes = dict(zip(names, probas, strict=True))
        return joined(geometric_mean(probas), found, votes, prepared.flags.scored)

    def stage_excerpt(
        self, prepared: Prepared, rows: np.ndarray, gain: float, lost: Collection[str]
    ) -> np.ndarray:
        found = [each.stage_excerpt(prepared, rows, gain, lost) for each in self.members]
        return geometric_mean(self._merged(found))

    @property
    def stage_set(self) -> StageSet:
        return next(each.stage_set for each in self.members if each.classes == self.classes)

    def save(self, folder: Path, kinds: Collection[str] = KINDS) -> None:
        for member in self.members:
            member.save(folder / member.folder, kinds)

    def load(self, folder: Path) -> "Average":
        return Average([each.load(folder / each.folder) for each in self.members], self.name)

    def check(self) -> None:
        for member in self.members:
            member.check()

    def trained_on(self, cohort: CohortIdentity) -> bool:
        return any(member.trained_on(cohort) for member in self.members)

    def probe(self, prepared: Prepared) -> pd.DataFrame:
        return pd.concat([member.probe(prepared) for member in self.members], axis=1)

    def _merged(self, probas: Sequence[np.ndarray]) -> list[np.ndarray]:
        pairs = zip(self.members, probas, strict=True)
        return [merge_classes(proba, member.stage_set, self.stage_set) for member, proba in pairs]

    def _problem(self) -> str:
        if not self.species:
            return "they are for different species"
        if len({member.name for member in self.members}) < len(self.members):
            return "one of them is there twice"
        for member in self.members:
            if member.epoch_s != self.epoch_s and not member.any_epoch_s:
                return f"their epochs last {self.epoch_s:g} s and {member.epoch_s:g} s"
            if unknown := unknown_classes(member.stage_set, self.stage_set):
                return f"{member.name} cannot tell the class {unknown[0]}"
        return ""


def geometric_mean(
    probas: Sequence[np.ndarray], weights: Sequence[np.ndarray] | None = None
) -> np.ndarray:
    """Average several (n_epochs, n_classes), each with (n_epochs,) weights. Without any, even."""
    logs = np.log(np.clip(probas, _LEAST_PROBABILITY, None))
    shares = np.ones(logs.shape[:2]) if weights is None else np.array(weights, float)
    shares /= np.maximum(shares.sum(axis=0), 1e-12)
    return np.asarray(softmax((logs * shares[..., None]).sum(axis=0), axis=1))


def joined(
    proba: np.ndarray, found: Sequence[Staging], votes: Mapping[str, np.ndarray], rows: np.ndarray
) -> Staging:
    """Describe an average, given what its members `found`, and their `votes` in some `rows`."""
    notes = [text for each in found for text in each.notes]
    labels = [each[rows].argmax(axis=1) for each in votes.values()]
    agreement = None
    if len(labels) > 1 and rows.any():
        kappa, share = np.mean([_agreement(*pair) for pair in combinations(labels, 2)], axis=0)
        agreement = round(float(kappa), 3)
        if kappa < _LOW_KAPPA and share < _HIGH_SHARE:
            notes.append(
                f"The stagers ({', '.join(votes)}) disagree on {1 - share:.0%} of the epochs: "
                f"their agreement is {kappa:.2f}, and under {_LOW_KAPPA} is low. "
                "Look at the signal, and review this recording."
            )
    return Staging(
        proba,
        channels=list(dict.fromkeys(name for each in found for name in each.channels)),
        warnings=list(dict.fromkeys(text for each in found for text in each.warnings)),
        notes=list(dict.fromkeys(notes)),
        features=next((each.features for each in found if each.features is not None), None),
        stagers=list(dict.fromkeys("+".join(votes).split("+"))),
        agreement=agreement,
    )


def _agreement(one: np.ndarray, other: np.ndarray) -> tuple[float, float]:
    """Return kappa, at least 0, and the share of equal labels. scikit-learn is slow to import."""
    share = float((one == other).mean())
    chance = sum((one == each).mean() * (other == each).mean() for each in np.unique(one))
    return 1.0 if share == 1 else max(0.0, (share - chance) / (1 - chance)), share


def merge_classes(
    proba: np.ndarray, own: StageSet, other: StageSet, rename: Mapping[str, str | None] = {}
) -> np.ndarray:
    """Take (n_epochs, n_own) to (n_epochs, n_other). Stages that `other` lacks drop out."""
    merged = proba @ _membership(own, other, rename)
    merged[merged.sum(axis=1) == 0] = 1  # All was on such stages.
    return np.asarray(merged / merged.sum(axis=1, keepdims=True))


def unknown_classes(
    own: StageSet, other: StageSet, rename: Mapping[str, str | None] = {}
) -> list[str]:
    """Return the classes of `other` that no class of `own` counts as."""
    return np.compress(~_membership(own, other, rename).any(axis=0), other.classes).tolist()


def _membership(own: StageSet, other: StageSet, rename: Mapping[str, str | None]) -> np.ndarray:
    """Return (n_own, n_other): whether one class counts as the other."""
    found = np.zeros((len(own.classes), len(other.classes)))
    for row, (stage, meaning) in zip(found, own.stages.items(), strict=True):
        wider = [n for n, each in enumerate(other.stages.values()) if meaning and meaning <= each]
        if (name := rename.get(stage, stage)) in other.classes:
            row[other.classes.index(name)] = 1
        elif name and wider:
            row[wider[0]] = 1
    return found


def _excerpt(prepared: Prepared, rows: np.ndarray, gain: float, lost: Collection[str]) -> Prepared:
    whole, epochs, epoch_s = prepared.recording, prepared.epochs, prepared.epoch_s
    assert epochs
    signals = []
    for channel in whole.channels:
        n_samples = round(epoch_s * channel.sfreq)
        parts = stretches(channel, whole.segments, epoch_s)
        raw = np.concatenate([cut(part, channel.sfreq, at_s, n_samples) for part, at_s in parts])
        samples = raw[rows].ravel() * np.float32(0 if channel.kind in lost else gain)
        read, is_bad = partial(np.asarray, samples), channel.bad or channel.kind in lost
        signals.append(replace(channel, read=read, sfreq=n_samples / epoch_s, bad=is_bad))
    recording = Recording(whole.files, tuple(signals), (Segment(0, len(rows) * epoch_s),))
    kinds = {each.name: each.kind for each in signals}
    is_kept = np.array([kinds[name] not in lost for name in epochs.channels])
    grid = row_grid(np.arange(len(rows)) * epoch_s)
    data = epochs.data[rows] * (gain * is_kept[:, None]).astype(np.float32)
    text, usable = prepared.flags.text[rows], prepared.flags.usable[rows] & is_kept
    flags = Flags(text, usable, bandwidth_hz=prepared.flags.bandwidth_hz)
    epochs = replace(epochs, data=data, grid=grid)
    return Prepared(
        pd.DataFrame(index=rows), grid, flags, epochs, input=prepared.input, open=lambda: recording
    )
