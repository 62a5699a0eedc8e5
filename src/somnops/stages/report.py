"""Draw the figures and write `report.html`."""

import pandas as pd

from somnops.evaluation.predictions import CHAMPION
from somnops.report.figures import confusion_matrix, shap_bars, subject_scores
from somnops.report.page import write_page
from somnops.stages.study import Study
from somnops.workspace.files import read_json


def run(study: Study) -> str:
    build, metrics = study.build, read_json(study.build.metrics)
    chosen = pd.read_parquet(build.predictions, filters=[("model", "==", CHAMPION)])
    shap = pd.read_parquet(build.shap, filters=[("model", "==", metrics["champion"])])
    figures = {
        "confusion_matrix": confusion_matrix(chosen),
        "subjects": subject_scores(chosen),
        "feature_importance": shap_bars(shap),
    }
    build.figures.mkdir(exist_ok=True)
    files = {name: build.figures / f"{name}.png" for name in figures}
    for name, figure in figures.items():
        figure.savefig(files[name], dpi=110)
    qc = pd.read_parquet(build.qc_table).to_dict("records")
    write_page(build.report, files, study=study.name, metrics=metrics, qc=qc)
    return str(build.report.relative_to(study.root))
