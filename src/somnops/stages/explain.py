"""Explain each outer fold's models on rows that they were not trained on."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from somnops.evaluation.dataset import Dataset
from somnops.evaluation.fitting import most_rows
from somnops.evaluation.splits import Fold, at_most, load_folds
from somnops.explain.importance import METHOD, importance_table, occlusion_table
from somnops.explain.shap_values import affordable, explain, shap_table
from somnops.files import read_json
from somnops.models.catalogue import candidates, model_kind
from somnops.models.classifier import EpochClassifier
from somnops.models.kind import Cost
from somnops.models.stager import with_previous
from somnops.models.storage import load_stager
from somnops.settings.training import TrainSettings
from somnops.signal.epochs import load_epochs
from somnops.stages.dataset import read_dataset
from somnops.stages.study import Study

_TEXT = "category"
_KEYS = {"model": _TEXT, "fold": "int64"}
_SHAP = _KEYS | {"recording": _TEXT, "onset": "float64", "class": _TEXT, "feature": _TEXT}
_SHAP |= {"value": "float32", "shap": "float32", "scale": _TEXT}
_IMPORTANCE = _KEYS | {"method": _TEXT, "class": _TEXT, "feature": _TEXT, "importance": "float64"}
_SHARE = 0.3
"""Of a fold's estimated training work, the share for SHAP, and as much again for permutation."""
_MIN_BUDGET_NS = 2e8
"""Per model over all folds, so that a study that trains in no time is still explained."""
_STEP_COST = 3
"""How many predictions of a row cost as much as learning from it once."""


def run(study: Study) -> str:
    if not read_json(study.build.evaluation).get("tested", True):
        _joined([], _SHAP).to_parquet(study.build.shap)
        _joined([], _IMPORTANCE).to_parquet(study.build.importance)
        return "no model was tested"
    data, train = read_dataset(study), study.settings.train
    folds = load_folds(study.build.splits)
    # A stager as published has learnt nothing from the study that could be explained.
    trained = [name for name in train.models if study.build.fold_model(0, name).exists()]
    models = [name for name in trained if model_kind(name).learns]
    jobs = [(number, fold, model) for model in models for number, fold in enumerate(folds)]
    found = [
        each for each in study.pool.map(partial(_explain, study, data, len(folds)), jobs) if each
    ]
    shap = _joined([each[0] for each in found], _SHAP)
    keys = [name for name, kind in _SHAP.items() if kind != "float32"]
    shap.to_parquet(
        study.build.shap, compression="zstd", use_dictionary=keys, use_byte_stream_split=["shap"]
    )
    importance = _joined([each[1] for each in found], _IMPORTANCE)
    importance.to_parquet(study.build.importance)
    counts = shap[["model", "recording", "onset"]].drop_duplicates()["model"].value_counts()
    nets = list(importance.loc[importance["method"] == METHOD, "model"].unique())
    others = [f"{model} {counts.get(model, 0)}" for model in models if model not in nets]
    done = {"SHAP values of held-out epochs": others, "occlusion maps": nets}
    parts = [f"{what}: {', '.join(names)}" for what, names in done.items() if names]
    return "; ".join(parts) or "no model was trained"


def _explain(
    study: Study, data: Dataset, n_folds: int, job: tuple[int, Fold, str]
) -> tuple[pd.DataFrame, pd.DataFrame] | None:
    number, fold, model = job
    stager = load_stager(study.build.fold_model(number, model))
    classifier = stager.classifier
    if len(classifier.classes_) < 2:
        return None
    if stager.reads_signal:
        occluded = _occlusion(study, data, fold, classifier)
        return pd.DataFrame(), occluded.assign(model=model, fold=number)
    if stager.previous_stage != "none":
        names = with_previous(data.features, data.classes)
        x = stager.features(data.inputs(np.arange(len(data.y))))
        data = replace(data, x=x, features=names)
    train, n_features = study.settings.train, len(classifier.columns_)
    cost = classifier.kind.cost(classifier.estimator_, n_features)
    training_ns = _training_ns(cost, fold, model, train, most_rows(train, len(data.features)))
    budget_ns = max(_SHARE * training_ns, _MIN_BUDGET_NS / n_folds)
    quota = len(range(number, study.settings.explain.rows, n_folds))
    # A fold with no quota still explains a row, to rank the features for permutation.
    effort = affordable(cost, budget_ns, min(quota or 1, len(fold.test)), n_features)
    # A model that affords fewer rows takes the first of the same draw.
    rows = np.sort(
        np.random.default_rng([train.seed, number]).permutation(fold.test)[: effort.rows]
    )
    background = at_most(fold.train, effort.background, train.seed)
    found = explain(classifier, data.x[rows], data.x[background], effort.steps, train.seed)
    shap = shap_table(classifier, data, rows, found).iloc[: None if quota else 0]
    if stager.stagers:  # Its correction alone predicts nothing that a shuffle could spoil.
        return shap.assign(model=model, fold=number), pd.DataFrame()
    ranking = np.argsort(-np.abs(found.values).sum(axis=(0, 2)), kind="stable")
    n_predictions = budget_ns / cost.predict
    other = importance_table(classifier, data, fold.test, ranking, n_predictions, train.seed)
    return shap.assign(model=model, fold=number), other.assign(model=model, fold=number)


def _occlusion(
    study: Study, data: Dataset, fold: Fold, classifier: EpochClassifier
) -> pd.DataFrame:
    net = classifier.estimator_
    epochs = load_epochs(study.epochs[data.rows["recording"].iloc[0]], lazy=True)
    assert data.signal is not None and net is not None
    learnt = len(net.curves_) * min(len(fold.train), net.rows_per_pass)
    return occlusion_table(
        classifier,
        data.signal[fold.test],
        data.y[fold.test],
        classes=data.classes,
        channels=epochs.channels,
        sfreq=epochs.sfreq,
        # A net that looks across epochs reads a whole chunk to predict one.
        n_predictions=_SHARE * _STEP_COST * learnt / net.chunk,
        seed=study.settings.train.seed,
    )


def _training_ns(cost: Cost, fold: Fold, model: str, train: TrainSettings, most: int) -> float:
    """Estimate the work of searching, fitting and testing one model in one fold."""
    cap = model_kind(model).n_training_rows(min(len(fold.train), most), train.kernel_rows)
    n_tried = len(candidates(model, train))
    searched = sum(min(len(rows), train.search_rows, cap) for rows, _ in fold.inner)
    predicted = n_tried * min(sum(len(rows) for _, rows in fold.inner), most) + len(fold.test)
    fitted, n_fits = n_tried * searched + cap, n_tried * len(fold.inner) + 1
    return cost.setup * n_fits + cost.fit * fitted + cost.predict * predicted


def _joined(tables: list[pd.DataFrame], types: dict[str, str]) -> pd.DataFrame:
    tables = [table for table in tables if len(table.columns)]
    if not tables:  # Parquet stores an empty categorical without a type, which no filter accepts.
        plain = {name: "str" if kind == _TEXT else kind for name, kind in types.items()}
        return pd.DataFrame(columns=list(types)).astype(plain)
    return pd.concat(tables, ignore_index=True)[list(types)].astype(types)
