"""When the lights were turned off and on."""

import re
from collections.abc import Iterable
from functools import lru_cache

from somnops.hypnogram.stages import plain_key

_LIGHT = "lights?|lichte?r?n?|lumieres?|luz(es)?|luc(es|i|e)|ljus(et)?|lys(et)?|valot"
_STATES = {
    "off": "off|out|aus|uit|eteintes?|extinction|apagad[ao]s?|apagar|spent[ae]|slackt|sluk+(et)?"
    "|av|pois",
    "on": "on|an|ein|aan|allumees?|allumage|encendid[ao]s?|encender|acces[ae]|acesas?|tant|tændt"
    "|pa|paalle",
}
_PHRASES = {
    state: re.compile(f"({_LIGHT})({words})|({words})(de|des|dela|delas)?({_LIGHT})|l{state}")
    for state, words in _STATES.items()
}
_LONGEST_MARK_S = 60.0


@lru_cache(maxsize=4096)
def lights_state(text: str) -> str | None:
    """Return `off` or `on` if an event says that of the lights, and otherwise None."""
    key = re.sub(r"\W", "", plain_key(re.split(r"[/|]", text.partition("@@")[0])[-1]))
    return next((state for state, phrase in _PHRASES.items() if phrase.fullmatch(key)), None)


def lights_in(annotations: Iterable[tuple[float, float, str]]) -> tuple[float | None, float | None]:
    """Find the time in bed, from the first lights off to the last lights on.

    Lights that are turned on and off again during the night do not end it. If the last mark turns
    them off, there is no lights on, unless that mark itself lasts over a minute.

    Parameters
    ----------
    annotations : iterable of (float, float, str)
        The onset and duration in seconds, and the text, of events of any kind.

    Returns
    -------
    lights_off_s, lights_on_s : float or None
        On the clock of the onsets; None where nothing says.
    """
    marks = sorted(
        (onset_s, duration_s, state)
        for onset_s, duration_s, text in annotations
        if (state := lights_state(text))
    )
    if not marks:
        return None, None
    off_s = next((onset_s for onset_s, _, state in marks if state == "off"), None)
    last_s, duration_s, state = marks[-1]
    if state == "on":
        return off_s, None if last_s == off_s else last_s
    return off_s, last_s + duration_s if duration_s > _LONGEST_MARK_S else None
