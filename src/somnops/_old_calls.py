"""Functions as earlier releases had them, in terms of the present ones. `_moved` leads here."""

import sys
from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from somnops.hypnogram import statistics
from somnops.hypnogram.core import Hypnogram
from somnops.hypnogram.stages import STAGES, StageSet
from somnops.inputs.base import Prepared
from somnops.inputs.signal import AnyChannelInput, SignalInput
from somnops.io import export
from somnops.io.recording import Recording, Signal
from somnops.models.catalogue import stagers_of
from somnops.quality.flags import Flags
from somnops.scoring.card import Card
from somnops.scoring.results import epoch_table, hypnogram_of
from somnops.scoring.scorer import Scorer, scorer_in_study, scorer_of
from somnops.settings.sections import Settings, SignalSettings
from somnops.signal.epochs import Epochs
from somnops.stagers import Staging
from somnops.stagers.scope import in_classes
from somnops.stagers.yasa import staging
from somnops.stagers.yasa.weights import Weights
from somnops.stages.stagers import stored_recording
from somnops.stages.study import Member, Study

DVC = (sys.executable, "-m", "dvc")


def sleep_statistics(
    table: pd.DataFrame, classes: Sequence[str], epoch_s: float = 0
) -> statistics.Statistics:
    epoch_s = max(epoch_s, table["duration"].max())
    table = table.sort_values("onset", ignore_index=True)
    return statistics.sleep_statistics(table, _stage_set(classes), epoch_s, (None, None))


def caveat(classes: Sequence[str]) -> str | None:
    return _stage_set(classes).caveat


def stage_order(classes: list[str]) -> list[str]:
    return list(_stage_set(classes).top_down)


def write_hypnogram(table: pd.DataFrame, start: datetime | None, path: Path) -> None:
    # The rows may differ in length, which the epochs of a Hypnogram cannot.
    night: Any = SimpleNamespace(start=start, lights_off_s=None, lights_on_s=None)
    night.source = ["model"]
    # 0.1.0 wrote this text for NREM, in place of the standard one.
    night.bouts = lambda: statistics.merge_runs(table).replace({"NREM": "Sleep stage NREM"})
    export.write_hypnogram(night, path)


def night_figure(table: pd.DataFrame, epochs: Epochs, card: Card, title: str) -> Any:
    from somnops.viz import night  # Matplotlib is slow to import.

    return night.night_figure(_hypnogram(table, card), epochs, card, title)


def save_night(table: pd.DataFrame, epochs: Epochs, card: Card, title: str, path: Path) -> None:
    from somnops.viz import night

    night.save_night(_hypnogram(table, card), epochs, card, title, path)


def answer_table(card: Card, proba: np.ndarray, onset_s: np.ndarray, flags: Flags) -> pd.DataFrame:
    return hypnogram_of(card, proba, onset_s, flags).to_frame()


def end_to_end(answers: pd.DataFrame, card: Card) -> pd.DataFrame:
    signal = card.settings.signal
    shift_s = (signal.epoch_s - signal.stride_s) / 2
    return answers.assign(onset=answers["onset"] + shift_s, duration=signal.stride_s)


def summarise(
    scorer: Scorer,
    prepared: Any,
    table: pd.DataFrame,
    warnings: Sequence[str] = (),
    *,
    judge: bool = True,
) -> statistics.Statistics:
    card = scorer.card
    rows = table if card.columns else end_to_end(table, card)
    summary = {"n_flagged": int((table["flag"] != "").sum())}
    summary |= sleep_statistics(rows, card.classes, card.settings.signal.epoch_s)
    said: statistics.Statistics = {"warnings": [*warnings, *scorer.unlike_training(prepared)]}
    if judge and (verdict := scorer.verdict(prepared, table)):
        said["verdict"] = verdict
    return summary | said


def table_results(
    scorer: Scorer, path: Path, assignments: Sequence[str]
) -> tuple[pd.DataFrame, dict[str, statistics.Statistics]]:
    results = scorer.run(scorer.open(path, assignments), verdict=True)
    return epoch_table(results), {str(each.name): each.summary() for each in results}


class Pass(NamedTuple):
    channels: list[Signal]
    described: staging.Described
    staged: staging.Staged


def run_pretrained(
    weights: Weights, recording: Recording, epochs: Epochs, flags: Flags, is_filtered: bool = False
) -> Pass:
    input = (AnyChannelInput if is_filtered else SignalInput).of(recording, Settings())
    found = pd.DataFrame(), epochs.grid, flags, epochs
    channels, described = staging.describe(Prepared(*found, input=input, open=lambda: recording))
    return Pass(channels, described, staging.stage(weights, described))


def yasa_pass(prepared: Prepared) -> Pass | None:
    if "yasa" not in prepared.stagings:
        return None
    channels, described = staging.describe(prepared)
    return Pass(channels, described, staging.stage(Weights(), described))


def by_stager(value: Any) -> dict[str, Any]:
    """Name what stood for YASA: its weights, its pass, its probabilities, or just `True`."""
    if value is None or value is False:
        return {}
    if value is True or isinstance(value, Weights):
        return {"yasa": staging.Yasa(None if value is True else value)}
    if isinstance(value, Pass):
        names = [each.name for each in value.channels]
        return {"yasa": Staging(value.staged.proba, names, features=value.described.features)}
    return {"yasa": value}


def load_pretrained() -> Scorer:
    return scorer_of(staging.Yasa())


def pretrained_card(settings: Settings, channels: dict[str, str], classes: Sequence[str]) -> Card:
    card = scorer_in_study(staging.Yasa(), settings, channels, classes).card
    return card.model_copy(update={"settings": settings})


def pretrained_models(names: Iterable[str]) -> list[str]:
    return list(stagers_of(names))


def fits_epochs(signal: SignalSettings) -> bool:
    return signal.epoch_s == signal.stride_s == staging.Yasa.epoch_s


def write_pretrained(study: Study, member: Member, flags: Flags, folder: Path) -> None:
    if study.input.has_signal and fits_epochs(study.settings.signal):
        prepared = replace(stored_recording(study, member), flags=flags)
        described, proba = staging.describe(prepared)[1], staging.Yasa().stage(prepared).proba
        features, lights_s = described.features, np.array(described.lights_s, float)
        arrays = {"features": features, "names": list(features), "onset_s": described.onset_s}
        np.savez(
            folder / "pretrained.npz", allow_pickle=False, lights_s=lights_s, proba=proba, **arrays
        )


def stage_probabilities(study: Study, member: Member) -> np.ndarray:
    return staging.Yasa().stage(stored_recording(study, member)).proba


def rescore(
    study: Study, member: Member, classes: Sequence[str], rows: np.ndarray, gain: float, lost: Any
) -> np.ndarray:
    proba = staging.Yasa().stage_excerpt(stored_recording(study, member), rows, gain, lost)
    return in_classes(proba, classes, study.settings)


def _stage_set(classes: Sequence[str]) -> StageSet:
    """0.1.0 took only the standard names for stages, and "sleep" or "asleep" beside wake."""
    known = [name for name in classes if name in STAGES or name.lower() in ("sleep", "asleep")]
    stages = StageSet.of(known).stages
    return StageSet({name: stages.get(name, frozenset()) for name in classes})


def _hypnogram(table: pd.DataFrame, card: Card) -> Hypnogram:
    return Hypnogram(
        table["label"],
        card.settings.signal.epoch_s,
        onset_s=table["onset"],
        step_s=card.settings.signal.step_s,
        stage_set=card.stage_set,
        proba=table[[f"p_{name}" for name in card.classes]],
        source="model",
        flags=table["flag"],
    )
