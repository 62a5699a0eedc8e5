"""The recommended stager for people: YASA and RobustSleepNet, each where it is fit."""

import logging
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd

from somnops.channels.names import electrodes
from somnops.inputs.base import Prepared
from somnops.io.preference import is_central
from somnops.io.recording import Signal
from somnops.quality.faults import bandwidth_warning
from somnops.stagers._base import Average, Stager, Staging, geometric_mean, joined
from somnops.stagers._robustsleepnet import WINDOW, RobustSleepNet
from somnops.stagers._weights import UnavailableError
from somnops.stagers.yasa import staging as yasa
from somnops.stagers.yasa.features import epoch_features

_LEAST_STEP, _LEAST_N2 = 1.8, 10
"""A change of gain is at least this factor, with this many epochs of N2 to either side."""
_USUAL_N2_UV = 20.0
_NO_SECOND_OPINION = (
    "No usable derivation is frontal or central, so the net scored alone, and there is no "
    "agreement to judge it by. The labels may be less accurate."
)
_log = logging.getLogger(__name__)


class Human(Average):
    """The net reads all usable derivations together, and YASA each in turn."""

    stage_excerpt = Stager.stage_excerpt  # Not the plain average of its members' excerpts.

    def __init__(self, trees: yasa.Yasa | None = None, net: RobustSleepNet | None = None) -> None:
        self.trees, self.net = trees or yasa.Yasa(), net or RobustSleepNet()
        super().__init__([self.trees, self.net], "human")
        self.method = (
            "YASA scored each usable EEG derivation, with EOG and EMG where usable, and "
            "RobustSleepNet all of those derivations together. Their probabilities were averaged "
            "geometrically, YASA's with less or no weight on signal unlike its training data."
        )

    def available(self) -> Stager:
        try:
            self.check()
        except UnavailableError as error:
            _log.warning(f"Going on with yasa alone, which is less accurate. {error}")
            return self.trees
        return self

    def stage(self, prepared: Prepared) -> Staging:
        net, scored = self.net.staged(prepared), prepared.flags.scored
        tables: dict[str, pd.DataFrame] = {}
        found = [self._by_yasa(prepared, each, net, tables) for each in prepared.channels("eeg")]
        stagings, weights = zip(*found, strict=True)
        # However many derivations there are, YASA has one vote, as the net has.
        own, weight = geometric_mean([s.proba for s in stagings], weights), np.max(weights, axis=0)
        net_weight = np.full(len(scored), min(1, scored.sum() / WINDOW))
        proba = geometric_mean([own, net.proba], [weight, net_weight])
        votes = {self.trees.name: own} if weight.any() else {}
        if scored.any() and not (votes or any(each.warnings for each in stagings)):
            net = replace(net, warnings=[_NO_SECOND_OPINION])
        return joined(proba, [*stagings, net], votes | {self.net.name: net.proba}, weight > 0)

    def load(self, folder: Path) -> "Human":
        trees, net = self.trees, self.net
        return Human(trees.load(folder / trees.folder), net.load(folder / net.folder))

    def _by_yasa(
        self, prepared: Prepared, eeg: Signal, net: Staging, tables: dict[str, pd.DataFrame]
    ) -> tuple[Staging, np.ndarray]:
        """Return what YASA makes of one derivation, and how much that counts in each epoch."""
        usable, epochs, notes = prepared.usable(eeg), prepared.filtered(eeg), []
        is_n2 = usable & (net.proba.argmax(axis=1) == self.classes.index("N2"))
        gains = find_gains(epochs, is_n2)
        if len(steps := np.flatnonzero(np.diff(gains)) + 1):
            hours = " and ".join(f"{at_s / 3600:.1f}" for at_s in prepared.grid.onset_s[steps])
            notes.append(
                f"The gain of {eeg.name} changes at {hours} h, by up to "
                f"{gains.max() / gains.min():.1f} times. That was evened out for staging, but "
                "amplitudes before and after cannot be compared."
            )
            epochs = epochs / gains[:, None].astype(np.float32)
        tables[eeg.name] = epoch_features(epochs, "eeg")
        channels, described = yasa.describe(prepared, eeg, tables)
        staged = yasa.stage(self.trees.weights, described, net.proba)
        warnings = yasa.length_warnings(prepared.flags.scored.sum())
        # The net needs several stages in its window, so on a short recording YASA always counts.
        weight = usable * (1.0 if warnings else _weight_at(eeg.name))
        if len(usable) > yasa.LONGEST_NIGHT:  # Its scale holds within the nights alone.
            weight *= np.isin(range(len(usable)), np.r_[(*staged.nights, -1)])
        bandwidth_hz = prepared.bandwidth_hz(eeg)
        if unfit := bandwidth_warning(eeg.name, bandwidth_hz) or yasa.odd_amplitude(described):
            warnings.append(f"{unfit} YASA cannot read such a signal, so it is left to the net.")
            weight[:] = 0
        names = [each.name for each in channels] if weight.any() else []
        return Staging(staged.proba, names, warnings, notes, described.features), weight


def _weight_at(derivation: str) -> float:
    """YASA was trained on central EEG alone, and the net on derivations from all over the head."""
    if not (sites := electrodes(derivation)) or is_central(derivation):
        return 1.0
    return 0.5 if any(site.startswith(("F", "AF", "C")) for site in sites) else 0.0


def find_gains(epochs: np.ndarray, is_n2: np.ndarray) -> np.ndarray:
    """Return each epoch's gain, relative to the stretch whose amplitude is the most usual.

    Stages differ in amplitude, so it is compared within N2, which recurs all night.
    """
    gains, rows = np.ones(len(epochs)), np.flatnonzero(is_n2)
    if len(rows) < 2 * _LEAST_N2:
        return gains
    # Differences weigh all frequencies more evenly, as slow waves do wane over the night.
    level = np.log(np.median(np.abs(epochs[:, 3::9] - epochs[:, :-3:9]), axis=1) + 1e-9)
    if not (steps := _steps(level[rows])):
        return gains
    edges = [0]
    for step in steps:  # It lies somewhere between two epochs of N2: at the largest jump.
        near = np.arange(rows[step - 1] + 1, rows[step] + 1)
        rise = np.sign(np.median(level[rows[step:][:10]]) - np.median(level[rows[:step][-10:]]))
        jumps = [np.median(level[at:][:3]) - np.median(level[:at][-3:]) for at in near]
        edges.append(near[np.argmax(rise * np.array(jumps))])
    parts = [slice(*each) for each in pairwise([*edges, len(epochs)])]
    for part in parts:
        gains[part] = np.exp(np.median(level[part][is_n2[part]]))
    std_uv = [np.median(epochs[part][is_n2[part]].std(axis=1)) for part in parts]
    usual = parts[int(np.abs(np.log(np.array(std_uv) / _USUAL_N2_UV)).argmin())]
    return np.asarray(gains / gains[usual.start])


def _steps(level: np.ndarray) -> list[int]:
    """Return where a series jumps by `_LEAST_STEP` and stays there, by binary segmentation."""
    n, total = len(level), np.cumsum(level - level.mean())
    if n < 2 * _LEAST_N2:
        return []
    at = np.arange(1, n)
    best = int(at[(total[at - 1] ** 2 / (at * (n - at))).argmax()])
    jumps = [
        np.median(level[best:][:width]) - np.median(level[:best][-width:])
        for width in (_LEAST_N2, 4 * _LEAST_N2)
    ]
    if min(best, n - best) < _LEAST_N2 or min(np.abs(jumps)) < np.log(_LEAST_STEP):
        return []
    return [*_steps(level[:best]), best, *(best + each for each in _steps(level[best:]))]
