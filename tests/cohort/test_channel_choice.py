import shutil
from types import SimpleNamespace

import edfio
import numpy as np
import pytest

from helpers import noise, write_edf
from somnops.cli import main
from somnops.cohort.survey import survey
from somnops.errors import InputError
from somnops.io.montage import pick_channels
from somnops.settings.overrides import parse_overrides
from somnops.settings.recipes import load_recipe

REFERENTIAL = "F3 F4 C3 C4 O1 O2 A1 A2"


def added(folder, *changes, recipe="sleep-staging"):
    return survey(folder, load_recipe(recipe, changes), parse_overrides(changes))


def cohort(folder, *montages):
    rows = ["path,subject,label"]
    for n, montage in enumerate(montages):
        write_edf(folder / f"s{n}.edf", {name: noise(60) for name in montage.split()})
        rows.append(f"s{n}.edf,s{n},W")
    (folder / "recordings.csv").write_text("\n".join(rows))
    return folder


@pytest.fixture
def montages(real_data):
    return real_data / "exports" / "montages"


@pytest.mark.parametrize(
    ("folder", "eeg", "eog", "emg"),
    [
        ("ucd", ["C3-M2", "C4-M1"], ["Lefteye", "RightEye"], ["EMG"]),
        ("spellings", ["C4-M1"], ["LOC", "ROC"], ["Chin1-Chin2"]),
        ("shhs", ["EEG(sec)", "EEG"], ["EOG(L)", "EOG(R)"], ["EMG"]),
        ("referential", ["C3-M2", "C4-M1"], ["E1-M2", "E2-M2"], ["Chin1-Chin2"]),
        (
            "mass",
            [*REFERENTIAL.split()[:6], "Cz", "Pz"],
            ["EOG Left Horiz"],
            ["EMG Chin1"],
        ),
        ("legs", ["C4-M1"], ["E1-M2"], ["EMG chin"]),
        ("isruc", ["F3-M2", "C3-M2", "C4-M1"], ["LOC-A2", "ROC-A1"], []),
    ],
)
def test_each_montage_gives_its_channels_and_keeps_all_recordings(montages, folder, eeg, eog, emg):
    found = added(montages / folder)
    kinds = {"eeg": eeg, "eog": eog, "emg": emg}
    assert found.channels == {name: kind for kind in kinds for name in kinds[kind]}
    assert not any(finding.problem or finding.warnings for finding in found.findings)


def test_a_named_derivation_is_the_difference_of_its_electrodes(montages):
    found = added(montages / "referential", "signal.channels=[C4-M1]")
    [derived] = pick_channels(found.recordings[0], ["C4-M1"], found.settings.signal).channels
    edf = edfio.read_edf(montages / "referential" / "s1.edf")
    expected = edf.get_signal("C4").data - edf.get_signal("M1").data
    np.testing.assert_allclose(derived.read(), expected, atol=1e-3)
    assert derived.read().std() == pytest.approx(21.2, abs=0.1)
    assert found.taken["EEG"] == "C4-M1 (from C4 minus M1)"


def test_mixed_references_get_a_note_unless_a_derivation_cancels_them(montages):
    assert "CLE and LER" in " ".join(added(montages / "mass").notes)
    derived = added(montages / "mass", "signal.channels=[C3-Cz]")
    assert "CLE" not in " ".join(derived.notes)
    assert not any(finding.problem or finding.warnings for finding in derived.findings)


def test_aliases_name_a_channel_and_give_its_kind(montages):
    found = added(montages / "shhs", "signal.aliases={C4-M1: EEG, C3-M2: [EEG2]}")
    assert [name for name, kind in found.channels.items() if kind == "eeg"] == ["C3-M2", "C4-M1"]
    assert added(montages / "isruc", "signal.aliases={Chin: X1}").channels["Chin"] == "emg"


def test_a_study_of_the_release_finds_the_names_that_it_stored(montages):
    found = survey(montages / "ucd", load_recipe("sleep-staging", ["signal.channels=[C3A2, EMG]"]))
    assert found.channels == {"C3A2": "eeg", "EMG": "emg"}


def test_a_channel_of_unknown_kind_that_is_named_gets_a_note(montages):
    notes = added(montages / "isruc", "signal.channels=[C3-A2, X1]").notes
    assert any("used as EEG" in note and "X1" in note for note in notes)
    said = added(montages / "isruc", "signal.channels=[C3-A2, X1]", "signal.aliases={EMG: X1}")
    assert said.channels["X1"] == "emg"


@pytest.mark.parametrize(
    ("recipe", "changes", "first"),
    [
        ("sleep-staging", [], "F3-M2"),
        ("deep-sleep", ["labels={min_per_stage: 0}"], "F3-M2"),
        ("sleep-staging", ["signal.clean={}"], "F3"),
        ("resting-state", [], "F3"),
    ],
)
def test_only_a_sleep_study_that_does_not_clean_derives(tmp_path, recipe, changes, first):
    found = added(cohort(tmp_path, REFERENTIAL), *changes, recipe=recipe)
    assert (next(iter(found.channels)), len(found.channels)) == (first, 6)


def test_referential_and_bipolar_recordings_share_their_derivations(tmp_path):
    found = added(cohort(tmp_path, "C3 C4 M1 M2", "C3-A2 C4-A1"))
    assert list(found.channels) == ["C3-M2", "C4-M1"]
    assert not any(finding.problem for finding in found.findings)


def test_the_first_electrodes_of_a_geodesic_net_are_no_eyes(tmp_path):
    found = added(cohort(tmp_path, "E1 E2 E3 E4"))
    assert found.channels == dict.fromkeys(["E1", "E2", "E3", "E4"], "eeg")


def test_recordings_that_lack_a_channel_come_with_the_choice_that_keeps_most(tmp_path):
    folder = cohort(tmp_path, *["C3-M2 C4-M1 EMG"] * 4, "C4-M1 EMG")
    notes = " ".join(added(folder).notes)
    assert "1 of 5 recordings lack a chosen channel (C3-M2)" in notes
    assert "'signal.channels=[C4-M1, EMG]' would keep 5" in notes
    with pytest.raises(InputError, match=r"\[C4-M1, EMG\]' would keep 5"):
        added(folder, "signal.channels=[Oz]")


def test_that_choice_is_quoted_for_cmd_on_windows(tmp_path, monkeypatch):
    folder = cohort(tmp_path, *["C3-M2 C4-M1 EMG"] * 4, "C4-M1 EMG")
    monkeypatch.setattr("somnops.files.sys", SimpleNamespace(platform="win32"))
    assert '--set "signal.channels=[C4-M1, EMG]" would keep 5' in " ".join(added(folder).notes)


def test_a_sleep_edf_night_needs_no_settings(real_data, tmp_path):
    for name in ("SC4001E0-PSG.edf", "SC4001EC-Hypnogram.edf"):
        shutil.copyfile(real_data / "sleep-edf" / name, tmp_path / name)
    found = added(tmp_path, "labels.wake_margin_min=30")
    assert found.channels == {"Fpz-Cz": "eeg", "Pz-Oz": "eeg", "EOG horizontal": "eog"}
    assert len(found.label_table()) == 841


def test_a_lone_channel_and_a_cap_are_taken_as_they_were_recorded(real_data):
    assert added(real_data / "wake-deep").channels == {"EEG C": "eeg"}
    cap = added(real_data / "eyes", recipe="resting-state").channels
    assert len(cap) == 19
    assert not any("-" in name for name in cap)


def test_add_prints_what_it_took_as_what(montages, tmp_path, monkeypatch, capsys):
    main(["init", str(tmp_path / "lab")])
    monkeypatch.chdir(tmp_path / "lab")
    main(["add", "ucd", str(montages / "ucd"), "--recipe", "sleep-staging"])
    lines = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    assert "EEG: C3-M2 (from C3A2), C4-M1 (from C4A1)" in lines
    assert "EOG: Lefteye, RightEye" in lines
    assert (
        "Passed over: ECG, Sound, Flow, Sum, ribcage, abdo, BodyPos, Left leg, Right leg" in lines
    )
