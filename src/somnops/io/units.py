"""Voltage units."""

_MICROVOLTS = {"n": 1e-3, "u": 1.0, "m": 1e3, "": 1e6}
_PREFIXES = {"nano": "n", "micro": "u", "milli": "m", "µ": "u", "μ": "u"}
_PREFIXES["\x83\xea"] = "u"  # Shift JIS, read as Latin-1 and put in lower case.


def microvolts_per(unit: str) -> float | None:
    """Return the microvolts in one `unit`, in any letter case, or None if it is no voltage."""
    text = unit.strip().lower().removesuffix("s").replace("volt", "v")
    if not text.endswith("v"):
        return None
    return _MICROVOLTS.get(_PREFIXES.get(text[:-1], text[:-1]))
