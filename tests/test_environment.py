import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import somnops
from somnops import environment
from somnops.cli import main

WRITE = re.compile(
    r"environ\[[^\n]*?\] *\+?=[^=]|environ *\|=|del os\.environ|putenv|unsetenv"
    r"|environ\.(update|setdefault|pop|clear)|from os import .*environ"
)


def test_one_module_writes_environment_variables():
    package = Path(somnops.__file__).parent
    files = [*package.rglob("*.py"), *(Path(__file__).parents[1] / "flows").glob("*.py")]
    writers = [file for file in files if WRITE.search(file.read_text(encoding="utf-8"))]
    assert writers == [package / "environment.py"]


def test_importing_somnops_only_switches_telemetry_off(tmp_path):
    script = "import os; a = {*os.environ}; import somnops; print(*({*os.environ} - a))"
    bare = {"HOME": str(tmp_path), "PYTHONPATH": str(Path(somnops.__file__).parents[1])}
    added = subprocess.check_output([sys.executable, "-c", script], env=bare, text=True).split()
    assert added and all(re.search("TELEMETRY|ANALYTICS|DO_NOT_TRACK", name) for name in added)


def test_scoped_variables_are_restored_after_an_error(monkeypatch):
    monkeypatch.setenv("CHANGED", "old")
    monkeypatch.setenv("REMOVED", "")
    before = dict(os.environ)
    variables = {"CHANGED": "new", "REMOVED": None, "ADDED": "1"}
    with pytest.raises(ZeroDivisionError), environment.scoped(variables):
        assert {name: os.environ.get(name) for name in variables} == variables
        raise ZeroDivisionError
    assert os.environ == before


def test_a_command_has_its_defaults_unless_the_user_has_set_others(monkeypatch):
    seen = {}

    def serve(**options):
        """Note the environment."""
        seen.update(os.environ)

    monkeypatch.setattr("somnops.cli.serve.serve", serve)
    monkeypatch.setenv("MLFLOW_HTTP_REQUEST_TIMEOUT", "99")
    before = dict(os.environ)
    assert main(["serve", "small"]) == 0
    assert seen["MLFLOW_HTTP_REQUEST_MAX_RETRIES"] == "1"
    assert seen["MLFLOW_HTTP_REQUEST_TIMEOUT"] == "99"
    assert os.environ == before
