"""The data and the workspaces that are timed."""

import os
import subprocess
import tarfile
from functools import cache
from pathlib import Path

import pandas as pd

from somnops.cohort.inspection import read_hypnogram
from somnops.cohort.survey.channels import choose_channels
from somnops.io.formats import open_recording
from somnops.io.montage import pick_channels
from somnops.settings.recipes import load_recipe
from somnops.signal.epochs import Epochs, make_epochs
from somnops.simulate.cohort import write_sleep_cohort
from somnops.workspace.repro import environment

CHECKOUT = Path(__file__).parents[1]
SCRATCH = CHECKOUT / ".somnops" / "bench"
NIGHT_CHANNEL = "EEG C"
NIGHTS = {
    "ucd018": ("night/ucd018.edf", "night/ucd018.txt"),
    "SC4001": ("sleep-edf/SC4001E0-PSG.edf", "sleep-edf/SC4001EC-Hypnogram.edf"),
}
_WAKE_EPOCHS = 60


def real_data(name: str) -> Path:
    """Return a path in the real data that the tests use too."""
    folder = Path(os.environ.get("SOMNOPS_TEST_DATA", CHECKOUT.parent / "shared" / "data"))
    if not (folder / name).exists():
        raise SystemExit(f"{folder / name} is missing. Set SOMNOPS_TEST_DATA.")
    return (folder / name).resolve()


def scored_night(name: str) -> pd.Series:
    """Return the data set's labels of one of `NIGHTS`, by the epoch's number."""
    signal, labels = map(real_data, NIGHTS[name])
    truth = pd.Series(read_hypnogram(labels, signal).labels)
    if name == "SC4001":  # Most of its 22 h are plain wake.
        asleep = truth.index[~truth.isin(["W", "?"])]
        return truth[asleep[0] - _WAKE_EPOCHS : asleep[-1] + _WAKE_EPOCHS + 1]
    return truth


def real_epochs(name: str, recipe: str) -> Epochs:
    """Return a real recording's EEG as a recipe cuts it, without cleaning."""
    signal = load_recipe(recipe, ["signal.clean=null"]).signal
    recording = open_recording(real_data(name), signal)
    return make_epochs(
        pick_channels(recording, choose_channels([recording], ["eeg"]), signal), signal
    )


def shell(root: Path, *command: object, **variables: str) -> str:
    """Run a command as a user would, and return what it prints."""
    done = subprocess.run(
        list(map(str, command)),
        cwd=root,
        env=environment() | variables,
        capture_output=True,
        text=True,
    )
    if done.returncode:
        raise SystemExit(done.stdout + done.stderr)
    return done.stdout


def code_of(release: str, folder: Path) -> Path:
    """Unpack a commit's files into `folder`, and return their root."""
    shell(CHECKOUT, "git", "archive", "--output", archive := folder / "code.tar", release)
    with tarfile.open(archive) as file:
        file.extractall(folder / "code", filter="data")
    return folder / "code"


def simulated_nights(n_nights: int) -> Path:
    """Return a cohort with two nights of 8 hours per subject, or one if the number is odd."""
    folder, each = SCRATCH / f"nights-{n_nights}", 2 - n_nights % 2
    if not (folder / "recordings.csv").exists():
        write_sleep_cohort(folder, n_subjects=n_nights // each, nights=each, hours=8, broken=False)
    return folder


@cache
def night_lab() -> Path:
    """Return a workspace whose study `night` has a default one-channel model in staging.

    It is trained on simulated nights, and kept for the next time.
    """
    root = SCRATCH / "lab"
    if not (root / "data.dvc").exists():
        print("Training a model on simulated nights, which takes a few minutes.", flush=True)
        shell(CHECKOUT, "somnops", "init", root)
        shell(root, "somnops", "simulate", "data/night", "--subjects", 5, "--hours", 4)
        recipe = "--recipe", "sleep-staging", "--set", "signal.channels=[Fpz-Cz]"
        # One model, so that what is timed does not depend on which wins.
        shell(
            root, "somnops", "add", "night", "data/night", *recipe, "--set=train.models=[lightgbm]"
        )
    shell(root, "dvc", "repro")
    return root
