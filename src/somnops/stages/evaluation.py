"""What `train` finds out: controls, stress tests, the baseline and the label audit."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from somnops.evaluation._bouts import bout_errors, subject_bouts
from somnops.evaluation.audit import SECOND_OPINION, audit_labels
from somnops.evaluation.controls import baseline, run_controls
from somnops.evaluation.dataset import Dataset
from somnops.evaluation.nested import Map, Result
from somnops.evaluation.predictions import CHAMPION, prediction_table, rows_of
from somnops.evaluation.search import best
from somnops.evaluation.stress import run_stress_tests
from somnops.evaluation.stress_scores import Score, summarise_stress
from somnops.evaluation.summary import summarise
from somnops.hypnogram.stages import StageSet
from somnops.models.storage import load_stager
from somnops.settings.training import TrainSettings
from somnops.stagers.scope import _stager_title
from somnops.stages.stagers import is_independent
from somnops.stages.study import Study

_EPOCH = ["recording", "onset"]


def evaluate(
    study: Study, data: Dataset, cropped: Dataset, result: Result, settings: TrainSettings, map: Map
) -> dict[str, Any]:
    """Return the content of `evaluation.json`."""
    has_controls = settings.controls or result.is_unchosen
    controls = run_controls(cropped, result, settings, map) if has_controls else {}
    summary = summarise(result, controls, settings)
    summary["simulated"] = study.cohort.simulated
    stages = StageSet.of(data.classes, study.settings.labels.rename)
    summary |= summarise_stress(_stress_tests(study, data, result, stages, map))
    summary["few_subjects"] = result.is_unchosen
    summary["adapted_params"] = result.champion.classifier.adapted_params_
    if data.baseline:
        found = baseline(data, result.plan.outer, stages, map)
        summary["pretrained"] = found | describe_baseline(study)
        summary["warnings"] += _baseline_warnings(summary, settings, _stager_title(study.settings))
    sources = data.rows.loc[data.tested, "source"]
    summary["n_assisted"] = int((sources == "assisted").sum())
    summary["warnings"] += _source_warnings(study, data, summary["n_assisted"])
    return summary


def _add_bouts(summary: dict[str, Any], data: Dataset, result: Result) -> None:
    """Measure bouts, unless shuffled folds have pieced each recording's answers together."""
    if not data.bout_step_s or summary["protocol"] == "epoch" or summary["by_recording"]:
        return
    tested = {CHAMPION: rows_of(result.predictions, CHAMPION)}
    if data.baseline:
        rows = np.sort(np.concatenate([fold.test for fold in result.plan.outer]))
        tested["pretrained"] = prediction_table(data, rows, data.baseline_proba[rows], 0, "")
    errors = {}
    for model, predictions in tested.items():
        table = subject_bouts(predictions, data.bout_step_s)
        (summary if model == CHAMPION else summary[model])["bouts"] = bout_errors(table)
        errors[model] = {
            state: each.droplevel("state").to_dict()
            for state, each in table["count_error"].groupby("state")
        }
    summary |= {"bouts_decoded": bool(data.decode), "bouts_by_subject": errors}


def describe_baseline(study: Study) -> dict[str, Any]:
    """Return what `evaluation.json` says of the baseline beside its figures."""
    return {"independent": is_independent(study), "name": study.settings.train.stager}


def _stress_tests(
    study: Study, data: Dataset, result: Result, stages: StageSet, map: Map
) -> list[Score]:
    if study.settings.train.leak:
        return []
    folds = [
        (partial(load_stager, study.build.fold_model(n, best(result.choices[n]).model)), fold.test)
        for n, fold in enumerate(result.plan.outer)
    ]
    chosen = rows_of(result.predictions, CHAMPION)
    return run_stress_tests(data, folds, chosen, stages, map)


def _baseline_warnings(summary: dict[str, Any], settings: TrainSettings, title: str) -> list[str]:
    found, name = summary["pretrained"], settings.stager
    if not found["independent"]:
        return [
            f"The pretrained model, {name}, was trained on this cohort (for the NSRR, see "
            "train.nsrr). Its figure is not independent, and decides nothing."
        ]
    if round(found["kappa"], 2) > round(summary["kappa"], 2):
        advice = (
            "" if name in settings.models else f" Add {name} to train.models to let it compete."
        )
        return [
            f"On the same epochs the {title} does better: kappa {found['kappa']:.2f} "
            f"to {summary['kappa']:.2f}.{advice}"
        ]
    return []


def _source_warnings(study: Study, data: Dataset, n_assisted: int) -> list[str]:
    if not n_assisted:
        return []
    remedy = (
        "With labels.test_assisted: false, they test only where human labels are too few."
        if study.settings.labels.test_assisted and data.rows["in_file"][data.tested].all()
        else "Score more subjects without a model's suggestions."
    )
    return [
        f"{n_assisted:,} of the {len(data.tested):,} test epochs have assisted labels: a model's "
        f"output that a person reviewed. They favour that model, so the figure may be too high. "
        f"{remedy}"
    ]


def audit(study: Study, data: Dataset, predictions: pd.DataFrame) -> pd.DataFrame:
    """Return the content of `label_audit.csv`: a row per labelled recording, with its `file`."""
    chosen = predictions.loc[predictions["model"] == CHAMPION, [*_EPOCH, "predicted"]]
    rows = data.rows[["subject", *_EPOCH, "label"]].merge(chosen.drop_duplicates(_EPOCH), "left")
    rows[SECOND_OPINION] = None
    if data.baseline:
        stages = np.array(data.classes)[data.staged[data.baseline].argmax(axis=1)]
        rows[SECOND_OPINION] = np.where(data.usable, stages, np.array(None))
    # Reviews are too sparse to show a shift, and cannot have one.
    in_file = data.rows["in_file"].to_numpy()
    rows["label"] = rows["label"].where(in_file)
    rows = rows[rows["recording"].isin(rows["recording"][in_file])]
    title = _stager_title(study.settings) if data.baseline else ""
    table = audit_labels(rows, data.classes, study.settings.signal.epoch_s, title)
    files = {member.recording: member.label_file for member in study.cohort.members}
    return table.assign(file=table["recording"].map(files))
