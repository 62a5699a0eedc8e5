import shutil

import pytest

import somnops
from helpers import new_study, run_stages
from somnops.errors import InputError
from somnops.files import read_json
from somnops.promotion.aliases import promote
from somnops.promotion.validation import validate_on
from somnops.registry.store import Registry
from somnops.settings.sections import Settings
from somnops.simulate.cohort import write_sleep_cohort
from somnops.workspace.mlflow_store import follow_move
from somnops.workspace.params import write_study

pytestmark = [pytest.mark.pipeline, pytest.mark.xdist_group("trained")]


@pytest.fixture(scope="module")
def root(tmp_path_factory, trained):
    root = shutil.copytree(trained.root, tmp_path_factory.mktemp("registry") / "copy")
    (root / "dvc.yaml").touch()
    run_stages(root, first="register", until="promote")
    return root


@pytest.fixture
def registry(root):
    return Registry(root, "small")


def test_a_rerun_registers_nothing_new_and_leaves_a_persons_choice_alone(registry):
    promote(registry, "production", None)
    registry.client.delete_registered_model_alias("small", "staging")
    run_stages(registry.root, first="register", until="promote")
    assert list(registry.versions()) == [1]
    assert registry.aliases() == {"champion": 1, "production": 1}


def test_a_moved_workspace_still_loads_its_models(registry, tmp_path):
    moved = registry.root.rename(tmp_path / "moved here")
    try:
        assert somnops.load_model("small", "champion", moved).card.model == "logistic"
    finally:
        follow_move(moved.rename(registry.root))


def test_external_validation_leaves_out_the_subjects_seen_in_training(registry):
    write_sleep_cohort(registry.root / "data" / "other", n_subjects=6, hours=0.75, broken=False)
    write_study(registry.root, "other", Settings())
    summary = validate_on(registry, "champion", "other", [])
    assert summary["n_subjects"] == 2
    assert "sim01, sim02, sim03, sim04" in summary["warnings"][0]
    assert summary["kappa"] > 0.4
    [run] = registry.client.search_runs([registry.experiment_id()], "tags.protocol = 'external'")
    assert run.data.metrics["kappa"] == summary["kappa"]
    with pytest.raises(InputError, match="trained on all of its subjects"):
        validate_on(registry, "champion", "small", [])


def test_a_leaky_result_is_tagged_once_and_never_registered(tmp_path, small_cohort):
    new_study(tmp_path, small_cohort, "train.protocol=epoch")
    run_stages(tmp_path, until="register")
    study = run_stages(tmp_path, first="register", until="promote")
    registry = Registry(tmp_path, "small")
    runs = registry.client.search_runs([registry.experiment_id()])
    assert sorted(run.info.run_name for run in runs) == ["logistic", "small (simulated) (leaky)"]
    assert registry.describe() == []
    assert "not registered" in read_json(study.build.promoted)["outcome"]
