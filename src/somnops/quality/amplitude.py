"""Whether a recording's amplitude is that of EEG in microvolts."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from somnops.settings.sections import QcSettings

_UNITS = {-3: "nV", 0: "uV", 3: "mV", 6: "V"}


def typical_std_uv(measures: Mapping[str, np.ndarray], kinds: Sequence[str]) -> float:
    """Return the median standard deviation of EEG epochs, or NaN if there is no signal to judge.

    Constant stretches do not count, so that a loose electrode does not look like a wrong unit.
    """
    std_uv = measures["std_uv"][:, np.array(kinds) == "eeg"]
    varying = std_uv[std_uv > 0]
    return float(np.median(varying)) if varying.size else math.nan


def unit_problem(std_uv: float, source_uv: float, settings: QcSettings) -> str:
    """Say which unit would fit, given the microvolts per unit that the file was read with."""
    low, high = settings.amplitude_uv
    if math.isnan(std_uv) or low <= std_uv <= high:
        return ""
    power = 3 * round(math.log10(source_uv * math.sqrt(low * high) / std_uv) / 3)
    problem = f"The EEG's typical SD is {std_uv:.3g} µV, outside {low:g} to {high:g} µV."
    if power not in _UNITS or math.isclose(10**power, source_uv):
        return f"{problem} No other unit fits; check the gain, or change qc.amplitude_uv."
    return (
        f"{problem} The unit {_UNITS[power]} would fit. Correct the file, or set "
        f"signal.unit={_UNITS[power]} and signal.override_unit=true."
    )
