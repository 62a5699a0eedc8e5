"""A `Scorer` as an MLflow pyfunc. Stored models name this module as their loader: keep it here."""

import shutil
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from importlib import metadata
from pathlib import Path
from typing import Any

import mlflow
import pandas as pd
from mlflow.models import ModelSignature
from mlflow.types import ColSpec, Schema

import somnops
from somnops.io.uploads import as_file
from somnops.scoring.card import Card
from somnops.scoring.results import epoch_table
from somnops.scoring.scorer import Scorer, log_warnings
from somnops.scoring.verdict import as_columns

_NEEDED_TO_SCORE = (
    "edfio",
    "defusedxml",
    "h5py",
    "lightgbm",
    "mlflow",
    "mne",
    "mne-icalabel",
    "numba",
    "numpy",
    "onnxruntime",
    "openpyxl",
    "pandas",
    "platformdirs",
    "pyarrow",
    "pydantic",
    "pymatreader",
    "pyriemann",
    "python-picard",
    "ruamel.yaml",
    "scikit-learn",
    "scipy",
    "shap",
    "skops",
    "threadpoolctl",
    "torch",
    "xgboost",
    "xgboost-cpu",
)


class PackagedModel:
    """Takes rows of `name` and `content`, a file's name and bytes, and returns a row per epoch."""

    def __init__(self, scorer: Scorer) -> None:
        self.scorer = scorer

    def get_raw_model(self) -> Scorer:
        """What MLflow's method of this name returns."""
        return self.scorer

    def predict(self, files: pd.DataFrame, params: dict[str, Any] | None = None) -> pd.DataFrame:
        """Score each file. `params["set"]` holds assignments such as `signal.unit=mV`."""
        assignments = [str(each) for each in (params or {}).get("set", ())]
        tables = []
        for name, content in zip(files["name"], files["content"], strict=True):
            with as_file(name, content) as path:
                table = self._score(path, assignments)
            table.insert(0, "name", name)
            tables.append(table)
        return pd.concat(tables, ignore_index=True)

    def _score(self, path: Path, assignments: list[str]) -> pd.DataFrame:
        scorer = self.scorer.with_settings(assignments)
        results = scorer.run(scorer.open(path, assignments), verdict=_gives_verdicts(scorer.card))
        table, verdict = epoch_table(log_warnings(results)), results[0].verdict
        return table.assign(**as_columns(verdict)) if verdict else table


def log_model(folder: Path) -> Any:
    """Log the model in `folder` to the active run, with the code that runs it."""
    card = Card.load(folder)
    with tempfile.TemporaryDirectory() as temporary:
        code = shutil.copytree(
            Path(somnops.__file__).parent,
            Path(temporary) / "somnops",
            ignore=shutil.ignore_patterns("__pycache__", "_template"),
        )
        return mlflow.pyfunc.log_model(
            name="model",
            loader_module=__name__,
            data_path=str(folder),
            code_paths=[str(code)],
            signature=_signature(card),
            pip_requirements=_requirements(card),
        )


def load_scorer(uri: str, keep: Callable[[Path], None] = lambda folder: None) -> Scorer:
    """Load a registered model into the installed SomnOps, without fetching its copy of the code.

    `keep` is shown the model's folder before that is deleted.
    """
    with tempfile.TemporaryDirectory() as temporary:
        fetch = partial(mlflow.artifacts.download_artifacts, dst_path=temporary)
        data = mlflow.models.Model.load(fetch(f"{uri}/MLmodel")).flavors["python_function"]["data"]
        data = data.replace("\\", "/")  # MLflow writes the separator of the system that logged it.
        scorer = Scorer.load(folder := Path(fetch(f"{uri}/{data}")))
        keep(folder)
        return scorer


def _load_pyfunc(data_path: str) -> PackagedModel:
    return PackagedModel(Scorer.load(Path(data_path)))


def _gives_verdicts(card: Card) -> bool:
    return card.whole_recordings and card.input.has_signal


def _signature(card: Card) -> ModelSignature:
    outputs = {"name": "string"} | ({} if card.input.has_signal else {"recording": "string"})
    outputs |= {"onset": "double", "duration": "double", "label": "string"}
    outputs |= {"confidence": "double"} | {f"p_{name}": "double" for name in card.classes}
    outputs["flag"] = "string"
    if _gives_verdicts(card):
        outputs |= {
            "verdict": "string",
            "verdict_confidence": "double",
            "verdict_drivers": "string",
        }
    return ModelSignature(
        inputs=Schema([ColSpec("string", "name"), ColSpec("binary", "content")]),
        outputs=Schema([ColSpec(kind, name) for name, kind in outputs.items()]),
        params=mlflow.types.ParamSchema([mlflow.types.ParamSpec("set", "string", [], (-1,))]),
    )


def _requirements(card: Card) -> list[str]:
    pins = sorted({f"{plugin.package}=={plugin.version}" for plugin in card.plugins})
    for name in _NEEDED_TO_SCORE:
        with suppress(metadata.PackageNotFoundError):  # XGBoost goes by one of two names.
            pins.append(f"{name}=={metadata.version(name).partition('+')[0]}")
    return pins
