"""Test the search under the protocol, then run it on everyone and store the champion."""

import logging
from dataclasses import asdict

import pandas as pd

from somnops.evaluation.controls import run_controls
from somnops.evaluation.dataset import Dataset
from somnops.evaluation.fitting import predict
from somnops.evaluation.nested import train_nested
from somnops.evaluation.predictions import CHAMPION, scores_by
from somnops.evaluation.search import Choice
from somnops.evaluation.splits import save_folds
from somnops.evaluation.summary import one_label_each, summarise, without_details
from somnops.execution.checkpoints import Checkpoints
from somnops.files import hash_file, hash_of, write_json
from somnops.io.export import write_table
from somnops.models.stager import Stager
from somnops.models.storage import save_stager
from somnops.monitoring.drift import (
    DriftReference,
    describe_signals,
    describe_tables,
    signal_levels,
)
from somnops.report.wording import score_line
from somnops.scoring.card import Card
from somnops.scoring.scorer import Scorer
from somnops.signal.epochs import load_epochs
from somnops.stages.dataset import read_dataset
from somnops.stages.fingerprint import fingerprint
from somnops.stages.outputs import kept_members, read_flags, read_table_rows
from somnops.stages.study import Study

_log = logging.getLogger(__name__)


def run(study: Study) -> str:
    build, settings, data = study.build, study.settings.train, read_dataset(study)
    jobs = _checkpoints(study)
    result = train_nested(
        data,
        settings,
        jobs.map,
        keep=lambda fold, model, stager: save_stager(stager, build.fold_model(fold, model)),
    )
    save_folds(result.plan.outer, len(data.y), build.splits)
    controls = run_controls(data, result, settings, jobs.map) if settings.controls else {}
    summary = summarise(result, controls, settings)
    summary["simulated"] = study.cohort.simulated
    write_json(build.evaluation, summary)
    write_json(build.metrics, without_details(summary))
    _write_search(study, result.choices)
    result.predictions.to_parquet(build.predictions)
    _write_plots(study, result.predictions)
    card = _card(study, data, summary["champion"], result.champion)
    Scorer(card, result.champion).save(build.model)
    jobs.clear()
    for warning in summary["warnings"]:
        _log.warning(warning)
    return f"{score_line(summary)}; champion {summary['champion']}"


def _checkpoints(study: Study) -> Checkpoints:
    # The name of a recording's features hashes its signal and all settings that made them.
    inputs = [(m.subject, study.features[m.recording].name) for m in kept_members(study)]
    key = hash_of(
        fingerprint("train"), study.sections("train"), inputs, hash_file(study.build.labels)
    )
    return Checkpoints(study.root / ".somnops" / "checkpoints" / study.name, key, study.pool)


def _write_search(study: Study, choices: list[list[Choice]]) -> None:
    """Write each fold's candidates and its nets' curves; the last fold is the one on everyone."""
    chosen = [[asdict(c.candidate) | {"score": c.score} for c in fold] for fold in choices]
    write_json(study.build.search, chosen)
    points = [
        {
            "model": choice.model,
            "fold": f"fold{n}" if n < len(choices) - 1 else "final",
            "step": step,
        }
        | point
        for n, fold in enumerate(choices)
        for choice in fold
        if choice.fitted
        for step, point in enumerate(getattr(choice.fitted.classifier.estimator_, "curves_", ()))
    ]
    pd.DataFrame(points or {"model": [], "fold": [], "step": []}).to_parquet(study.build.curves)


def _write_plots(study: Study, predictions: pd.DataFrame) -> None:
    chosen, plots = predictions[predictions["model"] == CHAMPION], study.build.plots
    write_table(chosen[["label", "predicted"]], plots / "confusion.csv")
    write_table(scores_by(chosen, ["subject"]), plots / "subjects.csv")
    write_table(scores_by(predictions, ["model", "fold"]), plots / "folds.csv")


def _card(study: Study, data: Dataset, model: str, champion: Stager) -> Card:
    members = kept_members(study)
    card = Card(
        settings=study.sections("recipe", "signal", "labels", "qc", "features", "train"),
        channels=study.cohort.channels,
        columns=study.cohort.columns,
        features=data.features,
        classes=data.classes,
        model=model,
        whole_recordings=one_label_each(data.rows),
        simulated=study.cohort.simulated,
        subjects=sorted({member.subject for member in members}),
        digests=[member.digest for member in members],
        data_hash=study.cohort.data_hash,
        likeness=_likeness(study),
    )
    answers = predict(champion, data, data.scored[:2000]).round(5)
    content_hash = hash_of(card.model_dump(mode="json"), answers.tolist())
    return card.model_copy(update={"content_hash": content_hash})


def _likeness(study: Study) -> DriftReference:
    members, cohort = kept_members(study), study.cohort
    if cohort.columns:
        return describe_tables(read_table_rows(study, m)[list(cohort.columns)] for m in members)
    return describe_signals(
        signal_levels(
            load_epochs(study.epochs[m.recording]), read_flags(study, m).usable, cohort.channels
        )
        for m in members
    )
