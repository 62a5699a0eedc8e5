"""BIDS folders: inheritance, triggers, acquisitions, people, and what holds for one data set."""

import json
import shutil
import tempfile
from datetime import time
from pathlib import Path

import pytest

from helpers import copy_of, noise, run_stages, write_edf
from somnops.cohort.layouts.bids import read_people
from somnops.cohort.survey import survey
from somnops.errors import InputError
from somnops.io.formats import open_recording
from somnops.io.labels import read_labels
from somnops.io.uploads import as_file, as_upload
from somnops.settings.overrides import parse_overrides
from somnops.settings.recipes import load_recipe
from somnops.settings.sections import LabelSettings, SignalSettings
from somnops.workspace.add import add_study
from somnops.workspace.digests import digest_of
from somnops.workspace.template import create_workspace

CODES = "labels.codes={0: W, 1: N1, 2: N2, 3: N3, 4: REM, 8: null, -2: null}"
HUMAN = ["W", "N1", "N2", "N3", "REM", None]
HALVES = ["W"] * 10 + ["N2"] * 10
HEADBAND = "sub-1/eeg/sub-1_task-Sleep_acq-headband"


@pytest.fixture
def bids(real_data, tmp_path):
    return lambda name: copy_of(real_data / "exports/bids" / name, tmp_path / name)


def surveyed(folder, *changes, recipe="sleep-staging"):
    return survey(folder, load_recipe(recipe, changes), parse_overrides(changes))


def describe(folder, **description):
    (folder / "dataset_description.json").write_text(json.dumps(description))


def record_headband(folder, start, duration_s=180):
    signals = {"HB_1": noise(duration_s, seed=1), "HB_2": noise(duration_s, seed=2)}
    path = folder / f"{HEADBAND}_eeg.edf"
    write_edf(path, signals, starttime=start)
    content = path.read_bytes()
    original = (folder / "sub-1/eeg/sub-1_task-Sleep_acq-psg_eeg.edf").read_bytes()
    path.write_bytes(content[:88] + original[88:176] + content[176:])  # The same date.


def test_events_are_inherited(bids):
    assert surveyed(bids("inherited_events")).findings[0].labels == HALVES


def test_inherited_channels_apply_and_are_copied_and_hashed(bids, monkeypatch):
    monkeypatch.chdir(bids("inherited_channels").parent)
    table = Path("inherited_channels/task-sleep_channels.tsv")
    found = surveyed(table.parent)
    kinds = [(each.kind, each.bad) for each in found.recordings[0].channels]
    assert kinds == [("eeg", False), ("other", False), ("eeg", True)]
    assert found.findings[0].labels == HALVES
    assert table in found.files
    before = digest_of(found.findings[0])
    table.write_text(table.read_text().replace("bad", "n/a"))
    found = surveyed(table.parent)
    assert not found.recordings[0].channels[2].bad
    assert digest_of(found.findings[0]) != before


def test_one_file_sees_inherited_sidecars_and_the_nearest_wins(bids, monkeypatch):
    folder = bids("inherited_channels")
    (folder / "eeg.json").write_text('{"RecordingDuration": 900}')
    monkeypatch.chdir(folder / "sub-1/eeg")
    path = Path("sub-1_task-sleep_eeg.edf")
    path.with_suffix(".json").write_text("{}")
    recording = open_recording(path, SignalSettings())
    assert recording.channels[2].bad
    assert "eeg.json says 900 s" in recording.warnings[0]
    with as_file(*as_upload(recording.files)) as upload:
        assert open_recording(upload, SignalSettings()).channels[2].bad
    (folder / "sub-1/sub-1_channels.tsv").write_text("name\tstatus\nA\tbad\n")
    assert [c.bad for c in open_recording(path, SignalSettings()).channels] == [True, False, False]


def test_an_upload_inherits_nothing_from_outside_its_folder(bids, monkeypatch):
    path = bids("inherited_channels") / "sub-1/eeg/sub-1_task-sleep_eeg.edf"
    monkeypatch.setattr(tempfile, "tempdir", str(path.parents[1]))
    with as_file(path.name, path.read_bytes()) as upload:
        assert open_recording(upload, SignalSettings()).files == (upload,)


@pytest.mark.parametrize("trigger", ["S  1", "S1", "NR"])
@pytest.mark.parametrize("recipe", ["resting-state", "deprivation", "four-state"])
def test_triggers_are_no_stages_and_sessions_keep_neutral_names(bids, recipe, trigger):
    folder = bids("triggers")
    for events in folder.rglob("*_events.tsv"):
        events.write_text(events.read_text().replace("S  1", trigger))
    labels = surveyed(folder, "signal.epoch_s=10", recipe=recipe).label_table()["label"]
    assert set(labels) == {"ses-1_task-rest", "ses-2_task-rest"}


def test_ses_1_is_rested_in_ds004902_unless_the_user_says_otherwise(bids, real_data):
    folder = bids("triggers")
    shutil.copyfile(
        real_data / "ds004902/dataset_description.json", folder / "dataset_description.json"
    )
    for changes, classes in [
        ([], {"rested", "deprived"}),
        (["labels.rename.ses-2=tired"], {"rested", "tired"}),
        (["labels.rename={}"], {"ses-1_task-rest", "ses-2_task-rest"}),
    ]:
        found = surveyed(folder, *changes, recipe="resting-state")
        assert set(found.label_table()["label"]) == classes


@pytest.mark.parametrize(
    ("changes", "used"),
    [
        ([], "psg"),
        (["labels.acquisition=headband"], "headband"),
        (["signal.channels=[HB_1]", "labels.column=stage_hum"], "headband"),
    ],
)
def test_a_night_counts_once_and_has_the_human_labels(bids, changes, used):
    folder = bids("repeat_people")
    found = surveyed(folder, CODES, *changes)
    assert found.settings.labels.acquisition == used
    assert [each.subject for each in found.findings] == ["sub-1", "sub-1", "sub-3"]
    assert all(used in each.recording and each.labels == HUMAN for each in found.findings)
    assert set(folder.rglob("*.edf")) <= set(found.files)


def test_a_headband_that_starts_later_takes_neither_scoring(bids):
    record_headband(folder := bids("repeat_people"), time(23, 56))
    first, second, _ = surveyed(folder, CODES, "labels.acquisition=headband").findings
    assert "not known to start with" in first.problem
    assert second.labels == HUMAN


def test_ds005555_needs_no_settings_and_its_recordings_start_together(bids):
    record_headband(folder := bids("repeat_people"), time(23, 55, 20))
    describe(folder, Name="The Bitbrain Open Access Sleep (BOAS) dataset")
    assert surveyed(folder, "labels.acquisition=headband").findings[0].labels == HUMAN


def test_acquisitions_that_follow_each_other_are_not_one_night(bids):
    record_headband(folder := bids("repeat_people"), time(20, 0))
    findings = surveyed(folder, CODES, "signal.channels=[PSG_F3]").findings
    assert len(findings) == 4
    assert (findings[0].scored_by, findings[0].labels) == ("model", [])


def test_a_misspelt_acquisition_is_refused(bids):
    with pytest.raises(InputError, match=r"no night has hedband.*headband"):
        surveyed(bids("repeat_people"), CODES, "labels.acquisition=hedband")


def test_a_study_without_the_setting_keeps_all_acquisitions_and_warns(bids):
    changes = [CODES, "labels.column=stage_ai", "signal.channels=[PSG_F3]"]
    findings = survey(bids("repeat_people"), load_recipe("sleep-staging", changes)).findings
    assert len(findings) == 6
    assert any("counts twice" in text for text in findings[1].warnings)
    assert any("a model's labels" in text for text in findings[1].warnings)


def test_a_models_scoring_is_a_last_resort_and_never_silent(tmp_path):
    path = tmp_path / "sub-1_events.tsv"
    levels = {"0": "Wake", "1": "NonREM sleep stage 1 (N1)", "8": "PSG disconnections"}
    path.with_suffix(".json").write_text(json.dumps({"stage_hum": {"Levels": levels}}))
    path.write_text("onset\tduration\tstage_ai\tstage_hum\n0\t30\tN2\t1\n30\t30\tN2\t8\n")
    assert [span.label for span in read_labels(path, LabelSettings()).spans] == ["N1", None]
    path.write_text("onset\tduration\tstage_ai\n0\t30\tN2\n")
    assert "a model's scoring" in read_labels(path, LabelSettings()).warnings[0]


def test_another_column_of_people_is_named_in_a_warning_and_can_be_set(bids):
    folder = bids("repeat_people")
    (folder / "participants.tsv").write_text(
        "participant_id\tsex\tlab_id\nsub-1\tF\tn/a\nsub-2\tF\tb\nsub-3\tM\tb\nn/a\tn/a\tn/a\n"
    )
    found = surveyed(folder, CODES)
    assert len({each.subject for each in found.findings}) == 3
    assert ["person_column=lab_id" in text for text in found.findings[0].warnings] == [True]
    found = surveyed(folder, CODES, "labels.person_column=lab_id")
    assert [each.subject for each in found.findings] == ["sub-1", "sub-2", "sub-2"]
    assert "does not say who sub-1 is" in found.findings[0].warnings[0]
    with pytest.raises(InputError, match=r"'labs_id' is not in .*lab_id"):
        surveyed(folder, CODES, "labels.person_column=labs_id")
    (folder / "participants.tsv").write_text("participant_id\tlab id\nsub-1\tb\nsub-2\tb\n")
    assert "--set 'labels.person_column=lab id'," in read_people(folder, None).warnings[0]


def test_people_stay_grouped_after_add_without_their_personal_fields(bids, tmp_path):
    source, root = bids("repeat_people"), tmp_path / "workspace"
    (source / "participants.tsv").write_text(
        "participant_id\tpid\tage\nsub-1\tH77\t61\nsub-2\tH77\t62\nsub-3\tH88\t35\nsub-4\tH88\t36\n"
    )
    create_workspace(root)
    add_study(root, "small", source, "sleep-staging", [CODES])
    data = root / "data/small"
    table = data / "participants.tsv"
    assert not any(text in table.read_text() for text in ("H77", "61", "age"))

    for new in ("sub-4", "sub-5"):
        (data / new / "eeg").mkdir(parents=True)
        for file in (source / "sub-3/eeg").iterdir():
            shutil.copyfile(file, data / new / "eeg" / file.name.replace("sub-3", new))
    members = run_stages(root, until="ingest").cohort.members
    assert [each.subject for each in members] == ["sub-1", "sub-1", "sub-3", "sub-3", "sub-5"]
    assert "does not say who sub-5 is" in members[-1].warnings[0]

    rows = table.read_text()
    table.write_text(f"{rows}sub-5\tsub-2\n")
    assert run_stages(root, until="ingest").cohort.members[-1].subject == "sub-1"
    table.write_text(f"{rows}sub-5\tH77\n")
    with pytest.raises(InputError, match="sub-5 is no subject of an earlier row"):
        run_stages(root, until="ingest")

    part = bids("inherited_channels") / "sub-1"
    (part / "recordings.csv").write_text("path,subject,label\neeg/sub-1_task-sleep_eeg.edf,a,W\n")
    with pytest.raises(InputError, match=r"channels\.tsv applies .* but lies outside"):
        add_study(root, "part", part, "sleep-staging", [])
