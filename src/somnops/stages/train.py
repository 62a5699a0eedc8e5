"""Test the search under the protocol, then run it on everyone and store the champion."""

import logging
from collections.abc import Mapping
from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from somnops import __version__
from somnops._plugins import Plugin, plugins_of
from somnops.errors import counted
from somnops.evaluation.audit import COLUMNS
from somnops.evaluation.controls import take_baseline
from somnops.evaluation.crops import add_crops
from somnops.evaluation.dataset import Dataset
from somnops.evaluation.fitting import Candidate, fit, make_training_set, predict
from somnops.evaluation.metrics import scores
from somnops.evaluation.nested import train_nested
from somnops.evaluation.predictions import CHAMPION, rows_of, scores_by
from somnops.evaluation.search import Choice
from somnops.evaluation.splits import MIN_SUBJECTS, save_folds
from somnops.evaluation.stress_scores import pooled
from somnops.evaluation.summary import one_label_each, without_details
from somnops.execution.numba_start import start_numba
from somnops.execution.pool import Checkpoints
from somnops.features import FAMILIES
from somnops.files import hash_file, hash_of, write_json
from somnops.io.export import write_table
from somnops.models.catalogue import MODELS, candidates, model_kind
from somnops.models.stager import Average, FittedModel
from somnops.models.storage import save_stager
from somnops.report.audit import _reviewer_warnings, audit_warnings
from somnops.report.wording import score_line
from somnops.scoring.card import Card, make_probe
from somnops.scoring.scorer import Scorer
from somnops.settings.training import TrainSettings
from somnops.stagers import STAGERS, Stager, find_stager
from somnops.stagers.scope import _stager_title, subjects_needed
from somnops.stages._reviewers import audit_reviews
from somnops.stages.dataset import read_dataset
from somnops.stages.evaluation import _add_bouts, audit, describe_baseline, evaluate
from somnops.stages.fingerprint import fingerprint
from somnops.stages.outputs import read_flags, training_members
from somnops.stages.stagers import competing, is_independent, stands_in
from somnops.stages.study import Member, Study
from somnops.workspace.reviews import MIN_BLIND

_log = logging.getLogger(__name__)
NO_LABELS = "No recording has labels or reviews yet."
_SECTIONS = {"recipe", "signal", "labels", "qc", "features", "train"}
_NOT_HASHED = {
    "version",
    "probe",
    "median_epochs",
    "stress",
    "former_hash",
    "stagers",
    "bandwidth_hz",
}
_FIRST_PROMOTE_KEYS = ("staging", "production", "metric", "floor", "margin")


def run(study: Study) -> str:
    if not training_members(study):
        return write_untested(study, NO_LABELS)
    data = read_dataset(study)
    if reason := why_no_model(study, data):
        return write_untested(study, reason)
    missing = missing_labels(study, data) if study.settings.train.on_new_subjects else ""
    if missing and data.n_subjects < MIN_SUBJECTS:
        return write_untested(study, missing, data)
    return _train(study, data, missing)


def _train(study: Study, data: Dataset, missing: str) -> str:
    start_numba()
    build, jobs = study.build, _checkpoints(study)
    settings, notes = competing(study, data.classes)
    if stands_in(study, data.classes, data.n_subjects):
        cropped, result = data, take_baseline(data)
        _keep(study, 0, data.baseline, result.champion)
    else:
        cropped = add_crops(data, settings, study.pool.map)
        result = train_nested(cropped, settings, jobs.map, partial(_keep, study))
    save_folds(result.plan.outer, len(data.y), build.splits)
    summary = evaluate(study, data, cropped, result, settings, jobs.map)
    summary |= {"n_reviewed": data.n_reviewed} | ({"missing": missing} if missing else {})
    summary["warnings"] += notes
    findings = audit(study, data, result.predictions).to_dict("records")
    out_of_fold = None if result.is_unchosen else result.predictions
    _add_audits(study, summary, findings, *audit_reviews(study, data, out_of_fold))
    _add_bouts(summary, data, result)
    write_json(build.evaluation, summary)
    write_json(build.metrics, without_details(summary))
    _write_search(study, result.choices)
    result.predictions.to_parquet(build.predictions)
    _write_plots(study, result.predictions)
    stress = {test: pooled(each) for test, each in summary["stress_by_subject"].items()}
    card = make_card(study, data, summary["champion"], result.champion, stress=stress)
    save_model(study, card, result.champion)
    jobs.clear()
    for warning in summary["warnings"]:
        _log.warning(warning)
    return f"{score_line(summary)}; champion {summary['champion']}"


def _add_audits(
    study: Study,
    summary: dict[str, Any],
    of_files: list[Any],
    reviewers: pd.DataFrame,
    of_reviews: list[dict[str, Any]],
) -> None:
    """Write the audits' tables, and put them and their warnings into the summary."""
    findings = pd.DataFrame(of_files + of_reviews, columns=[*COLUMNS, "file", "reviewer"])
    write_table(findings, study.build.label_audit)
    write_table(reviewers, study.build.reviewers)
    summary["label_audit"] = findings.to_dict("records")
    summary["reviewers"] = reviewers.to_dict("records")
    summary["warnings"] += audit_warnings(of_files) + _reviewer_warnings(summary["reviewers"])


def _checkpoints(study: Study) -> Checkpoints:
    # The name of a recording's features hashes its signal and all settings that made them.
    inputs = [(m.subject, study.features[m.recording].name) for m in training_members(study)]
    settings = study.sections("train", "labels"), [member.nsrr for member in study.cohort.members]
    key = hash_of(
        fingerprint("train"),
        plugins_of(study.settings),
        settings,
        inputs,
        hash_file(study.build.labels),
    )
    return Checkpoints(study.root / ".somnops" / "checkpoints" / study.name, key, study.pool)


def _keep(study: Study, fold: int, model: str, stager: FittedModel) -> None:
    save_stager(stager, study.build.fold_model(fold, model))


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
    chosen, plots = rows_of(predictions, CHAMPION), study.build.plots
    write_table(chosen[["label", "predicted"]], plots / "confusion.csv")
    write_table(scores_by(chosen, ["subject"]), plots / "subjects.csv")
    write_table(scores_by(predictions, ["model", "fold"]), plots / "folds.csv")


def why_no_model(study: Study, data: Dataset) -> str:
    """Say why nothing can be trained or measured; the text is empty if something can."""
    labelled = data.rows.iloc[data.scored]
    if len(np.unique(data.train_y[data.train_y >= 0])) < 2:
        return "The labels and reviews show fewer than two classes so far."
    if labelled["in_file"].all():
        has_signal = study.input.has_signal
        return subjects_needed(study.settings, data.classes, has_signal, data.n_subjects)
    return ""


def missing_labels(study: Study, data: Dataset) -> str:
    """Say what a model that learns from reviews needs before it can be promoted, if anything."""
    labelled, tested = data.rows.iloc[data.scored], data.rows.iloc[data.tested]
    n_subjects = tested["subject"][tested["in_file"] | (tested["source"] == "human")].nunique()
    if n_subjects >= MIN_SUBJECTS or labelled["in_file"].all():
        return ""
    if tested["in_file"].any() and stands_in(study, data.classes, labelled["subject"].nunique()):
        return ""
    return (
        f"A model can be tested only on labels given without its suggestions, from {MIN_SUBJECTS} "
        f"subjects or more, and {n_subjects} {'has' if n_subjects == 1 else 'have'} them. Score "
        f"the blind blocks (at least {MIN_BLIND} epochs) of "
        f"{counted(MIN_SUBJECTS - n_subjects, 'more subject')} in: somnops review {study.name}"
    )


def write_untested(study: Study, missing: str, data: Dataset | None = None) -> str:
    """Write the stage's outputs without figures. With `data`, fit a model on all of it."""
    build, settings = study.build, study.settings.train
    summary: dict[str, Any] = {
        "tested": False,
        "missing": missing,
        "champion": None,
        "protocol": settings.protocol,
        "leaky": bool(settings.leak),
        "simulated": study.cohort.simulated,
        "models": {},
        "warnings": [],
    }
    for folder in (build.model, build.folds):
        folder.mkdir(exist_ok=True)
    if data:
        summary |= _fit(study, data) | _baseline_figure(study, data)
    _add_audits(study, summary, [], *audit_reviews(study, data, None))
    write_json(build.evaluation, summary)
    write_json(build.metrics, without_details(summary))
    write_json(build.search, [])
    for path, columns in {
        build.curves: ["model", "fold", "step"],
        build.predictions: ["subject", "recording", "onset", "fold", "model", "label", "predicted"],
    }.items():
        pd.DataFrame(columns=columns).astype(str).astype({columns[2]: float}).to_parquet(path)
    for path, columns in {
        build.plots / "confusion.csv": ["label", "predicted"],
        build.plots / "subjects.csv": ["subject", "accuracy"],
        build.plots / "folds.csv": ["model", "fold", "accuracy", "macro_f1"],
    }.items():
        write_table(pd.DataFrame(columns=columns), path)
    return f"{summary['champion']}, not tested" if data else f"no model. {missing}"


def _fit(study: Study, data: Dataset) -> dict[str, Any]:
    settings = competing(study, data.classes)[0]
    model = _without_search(settings)
    candidate = Candidate(model, candidates(model, settings)[0])
    stager = fit(data, make_training_set(data, settings, data.scored), candidate, settings)
    save_model(study, make_card(study, data, model, stager), stager)
    return {"champion": model, "n_reviewed": data.n_reviewed}


def _without_search(settings: TrainSettings) -> str:
    """Nothing can choose among the models, so take the one that needs the fewest labels."""
    kinds = {name: model_kind(name) for name in settings.models}
    simple = [n for n, k in kinds.items() if k.learns and not (k.stops_early or k.reads_sequence)]
    return max(simple, key=lambda name: bool(kinds[name].stager), default="logistic")


def _baseline_figure(study: Study, data: Dataset) -> dict[str, Any]:
    rows = data.tested[(data.rows["source"] == "human").to_numpy()[data.tested]]
    if not data.baseline or not len(rows) or not is_independent(study):
        return {}
    found = scores(data.y[rows], data.baseline_proba[rows])
    subjects = counted(len(np.unique(data.subject[rows])), "subject")
    note = (
        f"The {_stager_title(study.settings)} gets {found['accuracy']:.0%} of the {len(rows):,} "
        f"human labels right. That rests on {subjects}, and may be far off for the next one."
    )
    shown = {name: found[name] for name in ("accuracy", "macro_f1", "kappa")}
    return {"pretrained": shown | describe_baseline(study), "warnings": [note]}


def make_card(
    study: Study,
    data: Dataset,
    model: str,
    champion: FittedModel,
    stress: Mapping[str, float] | None = None,
) -> Card:
    """Describe the champion, its data, its stress tests and the code that trained it."""
    members, stagers = training_members(study), _stagers(champion)
    card = Card(
        settings=study.sections(*_SECTIONS),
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
        stagers={name: stager.version for name, stager in stagers.items()},
        plugins=_plugins(study, champion),
        likeness=study.input.drift_reference(
            (study.load_epochs(member), read_flags(study, member).usable) for member in members
        ),
    )
    # The same model after an upgrade is no new model, so the fields that the first release
    # lacked, and settings that `params.yaml` does not have, are not hashed.
    described = card.model_dump(mode="json", by_alias=True, exclude=_NOT_HASHED)
    if not card.plugins:
        del described["plugins"]
    stated = study.settings.model_dump(mode="json", include=_SECTIONS, exclude_unset=True)
    described["settings"] |= stated
    del described["settings"]["analysis"]
    unused = described["settings"]["promote"]  # Its defaults: a card has no `promote`.
    described["settings"]["promote"] = {key: unused[key] for key in _FIRST_PROMOTE_KEYS}
    predictions = predict(champion, data, data.scored[:2000]).round(5)
    return card.model_copy(
        update={
            "content_hash": hash_of(
                described | {"data_hash": _data_hash(members, data)}, predictions.tolist()
            ),
            "former_hash": hash_of(described, predictions.tolist()),
            "version": __version__,
            "probe": make_probe(study.input, stagers),
            "median_epochs": float(data.rows["recording"].value_counts().median()),
            "bandwidth_hz": _bandwidth_hz(study, members),
            "stress": dict(stress or {}),
        }
    )


def save_model(study: Study, card: Card, champion: FittedModel) -> None:
    """Write the champion with its card, and the stagers that it builds on."""
    Scorer(card, champion, _stagers(champion)).save(study.build.model)


def _bandwidth_hz(study: Study, members: list[Member]) -> float | None:
    median = np.median([read_flags(study, member).bandwidth_hz.min() for member in members])
    return float(median) if np.isfinite(median) else None


def _stagers(champion: FittedModel) -> dict[str, Stager]:
    return {name: find_stager(name) for name in champion.stagers}


def _plugins(study: Study, champion: FittedModel) -> list[Plugin]:
    members = champion.members if isinstance(champion, Average) else [champion]
    models = [c.model for each in members for c in (each.classifier, each.first_pass) if c]
    families = study.settings.features.families if study.input.has_signal else ()
    stagers = [part for name in champion.stagers for part in name.split("+")]
    found = *FAMILIES.plugins(families), *MODELS.plugins(models), *STAGERS.plugins(stagers)
    return list(dict.fromkeys(found))


def _data_hash(members: list[Member], data: Dataset) -> str:
    """Hash what was trained and tested on, and nothing else that the study's folder holds."""
    labels = data.y.tolist(), data.train_y.tolist(), data.tested.tolist()
    return hash_of([(m.recording, m.subject, m.digest) for m in members], data.classes, labels)
