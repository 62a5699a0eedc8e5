"""What a feature's name says: `CHANNEL_band_measure`."""

import re
from collections.abc import Iterable, Sequence
from itertools import combinations_with_replacement
from typing import NamedTuple

from somnops.channels.names import guess_kind
from somnops.features.connectivity import MEASURES

BROAD = "broad"
"""The band of a measure that is taken over all bands."""
_BANDS = ("slow", "delta", "theta", "alpha", "sigma", "beta", "gamma", BROAD)
_BAND_MEASURES = ("logPower", "logShare", "absolutePower", "relativePower", "tangent")
_NETWORK_MEASURES = ("PLV", "Coh", *MEASURES)
_FREQUENCY = re.compile(r"(\d+(?:\.\d+)?)Hz")
_CONTEXT = re.compile(r"(Scaled)?((Before|After|Past|Future|Contrast)\d+|Centred)?$")


class FeatureName(NamedTuple):
    """The parts of a name; `channel` is None for a measure across channels."""

    channel: str | None
    band: str
    measure: str


def parse_name(name: str, channels: Sequence[str] = ()) -> FeatureName | None:
    """Split a feature's name, or return None if it does not follow the pattern.

    A table's columns may be called anything, so a name counts only if its channel is among
    `channels`, or its band or measure is a familiar one. Context suffixes go to the measure.
    """
    stem = _CONTEXT.sub("", name)
    head, _, measure = stem.rpartition("_")
    context = name[len(stem) :]
    channel, _, band = head.rpartition("_")
    if measure == "tangent" and "+" in channel and channel not in channels:
        return FeatureName(None, band, measure + context)
    for known in sorted(channels, key=len, reverse=True):
        if head.startswith(f"{known}_"):
            return FeatureName(known, head[len(known) + 1 :], measure + context)
    if channel and (_is_band(band) or measure in _BAND_MEASURES):
        return FeatureName(None if channel == "mean" else channel, band, measure + context)
    if _is_band(head):
        return FeatureName(None, head, measure + context)
    if head in _NETWORK_MEASURES or (head and _is_band(measure)):
        # `O1_alpha` names a channel, `Coh_beta` a measure.
        if head in channels or guess_kind(head) in ("eeg", "eog", "emg"):
            return FeatureName(head, measure, context)
        return FeatureName(None, measure, head + context)
    return None


def pair_names(channels: Sequence[str]) -> list[str]:
    """Return `O1`, `O1+O2`, `O2`: a matrix's entries from the diagonal up, row by row."""
    return [a if a == b else f"{a}+{b}" for a, b in combinations_with_replacement(channels, 2)]


def frequency_hz(band: str) -> float | None:
    """Return the frequency of a band such as `12.5Hz`, and None for a named band."""
    match = _FREQUENCY.fullmatch(band)
    return float(match[1]) if match else None


def order_bands(bands: Iterable[str]) -> list[str]:
    """Return the distinct bands from slow to fast, then unfamiliar ones, then `broad`."""

    def place(band: str) -> tuple[bool, int, float]:
        rank = _BANDS.index(band.lower()) if band.lower() in _BANDS else len(_BANDS)
        return band == BROAD, rank, frequency_hz(band) or 0.0

    return sorted(dict.fromkeys(bands), key=place)


def _is_band(word: str) -> bool:
    return word.lower() in _BANDS or frequency_hz(word) is not None
