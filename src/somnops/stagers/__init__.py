"""All that stages a recording without a study's labels, by name."""

from copy import copy
from typing import Any

from somnops._plugins import Registry
from somnops.errors import InputError, suggest
from somnops.stagers._adapters import Gssc, Somnus
from somnops.stagers._base import Average, CohortIdentity, Stager, Staging
from somnops.stagers._human import Human
from somnops.stagers._robustsleepnet import RobustSleepNet
from somnops.stagers._rodent import Rodent
from somnops.stagers.yasa.staging import Yasa

__all__ = ["STAGERS", "Average", "CohortIdentity", "Stager", "Staging", "find_stager"]


def _as_stager(found: Any) -> Stager:
    stager = found() if isinstance(found, type) else found
    if not isinstance(stager, Stager):
        raise TypeError("its entry point names no subclass of somnops.plugins.Stager")
    return stager


_BUILT_IN = {
    each.name: each for each in (Human(), Yasa(), RobustSleepNet(), Gssc(), Rodent(), Somnus())
}
STAGERS = Registry[Stager]("stagers", _BUILT_IN, _as_stager)


def find_stager(name: str) -> Stager:
    """Return the stager of this name or, for `A+B`, the average of those."""
    if "+" in name:
        return Average([find_stager(part) for part in name.split("+")])
    if not STAGERS.has(name):
        raise InputError(f"There is no stager '{name}'. {suggest(name, STAGERS.names())}")
    stager = copy(STAGERS[name])
    stager.name = name
    return stager
