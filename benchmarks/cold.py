"""`somnops predict` in a new process, against a script that does the same with YASA."""

import sys

from benchmarks.inputs import NIGHT_CHANNEL, night_lab, real_data, shell
from benchmarks.timing import Outcome, race, require

_SCRIPT = """
import sys, mne, yasa
raw = mne.io.read_raw_edf(sys.argv[1], preload=True, verbose="error")
yasa.SleepStaging(raw, eeg_name=sys.argv[2]).predict().hypno.to_csv("peer.tsv", sep="\\t")
"""


def run() -> Outcome:
    root, file = night_lab(), real_data("night/ucd018.edf")
    options = "--alias", "champion", f"--set=signal.channels=[{NIGHT_CHANNEL}]", "--out", "ours.tsv"

    def ours() -> str:
        return shell(root, "somnops", "predict", "night", file, *options)

    def peer() -> str:
        return shell(root, sys.executable, "-c", _SCRIPT, file, NIGHT_CHANNEL)

    race(ours, peer, rounds=1)  # Fills the caches of the disk and of compiled code.
    lengths = {len((root / name).read_text().splitlines()) for name in ("ours.tsv", "peer.tsv")}
    require(len(lengths) == 1, "the number of epochs")
    return Outcome(*race(ours, peer, rounds=3), "")
