"""The names of sleep stages."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

STAGES = ("W", "N1", "N2", "N3", "NREM", "REM")
UNSCORED = "?"
_SPELLINGS: dict[str | None, str] = {
    "W": "w wk wake awake waking wakefulness s0",
    "N1": "n1 s1 nrem1 nonrem1",
    "N2": "n2 s2 nrem2 nonrem2",
    "N3": "n3 s3 nrem3 nonrem3 n4 s4 nrem4 nonrem4 n3/4 n3/n4 sws slowwave",
    "NREM": "nrem nonrem nr nonrapideyemovement",
    "REM": "rem r ps paradoxical rapideyemovement",
    None: "? unscored notscored unknown undefined uns nan na n/a #n/a "
    "movement movementtime mt mvt art artifact artefact",
}
# What scoring programs write in German, French, Spanish, Italian, Dutch, Portuguese and the
# Nordic languages, as `plain_key` spells it. Light and deep sleep are no single stage.
_TRANSLATIONS = {
    "W": "wach wachzustand eveil eveille veille vigilia despierto veglia sveglio wakker waak "
    "acordado vaken vakenhet vagen valve hereilla vaka",
    "REM": "paradoxal paradojico paradosso mor",
    "NREM": "norem nmor nichtrem",
    None: "artefakt artefakte artefacto artefatto artefato artefakti bewegung bewegungszeit "
    "mouvement movimiento movimento beweging rorelse bevægelse bevegelse liike unbekannt inconnu "
    "desconocido sconosciuto onbekend desconhecido okand ukendt ukjent tuntematon unbewertet "
    "nichtbewertet nonscore noncote nonclasse sinpuntuar nietgescoord indetermine "
    "unstaged nostage unscorable unscoreable",
}
_STAGE = "schlafstadium|slaapstadium|s[oø]vnstadi(?:um|e)|somnstadium|univaihe|stadium|stadio|stade"
_STAGE += "|estadio|estagio|etapa|fase|phase|stage"
_SLEEP = "(?:de|du|del|di|do)?(?:sommeil|sueno|sonno|sono)|schlaf|slaap|s[oø]vn|somn|sleep"
_NUMERALS = {"i": "1", "ii": "2", "iii": "3", "iv": "4"}
_TRIGGER = re.compile(r"S  \d")  # BrainVision pads the number of a stimulus to three places.


def _by_word(spellings: dict[str | None, str]) -> dict[str, str | None]:
    return {word: stage for stage, words in spellings.items() for word in words.split()}


_WORDS = _by_word(_SPELLINGS)
_ALL_WORDS = _WORDS | _by_word(_TRANSLATIONS)


def plain_key(text: str) -> str:
    """Spell text without case, accents, separators or the channel that EDF+ links with `@@`."""
    letters = unicodedata.normalize("NFKD", text.partition("@@")[0].casefold())
    return re.sub(r"[\s_\u0300-\u036f-]", "", letters)


@lru_cache(maxsize=4096)
def stage_of(word: str, *, translate: bool = True) -> str | None:
    """Return the standard name of a stage, None for an unscored mark, or else the word itself.

    Parameters
    ----------
    word : str
        A label as a scoring program writes it.
    translate : bool
        Whether to know other languages than English, and the remarks that programs add.
    """
    word = word.strip()
    if not word.strip("-"):
        return None
    if _TRIGGER.fullmatch(word):
        return word
    # Sirenia's `X` and SleepSign's `*` mark an artifact within a state, which still holds.
    key = re.sub(r"[\s_-]|(?<=\w)\*$|(?<=\s)x$", "", word.lower())
    bare = key.replace("sleep", "").replace("stage", "")
    if bare.isdigit() and "stage" in key:
        bare = f"s{bare}"
    return _translated(word) if translate and bare not in _WORDS else _WORDS.get(bare, word)


def _translated(word: str) -> str | None:
    key = re.sub(r"\(art[ei]fa[ck]t\)$", "", plain_key(word))  # As somnotate remarks on a state.
    if key in _ALL_WORDS:
        return _ALL_WORDS[key]
    bare, named = re.subn(_STAGE, "", key)
    bare = re.sub(_SLEEP, "", bare).strip(":")
    # Experiments have phases too, so a bare number counts only after a word for a sleep stage.
    if named and not re.fullmatch(r"(phase|fase|etapa)(\d|[inv]+)", key):
        bare = _NUMERALS.get(bare, bare)
        bare = f"s{bare}" if bare.isdigit() else {"n": "nrem", "m": "mt", "u": "?"}.get(bare, bare)
    return _ALL_WORDS.get(bare, word)


def is_stage_word(word: str) -> bool:
    """Tell whether a word names a stage, or marks an epoch as unscored."""
    return stage_of(word) in (*STAGES, None)


def order_classes(classes: Iterable[str]) -> tuple[str, ...]:
    """Return the distinct classes: sleep stages in their usual order, then the rest by name."""
    found = set(classes)
    return (*(stage for stage in STAGES if stage in found), *sorted(found - set(STAGES)))
