"""The default `sleep-staging` from features to a model, against that of release 0.1.0."""

import json
import sys
import tempfile
from pathlib import Path

from benchmarks.inputs import CHECKOUT, code_of, shell, simulated_nights
from benchmarks.timing import Outcome, require, timed

RELEASE = "5438072"


def run() -> Outcome:
    with tempfile.TemporaryDirectory() as folder:
        code = code_of(RELEASE, Path(folder))
        ours_s, ours = _train(Path(folder, "ours"), CHECKOUT)
        peer_s, theirs = _train(Path(folder, "peer"), code)
    require(ours > theirs - 0.01, f"the accuracy is {ours:.3f}, against {theirs:.3f}")
    return Outcome(ours_s, peer_s, f"Accuracy on simulated nights {ours:.3f} and {theirs:.3f}.")


def _train(root: Path, code: Path) -> tuple[float, float]:
    """Return the time of the stage `train`, and its accuracy."""

    def python(*arguments: object) -> str:
        return shell(root, sys.executable, "-m", *arguments, PYTHONPATH=str(code / "src"))

    root.mkdir()
    python("somnops", "init", ".")
    python("somnops", "add", "sim", simulated_nights(15), "--recipe", "sleep-staging")
    for stage in ("ingest", "epoch", "qc", "features"):
        python("somnops.stages", stage, "sim")
    seconds, _ = timed(lambda: python("somnops.stages", "train", "sim"))
    return seconds, json.loads((root / "build/sim/metrics.json").read_text())["accuracy"]
