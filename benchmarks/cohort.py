"""`python -m benchmarks.cohort NIGHTS`: time and memory of each stage on simulated whole nights."""

import argparse
import shutil
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from pathlib import Path

import psutil

from benchmarks.inputs import SCRATCH, shell
from benchmarks.timing import timed
from somnops.simulate.cohort import write_sleep_cohort
from somnops.workspace.paths import STAGES

_PER_RECORDING = ("epoch", "qc", "features")

_TRAINING = (
    "--set=train.models=[logistic, lightgbm]",
    "--set=train.candidates=2",
    "--set=train.crops=0",
    "--set=train.average=false",
)


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.cohort", description=__doc__)
    parser.add_argument("nights", type=int, metavar="NIGHTS")
    parser.add_argument("--until", choices=STAGES[3:], default="promote", help="the last stage")
    parser.add_argument("--workers", action="store_true", help="only compare one worker with two")
    options = parser.parse_args()
    source = _simulated(options.nights)
    with tempfile.TemporaryDirectory(dir=SCRATCH) as folder:
        root = Path(folder)
        shell(root, "somnops", "init", root)
        shell(root, "somnops", "add", "sim", source, "--recipe", "sleep-staging", *_TRAINING)
        if options.workers:
            return _compare_workers(root)
        shell(root, "dvc", "repro", "stamp")
        total_s = sum(
            _measure(root, stage, "dvc", "repro", "--single-item", f"{stage}@sim")
            for stage in STAGES[: STAGES.index(options.until) + 1]
        )
        print(f"  in all {total_s:.0f} s")
        return _add_a_night(root)


def _simulated(n_nights: int) -> Path:
    """Return a cohort with two nights of 8 hours per subject, or one if the number is odd."""
    folder, each = SCRATCH / f"nights-{n_nights}", 2 - n_nights % 2
    if not (folder / "recordings.csv").exists():
        write_sleep_cohort(folder, n_subjects=n_nights // each, nights=each, hours=8, broken=False)
    return folder


def _compare_workers(root: Path) -> None:
    stages = sys.executable, "-m", "somnops.stages"
    params, text = root / "params.yaml", (root / "params.yaml").read_text()
    for workers in (1, 2):
        params.write_text(text.replace("workers: null", f"workers: {workers}"))
        print(f"workers: {workers}")
        shell(root, *stages, "ingest", "sim")
        for stage in _PER_RECORDING:
            _measure(root, stage, *stages, stage, "sim")
        shutil.rmtree(root / "build")


def _add_a_night(root: Path) -> None:
    data = root / "data" / "sim"
    write_sleep_cohort(data / "new", n_subjects=1, hours=8, seed=1, broken=False)
    with (data / "recordings.csv").open("a") as manifest:
        manifest.write("new/sim01_night1.edf,new,night1,new/sim01_night1.txt\n")
    seconds, said = timed(lambda: shell(root, "dvc", "repro", "features@sim"))
    print(f"One more night, up to its features: {seconds:.0f} s")
    print(*(f"  {line}" for line in said.splitlines() if "computed" in line), sep="\n")


def _measure(root: Path, name: str, *command: str) -> float:
    """Print and return a command's wall time, and print the peak memory of all its processes."""
    peak = 0
    with ThreadPoolExecutor(1) as runner:
        running = runner.submit(timed, lambda: shell(root, *command))
        while not wait([running], timeout=0.5).done:
            with suppress(psutil.Error):
                children = psutil.Process().children(recursive=True)
                # The proportional size counts pages that forked workers share only once.
                peak = max(peak, sum(child.memory_full_info().pss for child in children))
    seconds = running.result()[0]
    print(f"  {name:9}{seconds:7.1f} s {peak / 1e9:5.2f} GB", flush=True)
    return seconds


if __name__ == "__main__":
    main()
