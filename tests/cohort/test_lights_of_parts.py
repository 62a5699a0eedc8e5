"""The lights in the label files of a recording's parts."""

from pathlib import Path

import pandas as pd
import pytest

from helpers import noise
from somnops.cohort.layouts.manifest import read_manifest
from somnops.cohort.lights import CohortLights
from somnops.settings.sections import LabelSettings, SignalSettings

SFREQ = 8  # So slow that timestamps are not believed without signal.sfreq.
READING = SignalSettings(sfreq=SFREQ)
LIGHTS = ((10, 0, "Lights off"), (170, 0, "Lights on"))


@pytest.fixture
def folder(tmp_path):
    for name, start, mark in (("a", "23:00", "10,0,Lights off"), ("b", "23:02", "50,0,Lights on")):
        times = pd.date_range(f"2024-03-09 {start}", periods=60 * SFREQ, freq="125ms")
        signal = pd.DataFrame({"timestamp": times, "C4-M1": noise(60)[: len(times)]})
        signal.to_csv(tmp_path / f"{name}.csv", index=False)
        (tmp_path / f"{name}.txt").write_text(f"onset,duration,label\n0,30,W\n30,30,N2\n{mark}\n")
    rows = "path,subject,labels,part_of\na.csv,s,a.txt,night\nb.csv,s,b.txt,night\n"
    (tmp_path / "recordings.csv").write_text(rows)
    return tmp_path


def marked(folder, reading=READING):
    recording = read_manifest(folder)[0].selection.within(folder).open(READING)
    return CohortLights(LabelSettings(), reading).mark(recording, 30)


def test_parts_are_opened_again_as_the_user_said_to_read_them(folder):
    recording = marked(folder)
    assert recording.annotations == LIGHTS and not recording.warnings


def test_a_relative_path_gives_the_same_lights(folder, monkeypatch):
    monkeypatch.chdir(folder.parent)
    assert marked(Path(folder.name)).annotations == LIGHTS


def test_lights_that_cannot_be_placed_are_not_lost_in_silence(folder):
    recording = marked(folder, SignalSettings())
    assert not recording.annotations
    assert "lights in its manifest or label file are not used" in recording.warnings[-1]
    assert "signal.sfreq" in recording.warnings[-1]
    (folder / "b.txt").write_text("7\n8\n")
    assert "not used. b.txt" in marked(folder).warnings[-1]


def test_unreadable_labels_are_no_warning_if_no_file_has_lights(folder):
    (folder / "a.txt").write_text("W\nN2\n")
    (folder / "b.txt").write_text("7\n8\n")
    recording = marked(folder)
    assert not recording.annotations and not recording.warnings
