"""Draw the figures and write `report.html`."""

import shutil
from collections.abc import Iterator
from typing import Any

import pandas as pd

from somnops.evaluation.predictions import CHAMPION
from somnops.report.data_figures import data_figures
from somnops.report.disagreements import disagreements
from somnops.report.figures import Figures, agreement_figures
from somnops.report.group_figures import fold_figures, pair_figures, subject_figures
from somnops.report.hypnograms import hypnogram_figures
from somnops.report.methods import methods_paragraph
from somnops.report.page import save_figures, write_page
from somnops.report.shap_figures import shap_figures
from somnops.report.style import styled
from somnops.report.wording import model_title
from somnops.scoring.card import Card
from somnops.signal.epochs import load_epochs
from somnops.stages.outputs import read_dataset
from somnops.stages.study import Study
from somnops.workspace.files import read_json


def run(study: Study) -> str:
    build = study.build
    evaluation, card = read_json(build.evaluation), Card.load(build.model)
    predictions, qc = pd.read_parquet(build.predictions), pd.read_parquet(build.qc_table)
    chosen = predictions[predictions["model"] == CHAMPION]
    shutil.rmtree(build.figures, ignore_errors=True)
    build.figures.mkdir()
    with styled():
        sections = _draw(study, card, evaluation, predictions)
        images = {name: save_figures(figures, build.figures) for name, figures in sections}
    contracts = [build.contracts / stage / "checks.json" for stage in ("qc", "features")]
    write_page(
        build.report,
        images,
        study=study.name,
        evaluation=evaluation,
        card=card,
        qc=qc.to_dict("records"),
        checks=[check for file in contracts for check in read_json(file)],
        disagreements=disagreements(chosen, whole_recordings=bool(evaluation["by_recording"])),
        methods=methods_paragraph(card, evaluation, int((~qc["kept"]).sum())),
    )
    return str(build.report.relative_to(study.root))


def _draw(
    study: Study, card: Card, evaluation: dict[str, Any], predictions: pd.DataFrame
) -> Iterator[tuple[str, Figures]]:
    chosen, by_recording = predictions[predictions["model"] == CHAMPION], evaluation["by_recording"]
    epochs = None if card.columns else lambda recording: load_epochs(study.epochs[recording])
    yield "data", data_figures(read_dataset(study), epochs)
    yield "folds", fold_figures(predictions)
    yield "agreement", agreement_figures(chosen)
    yield "subjects", subject_figures(chosen)
    yield "pairs", pair_figures(chosen) if by_recording and by_recording["pairs"] else {}
    yield "hypnograms", {} if by_recording else hypnogram_figures(chosen)
    yield "explanations", _explanations(study, card, card.model)
    rivals = {}
    for model in card.settings.train.models:
        if model != card.model and (bars := _explanations(study, card, model).get("shap_bars")):
            rivals[f"shap_bars_{model}"] = bars[0], f"{model_title(model)}. {bars[1]}"
    yield "rivals", rivals


def _explanations(study: Study, card: Card, model: str) -> Figures:
    shap, importance = (
        table[table["model"] == model] if len(table) else table
        for table in map(pd.read_parquet, (study.build.shap, study.build.importance))
    )
    return shap_figures(shap, importance, list(card.channels))
