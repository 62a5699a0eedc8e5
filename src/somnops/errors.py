"""The error that users see, and help in wording it."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """A file, setting or request cannot be used. The message gives the cause and the remedy."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """Return a sentence that offers the choice nearest to `word`, or else lists them all."""
    by_lower = {choice.lower(): choice for choice in choices}
    if nearest := difflib.get_close_matches(word.lower(), by_lower, n=1):
        return f"Did you mean '{by_lower[nearest[0]]}'?"
    return f"Choose from: {', '.join(by_lower.values()) or '(none)'}."
