"""The README's commands as printed, from the wheel, on real EEG, for a user without a git identity.

The wheel gets an environment of its own, which borrows the dependencies of this one.
"""

import os
import re
import shutil
import sys
import sysconfig
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import requests

from processes import background, free_port, shell, wait_for

CHECKOUT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def user(tmp_path_factory, real_data):
    """A home folder with recordings and an installed wheel, and the variables of its shell."""
    home = tmp_path_factory.mktemp("wheel") / "my home"
    shutil.copytree(real_data / "wake-deep", home / "my-recordings", copy_function=shutil.copyfile)
    manifest = home / "my-recordings" / "recordings.csv"
    pd.read_csv(manifest)[:4].to_csv(manifest, index=False)
    shutil.copyfile(real_data / "night" / "ucd018.edf", home / "new-night.edf")

    pip, python = (sys.executable, "-m", "pip"), home / "env" / "bin" / "python"
    offline = "--no-deps", "--no-index", "--disable-pip-version-check"
    shell(home, *pip, "wheel", *offline, "--no-build-isolation", CHECKOUT)
    shell(home, sys.executable, "-m", "venv", "--without-pip", "env")
    shell(home, *pip, "--python", python, "install", *offline, *home.glob("*.whl"), PYTHONPATH="")
    [packages] = home.glob("env/lib/*/site-packages")
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    path = os.pathsep.join(map(str, [python.parent, Path(sys.executable).parent, os.defpath]))
    return home, {"HOME": str(home), "PATH": path, "PYTHONPATH": "", "GIT_CONFIG_NOSYSTEM": "1"}


@pytest.fixture(scope="module")
def lab(user):
    home, variables = user
    section = (CHECKOUT / "README.md").read_text().partition("## Your own data")[2]
    shell(home, "bash", "-ec", re.search(r"```sh\n(.*?)```", section, re.DOTALL)[1], **variables)
    return home / "lab"


def test_the_wheel_runs_on_its_own_files_and_is_typed(user):
    home, variables = user
    done = shell(home, "python", "-c", "import somnops; print(somnops.__path__[0])", **variables)
    package = Path(done.stdout.strip())
    assert package.is_relative_to(home)
    assert (package / "py.typed").exists()


def test_the_quick_start_scores_a_new_patient(lab, real_data):
    labels = pd.read_csv(lab / "new-night.tsv", sep="\t")["label"]
    scorer = np.loadtxt(real_data / "night" / "ucd018.txt", dtype=str)
    assert (labels == scorer)[np.isin(scorer, ["W", "N3"])].mean() >= 0.9


def test_the_server_and_the_mlflow_project_give_the_same_labels(user, lab):
    (home, variables), port = user, free_port()
    expected = pd.read_csv(lab / "new-night.tsv", sep="\t")["label"].tolist()
    night, url = home / "new-night.edf", f"http://127.0.0.1:{port}"
    with background(
        lab, "somnops", "serve", "sleep", "--port", port, log=home / "log", **variables
    ):
        wait_for(lambda: requests.get(url).ok)
        answer = requests.post(f"{url}/predict", files={"file": (night.name, night.read_bytes())})
    assert answer.json()["labels"] == expected
    entry = "-e", "predict", "-P", "study=sleep", "-P", f"recording={night}"
    shell(lab, "mlflow", "run", "mlflow_projects", "--env-manager", "local", *entry, **variables)
    assert pd.read_csv(lab / "scores.tsv", sep="\t")["label"].tolist() == expected
