"""From files to a study's results, as the manual goes."""

import re
import shlex
import shutil
from contextlib import chdir
from datetime import time

import edfio
import numpy as np
import pandas as pd
import pytest
from mlflow import MlflowClient
from scipy.signal import resample_poly

import somnops
from helpers import added_study, noise, run_stages, sine, write_edf
from somnops.cli import main
from somnops.io.reviews import COLUMNS
from somnops.simulate.rodent import Mouse, simulate_blocks
from somnops.stages import analyse
from somnops.stages.study import Study
from somnops.workspace.mlflow_store import tracking_uri
from tools.pages import CHECKOUT


def as_the_manual_says(name, folder):
    """Write the page's spreadsheet, and return its command to analyse."""
    page = (CHECKOUT / "docs" / name).read_text("utf-8")
    manifest = re.search("```csv\n(.*?)```", page, re.DOTALL)[1]
    command = re.search("^somnops analyse .*", page, re.MULTILINE)[0]
    folder.mkdir()
    (folder / "recordings.csv").write_text(manifest)
    return command


def test_the_manual_takes_four_days_to_the_zt_figure(tmp_path):
    command = as_the_manual_says("rodents.md", folder := tmp_path / "mice")
    minutes = {"light": [(0, 4), (1, 13), (2, 3)], "dark": [(0, 16), (1, 4)]}
    mice = pd.read_csv(folder / "recordings.csv").drop(columns="start_time")[:4]
    mice.assign(path=mice["subject"] + ".edf").to_csv(folder / "recordings.csv", index=False)
    for n in range(4):
        rng = np.random.default_rng(n)
        mouse, parts = Mouse.draw(rng), {}
        for phase, bouts in minutes.items():
            states = np.repeat([state for state, _ in bouts], [60 * m for _, m in bouts])
            parts[phase] = resample_poly(np.hstack([*simulate_blocks(states, mouse, rng)]), 1, 4, 1)
        day = np.hstack([parts["dark"]] * 6 + [parts["light"]] * 36 + [parts["dark"]] * 30)
        write_edf(folder / f"m{n + 1}.edf", {"EEG": day[0], "EMG": day[1]}, 125, starttime=time(5))
    with chdir(tmp_path):
        assert main(shlex.split(command)[1:]) == 0
    found = somnops.Analysis.load(tmp_path / "results")
    wake_min = found.hours.groupby("zt")["W_min"].mean()
    assert wake_min.tolist() == pytest.approx([12] * 12 + [48] * 12, abs=5)
    assert found.hours["zt"].iloc[0] == 22
    assert found.recordings["light_REM_pct"].tolist() == pytest.approx([15] * 4, abs=4)
    assert set(found.contrasts["b"]) == {"KO"} and found.contrasts["p"].isna().all()
    for name in ("zt-by-genotype", "swa-by-genotype", "nights/m1"):
        assert 'id="dark"' in (found.folder / "figures" / f"{name}.svg").read_text("utf-8")


def test_the_manual_finds_a_planted_rebound_at_its_size(real_data, tmp_path):
    command = as_the_manual_says("analysis.md", folder := tmp_path / "nights")
    night = edfio.read_edf(real_data / "night" / "ucd018.edf").signals[0].data.reshape(-1, 3840)
    labels = somnops.read_hypnogram(real_data / "night" / "ucd018.txt").labels
    first = np.flatnonzero(labels == "N3")[0] - 30
    for n, row in pd.read_csv(folder / "recordings.csv").iterrows():
        part = np.fft.rfft(night[first + n // 2 :][:80].ravel()) * (0.9 + n // 2 / 25)
        is_slow = np.fft.rfftfreq(80 * 3840, 1 / 128) < 4.5
        part[is_slow] *= np.sqrt(1.3) if row["condition"] == "recovery" else 1
        write_edf(folder / row["path"], {"C3-M2": np.fft.irfft(part)}, 128)
    with chdir(tmp_path):
        assert main(shlex.split(command)[1:]) == 0
    found = somnops.Analysis.load(tmp_path / "results")
    nights = found.recordings.set_index("condition")
    assert set(nights["stages_from"]) == {"scored"}
    assert nights["swa_pct_of_baseline"]["recovery"].mean() == pytest.approx(130, abs=5)
    swa = found.contrasts.set_index("measure").loc["swa_uv2"]
    assert (swa["a"], swa["b"], swa["paired"], swa["n_subjects"]) == ("baseline", "recovery", 1, 6)
    assert swa["low"] < 0.3 * nights["swa_uv2"]["baseline"].mean() < swa["high"]
    assert swa["p_holm"] < 0.05
    assert set(found.spindles["recording"]) == set(nights["recording"])
    assert list((found.folder / "figures").glob("*.svg"))
    assert "Kaulen" in (found.folder / "report.html").read_text("utf-8")


@pytest.fixture
def folder(tmp_path):
    rows = ["path;subject;labels;Gruppe;notes;lights_off"]
    for n, subject in enumerate(["007", "007", "=cmd"]):
        channels = {"C4-M1": sine(2, 600, amplitude=40) + noise(600, seed=n, std_uv=2.0)}
        channels["O2-M1"] = noise(600, seed=9 + n)
        write_edf(tmp_path / "in" / f"{n}.edf", dict(sorted(channels.items(), reverse=n == 1)))
        (tmp_path / "in" / f"{n}.txt").write_text("W\n" * 4 + "N2\n" * 12 + "REM\n" * 4)
        rows.append(f"{n}.edf;{subject};{n}.txt;{['NA', 'b', 'b'][n]};<b>x</b>;{'60' * (n == 0)}")
    (tmp_path / "in" / "recordings.csv").write_text("\n".join(rows))
    return tmp_path / "in"


def test_the_manifests_text_stays_text_and_the_order_of_channels_does_not_count(folder):
    found = somnops.analyse(folder, folder.parent / "out", by="gruppe")
    nights = found.recordings
    assert nights["subject"].tolist() == ["007", "007", "=cmd"]
    assert nights["Gruppe"].tolist() == ["NA", "b", "b"]
    assert set(nights["manifest_notes"]) == {"<b>x</b>"}
    assert nights["swa_uv2"].tolist() == pytest.approx([800] * 3, rel=0.02)
    assert nights["time_in_bed_min"].tolist() == [9, 10, 10]
    assert found.contrasts["p"].isna().all()
    assert ",'=cmd," in (found.folder / "recordings.csv").read_text()


def test_a_bad_file_is_named_and_nothing_is_overwritten(folder, capsys):
    before, out = (folder / "recordings.csv").read_text(), folder.parent / "out"
    assert main(["analyse", str(folder), "--out", str(folder)]) == 2
    assert main(["analyse", str(folder), "--out", str(out), "--by", "group"]) == 2
    assert "Gruppe" in capsys.readouterr().err and not out.exists()
    assert (folder / "recordings.csv").read_text() == before
    (folder / "1.edf").write_text("no EDF")
    shutil.copyfile(folder / "0.edf", folder / "2.edf")
    assert main(["analyse", str(folder), "--out", str(out)]) == 2
    found = somnops.Analysis.load(out)
    assert list(found.left_out) == ["1"] and len(found.recordings) == 2
    assert any("same signal" in each for each in found.warnings)


def test_predict_carries_the_manifests_columns(folder):
    for name in ("0.edf", "2.edf"):
        assert main(["predict", "yasa", str(folder / name), "--out", str(folder.parent / "o")]) == 0
    table = pd.read_csv(folder.parent / "o" / "statistics.csv", dtype=str, na_filter=False)
    assert table[["subject", "Gruppe"]].values.tolist() == [["007", "NA"], ["'=cmd", "b"]]


def test_a_study_analyses_each_nights_final_hypnogram_once(small_cohort, tmp_path):
    source = shutil.copytree(small_cohort, tmp_path / "source")
    manifest = pd.read_csv(source / "recordings.csv", dtype=str).assign(site="north")
    manifest.loc[manifest["subject"] == "sim04", "labels"] = ""
    manifest.to_csv(source / "recordings.csv", index=False)
    root = tmp_path / "lab"
    added_study(root, source, "analysis.enabled=true", "labels.wake_margin_min=1")
    study = run_stages(root, until="analyse", report=False)
    found = somnops.Analysis.load(study.build.analysis)
    nights = found.recordings.set_index("recording")
    assert nights["stages_from"].tolist() == ["labelled"] * 3 + ["scored"]
    assert "quality control" in found.left_out["sim01_night2"]
    assert nights["unscored_min"]["sim02_night1"] == 0 and found.simulated
    scored = pd.read_csv(study.build.scored / "statistics.csv").iloc[0]
    assert scored["site"] == "north"
    assert scored["total_sleep_min"] == nights["total_sleep_min"]["sim04_night1"]
    client = MlflowClient(tracking_uri(root))
    experiment = client.get_experiment_by_name("small").experiment_id
    [run] = client.search_runs([experiment], "tags.analysis != ''")
    assert "contrasts.csv" in [each.path for each in client.list_artifacts(run.info.run_id)]

    (study.data / "reviews").mkdir(exist_ok=True)
    decisions = [f"{30 * n}\t30\tREM\tassisted\tann" for n in range(90)]
    text = "\n".join(["\t".join(COLUMNS[:5]), *decisions, ""])
    (study.data / "reviews" / "sim02_night1.tsv").write_text(text)
    (root / "dvc.yaml").touch()
    with chdir(root):
        night = somnops.analyse("small", tmp_path / "now").recordings.iloc[1]
    assert (night["stages_from"], night["REM_duration_min"]) == ("reviewed", 45)
    assert analyse.run(Study(root, "small")) == "1 computed, 3 reused"
