"""The three examples in CONTRIBUTING.md, as printed."""

import re
from pathlib import Path

import numpy as np
import pytest

from helpers import separable, sine
from somnops import EpochFeatures
from somnops.evaluation.nested import train_nested
from somnops.features import FAMILIES
from somnops.io import labels
from somnops.models.catalogue import MODELS
from somnops.models.storage import load_stager, save_stager
from somnops.settings.sections import LabelSettings
from somnops.settings.training import TrainSettings


def example(number):
    text = (Path(__file__).parents[1] / "CONTRIBUTING.md").read_text()
    exec(re.findall(r"```python\n(.*?)```", text, re.DOTALL)[number], names := {})
    return names


def test_the_family_measures_a_sines_path(monkeypatch):
    monkeypatch.setitem(FAMILIES, "line_length", example(0)["line_length"])
    found = EpochFeatures(100, ["line_length"]).fit_transform(sine(1, 30, amplitude=5)[None, None])
    assert found.item() == pytest.approx(4 * 5, rel=1e-3)


def test_the_model_is_searched_stored_and_read_back(monkeypatch, tmp_path):
    monkeypatch.setitem(MODELS, "lda", example(1)["LDA"])
    data = separable(effect=3)
    save_stager(train_nested(data, TrainSettings(models=("lda",))).champion, tmp_path)
    assert np.mean(load_stager(tmp_path).classifier.predict(data.x) == data.y) > 0.9


def test_the_label_format_is_recognised_and_read(monkeypatch, tmp_path):
    acme = example(2)
    monkeypatch.setattr(labels, "_FORMATS", (*labels._FORMATS, (acme["recognises"], acme["read"])))
    (tmp_path / "night.txt").write_text("ACME\nWake\nS2\nREM\n")
    found = labels.read_labels(tmp_path / "night.txt", LabelSettings())
    assert (found.values, found.epoch_s) == (("W", "N2", "REM"), 20)
