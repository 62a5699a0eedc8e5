from dataclasses import replace

import numpy as np
import pytest

from helpers import separable
from somnops.errors import InputError
from somnops.evaluation.nested import train_nested
from somnops.models.catalogue import MODELS, candidates, check_models
from somnops.models.classifier import EpochClassifier
from somnops.models.storage import load_classifier, save_classifier
from somnops.settings.training import TrainSettings


@pytest.mark.parametrize("n_classes", [2, 3])
@pytest.mark.parametrize("model", [name for name in MODELS if not MODELS[name].reads_signal])
def test_a_model_learns_despite_missing_values(model, n_classes):
    data = separable(n_classes=n_classes, effect=3)
    x, y = data.x.copy(), 2 * data.y + 1
    x[::7, 4], x[:, 5] = np.nan, np.nan
    assert EpochClassifier(model).fit(x[:180], y[:180]).score(x[180:], y[180:]) > 0.8


def test_gradient_boostings_private_trees_are_read_as_they_were_grown():
    data, params = separable(), {"max_iter": 4, "max_leaf_nodes": 3}
    fitted = EpochClassifier("gradient_boosting", params).fit(data.x, data.y)
    assert fitted.kind.leaves(fitted.estimator_) == [3] * 4 * 3


def test_a_stored_model_cannot_bring_code(tmp_path):
    import skops.io

    data = separable()
    save_classifier(EpochClassifier("random_forest").fit(data.x, data.y), tmp_path)
    skops.io.dump(separable, tmp_path / "estimator.skops")
    with pytest.raises(InputError, match="not a SomnOps model"):
        load_classifier(tmp_path)


def test_candidates_start_with_the_defaults_unless_a_space_is_given():
    drawn = candidates("logistic", TrainSettings(candidates=3))
    assert len(drawn) == 3
    assert drawn[0] == {}
    given = TrainSettings(candidates=9, space={"logistic": {"C": [1, 2]}})
    assert candidates("logistic", given) == [{"C": 1}, {"C": 2}]


@pytest.mark.parametrize(
    "given",
    [
        {"models": ["sequence"]},
        {"models": ["logistic", "sequence-time"]},
        {"models": ["eegnet-time"], "space": {"eegnet": {"chunk": [4]}}},
        {"models": ["cnn"], "full_budget": True, "full": {"space": {"cnn": {"chunk": [2]}}}},
    ],
)
def test_a_causal_study_cannot_train_a_model_that_reads_later_epochs(given):
    settings = TrainSettings(**given)
    check_models(settings)
    with pytest.raises(InputError, match=f"causal rules out: the model {settings.models[-1]},"):
        train_nested(replace(separable(), causal=True), settings)


def test_a_causal_study_can_train_nets_that_read_one_epoch():
    space = {"sequence": {"chunk": [1]}}
    settings = TrainSettings(models=["eegnet", "sequence-time"], space=space)
    assert check_models(settings, causal=True) is None


@pytest.mark.filterwarnings("error")
def test_a_run_says_when_it_overrides_a_given_parameter():
    def run(**given):
        settings = TrainSettings(models=["knn"], outer_folds=2, inner_folds=2, **given)
        return train_nested(separable(n_each=10), settings).warnings

    # Only the inner training sets are this small.
    [warning] = run(space={"knn": {"n_neighbors": [25]}})
    assert "n_neighbors of knn was changed from 25 to" in warning and "train.space" in warning
    assert run() == run(space={"knn": {"n_neighbors": [3]}}) == []


def test_a_misspelt_model_or_parameter_gets_a_suggestion():
    with pytest.raises(InputError, match="Did you mean 'lightgbm'"):
        check_models(TrainSettings(models=["ligthgbm"]))
    with pytest.raises(InputError, match="Did you mean 'max_depth'"):
        check_models(TrainSettings(space={"random_forest": {"max_dept": [3]}}))
