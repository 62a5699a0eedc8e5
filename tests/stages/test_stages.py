import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from helpers import new_study, run_stages
from somnops.errors import InputError
from somnops.evaluation.splits import load_folds, save_folds
from somnops.files import read_json
from somnops.stagers import find_stager
from somnops.stagers.scope import in_classes
from somnops.stages.dataset import read_dataset
from somnops.stages.outputs import training_members
from somnops.stages.stagers import stage_excerpt, stage_members, stored_recording
from somnops.stages.study import Study


def test_the_broken_night_is_excluded_with_its_reason(trained):
    qc = pd.read_csv(trained.build.qc).set_index("recording")
    assert qc.index[~qc["kept"]].tolist() == ["sim01_night2"]
    assert "Flat signal" in qc.loc["sim01_night2", "reason"]
    assert "sim01_night2" not in set(pd.read_parquet(trained.build.predictions)["recording"])


def test_the_headline_figures_come_from_the_champions_rows(trained):
    metrics = read_json(trained.build.metrics)
    rows = pd.read_parquet(trained.build.predictions).query("model == 'champion'")
    assert metrics["accuracy"] == pytest.approx((rows["label"] == rows["predicted"]).mean())
    assert (metrics["n_subjects"], metrics["n_epochs"]) == (4, len(rows))


def test_simulated_data_is_marked(trained):
    assert read_json(trained.build.metrics)["simulated"]
    assert "Simulated data" in trained.build.report.read_text()


def test_each_explained_row_was_held_out_in_its_fold(trained):
    keys = ["recording", "onset", "fold"]
    explained = pd.read_parquet(trained.build.shap)[keys].drop_duplicates()
    held_out = pd.read_parquet(trained.build.predictions)[keys].drop_duplicates()
    assert len(explained.merge(held_out)) == len(explained) == 20


def test_explain_reads_the_folds_that_train_stored(tmp_path, trained):
    study = Study(shutil.copytree(trained.root, tmp_path / "copy"), "small")
    rows = read_dataset(study).rows[["recording", "onset"]]
    folds = [replace(fold, test=fold.test[:2]) for fold in load_folds(study.build.splits)]
    save_folds(folds, len(rows), study.build.splits)
    run_stages(study.root, first="explain", until="explain")
    explained = pd.read_parquet(study.build.shap)[["recording", "onset"]].drop_duplicates()
    assert explained.to_numpy().tolist() == [list(rows.iloc[n]) for f in folds for n in f.test]


def test_a_broken_cohort_stops_before_training_and_says_why(tmp_path, small_cohort):
    new_study(tmp_path, small_cohort, "qc.max_lost=0.1", "qc.min_subjects_per_class=5")
    with pytest.raises(InputError, match=r"(?s)qc\.max_lost.*Too rare: N1, N2"):
        run_stages(tmp_path, until="qc")
    assert (tmp_path / "build" / "small" / "qc.csv").exists()


def test_a_label_for_the_whole_recording_covers_all_its_epochs(tmp_path, small_cohort):
    data = new_study(tmp_path, small_cohort)
    rows = [f"sim0{n}_night1.edf,00{n},{'rested' if n % 2 else 'tired'}" for n in range(1, 5)]
    (data / "recordings.csv").write_text("\n".join(["path,subject,label", *rows]))
    study = run_stages(tmp_path, until="ingest")
    counts = pd.read_parquet(study.build.labels)["label"].value_counts()
    assert counts.to_dict() == {"rested": 180, "tired": 180}
    assert study.cohort.members[0].subject == "001"


def test_training_again_gives_the_same_model(tmp_path, trained):
    root = shutil.copytree(trained.root, tmp_path / "copy")
    again = run_stages(root, first="train", until="train")
    assert read_json(again.build.model / "card.json") == read_json(
        trained.build.model / "card.json"
    )


def test_a_stagers_excerpt_is_kept_for_just_its_rows_gain_and_channels(tmp_path, trained):
    study = Study(shutil.copytree(trained.root, tmp_path / "lab"), "small")
    member, classes = training_members(study)[0], read_dataset(study).classes
    folder = stage_members(study, training_members(study), "yasa", classes)[1][member.recording]
    stager, prepared = find_stager("yasa"), stored_recording(study, member)
    stager.staged(prepared)
    rows = np.arange(10, 50)
    for case in [(rows, 1.0, ()), (rows + 1, 1.0, ()), (rows, 0.3, ()), (rows, 1.0, ["eog"])] * 2:
        direct = in_classes(stager.stage_excerpt(prepared, *case), classes, study.settings, stager)
        kept = stage_excerpt(study, member, "yasa", folder, classes, *case)
        np.testing.assert_allclose(kept, direct, atol=1e-6)
    n_kept = len(list(folder.glob("*/*.npy")))
    stage_members(study, training_members(study), "yasa", classes)
    assert len(list(folder.glob("*/*.npy"))) == n_kept >= 4
