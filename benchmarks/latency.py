"""`python -m benchmarks.latency`: the wait for a run, a command, the server and a stream."""

import socket
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import requests

from benchmarks import daily
from benchmarks.inputs import NIGHT_CHANNEL, night_lab, real_data, shell
from benchmarks.record import record
from benchmarks.timing import timed
from somnops.scoring.scorer import Scorer

_N_REQUESTS = 60


def main() -> None:
    daily.main(["train.models=[lightgbm]"])
    root = night_lab()
    predict = ["somnops", "predict", "night", str(real_data("night/ucd018.edf")), "--out=a.tsv"]
    predict += ["--alias=champion", f"--set=signal.channels=[{NIGHT_CHANNEL}]"]
    for title, command in {
        "`somnops --help`": ["somnops", "--help"],
        "`dvc repro` with nothing to do": ["dvc", "repro"],
        "`somnops predict` with a study's LightGBM, in a new process": predict,
    }.items():
        seconds = np.median([timed(lambda c=command: shell(root, *c))[0] for _ in range(3)])
        _record(title, f"{seconds:.2f} s")
    for n_workers in (1, 2):
        _server(root, n_workers)
    _stream(root)


def _server(root: Path, n_workers: int) -> None:
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    command = [
        sys.executable,
        "-m",
        "somnops",
        "serve",
        "night",
        "--alias=champion",
        f"--port={port}",
        f"--workers={n_workers}",
    ]
    upload = {"file": ("night.edf", real_data("night/ucd018.edf").read_bytes())}

    def ask(_: object = None) -> float:
        start = time.perf_counter()
        form = {"set": f"signal.channels=[{NIGHT_CHANNEL}]"}
        requests.post(f"http://127.0.0.1:{port}/predict", form, files=upload).raise_for_status()
        return time.perf_counter() - start

    with subprocess.Popen(command, cwd=root, stdout=subprocess.PIPE) as server:
        try:
            server.stdout.readline()  # It listens by the time that it says so.
            with ThreadPoolExecutor(4) as clients:
                list(clients.map(ask, range(12)))  # Starts every worker.
            for n_clients in (1, 8):
                with ThreadPoolExecutor(n_clients) as clients:
                    total_s, each_s = timed(lambda: list(clients.map(ask, range(_N_REQUESTS))))
                rate = f"{_N_REQUESTS / total_s:.1f} nights a second"
                title = f"the server with {n_workers} worker(s) and {n_clients} client(s)"
                _record(title, f"{rate}; {_percentiles(each_s)}")
        finally:
            server.terminate()


def _stream(lab: Path) -> None:
    with tempfile.TemporaryDirectory() as folder:
        root = Path(folder)
        shell(root, "somnops", "init", root)
        changes = "signal.channels=[Fpz-Cz]", "train.models=[lightgbm]", "train.controls=false"
        changes += "train.candidates=1", "train.outer_folds=2", "train.inner_folds=2"
        source, options = lab / "data" / "night", [f"--set={change}" for change in changes]
        shell(root, "somnops", "add", "live", source, "--recipe=sleep-realtime", *options)
        shell(root, "dvc", "repro", "train@live")
        model = Scorer.load(root / "build" / "live" / "model")
    night = model.read(real_data("night/ucd018.edf"), [f"signal.channels=[{NIGHT_CHANNEL}]"])
    channel = night.channels[0]
    stream, epochs = (
        model.stream(channel.sfreq),
        channel.read().reshape(-1, round(30 * channel.sfreq)),
    )
    each_s = [timed(lambda epoch=epoch: stream.push(epoch))[0] for epoch in epochs]
    _record("a stream, per 30 s epoch", _percentiles(each_s[1:]))


def _record(title: str, time: str) -> None:
    record("waiting", title, {"For": title, "Time": time})


def _percentiles(seconds: list[float]) -> str:
    return "p50 {:.0f} ms, p99 {:.0f} ms".format(*np.percentile(seconds, [50, 99]) * 1e3)


if __name__ == "__main__":
    main()
