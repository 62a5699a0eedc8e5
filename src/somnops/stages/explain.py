"""Explain each outer fold's models on rows that they were not trained on."""

import math
from functools import partial

import pandas as pd

from somnops.evaluation.dataset import Dataset
from somnops.evaluation.explanations import MAX_BACKGROUND, shap_table
from somnops.evaluation.splits import Fold, at_most, plan_folds
from somnops.models.storage import load_classifier
from somnops.stages.outputs import read_dataset
from somnops.stages.study import Study


def run(study: Study) -> str:
    data, train = read_dataset(study), study.settings.train
    folds = plan_folds(data, train).outer
    n_rows = math.ceil(study.settings.explain.rows / len(folds))
    jobs = [(number, fold, model) for model in train.models for number, fold in enumerate(folds)]
    tables = study.pool.map(partial(_explain, study, data, n_rows), jobs)
    table = pd.concat([table for table in tables if table is not None], ignore_index=True)
    table.astype({"model": "category", "scale": "category"}).to_parquet(study.build.shap)
    pd.DataFrame().to_parquet(study.build.importance)
    n_explained = len(table[["recording", "onset"]].drop_duplicates())
    return f"SHAP values of {n_explained} held-out epochs for each model"


def _explain(
    study: Study, data: Dataset, n_rows: int, job: tuple[int, Fold, str]
) -> pd.DataFrame | None:
    number, fold, model = job
    classifier = load_classifier(study.build.fold_model(number, model))
    if len(classifier.classes_) < 2:
        return None
    seed = study.settings.train.seed
    rows, background = at_most(fold.test, n_rows, seed), at_most(fold.train, MAX_BACKGROUND, seed)
    return shap_table(classifier, data, rows, background).assign(model=model, fold=number)
