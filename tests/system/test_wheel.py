"""The README's and the tutorial's commands as printed, from the wheel, without a git identity.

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
from playwright.sync_api import expect

from processes import FRESH, background, free_port, shell, wait_for

CHECKOUT = Path(__file__).parents[2]
DRAWN = re.compile(r"\d")


@pytest.fixture(scope="module")
def user(tmp_path_factory, real_data):
    """A home folder with recordings and an installed wheel, and the variables of its shell."""
    home = tmp_path_factory.mktemp("wheel") / "my home"
    shutil.copytree(real_data / "wake-deep", home / "my-recordings", copy_function=shutil.copyfile)
    manifest = home / "my-recordings" / "recordings.csv"
    pd.read_csv(manifest)[:4].assign(condition=list("aabb")).to_csv(manifest, index=False)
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
    *_, one_night, results, loop = blocks("README.md")
    # The tutorial's test reviews. Without a review, a second run has nothing to do.
    script = re.sub(r"somnops review.*\nsomnops run.*\n", "", one_night + results + loop)
    # No fork server, so that each of a user's first commands starts in the wheel's environment.
    done = shell(home, "bash", "-ec", script, **variables | FRESH)
    assert "Version 1 of sleep is in production" in done.stdout
    return home / "lab"


def blocks(page):
    return re.findall(r"```sh\n(.*?)```", (CHECKOUT / page).read_text("utf-8"), re.DOTALL)


def test_the_tutorial_runs_as_written(user, real_data, page):
    """Only the download is left out, and the server gets a free port."""
    (home, variables), said = user, []
    (folder := home / "tutorial").mkdir()
    for block in blocks("docs/tutorial.md"):
        if block.startswith("somnops review"):
            port, log = free_port(), home / "log"
            with background(folder, *block.split(), "--port", port, log=log, **variables):
                wait_for(lambda port=port: requests.get(f"http://127.0.0.1:{port}").ok)
                review(page, port)
            continue
        script, n_downloads = re.subn(r"somnops download .*", "", block)
        said.append(shell(folder, "bash", "-ec", script, **variables).stdout)
        if n_downloads:
            folder /= "lab"
            shutil.copytree(real_data / "sleep-edf", folder / "downloads/sleep-edf/sleep-cassette")
    scored = pd.read_csv(folder / "build/night/scored/SC4001E0-PSG.tsv", sep="\t")
    assert scored["source"].value_counts().to_dict() == {"model": 2630, "assisted": 20}
    assert "version 1, refused for staging" in "".join(said)
    assert (folder / "comparison.html").exists()


def review(page, port):
    page.goto(f"http://127.0.0.1:{port}")
    page.get_by_role("link", name="SC4001E0-PSG").click()
    expect(page.locator("#position")).not_to_be_empty(timeout=60_000)
    for key in ("Space", "Enter") * 20:
        expect(page.locator("#signals")).to_have_attribute("data-epoch", DRAWN, timeout=60_000)
        page.keyboard.press(key)
    expect(page.locator("#saved")).to_contain_text("Saved", timeout=60_000)


def test_the_printed_link_leads_to_the_gates_decision_in_mlflow(user, lab, page):
    (home, variables), port = user, free_port()
    with background(lab, "somnops", "ui", "--port", port, log=home / "log", **variables):
        wait_for(lambda: requests.get(f"http://127.0.0.1:{port}").ok)
        page.goto(re.search(r"Runs of sleep: +(\S+)", (home / "log").read_text())[1])
        page.get_by_role("link", name="version 1").first.click(timeout=60_000)
        expect(page.get_by_text("Gate for staging").first).to_be_visible(timeout=60_000)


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
    pretrained = pd.read_csv(lab.parent / "scored" / "new-night.tsv", sep="\t")["label"]
    assert (pretrained == scorer).mean() >= 0.85
    assert set(pd.read_csv(lab.parent / "results" / "contrasts.csv")["b"]) == {"b"}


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
