import inspect
import re
from pathlib import Path

import pytest

import somnops
from somnops.errors import InputError
from somnops.features import check_families
from somnops.models.catalogue import check_models
from somnops.settings.base import Section
from somnops.settings.overrides import parse_overrides
from somnops.settings.recipes import list_recipes, load_recipe
from somnops.settings.sections import ContextSettings, Settings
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


@pytest.mark.parametrize("recipe", list_recipes())
def test_a_mapping_for_a_section_changes_only_its_keys(recipe):
    expected = load_recipe(recipe).model_dump()
    expected["qc"]["recording"]["flat"] = 0.3
    for change in ("qc.recording={flat: 0.3}", "qc={recording: {flat: 0.3}, epoch: {}}"):
        assert load_recipe(recipe, [change]).model_dump() == expected


def test_a_mapping_leaves_the_other_keys_open_to_the_survey():
    assert parse_overrides(["signal={epoch_s: 20}"]) == {"signal.epoch_s": 20}


def test_recording_limits_that_a_file_leaves_out_take_their_own_defaults():
    limits = Settings.parse({"qc": {"recording": {"flat": 0.3}}}, "").qc.recording
    assert limits == Settings().qc.recording.model_copy(update={"flat": 0.3})


def test_a_context_and_a_mapping_of_values_are_replaced_whole():
    def features(change):
        return load_recipe("sleep-staging", [change]).features

    assert features("features.context={}").context == ContextSettings()
    assert features("features.context={scale: true}").context == ContextSettings(scale=True)
    assert features("features={bands: {all: [1, 30]}}").bands == {"all": (1, 30)}


def test_cleaning_is_turned_on_and_off_by_the_last_override():
    on, off = "signal.clean={remove: []}", "signal.clean=null"
    assert load_recipe("sleep-staging", ["signal.clean={}"]).signal.clean.remove
    assert load_recipe("sleep-staging", [on, off]).signal.clean is None
    assert load_recipe("sleep-staging", [on, off, on]).signal.clean.remove == ()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("train.candidats=3", "Did you mean 'candidates'"),
        ("qc.recording={flot: 0.3}", "Did you mean 'flat'"),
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
