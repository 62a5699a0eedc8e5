"""The kinds of value that several settings take."""

import re
from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field


def _ascending(band: tuple[float, float]) -> tuple[float, float]:
    if not 0 <= band[0] < band[1]:
        raise ValueError(f"a band is [low, high] in Hz with 0 <= low < high, got {list(band)}.")
    return band


def _distinct(names: tuple[str, ...]) -> tuple[str, ...]:
    if not names or len(set(names)) < len(names):
        raise ValueError(f"give at least one name and none twice, got {list(names)}.")
    return names


def _compiles(pattern: str) -> str:
    try:
        return re.compile(pattern).pattern
    except re.error as error:
        raise ValueError(f"'{pattern}' is not a regular expression: {error}.") from None


Share = Annotated[float, Field(ge=0, le=1)]
Band = Annotated[tuple[float, float], AfterValidator(_ascending)]
Names = Annotated[
    tuple[str, ...],
    BeforeValidator(lambda value: [value] if isinstance(value, str) else value),
    AfterValidator(_distinct),
]
Pattern = Annotated[str, AfterValidator(_compiles)]
Unit = Annotated[
    Literal["nV", "uV", "mV", "V"],
    BeforeValidator(lambda text: re.sub("[µμ]", "u", str(text).lower()).replace("v", "V")),
]
