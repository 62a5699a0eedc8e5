import logging
from collections import Counter
from dataclasses import replace

import edfio
import mne
import numpy as np
import pandas as pd
import pytest

from helpers import added_study, run_stages, write_edf
from somnops import Channel
from somnops.errors import InputError
from somnops.inputs import signal
from somnops.io.formats import edf
from somnops.io.uploads import as_file
from somnops.predict.outputs import score_files
from somnops.scoring.scorer import Scorer
from somnops.settings.overrides import with_values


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
    file = edfio.read_edf(night)
    eeg, eog, emg = file.signals
    extra = edfio.EdfSignal(np.arange(file.duration * 400) % 7, 400, label="ECG")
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


def test_a_file_and_a_raw_give_the_hypnogram_that_the_table_shows(scorer, night):
    hypnogram = scorer.predict(night)
    pd.testing.assert_frame_equal(hypnogram.to_frame(), scorer.score_file(night))
    assert (hypnogram.start, set(hypnogram.source)) == (scorer.read(night).start, {"model"})
    raw = mne.io.read_raw_edf(night, verbose="error")
    assert scorer.predict(raw).compare(hypnogram)["accuracy"] == 1
    assert scorer.channels[0] == Channel("Fpz-Cz", "eeg")
    with pytest.raises(InputError, match="path or an MNE Raw, got ndarray"):
        scorer.predict(raw.get_data())


def test_each_channel_is_decoded_once_and_the_flags_are_computed_once(scorer, night, monkeypatch):
    calls = Counter()

    def count(module, name):
        function = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *given: calls.update([name]) or function(*given))

    count(edf, "_samples")
    count(signal, "flag_epochs")
    scorer.predict(night)
    assert calls == {"_samples": len(scorer.channels), "flag_epochs": 1}


def test_a_model_of_merged_stages_counts_them_as_sleep(scorer, night):
    rename = {"N1": "a", "N2": "b", "N3": "c", "REM": "d"}
    settings = with_values(scorer.card.settings, {"labels.rename": rename})
    classes = tuple(rename.get(name, name) for name in scorer.card.classes)
    card = scorer.card.model_copy(update={"classes": classes, "settings": settings})
    asleep_min = scorer.predict(night).statistics()["total_sleep_min"]
    assert (
        replace(scorer, card=card).predict(night).statistics()["total_sleep_min"] == asleep_min > 0
    )


@pytest.fixture(scope="module")
def tabular(tmp_path_factory):
    """A model of a table, and two of that table's recordings."""
    rng, root = np.random.default_rng(0), tmp_path_factory.mktemp("table")
    y = np.tile(np.repeat([0, 1, 0, 1], 10), 4)
    table = pd.DataFrame(rng.normal(size=(160, 2)) + y[:, None], columns=["u", "v"])
    table = table.assign(recording=np.repeat(range(4), 40), onset=np.tile(range(0, 1200, 30), 4))
    table.assign(subject=table["recording"], label=np.take(["W", "N2"], y)).to_csv(root / "a.csv")
    added_study(root, root / "a.csv", "train.controls=false", recipe="table")
    return Scorer.load(run_stages(root, until="train").build.model), table[:80]


def test_a_frames_rows_are_scored_in_time_order_as_a_files_are(tabular, tmp_path):
    scorer, rows = tabular
    rows.to_csv(tmp_path / "a.csv")
    shuffled = rows.sample(frac=1, random_state=0).sort_values("recording", kind="stable")
    table = scorer.score_table(shuffled.assign(notes="text"))
    assert table["recording"].tolist() == rows["recording"].tolist()
    expected = scorer.score_file(tmp_path / "a.csv")
    pd.testing.assert_frame_equal(table.iloc[:, 1:], expected.iloc[:, 1:])
    assert list(scorer.predict(shuffled[:40]).labels) == list(table["label"][:40])


def test_a_frame_that_has_drifted_is_scored_with_a_warning(tabular, caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("somnops"), "handlers", [caplog.handler])
    scorer, rows = tabular
    scorer.score_table(rows)
    assert "unlike" not in caplog.text
    scorer.score_table(rows.assign(u=rows["u"] + 50))
    assert "1: The table is unlike the training data" in caplog.text


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda rows: rows.drop(columns="u"), "lacks 1 of the model's features: u"),
        (lambda rows: rows.assign(onset=0), "repeats 0 within one recording"),
        (lambda rows: rows.assign(v="high"), "'high', which is not a number"),
    ],
)
def test_a_frame_that_cannot_be_scored_gets_a_message(tabular, change, message):
    with pytest.raises(InputError, match=message):
        tabular[0].score_table(change(tabular[1]))
