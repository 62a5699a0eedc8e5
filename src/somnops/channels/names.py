"""What a channel's name says: its standard spelling, its electrodes and its kind."""

import re
from functools import lru_cache

from somnops.channels.kinds import kind_in_words

MASTOIDS = ("M1", "M2")
EYES = ("E1", "E2")
CHIN = ("Chin1", "Chin2", "Chin3", "ChinL", "ChinR", "ChinZ")

_ROWS = "Fp AFp AF AFF F FFC FFT FC FT FCC FTT C T CCP TTP CP TP CPP TPP P PPO PO POO O OI I A M"
_ROW_BY_UPPER = {row.upper(): row for row in _ROWS.split()}
_ELECTRODE = re.compile(r"([A-Z]+?)(Z|10|[1-9])(H?)")
_SYNONYMS = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8", "A1": "M1", "A2": "M2"}
_PREFIX = re.compile(r"^(?:(?:EEG|PSG|RAW)[\s_:-]*)+")
_COMMON_REFERENCE = re.compile(r"\s*[-:/_]\s*(REF|LE|AR|AVG|AV|CAR|CLE|LER|LM|[AM]1\+?[AM]?2)$")
_AVERAGE = ("AR", "AV", "CAR")
_EYE_SPELLINGS = "{L}OC {L}EOG EOG{L} EOG{LEFT} {LEFT}EOG {LEFT}EYE EOG{LEFT}HORIZ"
_OFF_SCALP = {
    **dict.fromkeys(_EYE_SPELLINGS.format(L="L", LEFT="LEFT").split(), "E1"),
    **dict.fromkeys(_EYE_SPELLINGS.format(L="R", LEFT="RIGHT").split(), "E2"),
    **{
        name.upper(): name
        for name in (*EYES, *CHIN, "Chin", "EMG1", "EMG2", "EMG3", "EOG1", "EOG2")
    },
    **{"LCHIN": "ChinL", "RCHIN": "ChinR", "CCHIN": "ChinZ", "CHINC": "ChinZ"},
    **dict.fromkeys(("CHINEMG", "SUBMENTAL"), "Chin"),
}
_SAME_LABEL = {"eegsec": "eeg2"}
"""The second EEG of the Sleep Heart Health Study."""


@lru_cache(maxsize=4096)
def standard_name(name: str) -> str:
    """Return the 10-05 spelling of an electrode or a bipolar pair, else the trimmed name.

    `EEG Fp1-LE` gives `Fp1`, `T3` gives `T7`, and `EEG FPZ-CZ` and `FpzCz` give `Fpz-Cz`.
    """
    return "-".join(electrodes(name)) or name.strip().rstrip(".")


@lru_cache(maxsize=4096)
def spelling_key(name: str) -> str:
    """Return a text that all spellings of one channel share, as `LOC-A2` and `E1:M2` do."""
    if parts := leads(name):
        return "-".join(parts)
    # A sign, or a separator between two numbers, is part of the name: `EMG-`, `1-2`.
    key = re.sub(r"(?<!\d)[\s_:/-]+(?!$)|[\s_:/-]+(?=\D)|[()]", "", standard_name(name).casefold())
    return _SAME_LABEL.get(key, key)


def guess_kind(name: str) -> str:
    """Return `eeg`, `eog`, `emg`, `other`, or `unknown` when the name tells nothing."""
    return kind_in_words(name) or ("eeg" if electrodes(name) else "unknown")


def stated_kind(name: str, stated: str) -> str:
    """Return the kind of a channel that a file gives a type.

    Converters type every channel as EEG, and legs as EMG, so there a telling name comes first.
    """
    named = guess_kind(name)
    return named if named == "other" or (stated == "eeg" and named != "unknown") else stated


def is_on_scalp(name: str) -> bool:
    """Whether the name is a standard electrode or pair, other than the ears alone."""
    return bool(set(electrodes(name)) - set(MASTOIDS))


def electrodes(name: str) -> list[str]:
    """Return the 10-05 electrodes that a name is made of; none if any part is no electrode."""
    parts = leads(name)
    return list(parts) if _are_eeg(parts) else []


@lru_cache(maxsize=4096)
def leads(name: str) -> tuple[str, ...]:
    """Return the electrodes in a name, be they on the scalp, by an eye or on the chin.

    A common reference is left out. There are none if any part is not understood.
    """
    bare = _PREFIX.sub("", _COMMON_REFERENCE.sub("", name.strip().upper().rstrip(". ")))
    # `EOG E1-M2` is `E1-M2`, but `EOG Fp1` is not the EEG of that name.
    typed = _split(re.sub(r"^E[OM]G[\s_:-]*", "", bare))
    return _split(bare) or (() if _are_eeg(typed) else typed)


def common_reference(name: str) -> str:
    """Return the reference that ends a name such as `EEG C3-CLE`, or an empty text."""
    match = _COMMON_REFERENCE.search(name.strip().upper().rstrip(". "))
    return "" if not match else "AVG" if match[1] in _AVERAGE else match[1]


def _split(text: str) -> tuple[str, ...]:
    pairs = ((text[:at], text[at:].lstrip(" -:/_.")) for at in range(1, len(text)))
    for parts in ((text,), re.split(r"\s*[-:/_]\s*", text), *pairs):
        found = tuple(filter(None, map(_lead, parts)))
        if len(found) == len(parts):
            return found
    return ()


def _are_eeg(parts: tuple[str, ...]) -> bool:
    return all(_electrode(part.upper()) for part in parts)


def _lead(text: str) -> str | None:
    return _electrode(text) or _OFF_SCALP.get(re.sub(r"[\s_()-]", "", text))


def _electrode(text: str) -> str | None:
    match = _ELECTRODE.fullmatch(text)
    if not match or match[1] not in _ROW_BY_UPPER:
        return None
    electrode = _ROW_BY_UPPER[match[1]] + (match[2] + match[3]).lower()
    return _SYNONYMS.get(electrode, electrode)
