"""A model of ordinary days on a mouse that is kept awake. Simulated, so no figure of accuracy."""

import numpy as np

from helpers import added_study, run_stages
from somnops.scoring.scorer import Scorer
from somnops.simulate import rodent

AWAKE_S = 6 * 3600


def test_six_hours_awake_are_scored_as_wake(tmp_path, monkeypatch):
    rodent.write_rodent_cohort(tmp_path / "days", n_subjects=8, days=1, hours=2)
    changes = "train.models=[logistic, mlp, xgboost]", "train.crops=1", "train.controls=false"
    added_study(tmp_path / "lab", tmp_path / "days", *changes, recipe="rodent")
    scorer = Scorer.load(run_stages(tmp_path / "lab", until="train").build.model)

    ordinary = rodent.simulate_states

    def kept_awake(n_steps, rng):
        return ordinary(n_steps, rng) * (np.arange(n_steps) >= AWAKE_S / rodent.STEP_S)

    monkeypatch.setattr(rodent, "simulate_states", kept_awake)
    for hours in (6, 7):
        folder = tmp_path / f"awake{hours}"
        rodent.write_rodent_cohort(folder, n_subjects=1, days=1, hours=hours, seed=hours)
        scored = scorer.score(scorer.read(folder / "mouse01_day1.edf"))
        assert (scored["label"][scored["onset"] < AWAKE_S] == "W").mean() >= 0.95
