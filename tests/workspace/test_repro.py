import os
import sys

import psutil
import pytest

from somnops.errors import InputError
from somnops.workspace import _dvc
from somnops.workspace.repro import StageError, TransientError, refresh, run_stage
from somnops.workspace.template import create_workspace


@pytest.mark.pipeline
@pytest.mark.parametrize(
    ("status", "kind"), [(2, InputError), (75, TransientError), (1, StageError)]
)
def test_only_transient_faults_are_marked_for_a_retry(tmp_path, status, kind):
    create_workspace(tmp_path)
    (tmp_path / "fail.py").write_text(f"print('noise\\n[a] qc: error: why'); exit({status})")
    stage = f"{{foreach: [a], do: {{cmd: '{sys.executable} fail.py'}}}}"
    (tmp_path / "dvc.yaml").write_text(f"stages: {{qc: {stage}}}")
    with pytest.raises(kind, match=r"^why") as raised:
        run_stage(tmp_path, "a", "qc", print)
    assert raised.type is kind


@pytest.mark.pipeline
def test_a_failure_to_stamp_is_no_fault_of_the_input(tmp_path):
    create_workspace(tmp_path)
    (tmp_path / "data").mkdir()
    (tmp_path / "data/a.txt").write_text("a")
    (tmp_path / "dvc.yaml").write_text("stages: {stamp: {cmd: exit 1}}")
    with pytest.raises(StageError, match="stamps cannot be written"):
        refresh(tmp_path, "a")


@pytest.fixture
def stamping(tmp_path):
    """A workspace whose stages are the real `stamp`, and a command that notes its parent."""
    create_workspace(tmp_path)
    (tmp_path / "note.py").write_text(
        "import psutil\n"
        "parents = [p for p in psutil.Process().parents() if '_worker' in str(p.cmdline())]\n"
        "print('[a] qc:', parents[0].pid)"
    )
    commands = f"[python3 -m somnops.stages stamp, '{sys.executable} note.py']"
    stage = f"{{foreach: [a], do: {{cmd: {commands}, always_changed: true}}}}"
    (tmp_path / "dvc.yaml").write_text(f"stages: {{qc: {stage}}}")
    return tmp_path


@pytest.mark.pipeline
def test_stages_share_one_process_until_it_is_killed(stamping, monkeypatch):
    # Were DVC to give `stamp` a process of its own, it would find this Python.
    (stamping / "python3").write_text("#!/bin/sh\nexit 1")
    (stamping / "python3").chmod(0o755)
    path = f"{stamping}{os.pathsep}{os.environ['PATH']}"
    monkeypatch.setattr(_dvc, "environment", lambda: os.environ | {"PATH": path})
    said = []
    with _dvc.worker(stamping) as worker:
        for _ in range(2):
            run_stage(stamping, "a", "qc", said.append)
        worker.start().kill()
        with pytest.raises(TransientError):
            run_stage(stamping, "a", "qc", said.append)
        run_stage(stamping, "a", "qc", said.append)
    first, second, third = (int(line.split()[-1]) for line in said)
    assert first == second != third
    assert (stamping / "build/.stamps/qc").exists() and not psutil.pid_exists(third)
