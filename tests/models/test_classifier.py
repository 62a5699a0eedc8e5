import numpy as np
import pytest

from helpers import separable
from somnops.errors import InputError
from somnops.models.catalogue import MODELS, candidates, check_models
from somnops.models.classifier import EpochClassifier
from somnops.models.storage import load_classifier, save_classifier
from somnops.settings.training import TrainSettings


@pytest.mark.parametrize("n_classes", [2, 3])
@pytest.mark.parametrize("model", [name for name in MODELS if not MODELS[name].reads_signal])
def test_a_model_learns_is_seeded_and_is_stored_without_loss(tmp_path, model, n_classes):
    data = separable(n_classes=n_classes, effect=3)
    x, y = data.x.copy(), 2 * data.y + 1
    x[::7, 4], x[:, 5] = np.nan, np.nan
    first, second = (EpochClassifier(model).fit(x[:180], y[:180]) for _ in range(2))
    assert first.score(x[180:], y[180:]) > 0.8
    np.testing.assert_array_equal(first.predict_proba(x), second.predict_proba(x))

    save_classifier(first, tmp_path)
    np.testing.assert_allclose(load_classifier(tmp_path).predict_proba(x), first.predict_proba(x))
    assert not any(file.read_bytes().startswith(b"\x80") for file in tmp_path.iterdir())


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


def test_a_misspelt_model_or_parameter_gets_a_suggestion():
    with pytest.raises(InputError, match="Did you mean 'lightgbm'"):
        check_models(TrainSettings(models=["ligthgbm"]))
    with pytest.raises(InputError, match="Did you mean 'max_depth'"):
        check_models(TrainSettings(space={"random_forest": {"max_dept": [3]}}))
