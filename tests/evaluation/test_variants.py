"""Variants of a model, ranges, the full budget, and repeated runs of a net."""

import numpy as np
import pytest

from helpers import separable
from somnops.errors import InputError
from somnops.evaluation.nested import train_nested
from somnops.evaluation.summary import summarise
from somnops.models.catalogue import candidates, check_models
from somnops.settings.recipes import load_recipe
from somnops.settings.training import TrainSettings


def test_variants_of_one_model_compete_on_their_own_features():
    settings = TrainSettings(
        models=("logistic-noise", "logistic-signal"),
        features={"signal": "^C[012]_", "noise": "^C[345]_"},
        candidates=1,
    )
    summary = summarise(train_nested(separable(effect=3), settings), {}, settings)
    assert summary["champion"] == "logistic-signal"
    assert summary["models"]["logistic-signal"]["accuracy"] > 0.9
    assert summary["models"]["logistic-noise"]["accuracy"] < 0.45


def test_a_variant_of_a_net_is_a_view_and_any_other_suffix_is_refused():
    settings = load_recipe("four-state").train
    [found] = candidates("eegnet-frequency", settings)
    assert (found["view"], found["max_passes"]) == ("frequency", 6)
    with pytest.raises(InputError, match="svc-tme"):
        check_models(settings.model_copy(update={"models": ("svc-tme",)}))


def test_ranges_give_whole_numbers_between_whole_ends():
    drawn = candidates("xgboost", load_recipe("deprivation", ["train.candidates=200"]).train)
    assert {each["max_depth"] for each in drawn} == {3, 4, 5, 6, 7}
    rates = [each["learning_rate"] for each in drawn]
    assert 0.01 <= min(rates) < 0.02 and 0.2 < max(rates) <= 0.21


def test_one_setting_gives_the_papers_budgets():
    kumar, vo = (
        load_recipe(name, ["train.full_budget=true"]).train.at_budget()
        for name in ("deprivation", "four-state")
    )
    assert len(candidates("svc", kumar)) == 25
    assert candidates("transformer", kumar)[0]["patch"] == 1
    [tiny] = candidates("tinycnndeep", vo)
    assert (tiny["canvas"], tiny["max_passes"], tiny["batch_size"], vo.runs) == (224, 100, 32, 5)


def test_further_runs_of_a_net_equal_trainings_with_those_seeds():
    data = separable(n_subjects=6, effect=1)

    def result(runs, **space):
        space = {"mlp": {"max_passes": [1], **space}}
        settings = TrainSettings(models=("mlp",), outer_folds=2, runs=runs, space=space)
        return summarise(train_nested(data, settings), {}, settings)["models"]["mlp"]

    each = [result(1, seed=[seed])["accuracy"] for seed in (0, 1)]
    assert each[0] != each[1]
    assert result(2)["runs"]["mean_accuracy"] == pytest.approx(np.mean(each))
