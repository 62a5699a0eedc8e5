"""Which classes of a hypnogram are wake, sleep and REM."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Self

from somnops.hypnogram.stages import order_classes, stage_of

_AASM = ("W", "N1", "N2", "N3", "REM")
_RODENT = ("W", "NREM", "REM")
_NREM = frozenset({"N1", "N2", "N3"})
_WORDS = {
    "light": frozenset({"N1", "N2"}),
    "deep": frozenset({"N3"}),
    "sleep": _NREM | {"REM"},
    "asleep": _NREM | {"REM"},
}
"""Everyday words, which name stages only beside a class for wake."""


@dataclass(frozen=True, repr=False)
class StageSet:
    """The classes of a hypnogram, each with the AASM stages that it stands for.

    Examples
    --------
    >>> StageSet.of(["W", "shallow", "N3", "REM"], rename={"N1": "shallow", "N2": "shallow"}).sleep
    ('shallow', 'N3', 'REM')
    """

    stages: Mapping[str, frozenset[str]]

    @classmethod
    def of(cls, classes: Iterable[str], rename: Mapping[str, str | None] | None = None) -> Self:
        """Work out what classes mean from their names, and from the setting `labels.rename`."""
        stages = {}
        for name in classes:
            own = _stages_in(name)
            merged = [_stages_in(old) for old, new in (rename or {}).items() if new == name]
            if own:  # A study that calls N1 `W` counts it as wake.
                merged = [each for each in merged if ("W" in each) == ("W" in own)]
            stages[name] = own.union(*merged)
        if {"W"} in stages.values():
            for name in stages:
                word = re.sub(r"[ _-]sleep$", "", name.lower())
                stages[name] = stages[name] or _WORDS.get(word, frozenset())
        return cls(stages)

    @classmethod
    def covering(cls, labels: Iterable[str]) -> Self:
        """Return the AASM's or the rodents' stages if those hold all labels, else the labels'."""
        found = order_classes(labels)
        return cls.of(next((each for each in (_AASM, _RODENT) if set(found) <= set(each)), found))

    @property
    def classes(self) -> tuple[str, ...]:
        """All classes, in the order of a hypnogram's probabilities."""
        return tuple(self.stages)

    @property
    def wake(self) -> tuple[str, ...]:
        """The classes that stand for wake alone."""
        return tuple(name for name, stages in self.stages.items() if stages == {"W"})

    @property
    def sleep(self) -> tuple[str, ...]:
        """The classes that stand for sleep alone."""
        return tuple(name for name, stages in self.stages.items() if stages and "W" not in stages)

    @property
    def rem(self) -> tuple[str, ...]:
        """The classes that stand for REM sleep alone."""
        return tuple(name for name, stages in self.stages.items() if stages == {"REM"})

    @property
    def nrem(self) -> tuple[str, ...]:
        """The classes that stand for all of NREM sleep, as in rodents."""
        return tuple(name for name, stages in self.stages.items() if stages == _NREM)

    @property
    def top_down(self) -> tuple[str, ...]:
        """The classes as a figure shows them: wake, REM, ever deeper sleep, then all others."""
        by_depth = sorted(self.sleep, key=lambda name: sorted(self.stages[name]))
        return tuple(dict.fromkeys((*self.wake, *self.rem, *by_depth, *self.classes)))

    @property
    def caveat(self) -> str | None:
        """What these classes cannot tell about sleep."""
        names = ", ".join(self.classes)
        if not self.sleep:
            return None
        if not self.wake:
            return f"The model has no wake class, only {names}, so there are no sleep statistics."
        if others := [name for name in self.classes if name not in self.wake + self.sleep]:
            return f"The sleep statistics count {', '.join(others)} as neither sleep nor wake."
        if frozenset().union(*self.stages.values()) < set(_AASM):
            return (
                f"The model knows only {names} and gives every other stage one of these labels, "
                "so the sleep statistics are rough."
            )
        return None

    def __repr__(self) -> str:
        return f"<StageSet | {', '.join(self.classes)}>"


def _stages_in(name: str) -> frozenset[str]:
    stage = stage_of(name)
    return _NREM if stage == "NREM" else frozenset(each for each in _AASM if each == stage)
