"""Sleep statistics from a table of scored epochs."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from somnops.hypnogram.stages import STAGES

Statistics = dict[str, Any]

_FULL_SETS = ({"N1", "N2", "N3", "REM"}, {"NREM", "REM"})
_SHORTEST_HUMAN_EPOCH_S = 20
_HOUR_S = 3600


def sleep_statistics(table: pd.DataFrame, classes: Sequence[str], epoch_s: float = 0) -> Statistics:
    """Summarise one recording's `onset`, `duration` and `label`, given the model's `classes`.

    Time runs from the start of the first epoch to the end of the last. Gaps and unscored epochs
    (labels outside `classes`) are part of it, but are neither sleep nor wake. A figure per class
    is a dict by class, and one that does not exist is None. `epoch_s` is the length of epochs
    that overlapped before they were cut to `duration`.
    """
    epochs, notes = _timeline(table), [note] if (note := caveat(classes)) else []
    if (epochs["onset"].diff() < epochs["duration"].shift() - 1e-3).any():
        epochs["onset"] = epochs["duration"].cumsum() - epochs["duration"]
        notes.append(
            "The onsets are closer than one epoch, so rows are taken as successive epochs."
        )
    found = _coverage(epochs, classes)
    if found["gap_min"] or found["unscored_min"]:
        notes.append("Gaps and unscored epochs count as neither sleep nor wake.")
    if _lacks_wake(classes):
        return {**found, "notes": notes}
    minutes = {name: _minutes(epochs, [name]) for name in classes}
    found |= {"duration_min": minutes, "share_of_scored_pct": _shares(minutes)}
    if "W" in classes and (stages := _sleep_classes(classes)):
        found["total_sleep_min"] = _minutes(epochs, stages)
        found["share_of_sleep_pct"] = _shares({stage: minutes[stage] for stage in stages})
        # People are scored as W, NREM and REM too, but in longer epochs than rodents are.
        if (
            "NREM" not in classes
            or max(epoch_s, epochs["duration"].max()) >= _SHORTEST_HUMAN_EPOCH_S
        ):
            found |= _night(epochs, stages)
        if "NREM" in classes:
            found |= _bouts(epochs, classes) | {"hourly": _hourly(epochs, classes)}
    return {**_rounded(found), "notes": notes}


def caveat(classes: Sequence[str]) -> str | None:
    """Say what a model with these classes cannot tell about sleep."""
    names, stages = ", ".join(classes), set(_sleep_classes(classes))
    if _lacks_wake(classes):
        return f"The model has no wake class, only {names}, so there are no sleep statistics."
    if stages & set(STAGES) and not any(stages >= full for full in _FULL_SETS):
        return (
            f"The model knows only {names} and gives every other stage one of these labels, "
            "so the sleep statistics are rough."
        )
    return None


def merge_runs(table: pd.DataFrame) -> pd.DataFrame:
    """Join equal neighbours among rows of `onset`, `duration` and `label`, never across a gap."""
    end_s = table["onset"] + table["duration"]
    joined = (table["label"] == table["label"].shift()) & (table["onset"] - end_s.shift() < 1e-3)
    runs = table.assign(end=end_s).groupby((~joined).cumsum().to_numpy())
    onset_s, label = runs["onset"].first(), runs["label"].first()
    return pd.DataFrame(
        {"onset": onset_s, "duration": runs["end"].last() - onset_s, "label": label}
    )


def flat(statistics: Statistics) -> Statistics:
    """Return one row of a table: `CLASS_NAME` for the figures per class, and no hourly ones."""
    row: Statistics = {}
    for key, value in statistics.items():
        if isinstance(value, dict):
            row |= {f"{name}_{key}": each for name, each in value.items()}
        elif key != "hourly":
            row[key] = " ".join(value) if key in ("notes", "warnings") else value
    return row


def _sleep_classes(classes: Sequence[str]) -> list[str]:
    return [name for name in classes if name in STAGES[1:] or name.lower() in ("sleep", "asleep")]


def _lacks_wake(classes: Sequence[str]) -> bool:
    return "W" not in classes and any(name in STAGES for name in classes)


def _timeline(table: pd.DataFrame) -> pd.DataFrame:
    epochs = table[["onset", "duration", "label"]].sort_values("onset", ignore_index=True)
    return epochs.assign(onset=epochs["onset"] - epochs["onset"].iloc[0])


def _end_min(epochs: pd.DataFrame) -> float:
    return float(epochs["onset"].iloc[-1] + epochs["duration"].iloc[-1]) / 60


def _minutes(epochs: pd.DataFrame, names: Sequence[str]) -> float:
    return float(epochs["duration"][epochs["label"].isin(names)].sum()) / 60


def _shares(amounts: dict[str, float]) -> dict[str, float | None]:
    total = sum(amounts.values())
    return {name: 100 * amount / total if total else None for name, amount in amounts.items()}


def _coverage(epochs: pd.DataFrame, classes: Sequence[str]) -> Statistics:
    held_min, scored_min = float(epochs["duration"].sum()) / 60, _minutes(epochs, classes)
    return _rounded(
        {
            "n_epochs": len(epochs),
            "recording_min": _end_min(epochs),
            "scored_min": scored_min,
            "unscored_min": held_min - scored_min,
            "gap_min": max(0.0, _end_min(epochs) - held_min),
        }
    )


def _night(epochs: pd.DataFrame, stages: Sequence[str]) -> Statistics:
    asleep = epochs[epochs["label"].isin(stages)]
    first_min = asleep.groupby("label")["onset"].min() / 60
    onset_min = period_min = wake_min = None
    if len(asleep):
        onset_min = float(first_min.min())
        period_min = _end_min(asleep) - onset_min
        wake_min = _minutes(epochs.loc[asleep.index[0] : asleep.index[-1]], ["W"])
    efficiency = 100 * _minutes(epochs, stages) / _end_min(epochs)
    found: Statistics = {
        "time_in_bed_min": _end_min(epochs),
        "sleep_period_min": period_min,
        "sleep_efficiency_pct": efficiency if _minutes(epochs, ["W", *stages]) else None,
        "sleep_onset_latency_min": onset_min,
        "wake_after_sleep_onset_min": wake_min,
    }
    found["latency_from_start_min"] = {stage: first_min.get(stage) for stage in stages}
    after_onset = first_min - first_min.min()
    found["latency_from_sleep_onset_min"] = {stage: after_onset.get(stage) for stage in stages}
    return found


def _bouts(epochs: pd.DataFrame, classes: Sequence[str]) -> Statistics:
    runs = merge_runs(epochs)
    lengths_s = {name: runs["duration"][runs["label"] == name] for name in classes}
    return {
        "bout_count": {name: len(each) for name, each in lengths_s.items()},
        "mean_bout_s": {n: each.mean() if len(each) else None for n, each in lengths_s.items()},
    }


def _hourly(epochs: pd.DataFrame, classes: Sequence[str]) -> list[Statistics]:
    """An epoch belongs to the hour in which it starts."""
    hour = (epochs["onset"] // _HOUR_S).astype(int)
    rows = []
    for at, part in epochs.groupby(hour):
        minutes = {name: _minutes(part, [name]) for name in classes}
        shares = _shares(minutes)
        rows.append(
            {"hour": at, "scored_min": sum(minutes.values()), "share_of_scored_pct": shares}
        )
    return rows


def _rounded(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _rounded(each) for key, each in value.items()}
    if isinstance(value, list):
        return [_rounded(each) for each in value]
    return round(float(value), 4) if isinstance(value, float | np.floating) else value
