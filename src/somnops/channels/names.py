"""What a channel's name says: its standard spelling and its kind."""

import re

_ROWS = "Fp AFp AF AFF F FFC FFT FC FT FCC FTT C T CCP TTP CP TP CPP TPP P PPO PO POO O OI I A M"
_ROW_BY_UPPER = {row.upper(): row for row in _ROWS.split()}
_ELECTRODE = re.compile(r"([A-Z]+?)(Z|10|[1-9])(H?)")
_SYNONYMS = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8", "A1": "M1", "A2": "M2"}
_COMMON_REFERENCES = {"REF", "LE", "AR", "AVG", "AV", "CAR"}
_KINDS = {
    "other": r"E[CK]G|RESP|TEMP|EVENT|MARK|STATUS|TRIG|STIM|SPO2|SAO2|PLETH|PULSE|FLOW|SNOR|THOR"
    r"|ABD|POS(?![A-Z])|POSITION|LEG|TIB|^REF|^DC\d|^HR$",
    "eog": r"EOG|^[LR]OC|^E[12][-:/ ]",
    "emg": r"EMG|CHIN|SUBMENT",
    "eeg": r"EEG|ECOG|LFP",
}


def standard_name(name: str) -> str:
    """Return the 10-05 spelling of an electrode or a bipolar pair, else the trimmed name.

    `EEG Fp1-LE` gives `Fp1`, `T3` gives `T7`, and `EEG FPZ-CZ` gives `Fpz-Cz`.
    """
    return "-".join(electrodes(name)) or name.strip().rstrip(".")


def guess_kind(name: str) -> str:
    """Return `eeg`, `eog`, `emg`, `other`, or `unknown` when the name tells nothing."""
    for kind, pattern in _KINDS.items():
        if re.search(pattern, name.strip().upper()):
            return kind
    return "eeg" if electrodes(name) else "unknown"


def is_on_scalp(name: str) -> bool:
    """Whether the name is a standard electrode or pair, other than the ears alone."""
    return bool(set(electrodes(name)) - {"M1", "M2"})


def electrodes(name: str) -> list[str]:
    """Return the 10-05 electrodes that a name is made of; none if any part is no electrode."""
    bare = re.sub(r"^EEG[\s_-]*", "", name.strip().upper()).rstrip(". ")
    parts = re.split(r"\s*[-:/_]\s*", bare)
    if len(parts) == 2 and parts[1] in _COMMON_REFERENCES:
        parts.pop()
    found = []
    for part in parts:
        match = _ELECTRODE.fullmatch(part)
        if not match or match[1] not in _ROW_BY_UPPER:
            return []
        electrode = _ROW_BY_UPPER[match[1]] + (match[2] + match[3]).lower()
        found.append(_SYNONYMS.get(electrode, electrode))
    return found
