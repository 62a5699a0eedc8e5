"""Test the search on new subjects, then run it on everyone and store the champion."""

import logging
from dataclasses import asdict

import pandas as pd

from somnops.evaluation.dataset import Dataset
from somnops.evaluation.nested import CHAMPION, train_nested
from somnops.evaluation.splits import at_most
from somnops.evaluation.summary import scores_by, summarise
from somnops.io.export import write_table
from somnops.models.classifier import EpochClassifier
from somnops.models.storage import save_classifier
from somnops.scoring.card import Card
from somnops.scoring.scorer import Scorer
from somnops.stages.outputs import read_dataset
from somnops.stages.study import Study
from somnops.workspace.files import hash_of, write_json

_log = logging.getLogger(__name__)


def run(study: Study) -> str:
    build, data = study.build, read_dataset(study)
    result = train_nested(
        data,
        study.settings.train,
        study.pool.map,
        keep=lambda fold, fitted: save_classifier(fitted, build.fold_model(fold, fitted.model)),
    )
    metrics = {"protocol": study.settings.train.protocol, "simulated": study.cohort.simulated}
    metrics |= summarise(result) | {"warnings": result.warnings}
    write_json(build.metrics, metrics)
    write_json(build.search, [[asdict(choice) for choice in fold] for fold in result.choices])
    result.predictions.to_parquet(build.predictions)
    _write_plots(study, result.predictions)
    Scorer(_card(study, data, result.champion), result.champion).save(build.model)
    for warning in result.warnings:
        _log.warning(warning)
    return (
        f"accuracy {metrics['accuracy']:.3f}, kappa {metrics['kappa']:.3f} on new "
        f"{'simulated ' * study.cohort.simulated}subjects; champion {metrics['champion']}"
    )


def _write_plots(study: Study, predictions: pd.DataFrame) -> None:
    chosen, plots = predictions[predictions["model"] == CHAMPION], study.build.plots
    write_table(chosen[["label", "predicted"]], plots / "confusion.csv")
    write_table(scores_by(chosen, ["subject"]), plots / "subjects.csv")
    write_table(scores_by(predictions, ["model"]), plots / "models.csv")


def _card(study: Study, data: Dataset, champion: EpochClassifier) -> Card:
    card = Card(
        settings=study.sections("recipe", "signal", "labels", "qc", "features", "train"),
        channels=study.cohort.channels,
        columns=study.cohort.columns,
        features=data.features,
        classes=data.classes,
        model=champion.model,
        simulated=study.cohort.simulated,
        data_hash=study.cohort.data_hash,
    )
    answers = champion.predict_proba(data.x[at_most(data.scored, 2000, seed=0)]).round(5)
    content_hash = hash_of(card.model_dump(mode="json"), answers.tolist())
    return card.model_copy(update={"content_hash": content_hash})
