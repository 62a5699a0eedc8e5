"""`python -m benchmarks.cohort NIGHTS`: time and memory of a default run on simulated nights."""

import argparse
import re
import subprocess
import tempfile
import threading
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pyarrow as pa
import pyarrow.parquet as pq
from scipy.signal import lfilter

from benchmarks.inputs import SCRATCH, shell, simulated_nights
from benchmarks.record import record
from somnops.simulate.cohort import STAGES, score, simulate_hypnogram
from somnops.workspace.repro import environment

_N_EPOCHS, _N_FEATURES = 960, 117


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.cohort", description=__doc__)
    parser.add_argument("nights", type=int, metavar="NIGHTS")
    parser.add_argument("--table", action="store_true", help="a feature table, not recordings")
    options = parser.parse_args()
    source = (_simulated_table if options.table else simulated_nights)(options.nights)
    recipe = "table" if options.table else "sleep-staging"
    with tempfile.TemporaryDirectory(dir=SCRATCH) as folder:
        shell(root := Path(folder), "somnops", "init", root)
        added = _measure(root, "somnops", "add", "sim", str(source), "--recipe", recipe)
        stages = {"add": added["all"]} | _measure(root, "somnops", "run")
        seconds, peaks = zip(added["all"], stages.pop("all"), strict=True)
        stages["In all"] = sum(seconds), max(peaks)
        title = f"{options.nights:,} {'nights as a table' if options.table else 'raw nights'}"
        cells = {name: "{:.0f} s, {:.1f} GB".format(*each) for name, each in stages.items()}
        record("cohorts", title, {"Stage": title} | cells)


def _simulated_table(n_nights: int) -> Path:
    """Each feature depends on the stage, on the subject and on a slow drift, under much noise."""
    if (file := SCRATCH / f"table-{n_nights}.parquet").exists():
        return file
    SCRATCH.mkdir(parents=True, exist_ok=True)
    rng, writer = np.random.default_rng(0), None
    means = rng.normal(0, 0.25, (len(STAGES), _N_FEATURES))
    for night in range(n_nights):
        stages = simulate_hypnogram(_N_EPOCHS, rng)
        noise = rng.normal(size=(_N_EPOCHS, _N_FEATURES))
        values = means[stages] + lfilter([1], [1, -0.6], noise, 0) + rng.normal(size=_N_FEATURES)
        keys = {"subject": f"sim{night:04}", "recording": f"sim{night:04}_night1"}
        keys |= {"onset": np.arange(_N_EPOCHS) * 30, "label": np.take(STAGES, score(stages, rng))}
        features = pd.DataFrame(values.astype(np.float32)).add_prefix("feature")
        table = pa.Table.from_pandas(pd.DataFrame(keys).join(features), preserve_index=False)
        writer = writer or pq.ParquetWriter(file, table.schema, use_dictionary=False)
        writer.write_table(table)
    writer.close()
    return file


def _measure(root: Path, *command: str) -> dict[str, tuple[float, float]]:
    """Return the wall time and the peak GB over all processes, of each stage and of `all`."""
    peaks, found, others = [0], {}, []

    def watch() -> None:
        while process.poll() is None:
            with suppress(psutil.Error):
                children = psutil.Process().children(recursive=True)
                # The proportional size counts pages that forked workers share only once.
                peaks.append(sum(child.memory_full_info().pss for child in children))
            time.sleep(0.5)

    def report(name: str, since: float, n_peaks: int) -> None:
        before = found.get(name, (0, 0))
        seconds, peak = time.perf_counter() - since, max(peaks[n_peaks - 1 :]) / 1e9
        found[name] = before[0] + seconds, max(before[1], peak)
        print(f"  {name:9}{seconds:7.1f} s {peak:5.2f} GB", flush=True)

    output = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    with subprocess.Popen(command, cwd=root, env=environment(), **output) as process:
        threading.Thread(target=watch, daemon=True).start()
        first = last = time.perf_counter(), 1
        for line in process.stdout:
            said = re.match(r"\[sim] (\w+): (?!warning|\d+ of \d+ done)", line)
            if said:
                report(said[1], *last)
                last = time.perf_counter(), len(peaks)
            elif not line.startswith("[sim]"):
                others.append(line)
    if process.returncode:
        raise SystemExit("".join(others))
    report("all", *first)
    print(*others, sep="", end="")
    return found


if __name__ == "__main__":
    main()
