"""Zeitgeber time (ZT): the hours since an animal's lights went on."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from somnops.errors import InputError
from somnops.io.labels.times import DAY_S, _with_seconds, clock_s, is_blank
from somnops.io.recording import Recording
from somnops.io.sheets import column_key
from somnops.settings.sections import AnalysisSettings

_LATE_START_S = 18 * 3600


@dataclass(frozen=True)
class LightCycle:
    """`start_s` is the ZT of a recording's first sample, and `light_s` the light phase's length."""

    start_s: float
    light_s: float

    def of(self, onset_s: pd.Series) -> pd.DataFrame:
        """Return `day`, `zt` in hours, and `phase`. Day 1 begins at ZT 0.

        A start in the last hours before that is on day 0, so that files that start a little
        before and a little after lights on have the same days.
        """
        first_day = int(self.start_s < _LATE_START_S)
        day, zt_s = divmod(onset_s + self.start_s + 1e-6, DAY_S)
        phase = np.where(zt_s < self.light_s, "light", "dark")
        return pd.DataFrame({"day": day.astype(int) + first_day, "zt": zt_s / 3600, "phase": phase})


def timing(cells: Mapping[str, str], settings: AnalysisSettings) -> list[float | None]:
    """Return a row's `zt0`, or else the setting's, and its `start_time`, in seconds of the day."""
    cells = {column_key(name): cell for name, cell in cells.items()}
    texts = {"zt0": cells.get("zt0") or settings.zt0, "start_time": cells.get("starttime")}
    # People's studies may have a column start_time of any kind.
    return [_time_of_day_s(k, text) if texts["zt0"] and text else None for k, text in texts.items()]


def light_cycle(
    cells: Mapping[str, str], recording: Recording, settings: AnalysisSettings
) -> LightCycle | str:
    """Place a recording in its light cycle, or say what that would take."""
    (zt0_s, start_s), start = timing(cells, settings), recording.start
    if zt0_s is None:
        return "the time of lights on as zt0 in recordings.csv, or as analysis.zt0"
    if start_s is None:
        if not start or start.tzinfo or (is_blank(start) and not recording.simulated):
            return "its local start time, which the file lacks, as start_time in recordings.csv"
        start_s = 3600 * start.hour + 60 * start.minute + start.second + start.microsecond / 1e6
    return LightCycle((start_s - zt0_s) % DAY_S, 3600 * settings.light_h)


def _time_of_day_s(name: str, text: str) -> float:
    time_s = clock_s(_with_seconds(text.strip()))
    if time_s is None or not 0 <= time_s <= DAY_S:
        raise InputError(f"{name} is '{text[:40]}', which is no time of day. Write it as 07:00.")
    return time_s
