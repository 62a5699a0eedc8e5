"""The names of sleep stages."""

import re
from collections.abc import Iterable

STAGES = ("W", "N1", "N2", "N3", "NREM", "REM")
UNSCORED = "?"
_SPELLINGS = {
    "W": "w wk wake awake waking wakefulness s0",
    "N1": "n1 s1 nrem1 nonrem1",
    "N2": "n2 s2 nrem2 nonrem2",
    "N3": "n3 s3 nrem3 nonrem3 n4 s4 nrem4 nonrem4 n3/4 n3/n4 sws slowwave",
    "NREM": "nrem nonrem nr nonrapideyemovement",
    "REM": "rem r ps paradoxical rapideyemovement",
    None: "? unscored notscored unknown undefined uns nan na n/a #n/a "
    "movement movementtime mt mvt art artifact artefact",
}
_WORDS = {word: stage for stage, words in _SPELLINGS.items() for word in words.split()}


def stage_of(word: str) -> str | None:
    """Return the standard name of a stage, None for an unscored mark, or else the word itself."""
    word = word.strip()
    if not word.strip("-"):
        return None
    # Sirenia's `X` and SleepSign's `*` mark an artifact within a state, which still holds.
    key = re.sub(r"[\s_-]|(?<=\w)\*$|(?<=\s)x$", "", word.lower())
    bare = key.replace("sleep", "").replace("stage", "")
    if bare.isdigit() and "stage" in key:
        bare = f"s{bare}"
    return _WORDS.get(bare, word)


def is_stage_word(word: str) -> bool:
    """Tell whether a word names a stage, or marks an epoch as unscored."""
    return stage_of(word) in (*STAGES, None)


def order_classes(classes: Iterable[str]) -> tuple[str, ...]:
    """Return the distinct classes: sleep stages in their usual order, then the rest by name."""
    found = set(classes)
    return (*(stage for stage in STAGES if stage in found), *sorted(found - set(STAGES)))
