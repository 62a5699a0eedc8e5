"""The names of sleep stages."""

from collections.abc import Iterable

STAGES = ("W", "N1", "N2", "N3", "NREM", "REM")
_WORDS = {stage: stage for stage in STAGES} | {"WAKE": "W", "R": "REM", "N4": "N3", "?": None}


def stage_of(word: str) -> str | None:
    """Return the standard name of a stage, None for an unscored mark, or else the word itself."""
    return _WORDS.get(word.strip().upper(), word.strip())


def order_classes(classes: Iterable[str]) -> tuple[str, ...]:
    """Return the distinct classes: sleep stages in their usual order, then the rest by name."""
    found = set(classes)
    return (*(stage for stage in STAGES if stage in found), *sorted(found - set(STAGES)))
