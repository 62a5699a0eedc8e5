"""Test the search under the protocol, then run it on everyone and store the champion."""

import logging
from dataclasses import asdict, replace
from functools import partial

import pandas as pd

from somnops.evaluation.controls import run_controls
from somnops.evaluation.crops import add_crops
from somnops.evaluation.dataset import Dataset
from somnops.evaluation.nested import Map, Result, train_nested
from somnops.evaluation.predictions import CHAMPION, scores_by
from somnops.evaluation.search import Choice, best
from somnops.evaluation.splits import save_folds
from somnops.evaluation.stress import run_stress_tests
from somnops.evaluation.stress_scores import Score, pooled, summarise_stress
from somnops.evaluation.summary import summarise, without_details
from somnops.execution.checkpoints import Checkpoints
from somnops.files import hash_file, hash_of, write_json
from somnops.hypnogram.stage_set import StageSet
from somnops.io.export import write_table
from somnops.models.storage import load_stager, save_stager
from somnops.report.wording import score_line
from somnops.scoring.scorer import Scorer
from somnops.stages.card import make_card
from somnops.stages.dataset import read_dataset
from somnops.stages.fingerprint import fingerprint
from somnops.stages.outputs import kept_members
from somnops.stages.study import Study

_log = logging.getLogger(__name__)


def run(study: Study) -> str:
    build, settings, data = study.build, study.settings.train, read_dataset(study)
    jobs = _checkpoints(study)
    cropped = add_crops(data, settings)
    data = replace(data, x=cropped.x[: len(data.y)])  # A view, so that the rows are held once.
    result = train_nested(
        cropped,
        settings,
        jobs.map,
        keep=lambda fold, model, stager: save_stager(stager, build.fold_model(fold, model)),
    )
    save_folds(result.plan.outer, len(data.y), build.splits)
    controls = run_controls(cropped, result, settings, jobs.map) if settings.controls else {}
    summary = summarise(result, controls, settings)
    summary["simulated"] = study.cohort.simulated
    summary |= summarise_stress(_stress_tests(study, data, result, jobs.map))
    write_json(build.evaluation, summary)
    write_json(build.metrics, without_details(summary))
    _write_search(study, result.choices)
    result.predictions.to_parquet(build.predictions)
    _write_plots(study, result.predictions)
    stress = {test: pooled(each) for test, each in summary["stress_by_subject"].items()}
    card = make_card(study, data, summary["champion"], result.champion, stress=stress)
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


def _stress_tests(study: Study, data: Dataset, result: Result, map: Map) -> list[Score]:
    if study.settings.train.leak:
        return []
    folds = [
        (partial(load_stager, study.build.fold_model(n, best(result.choices[n]).model)), fold.test)
        for n, fold in enumerate(result.plan.outer)
    ]
    chosen = result.predictions[result.predictions["model"] == CHAMPION]
    stages = StageSet.of(data.classes, study.settings.labels.rename)
    return run_stress_tests(data, folds, chosen, stages, map)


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
