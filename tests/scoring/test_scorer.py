import edfio
import numpy as np
import pandas as pd
import pytest

from helpers import write_edf
from somnops.errors import InputError
from somnops.io.uploads import as_file
from somnops.predict.outputs import score_files
from somnops.scoring.scorer import Scorer


@pytest.fixture
def scorer(trained):
    return Scorer.load(trained.build.model)


@pytest.fixture
def night(small_cohort):
    return small_cohort / "sim02_night1.edf"


def score(scorer, path, *changes):
    return scorer.score(scorer.read(path, changes))


def test_flat_epochs_are_flagged_and_get_no_label(scorer, small_cohort):
    table = score(scorer, small_cohort / "sim01_night2.edf")
    assert table["flag"].iloc[-50:].str.contains("flat").all()
    assert set(table["label"].iloc[-50:]) == {"?"}
    assert set(table["confidence"].iloc[-50:]) == {0}
    assert table["label"].iloc[0] in scorer.card.classes


def test_channel_order_extra_channels_and_other_names_change_nothing(scorer, night, tmp_path):
    edf = edfio.read_edf(night)
    eeg, eog, emg = edf.signals
    extra = edfio.EdfSignal(np.arange(edf.duration * 400) % 7, 400, label="ECG")
    edfio.Edf([emg, extra, eog, eeg]).write(tmp_path / "shuffled.edf")
    pd.testing.assert_frame_equal(score(scorer, tmp_path / "shuffled.edf"), score(scorer, night))

    eeg.label, eog.label, emg.label = "a", "b", "c"
    edfio.Edf([emg, eog, eeg]).write(tmp_path / "renamed.edf")
    renamed = score(scorer, tmp_path / "renamed.edf", "signal.channels=[a, b, c]")
    pd.testing.assert_frame_equal(renamed, score(scorer, night))


def test_frozen_settings_cannot_be_changed(scorer, night):
    with pytest.raises(InputError, match="frozen in the model"):
        score(scorer, night, "signal.epoch_s=20")


def test_one_bad_file_does_not_stop_the_others(scorer, night, tmp_path):
    bad = write_edf(tmp_path / "bad.edf", {"C3": np.arange(3000)})
    with pytest.raises(InputError, match=r"bad\.edf has no channel"):
        list(score_files(scorer, [bad, night], [], tmp_path / "out", study="small", version=1))
    assert len(pd.read_csv(tmp_path / "out" / "sim02_night1.tsv", sep="\t")) == 90


@pytest.mark.parametrize("name", ["../../a.edf", "/tmp/a.edf", "..\\a.edf"])
def test_an_uploads_name_is_never_a_path(name):
    with as_file(name, b"x") as path:
        assert path.name == "a.edf"
        assert path.parent.name.startswith("somnops-")
    assert not path.exists()
