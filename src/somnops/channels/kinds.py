"""The words by which recorders and cohorts name each kind of channel."""

import re


def _words(pattern: str) -> str:
    """Match only where no letter adjoins, as short words also occur inside others."""
    return rf"(?<![A-Z])(?:{pattern})(?![A-Z])"


_HEART = (
    r"E[CK]G|HEART|PULS|PLETH|S[AP]O2|OXIM|OXYGEN|SATUR",
    _words(r"H\.?R|RRI|PPG|PTT|OXY?|OXSTAT|SAT"),
    r"^(PR|RR|BP)$",
)
_BREATHING = (
    r"RESP|FLOW|FLUSS|THOR|THER|TERMIS|ABD|ADDOM|TORAC|CHEST|RIB ?CAGE|EFFORT|NASAL|CANN?ULA",
    r"PRESS|DRUCK|BREATH|ATEM|ATMUNG|[ABCIEVX]PAP|CO2|CAPNO|TIDAL|LEAK|INDUCT|VOLUME|NEW ?AIR",
    _words("X?SUM|SUMME|RIP|THO|AIR|PTAF|N?PRES|ORAL|BELT"),
)
_SOUND = (r"SNOR|SCHNARCH|RONFL|SOUND|AUDIO|MICROPHON|MIKRO", _words("MIC|MICRO"))
_OTHER_MUSCLES = (
    r"LEG|TIB|PLM|LIMB|BEIN|JAMBE|GAMBA|PIERNA|FOOT|DELTOID|INTERCOS|DIAPH|MASSET|FLEXOR|EXTENSOR",
    _words(r"[LR]?ARMS?[LR]?|FOREARM|FDS|[DS]X\d"),
    # The anterior tibialis, but not `Rat1 EEG`.
    r"^(EMG[\W_]*)?[LR]AT([\W_]*(\d|[LU]|[LR]AT))*$|^[LR]AT[\W_]*EMG$",
)
_DEVICE = (
    r"TEMP(?!ORAL)|EVENT|MARK|STATUS|TRIG|STIM|POS(?![A-Z])|POSI[TZ]ION|^REF|^DC\d|IMPEDAN",
    r"ACCEL|GYRO|GRAVITY|ACTIVITY|ELEVATION|BATT|PHOTIC|^D[XYZ]$|^[XYZ] AXIS",
    _words("ACC[XYZ]?|BODY|LAGE|LIGHT|LICHT|MOVE|GSR|EDA|RSSI|OFF"),
)
_PATTERNS = {
    "other": (*_HEART, *_BREATHING, *_SOUND, *_OTHER_MUSCLES, *_DEVICE),
    "eog": (r"EOG|^[LR]OC|^(EEG )?E[12]([-:/ _]|[AM][12]$|$)|(LEFT|RIGHT)EYE", _words("[LR]?EYE")),
    # Nox numbers its chin electrodes 1, 2 and F.
    "emg": (r"EMG|CHIN|SUBMENT|MENTON|MENTALIS|KINN|^MILO|^(1-2|1-F|2-F)$",),
    "eeg": (r"EEG|ECOG|LFP",),
}
_COMPILED = {kind: re.compile("|".join(patterns)) for kind, patterns in _PATTERNS.items()}


def kind_in_words(name: str) -> str | None:
    """Return the kind that a word in the name gives, if any. `EMG LAT` is `other`, not `emg`."""
    text = name.strip().upper()
    return next((kind for kind, pattern in _COMPILED.items() if pattern.search(text)), None)
