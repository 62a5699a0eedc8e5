"""Recordings that are not one file a night."""

import io
import json
import shutil
import zipfile
from datetime import UTC, date, datetime, timedelta

import edfio
import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

import somnops
from helpers import noise, write_edf
from somnops.cli import main
from somnops.cohort.inspection import inspect_files
from somnops.cohort.layouts import unlisted_recordings
from somnops.cohort.layouts.manifest import read_manifest
from somnops.cohort.lights import CohortLights
from somnops.cohort.survey import survey
from somnops.errors import InputError
from somnops.io import _selection
from somnops.io._selection import Selection
from somnops.io.formats import open_recording
from somnops.io.recording import SIMULATED
from somnops.io.uploads import as_file
from somnops.settings.overrides import override
from somnops.settings.sections import Settings, SignalSettings
from somnops.workspace.digests import digest_of

START = datetime(2024, 3, 9, 23, 58)


def part(path, samples, at_s=0, sfreq=100, dated=True, name="C4-M1"):
    start = START + timedelta(seconds=at_s)
    header = {"recording": edfio.Recording(startdate=start.date() if dated else None)}
    return write_edf(path, {name: samples}, sfreq, starttime=start.time(), **header)


def joined(*paths):
    return Selection(tuple((str(path), ()) for path in paths)).open(SignalSettings())


def manifest(folder, text):
    (folder / "recordings.csv").write_text(text)
    return folder


def surveyed(folder, *changes):
    return survey(folder, override(Settings(), changes), [c.partition("=")[0] for c in changes])


@pytest.mark.parametrize("dated", [True, False])
def test_parts_lie_in_true_time_across_midnight(tmp_path, dated):
    whole = noise(300)
    spans = [(0, 60), (60, 130), (200, 300)]
    paths = [
        part(tmp_path / f"{a}.edf", whole[a * 100 : b * 100], a, dated=dated) for a, b in spans
    ]
    found = joined(*(paths[::-1] if dated else paths))
    assert found.segments == ((0, 130), (200, 300))
    expected = np.r_[whole[:13000], whole[20000:]]
    np.testing.assert_allclose(found.channels[0].read(), expected, atol=0.01)
    np.testing.assert_allclose(
        found.channels[0].samples()[5990:13010], expected[5990:13010], atol=0.01
    )


@pytest.mark.parametrize(
    ("second", "message"),
    [
        ({"at_s": 50}, "10 s before"),
        ({"at_s": 0}, "cannot be one recording"),
        ({"at_s": 60, "sfreq": 200}, "100 Hz.*200 Hz"),
        ({"at_s": 60, "name": "O1-M2"}, "differ in their channels"),
    ],
)
def test_parts_that_do_not_fit_are_refused(tmp_path, second, message):
    paths = part(tmp_path / "a.edf", noise(60)), part(tmp_path / "b.edf", noise(60), **second)
    with pytest.raises(InputError, match=message):
        joined(*paths)


@pytest.mark.parametrize(("at_s", "name"), [(0, "C3-M2"), (60, "C4-M1")])
def test_a_simulated_part_marks_the_whole(tmp_path, at_s, name):
    header = {"recording": edfio.Recording(startdate=START.date(), equipment_code=SIMULATED)}
    start = (START + timedelta(seconds=at_s)).time()
    simulated = write_edf(tmp_path / "b.edf", {name: noise(60)}, 100, starttime=start, **header)
    real = part(tmp_path / "a.edf", noise(60))
    assert joined(real, simulated).simulated and not joined(real).simulated


def test_parts_without_one_clock_are_refused(tmp_path):
    local = open_recording(part(tmp_path / "a.edf", noise(60)), SignalSettings())
    for start in (None, datetime.combine(date(2024, 3, 10), START.time(), UTC)):
        with pytest.raises(InputError, match="start times"):
            _selection._end_to_end([local, _selection.replace(local, start=start)])


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (("whole.txt", ""), "W W ? N2 N2 N2"),
        (("whole.txt", "whole.txt"), "W W ? N2 N2 N2"),
        (("a.txt", "b.txt"), "W W ? N2 N2 N2"),
        (("", "b.txt"), "? ? ? N2 N2 N2"),
        (("a.txt", ""), "W W ? ? ? ?"),
    ],
)
def test_labels_of_the_whole_or_of_each_part_land_on_their_signal(tmp_path, cells, expected):
    part(tmp_path / "a.edf", noise(60)), part(tmp_path / "b.edf", noise(90, seed=1), 90)
    for name, text in {"whole": "W W ? N2 N2 N2", "a": "W W", "b": "N2 N2 N2"}.items():
        (tmp_path / f"{name}.txt").write_text(text.replace(" ", "\n"))
    rows = "path,subject,labels,Part of\na.edf,s,{},night 1\nb.edf,s,{},Night 1\n".format(*cells)
    [found] = surveyed(manifest(tmp_path, rows)).findings
    assert (found.recording, " ".join(x or "?" for x in found.labels)) == ("night 1", expected)
    assert not unlisted_recordings(tmp_path, Settings().labels)


def test_files_that_follow_each_other_get_a_note(tmp_path):
    part(tmp_path / "a.edf", noise(60)), part(tmp_path / "b.edf", noise(60), 180)
    found = surveyed(manifest(tmp_path, "path,subject\na.edf,s\nb.edf,s\n")).findings
    assert "follows a.edf after 120 s" in found[1].warnings[0]
    assert not surveyed(manifest(tmp_path, "path,subject\na.edf,s\nb.edf,t\n")).findings[1].warnings


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("a.edf,1,,\na.edf,2,,", "its own channels"),
        ("a.edf,1,EEG_A,\na.edf,2,eeg_a|EMG_B,", "its own channels"),
        ("a.edf,1,,n\nb.edf,2,,n", "another subject"),
        ("a.edf,1,,../n\nb.edf,1,,../n", "plain name"),
        ("a.edf,1,,\nb.edf,2,,a", "lists 'a' again"),
    ],
)
def test_a_manifest_that_contradicts_itself_is_refused(tmp_path, rows, message):
    with pytest.raises(InputError, match=message):
        read_manifest(manifest(tmp_path, f"path,subject,channels,part_of\n{rows}\n"))


@pytest.fixture
def two_mice(real_data, tmp_path):
    folder = tmp_path / "mice"
    shutil.copytree(real_data / "exports/layouts/two_mice", folder, copy_function=shutil.copyfile)
    folder.chmod(0o755)
    table = pd.read_csv(folder / "recordings.csv")
    table["channels"] = [f"EEG_{each[-1]} | NucEMG_{each[-1]}" for each in table["subject"]]
    table.to_csv(folder / "recordings.csv", index=False)
    return folder


def test_each_animal_of_a_file_has_its_own_signal_under_shared_names(two_mice):
    found = surveyed(two_mice, "signal.kinds=[eeg,emg]", "signal.epoch_s=10")
    assert found.channels == {"EEG": "eeg", "EMG": "emg"}
    assert [(f.recording, f.problem) for f in found.findings][:2] == [
        ("pair1_m1A", ""),
        ("pair1_m1B", ""),
    ]
    assert len({digest_of(each) for each in found.findings}) == 4
    theirs = edfio.read_edf(two_mice / "pair1.edf").get_signal("NucEMG_B").data
    np.testing.assert_allclose(found.findings[1].source.channels[1].read(), theirs, atol=1e-3)
    inspected = inspect_files(two_mice / "pair2.edf", None, Settings(), ())
    assert [each["subject"] for each in inspected["recordings"]] == ["m2A", "m2B"]


def test_an_emg_never_stands_in_for_an_eeg(two_mice):
    selection = Selection(((str(two_mice / "pair1.edf"), ("NucEMG_A", "EEG_A")),))
    with pytest.raises(InputError, match="is no EEG"):
        selection.open(SignalSettings(channels=["EEG1", "EMG1"]))


def test_predict_scores_each_animal(two_mice, tmp_path):
    assert (
        main(["predict", "rodent", str(two_mice / "pair1.edf"), "--out", str(tmp_path / "o")]) == 0
    )
    table = pd.read_csv(tmp_path / "o" / "statistics.csv")
    assert table[["recording", "file", "subject"]].values.tolist() == [
        ["pair1_m1A", "pair1.edf", "m1A"],
        ["pair1_m1B", "pair1.edf", "m1B"],
    ]


def test_an_accusleep_folder_is_one_recording_with_its_labels(real_data, tmp_path):
    changes = ["signal.sfreq=128", "signal.unit=V", "signal.epoch_s=2.5"]
    folder, settings = real_data / "exports/layouts/accusleep", override(Settings(), changes)
    for path in (folder, folder / "EMG.mat"):
        found = inspect_files(path, None, settings, ["signal.epoch_s"])
        assert [each["kind"] for each in found["channels"]] == ["eeg", "emg"]
        assert found["labels"]["counts"] == {"W": 15, "NREM": 15, "REM": 10}
    (
        savemat(tmp_path / "EEG.mat", {"EEG": noise(60)}),
        savemat(tmp_path / "EMG.mat", {"EMG": noise(50)}),
    )
    with pytest.raises(InputError, match="same start and length"):
        open_recording(tmp_path, settings.signal)


def zipped(folder):
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        for file in folder.iterdir():
            archive.write(file, f"night/{file.name}")
    return as_file("night.zip", content.getvalue())


def test_a_zmax_folder_is_one_night_in_predict_and_in_a_zip(tmp_path):
    for night in ("mon", "tue"):
        for seed, name in enumerate(("EEG L", "EEG R", "BATT", "dX")):
            part(tmp_path / "in" / night / f"{name}.edf", noise(300, seed=seed), name=name)
    files = sorted(map(str, tmp_path.glob("in/mon/*")))
    for sources in (files, [str(tmp_path / "in" / "tue")]):
        assert main(["predict", "yasa", *sources, "--out", str(tmp_path / "o")]) == 0
    assert pd.read_csv(tmp_path / "o" / "statistics.csv")["recording"].tolist() == ["mon", "tue"]
    with zipped(tmp_path / "in" / "mon") as path:
        [recording] = somnops.load_model("yasa").open(path)
    assert [each.name for each in recording.channels] == ["EEG L", "EEG R"]


def test_a_night_in_three_parts_gets_the_labels_of_the_whole(real_data, tmp_path):
    night = edfio.read_edf(real_data / "night" / "ucd018.edf").signals[0].data
    model, rows = somnops.load_model("human"), ["path,subject,part_of"]
    whole = model.predict(part(tmp_path / "whole.edf", night, sfreq=128)).to_frame()
    for start_s, stop_s in [(0, 8011), (8131, 17000), (17000, 24660)]:
        part(tmp_path / "in" / f"{start_s}.edf", night[start_s * 128 : stop_s * 128], start_s, 128)
        rows.append(f"{start_s}.edf,s,night")
    folder, out = manifest(tmp_path / "in", "\n".join(rows)), tmp_path / "out"
    assert main(["predict", "human", str(folder / "8131.edf"), "--out", str(out)]) == 0
    both = pd.read_csv(out / "night.tsv", sep="\t").merge(whole, on="onset")
    assert len(both) == 817 and (both["label_x"] == both["label_y"]).mean() >= 0.98
    assert json.loads((out / "night-statistics.json").read_text())["gap_min"] == 2.5
    with zipped(folder) as path:
        assert model.open(path)[0].duration_s == 24660


def test_the_lights_are_found_for_epochs_as_short_as_the_four_state_recipes(tmp_path):
    recording = open_recording(part(tmp_path / "a.edf", noise(60)), SignalSettings())
    manifest(tmp_path, "path,subject,lights_off\na.edf,s,20\n")
    marked = CohortLights(Settings().labels).mark(recording, 0.1)
    assert marked.annotations == ((20, 0, "Lights off"),)
