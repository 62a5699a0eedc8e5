"""From an EDF file to a hypnogram, with everything imported and loaded, against YASA."""

from pathlib import Path
from typing import Any

import mne
import yasa

import somnops
from benchmarks.inputs import NIGHT_CHANNEL, night_lab, real_data
from benchmarks.timing import Outcome, race, require


def run() -> Outcome:
    file = real_data("night/ucd018.edf")
    model = somnops.load_model("night", "champion", night_lab())

    def ours() -> Any:
        return model.score_file(file, [f"signal.channels=[{NIGHT_CHANNEL}]"])

    # The two models have learnt from different data, so their labels need not agree.
    require((n_epochs := len(ours())) == len(_peer(file)), "the number of epochs")
    return Outcome(*race(ours, lambda: _peer(file), rounds=9), f"{n_epochs} epochs.")


def _peer(file: Path) -> Any:
    raw = mne.io.read_raw_edf(file, preload=True, verbose="error")
    return yasa.SleepStaging(raw, eeg_name=NIGHT_CHANNEL).predict().hypno
