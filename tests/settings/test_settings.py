import inspect
import re
from pathlib import Path

import pytest

import somnops
from somnops.errors import InputError
from somnops.features import check_families
from somnops.models.catalogue import check_models
from somnops.settings.base import Section
from somnops.settings.recipes import list_recipes, load_recipe
from somnops.settings.sections import Settings
from somnops.settings.training import TrainSettings


def leaves(section):
    for name, field in section.model_fields.items():
        if isinstance(field.default, Section):
            yield from leaves(type(field.default))
        else:
            yield name, field


def test_every_setting_is_described_and_used():
    package = Path(somnops.__file__).parent
    code = "".join(p.read_text() for p in package.rglob("*.py") if "settings" not in p.parts)
    code += inspect.getsource(TrainSettings.at_budget)
    for name, field in leaves(Settings):
        assert field.description, name
        assert re.search(rf'[."]{name}\b', code), name


@pytest.mark.parametrize("name", list_recipes())
def test_a_recipe_names_real_models_and_families_and_survives_being_written_out(name):
    settings = load_recipe(name)
    check_models(settings.train)
    check_families(settings.features)
    assert Settings.parse(settings.model_dump(mode="json"), "") == settings


def test_values_are_yaml_and_leave_their_siblings_alone():
    changes = ["train.models=[xgboost]", "signal.channels=C3", "qc.recording.flat=1e-1"]
    settings = load_recipe("sleep-staging", changes)
    assert settings.train.models == ("xgboost",)
    assert settings.signal.channels == ("C3",)
    assert settings.qc.recording.flat == 0.1
    assert settings.qc.recording.missing == Settings().qc.recording.missing


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("train.candidats=3", "Did you mean 'candidates'"),
        ("trian.seed=3", "Did you mean 'train'"),
        ("train.candidates=0", r"train\.candidates: .*greater than 0"),
        ("train.models=[]", "at least one name"),
        ("signal.band_hz=[1, 80]", "below half of resample_hz"),
        ("train.models=[a", "not YAML"),
        ("train.seed", "KEY=VALUE"),
    ],
)
def test_a_bad_setting_is_named_with_its_remedy(change, message):
    with pytest.raises(InputError, match=message):
        load_recipe("sleep-staging", [change])
