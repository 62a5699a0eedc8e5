"""Studies of few real nights, and labels with faults, from `add` to the gate."""

import json
import shutil

import pandas as pd
import pytest
import requests

import somnops
from helpers import CHEAP, added_study, copy_of, run_stages, set_workers
from processes import background, free_port, shell, wait_for
from somnops.files import read_json
from somnops.orchestration.outcome import outcome
from somnops.settings.overrides import override
from somnops.workspace.params import write_study

LIGHT = ("train.models=[lightgbm, yasa, adapted_yasa]", "train.outer_folds=3")


def cohort(folder, real_data, *rows):
    """Copy each `(recording, labels)` into a folder with a manifest."""
    folder.mkdir()
    lines = ["path,subject,labels"]
    for signal, labels in rows:
        names = [shutil.copyfile(real_data / f, folder / f.split("/")[1]) for f in (signal, labels)]
        lines.append(f"{names[0].name},{names[0].stem[:6]},{names[1].name}")
    (folder / "recordings.csv").write_text("\n".join(lines) + "\n")
    return folder


NIGHT = ("night/ucd018.edf", "night/ucd018.txt")
DAY = ("sleep-edf/SC4001E0-PSG.edf", "sleep-edf/SC4001EC-Hypnogram.edf")


@pytest.fixture(scope="module")
def one_night(tmp_path_factory, real_data):
    folder = tmp_path_factory.mktemp("first")
    shell(folder, "somnops", "init", root := folder / "lab")
    set_workers(root, 1)
    source = cohort(folder / "source", real_data, NIGHT)
    added = shell(root, "somnops", "add", "first", source, "--recipe", "sleep-staging").stdout
    assert "the champion is the pretrained model" in added
    shell(root, "dvc", "repro")
    return root, "\n".join(outcome(root, "first", []))


def test_one_night_puts_the_pretrained_model_in_staging(one_night):
    root, said = one_night
    assert "human, version 1, in staging" in said
    metrics = read_json(root / "build/first/metrics.json")
    assert metrics["accuracy"] == metrics["pretrained"]["accuracy"] > 0.8
    assert pd.read_csv(root / "build/first/label_audit.csv")["finding"].isna().all()
    assert "Vallat" in (root / "build/first/report.html").read_text()


def test_an_exported_model_works_in_three_ways_without_its_workspace(
    one_night, real_data, tmp_path
):
    root, night, folder = one_night[0], real_data / NIGHT[0], tmp_path / "model"
    shell(root, "somnops", "export", "first", "--alias", "staging", "--out", folder)
    assert not any(b"ucd018" in file.read_bytes() for file in folder.rglob("*") if file.is_file())
    expected = somnops.load_model("first", "staging", root).predict(night).labels.tolist()
    assert somnops.load_model(folder).predict(night).labels.tolist() == expected

    traced = {"PYTHONPROFILEIMPORTTIME": "1"}
    done = shell(tmp_path, "somnops", "predict", "model", night, "--out", "a.tsv", **traced)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "pandas" in imported and not {"mlflow", "yasa"} & imported
    assert pd.read_csv(tmp_path / "a.tsv", sep="\t")["label"].tolist() == expected

    for model in ("model", "human"):
        address = f"http://127.0.0.1:{(port := free_port())}"
        with background(tmp_path, "somnops", "serve", model, "--port", port, log=tmp_path / "log"):
            wait_for(lambda address=address: requests.get(f"{address}/health", timeout=60).ok)
            files = {"file": (night.name, night.read_bytes())}
            answer = requests.post(f"{address}/predict", files=files, timeout=120).json()
        assert [each["label"] for each in answer["epochs"]] == expected


def test_two_nights_from_two_labs_are_joined_by_an_alias(tmp_path, real_data):
    source = cohort(tmp_path / "source", real_data, NIGHT, DAY)
    changes = ("signal.channels=[EEG]", "signal.aliases={EEG: [EEG C, EEG Fpz-Cz]}")
    added_study(tmp_path, source, *changes)
    build = run_stages(tmp_path, until="promote", report=False).build
    assert read_json(build.promoted)["outcome"] == "version 1, in staging"
    assert read_json(build.evaluation)["champion"] == "yasa"


@pytest.mark.parametrize(("n_subjects", "n_seeds"), [(3, 3), (6, 1)])
def test_a_small_study_does_about_as_well_as_the_pretrained_model(
    tmp_path, real_data, n_subjects, n_seeds
):
    """With three subjects, the seed alone moves the accuracy by 0.02."""
    source = copy_of(real_data / "wake-deep", tmp_path / "source")
    lines = (source / "recordings.csv").read_text().splitlines()
    (source / "recordings.csv").write_text("\n".join(lines[: n_subjects + 1]))
    settings, gains = added_study(tmp_path, source, *LIGHT).settings, []
    for seed in range(n_seeds):
        write_study(tmp_path, "small", override(settings, [f"train.seed={seed}"]))
        study = run_stages(tmp_path, until="train", first="train" if seed else "ingest")
        results = read_json(study.build.evaluation)
        gains.append(results["accuracy"] - results["pretrained"]["accuracy"])
        assert not any(row["finding"] for row in results["label_audit"])
    assert sum(gains) / n_seeds >= -0.01


def test_faulty_label_files_block_promotion_until_they_are_vouched_for(tmp_path, real_data):
    source = copy_of(real_data / "wake-deep", tmp_path / "source")
    for name, change in {
        "ucd003": lambda codes: [{min(codes): max(codes)}.get(c, min(codes)) for c in codes],
        "ucd007": lambda codes: codes[:1] * 10 + codes[:-10],
        "ucd012": lambda codes: codes[20:] + codes[-1:] * 20,
    }.items():
        file = source / f"{name}.txt"
        file.write_text("\n".join(change(file.read_text().split())) + "\n")
    added_study(root := tmp_path / "lab", source, "train.models=[logistic, yasa]")
    (root / "dvc.yaml").touch()
    build = run_stages(root, until="promote").build
    audit = pd.read_csv(build.label_audit).set_index("recording").dropna(subset="finding")
    faults = audit["finding"][audit["finding"] != "disagrees"].to_dict()
    assert faults == {"ucd003": "codes", "ucd007": "shift", "ucd012": "shift"}
    assert "10 epochs" in audit["detail"]["ucd007"] and "20 epochs" in audit["detail"]["ucd012"]
    assert read_json(build.promoted)["refused_for"] == {"staging": ["labels"]}
    assert "ucd007.txt" in build.report.read_text()

    params = (root / "params.yaml").read_text()
    assert "vouched: []" in params
    vouched = f"vouched: {json.dumps(list(faults))}"
    (root / "params.yaml").write_text(params.replace("vouched: []", vouched))
    run_stages(root, first="promote", until="promote")
    assert read_json(build.promoted)["outcome"] == "version 1, in staging"


@pytest.mark.parametrize("is_measured_in_training", [True, False])
def test_a_first_model_that_loses_to_the_pretrained_one_does_not_score(
    tmp_path, real_data, is_measured_in_training
):
    source = copy_of(real_data / "wake-deep", tmp_path / "source")
    lines = (source / "recordings.csv").read_text().splitlines()
    unlabelled = ",".join(cell if ".txt" not in cell else "" for cell in lines[5].split(","))
    (source / "recordings.csv").write_text("\n".join([*lines[:5], unlabelled]))
    weak = "features.families=[spectral]", "train.features.logistic=sigma_logPower$"
    added_study(tmp_path, source, *CHEAP, *weak, f"train.pretrained={is_measured_in_training}")
    run_stages(tmp_path, until="train")
    params = tmp_path / "params.yaml"
    params.write_text(params.read_text().replace("pretrained: false", "pretrained: true"))
    build = run_stages(tmp_path, first="register", until="score").build
    assert "which it must beat" in read_json(build.promoted)["outcome"]
    assert read_json(build.scoring)["by"] == "yasa (pretrained)"
