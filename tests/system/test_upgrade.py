"""What an earlier commit stored must open with today's code. EARLIER names the commits."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import somnops
from processes import shell
from somnops.signal.epochs import load_epochs
from somnops.workspace.params import read_params

CHECKOUT = Path(__file__).parents[2]
RELEASES = "HEAD"
SMALL = (
    "train.models=[lightgbm]",
    "train.candidates=1",
    "train.outer_folds=2",
    "train.inner_folds=2",
)
SMALL += "train.controls=false", "signal.channels=[Fpz-Cz]", "explain.rows=4"


@pytest.fixture(scope="module", params=os.environ.get("EARLIER", RELEASES).split())
def old(request, tmp_path_factory, nights):
    """A workspace that the earlier code has trained, promoted and scored a night in."""
    if not (CHECKOUT / ".git").exists():
        pytest.skip("earlier commits need the git history")
    code, root = tmp_path_factory.mktemp("code"), tmp_path_factory.mktemp("old")
    shell(CHECKOUT, "git", "archive", "--output", code / "code.tar", request.param)
    shell(code, "tar", "--extract", "--file", "code.tar")

    def earlier(*command):
        return shell(root, *command, PYTHONPATH=str(code / "src"))

    assert str(code) in earlier("python", "-c", "import somnops; print(somnops.__file__)").stdout
    earlier("somnops", "init", ".")
    earlier(
        "somnops", "add", "small", nights, "--recipe=sleep-staging", *(f"--set={s}" for s in SMALL)
    )
    earlier("dvc", "repro")
    earlier("somnops", "promote", "small", "--to", "production")
    earlier("somnops", "predict", "small", nights / "sim01_night1.edf", "--out", "then.tsv")
    return root


def test_the_settings_and_epochs_open(old):
    assert read_params(old).study("small").train.models == ("lightgbm",)
    [folder] = old.glob("build/small/epochs/sim01*")
    assert load_epochs(folder).data.shape == (90, 1, 3000)


def test_the_registered_model_gives_the_answers_that_it_gave(old, nights):
    now = somnops.load_model("small", "production", old).score_file(nights / "sim01_night1.edf")
    then = pd.read_csv(old / "then.tsv", sep="\t")
    assert now["label"].tolist() == then["label"].tolist()
    # Rounding can move a feature across a tree's threshold.
    np.testing.assert_allclose(now.filter(like="p_"), then.filter(like="p_"), atol=0.02)


def test_the_pipeline_carries_on_and_leaves_production_alone(old):
    shell(old, "dvc", "repro")
    listed = shell(old, "somnops", "models", "small").stdout.splitlines()
    assert "production" in listed[1]
