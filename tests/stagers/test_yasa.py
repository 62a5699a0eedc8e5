from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression

import somnops
from helpers import noise, recording_of, write_edf
from somnops.errors import InputError
from somnops.io.recording import Annotation
from somnops.models.linear import OffsetLogistic
from somnops.settings.recipes import load_recipe
from somnops.stagers.scope import in_classes, why_not, with_unseen_stages
from somnops.stagers.yasa import STAGES
from somnops.stagers.yasa.features import epoch_features
from somnops.stagers.yasa.staging import Described, sleep_periods


@pytest.fixture(scope="module")
def model():
    return somnops.load_model("yasa")


def scored(model, path, *overrides):
    return model.run(model.open(path, overrides))[0]


@pytest.mark.parametrize(
    ("names", "taken", "is_doubted"),
    [
        ("O1-M2 F4-M1 C3-M2 C4-M1 E2-M2 E1-M2 ECG Chin", "C4-M1 E1-M2 Chin", False),
        ("O2 C3 M1 M2 E1", "C3-M2 E1-M2", False),
        ("Pz-Oz Fpz-Cz", "Fpz-Cz", True),
    ],
)
def test_it_takes_the_central_derivation_or_says_what_else(
    model, tmp_path, names, taken, is_doubted
):
    signals = {name: noise(90, seed=n) for n, name in enumerate(names.split())}
    result = scored(model, write_edf(tmp_path / "a.edf", signals))
    assert list(result.pretrained_channels) == taken.split()
    assert any("instead" in each for each in result.hypnogram.warnings) == is_doubted


def test_a_dead_eeg_gives_way_and_a_dead_eog_is_left_out(model, tmp_path):
    dead = np.r_[noise(30), np.zeros(27000)]
    path = write_edf(tmp_path / "a.edf", {"C4-M1": dead, "C3-M2": noise(300), "E1-M2": dead})
    result, alone = scored(model, path), scored(model, path, "signal.channels=[C3-M2]")
    assert result.pretrained_channels == ["C3-M2"]
    np.testing.assert_array_equal(result.hypnogram.proba, alone.hypnogram.proba)


def test_an_epoch_without_eog_is_scored_by_the_model_for_eeg_alone(model, tmp_path):
    eog = np.r_[np.zeros(6000), noise(240, seed=1)]
    path = write_edf(tmp_path / "a.edf", {"C4-M1": noise(300), "E1-M2": eog})
    both, alone = model.predict(path), model.predict(path, ["signal.channels=[C4-M1]"])
    assert (both.proba == alone.proba).all(axis=1).tolist() == [True] * 2 + [False] * 8


def test_it_warns_of_an_amplitude_that_no_scalp_gives(model):
    usual, high = (model.predict(recording_of(noise(60, std_uv=sd))) for sd in (20, 150))
    assert [any("typical SD" in w for w in each.warnings) for each in (usual, high)] == [
        False,
        True,
    ]


def test_a_long_recording_is_scaled_between_its_lights(model):
    day = recording_of(np.tile(noise(3600), 13))
    lights = Annotation(3600, 0, "Lights off"), Annotation(9 * 3600, 0, "Lights on")
    [note] = [w for w in model.predict(replace(day, annotations=lights)).warnings if "longer" in w]
    assert "between the lights (1.0 to 9.0 h)" in note


def test_each_night_of_two_days_is_found_but_no_nap_and_no_day_of_rem():
    hours = {"W": 3, "REM": 4, "N2": 8, "W ": 6, "N3": 1, "W  ": 9, "N2 ": 7, "W   ": 2}
    stages = np.repeat([STAGES.index(s.strip()) for s in hours], [120 * h for h in hours.values()])
    found = [(each.start / 120, each.stop / 120) for each in sleep_periods(np.eye(5)[stages])]
    np.testing.assert_allclose(found, [(6.5, 15.5), (30.5, 38.5)], atol=0.02)
    assert sleep_periods(np.eye(5)[np.zeros(2000, int)]) == []


def test_a_gain_on_the_features_is_a_gain_on_the_signal():
    epochs = noise(90).reshape(3, -1)
    described = Described(epoch_features(epochs, "eeg"), np.arange(3) * 30.0)
    altered = described.altered(np.arange(3), 2.0, ()).features
    pd.testing.assert_frame_equal(altered, epoch_features(2 * epochs, "eeg"), check_dtype=False)


@pytest.mark.parametrize(
    ("classes", "rename", "expected"),
    [
        (("W", "N3"), "{}", [0.2, 0.8]),
        (("W", "NREM", "REM"), "{}", [0.1, 0.75, 0.15]),
        (("N3", "other"), "{W: other, N1: other, N2: other, REM: other}", [0.4, 0.6]),
        (("W", "N2"), "{N1: W, N3: null, REM: null}", [1 / 3, 2 / 3]),
    ],
)
def test_its_stages_merge_into_a_studys_classes(classes, rename, expected):
    settings = load_recipe("sleep-staging", [f"labels.rename={rename}"])
    assert not why_not(settings, classes, has_signal=True)
    proba = np.array([[0.1, 0.05, 0.3, 0.4, 0.15]])
    np.testing.assert_allclose(in_classes(proba, classes, settings)[0], expected)


def test_it_does_not_apply_to_rodents_tables_or_other_classes():
    people, mice = load_recipe("sleep-staging"), load_recipe("rodent", ["signal.epoch_s=30"])
    assert "species" in why_not(mice, ("W", "NREM", "REM"), has_signal=True, name="yasa")
    assert "table" in why_not(people, STAGES, has_signal=False)
    assert "seizure" in why_not(people, ("W", "seizure"), has_signal=True)
    assert with_unseen_stages(("W", "N2", "REM"), people) == STAGES
    assert with_unseen_stages(("W", "N3"), people) == ("W", "N3")


def test_without_an_offset_the_correction_is_logistic_regression():
    rng = np.random.default_rng(0)
    y = rng.integers(3, size=200)
    x = rng.normal(size=(200, 4)) + np.eye(4)[y]
    ours = OffsetLogistic(C=0.1, tol=1e-12, max_iter=500).fit(x, y)
    with_ones = np.c_[x, np.ones(200)]
    theirs = LogisticRegression(C=0.1, fit_intercept=False, tol=1e-8).fit(with_ones, y)
    np.testing.assert_allclose(ours.predict_proba(x), theirs.predict_proba(with_ones), atol=1e-4)
    nothing_left = OffsetLogistic(C=0.1).fit(x, y, offset=20 * np.eye(3)[y])
    assert np.abs(nothing_left.coef_).max() < 1e-3


def test_an_unknown_model_names_the_three_kinds(tmp_path):
    with pytest.raises(InputError, match=r"a study, human, yasa, .*or a folder"):
        somnops.load_model("yassa", workspace=tmp_path)
    with pytest.raises(InputError, match=r"without export\.json"):
        somnops.load_model(tmp_path)
    with pytest.raises(InputError, match="no alias 'staging'"):
        somnops.load_model("yasa", "staging", tmp_path)
