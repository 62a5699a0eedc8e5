import base64
import io
import shutil
import signal
import threading
import zipfile
from concurrent.futures import ThreadPoolExecutor

import edfio
import h5py
import numpy as np
import pytest
import requests

from helpers import new_study, run_stages
from processes import background, free_port, shell, wait_for
from somnops.promotion import aliases as promotion
from somnops.registry.packaged import load_scorer
from somnops.registry.store import Registry
from somnops.settings.overrides import override
from somnops.workspace.params import read_params, write_study

CHEAP = (
    *("signal.channels=[Fpz-Cz]", "features.families=[spectral]"),
    *("features.context={}", "train.controls=false"),
)


@pytest.fixture(scope="module")
def registry(tmp_path_factory, nights):
    """Two versions that differ in their filter, the first in production."""
    root = tmp_path_factory.mktemp("serving")
    new_study(root, nights, *CHEAP)
    (root / "dvc.yaml").touch()
    run_stages(root, until="register", report=False)
    write_study(
        root, "small", override(read_params(root).study("small"), ["signal.band_hz=[1, 30]"])
    )
    run_stages(root, until="register", report=False)
    promotion.promote(registry := Registry(root, "small"), "production", 1, "test")
    return registry


@pytest.fixture(scope="module")
def short(tmp_path_factory, nights):
    edf = edfio.read_edf(nights / "sim02_night1.edf")
    edf.slice_between_seconds(600, 690)
    edf.write(path := tmp_path_factory.mktemp("short") / "short.edf")
    return path


def confidence_of(registry, version, path):
    return load_scorer(registry.uri(version)).score_file(path)["confidence"].to_numpy()


def test_a_thousand_requests_survive_a_promotion_and_a_rollback(registry, short, tmp_path):
    expected = {version: confidence_of(registry, version, short) for version in (1, 2)}
    assert not np.allclose(expected[1], expected[2], rtol=0, atol=1e-6)
    port, log, answers, done = free_port(), tmp_path / "log", [], threading.Event()
    address = f"http://127.0.0.1:{port}"

    def health():
        return requests.get(f"{address}/health").json()

    def client():
        with requests.Session() as session:
            while len(answers) < 1000 and not done.is_set():
                files = {"file": (short.name, short.read_bytes())}
                answers.append(session.post(f"{address}/predict", files=files, timeout=60))

    with background(registry.root, "somnops", "serve", "small", "--port", port, log=log) as server:
        wait_for(health, 60)
        with ThreadPoolExecutor(8) as pool:
            clients = [pool.submit(client) for _ in range(8)]
            try:
                wait_for(lambda: len(answers) > 50, 60)
                promotion.promote(registry, "production", 2, "test")
                wait_for(lambda: sum(a.json()["version"] == 2 for a in answers[-50:]) == 50, 60)
                promotion.rollback(registry)
                [each.result() for each in clients]
            finally:
                done.set()
        assert len(answers) >= 1000 and {answer.status_code for answer in answers} == {200}
        for answer in map(requests.Response.json, answers):
            found = [row["confidence"] for row in answer["epochs"]]
            np.testing.assert_allclose(found, expected[answer["version"]], rtol=0, atol=1e-7)
        assert answers[0].json()["version"] == answers[-1].json()["version"] == 1

        # As in the MLflow UI: the alias moves to a version whose files are gone, and moves on.
        source = shutil.copytree(registry.root / "build" / "small" / "model", tmp_path / "gone")
        registry.client.create_model_version("small", source.as_uri())
        registry.set_alias("production", 3)
        wait_for(lambda: health()["status"] == "degraded", 20)
        assert health()["version"] == 1
        registry.set_alias("production", 2)
        wait_for(lambda: health()["version"] == 2, 20)
        assert promotion.rollback(registry) == 3
        server.send_signal(signal.SIGINT)
        assert server.wait(timeout=60) == 0
    assert "Traceback" not in log.read_text()
    assert log.read_text().endswith("The server has stopped.\n")


def test_a_server_that_cannot_start_says_why(registry):
    serve = registry.root, "somnops", "serve", "small", "--port", free_port()
    assert "somnops promote" in shell(*serve, "--alias", "staging", status=2).stderr
    assert "SOMNOPS_TOKEN" in shell(*serve, "--host", "0.0.0.0", status=2, SOMNOPS_TOKEN="").stderr
    down = shell(*serve, status=2, MLFLOW_TRACKING_URI=f"http://127.0.0.1:{free_port()}")
    assert "MLflow cannot be reached" in down.stderr


def test_mlflow_serves_content_and_no_other_file(registry, short, tmp_path):
    port, samples = free_port(), tmp_path / "private.eeg"
    np.random.default_rng(0).normal(0, 20, 9000).astype("<f4").tofile(samples)
    header = (
        f"Brain Vision Data Exchange Header File Version 1.0\n[Common Infos]\nDataFile={samples}\n"
        "DataFormat=BINARY\nDataOrientation=MULTIPLEXED\nNumberOfChannels=1\n"
        "SamplingInterval=10000\n[Binary Infos]\nBinaryFormat=IEEE_FLOAT_32\n"
        "[Channel Infos]\nCh1=Fpz-Cz,,1,uV\n"
    ).encode()
    with zipfile.ZipFile(both := io.BytesIO(), "w") as archive:
        archive.writestr("private.vhdr", header)
        archive.write(samples, samples.name)
    with h5py.File(mat := tmp_path / "a.mat", "w", userblock_size=512) as file:
        file.create_dataset("eeg", (9000,), "<f4", external=[(samples, 0, 36_000)])

    def invoke(name, content):
        record = {"name": str(name), "content": base64.b64encode(content).decode()}
        url = f"http://127.0.0.1:{port}/invocations"
        return requests.post(url, json={"dataframe_records": [record]})

    command = "mlflow", "models", "serve", "-m", registry.uri(1), "--env-manager", "local"
    command += "--port", port, "--timeout", 600  # The first request compiles the model's code.
    with background(registry.root, *command, log=tmp_path / "log"):
        wait_for(lambda: requests.get(f"http://127.0.0.1:{port}/ping").ok)
        found = [
            row["confidence"] for row in invoke("a.edf", short.read_bytes()).json()["predictions"]
        ]
        np.testing.assert_allclose(found, confidence_of(registry, 1, short), atol=1e-6)
        assert invoke("a.zip", both.getvalue()).ok
        assert invoke(short, b"x").status_code == 400
        assert "no other folder is read" in invoke(samples.with_suffix(".vhdr"), header).text
        assert "refers to other files" in invoke("a.mat", mat.read_bytes()).text
