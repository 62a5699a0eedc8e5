import numpy as np
import pandas as pd
import pytest

from helpers import added_study, run_stages
from somnops.errors import InputError
from somnops.scoring.scorer import Scorer
from somnops.workspace.files import read_json


@pytest.fixture(scope="module")
def study(tmp_path_factory, real_data):
    root = tmp_path_factory.mktemp("table")
    added_study(root, real_data / "tables" / "sleep-edf-bands.parquet", recipe="table")
    return run_stages(root, until="train")


@pytest.fixture
def night(study):
    return pd.read_parquet(study.data / "sleep-edf-bands.parquet").query("recording == 'SC4001'")


def test_a_real_table_trains(study):
    metrics = read_json(study.build.metrics)
    assert (metrics["n_subjects"], metrics["n_epochs"]) == (10, 19936)
    assert metrics["kappa"] > 0.7


def test_a_table_is_scored_without_its_labels_and_whatever_its_holes(study, night, tmp_path):
    scorer = Scorer.load(study.build.model)
    assert "onset" not in scorer.card.features
    night.drop(columns=["label", "subject"]).to_csv(tmp_path / "a.csv", index=False)
    night.assign(onset=np.arange(len(night)) ** 2).to_parquet(tmp_path / "b.parquet")
    plain, holed = (scorer.score_file(tmp_path / name) for name in ("a.csv", "b.parquet"))
    assert (plain["label"] == night["label"].to_numpy()).mean() > 0.8
    np.testing.assert_allclose(plain["p_W"], holed["p_W"], atol=1e-5)


def test_a_missing_feature_is_named(study, night):
    with pytest.raises(InputError, match="PzOz_beta_logPower"):
        Scorer.load(study.build.model).score_table(night.drop(columns="PzOz_beta_logPower"))
