import json

import edfio
import pytest

from helpers import noise, write_edf
from somnops.cli import main
from somnops.workspace.create import create_workspace


def inspect(capsys, *arguments):
    assert main(["inspect", "--json", *map(str, arguments)]) == 0
    return json.loads(capsys.readouterr().out)


def test_inspect_lists_gaps_and_every_channel(real_data, capsys):
    found = inspect(capsys, real_data / "formats/edf/edfPlusD.edf")
    assert found["gaps"] == [[1, 2], [3, 4], [10, 12], [13, 15], [16, 19]]
    channels = inspect(capsys, real_data / "formats/edf/short_psg.edf")["channels"]
    assert [channel["sfreq"] for channel in channels] == [100] * 3 + [1] * 4
    assert channels[0]["std_uv"] > 1
    assert channels[-1]["std_uv"] is None


def test_inspect_takes_the_epoch_from_the_file_and_codes_from_a_setting(real_data, capsys):
    folder = real_data / "formats/labels"
    found = inspect(capsys, "--labels", folder / "sleepsign.txt")
    assert found["labels"] == {"epoch_s": 10, "counts": {"W": 80}}
    codes = ["--labels", folder / "accusleepy_predicted.csv", "--set", "labels.codes=accusleep"]
    assert sum(inspect(capsys, *codes)["labels"]["counts"].values()) == 5760


@pytest.mark.pipeline
def test_a_bare_folder_gets_a_draft_that_guesses_no_subject(tmp_path, monkeypatch, capsys):
    source, root = tmp_path / "bare", tmp_path / "lab"
    for n in range(2):
        patient = edfio.Patient(name="Ada_Example")
        write_edf(source / f"s1_night{n}.edf", {"C3": noise(60, seed=n)}, patient=patient)
        (source / f"s1_night{n}.txt").write_text("W\nN1\n")
    create_workspace(root)
    monkeypatch.chdir(root)
    assert main(["add", "a", str(source), "--recipe", "sleep-staging", "--set=train.seed=1"]) == 2
    assert (
        "somnops add a data/a --recipe sleep-staging --set train.seed=1" in capsys.readouterr().err
    )
    assert len(list(source.iterdir())) == 4

    draft = root / "data/a/recordings.csv"
    assert main(["add", "a", "data/a", "--recipe", "sleep-staging"]) == 2
    assert "subject" in capsys.readouterr().err
    draft.write_text(draft.read_text().replace(".edf,,", ".edf,s1,"))
    assert main(["add", "a", "data/a", "--recipe", "sleep-staging"]) == 0
    out, err = capsys.readouterr()
    assert "W 2, N1 2" in out
    assert "dvc push" in err
    assert "Ada" not in out + err
