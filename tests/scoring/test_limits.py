from dataclasses import replace

import edfio
import mne
import numpy as np
import pandas as pd
import pytest

from helpers import added_study, run_stages
from somnops.cohort.survey import survey
from somnops.errors import InputError
from somnops.inputs import input_of
from somnops.models.smoothing import Smoother
from somnops.scoring.scorer import Scorer
from somnops.scoring.validation import validate
from somnops.settings.overrides import with_values
from somnops.settings.sections import Settings, SignalSettings


def with_card(scorer, settings=None, **fields):
    fields["settings"] = with_values(scorer.card.settings, settings or {})
    return replace(scorer, card=scorer.card.model_copy(update=fields))


@pytest.fixture(scope="module")
def scorer(trained):
    return Scorer.load(trained.build.model)


@pytest.fixture
def night(small_cohort):
    return small_cohort / "sim02_night1.edf"


@pytest.fixture
def raw(night):
    """EEG, EOG and EMG, in that order."""
    return mne.io.read_raw_edf(night, preload=True, verbose="error")


def test_absent_eog_and_emg_are_scored_as_bad_ones_are_but_flag_no_epoch(scorer, raw):
    whole, absent = scorer.predict(raw), scorer.predict(raw.copy().pick([0]))
    raw.info["bads"] = raw.ch_names[1:]
    np.testing.assert_allclose(absent.proba, scorer.predict(raw).proba, atol=1e-6)
    assert absent.scored.any() and not np.allclose(absent.proba, whole.proba)
    assert not any("missing" in flag or "flat" in flag for flag in absent.flags)
    assert sum("is scored without it" in each for each in absent.warnings) == 2


def test_the_cost_of_a_lost_channel_comes_from_the_card(scorer, raw):
    stress = {"no_eog": 0.71, "no_emg": 0.79, "unchanged": 0.8}
    raw.pick([0, 2])
    _, cost = with_card(scorer, stress=stress).predict(raw).warnings
    assert "71.0% without any EOG, against 80.0% with it" in cost
    assert "was not measured" in with_card(scorer, stress={}).predict(raw).warnings[1]


def test_a_trained_model_knows_its_recordings_length_and_what_a_channel_is_worth(scorer, raw):
    assert scorer.card.median_epochs == 90
    assert "without any EMG, against" in scorer.predict(raw.pick([0, 1])).warnings[1]


def test_missing_eeg_and_a_missing_stand_in_are_refused(scorer, raw):
    with pytest.raises(InputError, match="has no channel 'typo'"):
        scorer.predict(raw, ["signal.channels=[Fpz-Cz, typo, EMG]"])
    with pytest.raises(InputError, match="has no channel 'Fpz-Cz'"):
        scorer.predict(raw.pick([1, 2]))


def test_names_for_the_eeg_alone_leave_the_other_channels_as_they_are(scorer, raw):
    expected = scorer.score_raw(raw)
    raw.rename_channels({raw.ch_names[0]: "C3-M2"})
    pd.testing.assert_frame_equal(scorer.score_raw(raw, ["signal.channels=[C3-M2]"]), expected)
    with pytest.raises(InputError, match="or for its EEG alone: Fpz-Cz"):
        scorer.predict(raw, ["signal.channels=[a, b]"])


def test_eog_does_not_stand_in_for_eeg_when_a_name_is_forgotten(raw):
    model = input_of({"C3": "eeg", "C4": "eeg", "E1": "eog"}, (), Settings())
    with pytest.raises(InputError, match="is EOG, but would stand in for the EEG channel C4"):
        model.open(raw, SignalSettings(channels=raw.ch_names[:2]))


def test_training_excludes_a_recording_without_eog_and_validation_names_it(
    scorer, small_cohort, tmp_path
):
    manifest = pd.read_csv(small_cohort / "recordings.csv")[-2:]
    manifest.to_csv(tmp_path / "recordings.csv", index=False)
    for name in (*manifest["path"], *manifest["labels"].dropna()):
        (tmp_path / name).write_bytes((small_cohort / name).read_bytes())
    file = edfio.read_edf(path := tmp_path / manifest["path"].iloc[0], lazy_load_data=False)
    file.drop_signals([1])
    file.write(path)
    study = with_values(scorer.card.settings, {"signal.channels": list(scorer.card.channels)})
    findings = survey(tmp_path, study).findings
    assert ["has no channel" in each.problem for each in findings] == [True, False]
    eeg_only = with_values(scorer.card.settings, {"signal.channels": ["Fpz-Cz"]})
    warnings = validate(scorer, survey(tmp_path, eeg_only), (), ())["warnings"]
    assert any(f"such as {path.stem}, lack EOG or EMG" in each for each in warnings)


@pytest.fixture(scope="module")
def tabular(tmp_path_factory):
    """A model that scales, trained without crops on four recordings of 120 rows, and one."""
    rng, root = np.random.default_rng(0), tmp_path_factory.mktemp("table")
    y = np.tile(np.repeat([0, 1], 5), 48)
    table = pd.DataFrame({"u": rng.normal(y), "label": np.take(["W", "N2"], y)})
    table = table.assign(recording=np.arange(480) // 120, onset=np.arange(480) % 120 * 30)
    table.assign(subject=table["recording"]).to_csv(root / "a.csv", index=False)
    added_study(root, root / "a.csv", "train.controls=false", "train.crops=0", recipe="table")
    return Scorer.load(run_stages(root, until="train").build.model), table[:120]


def too_short(scorer, rows):
    return " ".join(each for each in scorer.predict(rows).warnings if "usable epoch" in each)


def test_a_recording_under_a_third_of_the_usual_length_gets_a_warning(tabular):
    scorer, rows = tabular
    assert not too_short(scorer, rows[:40])
    warning = too_short(scorer, rows[:39])
    assert "only 39" in warning and "about 120" in warning and "train.crops=1" in warning
    assert "only 10" in too_short(scorer, rows.assign(u=rows["u"][:10]))


def test_a_model_that_does_not_normalise_within_recordings_never_warns(tabular):
    scorer, rows = tabular
    plain = with_card(scorer, {"features.context.scale": False}, features=("u",))
    prepared = scorer.prepare(scorer.open(rows[:5])[0])
    assert scorer.unlike_training(prepared) and not plain.unlike_training(prepared)
    assert with_card(plain, {"features.context.centre": ["u"]}).unlike_training(prepared)


def test_a_model_trained_with_crops_warns_only_below_the_shortest_crop(tabular):
    scorer, rows = with_card(tabular[0], {"train.crops": 0.5}), tabular[1]
    assert not too_short(scorer, rows[:16])
    assert "at least 16" in too_short(scorer, rows[:15])
    assert not too_short(with_card(scorer, median_epochs=20), rows[:15])


def test_an_old_cards_length_is_estimated_from_its_transition_counts(tabular):
    scorer, rows = with_card(tabular[0], median_epochs=None), tabular[1]
    smoother = Smoother([[100, 18], [18, 100]])  # Four recordings of 60 epochs have 236 pairs.
    scorer = replace(scorer, stager=replace(scorer.stager, smoother=smoother))
    assert "about 60" in too_short(scorer, rows[:19]) and not too_short(scorer, rows[:20])


def test_an_old_model_of_sleep_without_a_smoother_is_assumed_to_know_nights(tabular):
    scorer, rows = with_card(tabular[0], median_epochs=None), tabular[1]
    scorer = replace(scorer, stager=replace(scorer.stager, smoother=None))
    assert "Assuming" in too_short(scorer, rows[:79]) and not too_short(scorer, rows[:80])
    assert not too_short(with_card(scorer, classes=("open", "closed")), rows[:10])
