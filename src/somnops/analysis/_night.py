"""From one recording and its hypnogram to tables of power, events and time in each stage."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd

from somnops.analysis._channel import SFREQ, analyse_channel
from somnops.analysis._zeitgeber import LightCycle
from somnops.hypnogram.core import Hypnogram
from somnops.hypnogram.stages import UNSCORED, StageSet
from somnops.hypnogram.statistics import flat, in_bed, is_night, merge_runs, rows_of, transitions
from somnops.io.labels.times import is_blank
from somnops.io.recording import Recording
from somnops.settings.sections import Settings, SignalSettings

_LEAST_NREM_S, _LEAST_REM_S = 900, 300
_HOUR_S = 3600


@dataclass(frozen=True)
class Night:
    """The analysis of one recording. A figure is of the first channel unless it names its own.

    Attributes:
        row: What `rows_of` makes its rows of `recordings.csv` from. With several nights, each
            table has a column `night`.
        epochs: For each epoch in bed: `onset`, `duration`, `label`, `artifact`, `delta_uv2` (the
            power from 0.5 to 4 Hz, NaN in an artifact), and `swa_uv2` (that in N2 and N3 alone).
        digest: A hash of the signal, to find copies by; empty if none of it is usable.
    """

    hypnogram: Hypnogram
    row: dict[str, Any]
    epochs: pd.DataFrame
    hours: pd.DataFrame
    cycles: pd.DataFrame
    transitions: pd.DataFrame
    spectra: pd.DataFrame
    spindles: pd.DataFrame
    slow_waves: pd.DataFrame
    warnings: Sequence[str] = ()
    digest: str = ""
    lights: LightCycle | None = None
    phases: pd.DataFrame = field(default_factory=pd.DataFrame)
    bouts: pd.DataFrame = field(default_factory=pd.DataFrame)


def analyse_night(
    recording: Recording,
    hypnogram: Hypnogram,
    settings: Settings,
    detector: str,
    lights: LightCycle | None = None,
) -> Night:
    """Analyse the EEG channels of a picked recording, one at a time.

    `detector` finds the spindles. Rodents' recordings are searched for no events.
    """
    nights = [
        _one_night(recording, hypnogram, row, settings, detector, lights)
        for row in rows_of(flat(hypnogram.statistics()))
    ]
    if not nights[1:]:
        return nights[0]
    joined: dict[str, Any] = {
        name: pd.concat(
            [getattr(each, name).assign(night=each.row["night"]) for each in nights],
            ignore_index=True,
        )
        for name, value in vars(nights[0]).items()
        if isinstance(value, pd.DataFrame)
    }
    warnings = list(dict.fromkeys(text for each in nights for text in each.warnings))
    warnings.append(
        "It holds several nights. Each is analysed from its first sleep to its last, so its hours "
        "count from sleep onset, and it has no time in bed, efficiency or sleep latency."
    )
    row = nights[0].row | {"nights": [each.row for each in nights]}
    return replace(nights[0], hypnogram=hypnogram, row=row, warnings=warnings, **joined)


def _one_night(
    recording: Recording,
    hypnogram: Hypnogram,
    row: dict[str, Any],
    settings: Settings,
    detector: str,
    lights: LightCycle | None,
) -> Night:
    stage_set, is_human = hypnogram.stage_set, is_night(hypnogram.stage_set, hypnogram.epoch_s)
    lights_s = (hypnogram.lights_off_s, hypnogram.lights_on_s) if is_human else (None, None)
    if "night" in row:
        lights_s = row["night_start_s"], row["night_end_s"]
        hypnogram = replace(hypnogram, lights_off_s=None, lights_on_s=None)
    table, span_s = in_bed(hypnogram.intervals()[["onset", "duration", "label"]], *lights_s)
    signal = SignalSettings(epoch_s=hypnogram.epoch_s, resample_hz=SFREQ, band_hz=None)
    settings, detector = settings.model_copy(update={"signal": signal}), detector * is_human
    channels = [
        analyse_channel(replace(recording, channels=(each,)), table, stage_set, settings, detector)
        for each in recording.channels
    ]
    epochs = channels[0].epochs
    has_cycles = is_human and stage_set.rem
    cycles = _cycles(epochs, stage_set) if has_cycles else _cycles(epochs[:0], None)
    row = row | _clock_times(hypnogram, table, span_s) | channels[0].row
    row |= {"n_cycles": int(cycles["complete"].sum())} if has_cycles else {}
    tables = {
        name: pd.concat([each.tables[name] for each in channels], ignore_index=True)
        for name in channels[0].tables
    }
    warnings = [*hypnogram.warnings, *(text for each in channels for text in each.warnings)]
    runs, classes = merge_runs(table), stage_set.classes
    phases = pd.DataFrame(columns=["day", "phase"])
    if not is_human:
        hours = row["scored_min"] / 60 or np.nan
        row |= {f"{name}_bouts_per_h": row[f"{name}_bout_count"] / hours for name in classes}
    if lights:
        runs = runs.join(lights.of(runs["onset"]))
        phases, whole = _phases(epochs, runs, lights, classes)
        row |= {"start_zt": lights.start_s / _HOUR_S, "light_h": lights.light_s / _HOUR_S} | whole
    return Night(
        hypnogram,
        row | {"spindle_detector": detector},
        epochs,
        _hours(epochs, classes, span_s[0], lights),
        cycles,
        transitions(runs, classes),
        **tables,
        warnings=list(dict.fromkeys(warnings)),
        digest=channels[0].digest,
        lights=lights,
        phases=phases,
        bouts=runs[runs["label"] != UNSCORED].rename(columns={"label": "stage"}),
    )


def _totals(epochs: pd.DataFrame, key: Any, classes: Sequence[str]) -> pd.DataFrame:
    """Return the minutes of each class and the slow-wave activity, by `key`."""
    minutes = {
        f"{name}_min": epochs["duration"].where(epochs["label"] == name, 0) / 60 for name in classes
    }
    totals = pd.DataFrame(minutes, epochs.index).groupby(key).sum()
    return totals.assign(swa_uv2=epochs["swa_uv2"].groupby(key).mean())


def _hours(
    epochs: pd.DataFrame, classes: Sequence[str], start_s: float, lights: LightCycle | None
) -> pd.DataFrame:
    """An epoch belongs to the hour in which it starts. With `lights`, hours are those of ZT."""
    start_s -= (start_s + lights.start_s) % _HOUR_S if lights else 0
    hour = ((epochs["onset"] - start_s + 1e-6) // _HOUR_S).astype(int).rename("hour")
    found = _totals(epochs, hour, classes).reset_index()
    if not lights:
        return found
    times = lights.of(start_s + _HOUR_S * (found["hour"] + 0.5))
    return pd.concat([found[["hour"]], times.astype({"zt": int}), found.iloc[:, 1:]], axis=1)


def _phases(
    epochs: pd.DataFrame, runs: pd.DataFrame, lights: LightCycle, classes: Sequence[str]
) -> tuple[pd.DataFrame, dict[str, float]]:
    """Return a row per day and phase, and each class's share of either phase over all days.

    A bout belongs to the phase in which it starts.
    """
    times, minutes = lights.of(epochs["onset"]), [f"{name}_min" for name in classes]
    found = _totals(epochs, [times["day"], times["phase"]], classes)
    found.insert(0, "scored_min", found[minutes].sum(axis=1))
    for name in classes:
        lengths_s = runs[runs["label"] == name].groupby(["day", "phase"])["duration"]
        found[f"{name}_bout_count"] = lengths_s.size().reindex(found.index, fill_value=0)
        found[f"{name}_mean_bout_s"] = lengths_s.mean()
    whole = found.groupby("phase").sum().query("scored_min > 0")
    shares = {
        f"{phase}_{name}_pct": 100 * each[f"{name}_min"] / each["scored_min"]
        for phase, each in whole[::-1].iterrows()
        for name in classes
    }
    return found.sort_index(ascending=[True, False]).reset_index(), shares


def _cycles(epochs: pd.DataFrame, stage_set: StageSet | None) -> pd.DataFrame:
    """After Feinberg and Floyd (1979): 15 min of NREM, then REM of 5 min, or any for the first."""
    asleep = epochs[epochs["label"].isin(stage_set.sleep if stage_set else ())]
    is_rem, nrem_s, episodes = asleep["label"].isin(stage_set.rem if stage_set else ()), 0.0, []
    for onset_s, length_s, in_rem in zip(asleep["onset"], asleep["duration"], is_rem, strict=True):
        if not in_rem:
            nrem_s += length_s
            continue
        if nrem_s >= _LEAST_NREM_S:  # Less than that only interrupts a period of REM.
            episodes.append([0.0, 0.0])
        if episodes:
            episodes[-1], nrem_s = [episodes[-1][0] + length_s, onset_s + length_s], 0.0
    ends_s = [end_s for n, (rem_s, end_s) in enumerate(episodes) if rem_s >= _LEAST_REM_S or not n]
    n_complete, end_s = len(ends_s), asleep["onset"] + asleep["duration"]
    if asleep["duration"][~is_rem & (end_s > max(ends_s, default=0))].sum() >= _LEAST_NREM_S:
        ends_s.append(end_s.max())
    edges_s = np.array([asleep["onset"].min(), *ends_s])
    cycle = pd.Series(np.searchsorted(edges_s, epochs["onset"] + 1e-6), epochs.index, name="cycle")
    cycle = cycle[cycle.between(1, len(ends_s))]
    found = _totals(epochs.loc[cycle.index], cycle, stage_set.classes if stage_set else ())
    found.insert(0, "onset", edges_s[:-1])
    found.insert(1, "duration", np.diff(edges_s))
    return found.assign(complete=found.index <= n_complete).reset_index()


def _clock_times(
    hypnogram: Hypnogram, table: pd.DataFrame, span_s: tuple[float, float]
) -> dict[str, str | None]:
    """Give times of day alone: a date could tell who the patient is."""
    asleep, start = table[table["label"].isin(hypnogram.stage_set.sleep)], hypnogram.start
    times_s = {"start_time": 0.0}
    if is_night(hypnogram.stage_set, hypnogram.epoch_s):
        times_s |= {
            "lights_off_time": np.nan if hypnogram.lights_off_s is None else span_s[0],
            "lights_on_time": np.nan if hypnogram.lights_on_s is None else span_s[1],
            "sleep_onset_time": asleep["onset"].min(),
            "final_awakening_time": (asleep["onset"] + asleep["duration"]).max(),
        }
    if not start or is_blank(start):
        return dict.fromkeys(times_s)
    return {
        name: None if np.isnan(s) else f"{start + timedelta(seconds=s):%H:%M:%S %Z}".strip()
        for name, s in times_s.items()
    }
