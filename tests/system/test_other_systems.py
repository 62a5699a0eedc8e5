"""What macOS and Windows lack, as far as Linux can stand in for them."""

import os
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path, PureWindowsPath
from types import ModuleType, SimpleNamespace

import pandas as pd
import psutil
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import somnops
from processes import FRESH, shell
from somnops import files
from somnops.cli import GROUPS
from somnops.cli.parser import build_parser
from somnops.errors import InputError
from somnops.models.catalogue import MODELS
from somnops.models.openmp import import_booster
from somnops.predict import _analysis, paths
from somnops.registry import packaged
from somnops.registry.store import open_store
from somnops.workspace import _saved, arrivals, mlflow_store
from somnops.workspace.digests import FileHashes
from somnops.workspace.repro import git
from somnops.workspace.template import template_files

WITHOUT_POSIX = """
import os, signal, sys
for name in ("fork", "killpg", "setsid", "getpgid", "execve", "mkfifo"):
    delattr(os, name)
for name in ("pthread_sigmask", "SIGHUP", "SIGUSR1", "SIGALRM"):
    delattr(signal, name)
from somnops.cli import main
from somnops.execution import pool
pool.START_METHOD = "spawn"
for command in sys.argv[1:]:
    assert main(command.split()) == 0
"""


def test_inspect_predict_and_compare_need_no_posix_call(small_cohort, tmp_path):
    for name, source in (("a", "sim02_night1.edf"), ("b", "sim03_night1.edf")):
        shutil.copyfile(small_cohort / source, tmp_path / f"{name}.edf")
    commands = "inspect a.edf", "predict yasa a.edf b.edf --out out"
    commands += ("compare out/a.tsv out/b.tsv --out page.html",)
    shell(tmp_path, sys.executable, "-c", WITHOUT_POSIX, *commands)
    assert pd.read_csv(tmp_path / "out/statistics.csv")["recording"].tolist() == ["a", "b"]
    assert (tmp_path / "page.html").exists()


@pytest.mark.parametrize("name", ["lightgbm", "xgboost"])
def test_a_missing_libomp_is_named(name, tmp_path, monkeypatch):
    (tmp_path / f"{name}.py").write_text("raise OSError('not loaded: @rpath/libomp.dylib')")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, name, raising=False)
    with pytest.raises(InputError, match="brew install libomp"):
        MODELS[name].build(0)


def test_the_graph_runs_where_there_is_only_python3(tmp_path):
    shell(tmp_path, "somnops", "init", root := tmp_path / "lab")
    (only := tmp_path / "bin").mkdir()
    (only / "git").symlink_to(shutil.which("git"))
    (only / "python3").write_text(f'#!/bin/sh\nexec "{sys.executable}" "$@"\n')
    (only / "python3").chmod(0o755)
    variables = FRESH | {"PATH": str(only), "SHELL": "/bin/sh"}
    shell(root, sys.executable, "-m", "dvc", "repro", "stamp", **variables)
    assert (root / "build/.stamps/train").exists()
    assert set(re.findall(r"cmd: (\S+)", (root / "dvc.yaml").read_text())) == {"python3"}


def test_the_graph_for_windows_calls_python(monkeypatch):
    monkeypatch.setattr(sys, "platform", "win32")
    assert set(re.findall(rb"cmd: (\S+)", template_files()["dvc.yaml"])) == {b"python"}


@pytest.mark.parametrize(
    ("command", "name"), [("predict human", "recordings"), ("compare", "paths")]
)
def test_wildcards_are_expanded_on_windows_only(command, name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for each in ("b.edf", "a.edf", "a[1].txt", "a1.txt"):
        Path(each).touch()
    parser, typed = build_parser(GROUPS), ["*.edf", "a[1].t?t", "*.bdf"]
    arguments = [*command.split(), *typed, "--out", "out"]
    assert [*map(str, vars(parser.parse_args(arguments))[name])] == typed
    monkeypatch.setattr(sys, "platform", "win32")
    found = vars(parser.parse_args(arguments))[name]
    assert [*map(str, found)] == ["a.edf", "b.edf", "a[1].txt", "*.bdf"]


@pytest.mark.parametrize(
    ("word", "on_windows"),
    [
        (r"D:\lab\Łódź", r"D:\lab\Łódź"),
        ("signal.channels=[C3, C4]", '"signal.channels=[C3, C4]"'),
        ("R&D", '"R&D"'),
        ("my lab\\", r'"my lab\\"'),
        ('a="b"', '"a=""b"""'),
        ("", '""'),
    ],
)
def test_advice_is_quoted_for_the_systems_shell(word, on_windows, monkeypatch):
    echoed = subprocess.check_output(files.command_line("printf", "%s", word), shell=True)
    assert echoed.decode() == word
    monkeypatch.setattr(sys, "platform", "win32")
    assert files.command_line("somnops", word) == f"somnops {on_windows}"


def test_names_that_windows_forbids_are_escaped_there_only(monkeypatch):
    names = ["22:30", "22?30", "CON", "a/nul.1", "day 1./x", "control", "falcon", "sub-1/n.1"]
    assert [*map(files.relative_name, names)] == names
    monkeypatch.setattr(sys, "platform", "win32")
    escaped = ["22%3A30", "22%3F30", "%43ON", "a/%6Eul.1", "day 1%2E/x", *names[-3:]]
    assert [*map(files.relative_name, names)] == escaped


class OnWindows(PureWindowsPath):
    def resolve(self):
        return self


def test_nights_of_one_name_on_two_drives_are_told_apart():
    given = [r"C:\lab\n.edf", r"D:\lab\n.edf", r"\\nas\eeg\n.edf", r"C:\a\m.edf", r"C:\b\m.edf"]
    names = paths._names([*map(OnWindows, given)])
    assert [*names.values()] == ["C/lab/n", "D/lab/n", "nas_eeg/n", "a/m", "b/m"]


def test_outputs_that_differ_in_case_are_refused_where_they_would_be_one(tmp_path, monkeypatch):
    nights, out = [tmp_path / "a.edf", tmp_path / "A.edf"], tmp_path / "new/out"
    assert len(paths.plan(nights, out, from_tables=False)[0]) == 2
    assert not [*tmp_path.iterdir()]
    monkeypatch.setattr(files, "_ignores_case", lambda folder: True)
    with pytest.raises(InputError, match=r"a\.edf and A\.edf would overwrite each other"):
        paths.plan(nights, out, from_tables=False)


def test_no_night_is_shown_with_the_overview_of_another(small_cohort, tmp_path, monkeypatch):
    (folder := tmp_path / "nights").mkdir()
    for file in small_cohort.glob("sim0[23]_night1*"):
        shutil.copyfile(file, folder / file.name)
    rows = pd.read_csv(small_cohort / "recordings.csv")
    rows[rows["path"].str.match("sim0[23]_night1")].to_csv(folder / "recordings.csv", index=False)
    monkeypatch.setattr(_analysis, "case_clashes", lambda names, out: ["sim02_night1"])
    found = somnops.analyse(folder, tmp_path / "out")
    assert [*found.folder.glob("figures/nights/*")] == [found.overview("sim03_night1")]
    assert "sim02_night1 have no overview" in " ".join(found.warnings)


def test_git_is_not_read_in_the_code_page(tmp_path, monkeypatch):
    monkeypatch.setattr(subprocess, "_text_encoding", lambda: "cp1252", raising=False)
    monkeypatch.setattr("locale.getencoding", lambda: "cp1252")
    assert git(tmp_path, "-c", "user.name=Łukasz", "config", "user.name") == "Łukasz"


def test_on_windows_an_old_file_that_is_written_to_counts_as_changed(tmp_path, monkeypatch):
    def created_long_ago(path, **options):
        stat = os.stat(path, **options)  # noqa: PTH116
        values = {name: getattr(stat, name) for name in dir(stat) if name.startswith("st_")}
        return SimpleNamespace(**values | {"st_ctime": 0, "st_ctime_ns": 0})

    file, hashes = tmp_path / "data/s/reviews/a.tsv", FileHashes(tmp_path, "s")
    monkeypatch.setattr(sys, "platform", "win32")
    monkeypatch.setattr(Path, "stat", created_long_ago)
    file.parent.mkdir(parents=True)
    tick_ns = file.parent.stat().st_mtime_ns + 60 * 10**9  # However slow the test is.
    for label in ("N2", "N3"):
        file.write_text(f"onset\tduration\tlabel\n0\t30\t{label}\n")
        os.utime(file, ns=(tick_ns, tick_ns))  # Both writes fall into one tick of the disk's clock.
        _saved.keep(tmp_path, "s")
        assert label in (tmp_path / ".somnops/saved/s/a.tsv").read_text()
        assert hashes.of(file) == files.hash_file(file)
    assert arrivals._is_young(file)


def test_a_new_registry_deletes_no_file_that_is_open(tmp_path, monkeypatch):
    def unlink(path, missing_ok=False, unlink=Path.unlink):
        assert str(path) not in [each.path for each in psutil.Process().open_files()]
        unlink(path, missing_ok)

    monkeypatch.setattr(Path, "unlink", unlink)
    monkeypatch.setenv("MLFLOW_SQLALCHEMYSTORE_POOL_SIZE", "3")
    open_store(tmp_path)
    assert (tmp_path / "mlflow.db").stat().st_size
    assert not [*tmp_path.glob("*partial*")]


def test_a_model_that_windows_registered_is_found(tmp_path, monkeypatch):
    (tmp_path / "MLmodel").write_text(r"flavors: {python_function: {data: data\model}}")
    files.write_text(tmp_path / "data/model/card.json", "the card")
    monkeypatch.setattr(packaged.Scorer, "load", lambda folder: (folder / "card.json").read_text())
    assert packaged.load_scorer(tmp_path.as_uri()) == "the card"


ORPHAN = """
import multiprocessing.connection, os, subprocess, sys, time
from somnops.execution import processes

def work():
    sys.platform = "win32"
    processes._watch = None
    processes.end_with_parent()
    print(os.getpid(), flush=True)
    time.sleep(60)
    print('outlived')

if sys.argv[1] == "worker":
    multiprocessing.get_context("fork").Process(target=work).start()
elif sys.argv[1] == "stage":  # As DVC starts one: through cmd, and then a launcher.
    subprocess.run([sys.executable, __file__, "/c"])
elif sys.argv[1] == "/c":
    subprocess.run([sys.executable, __file__, "launched"])
elif "LAUNCHED" not in os.environ:
    subprocess.run(sys.orig_argv, env=os.environ | {"LAUNCHED": "1"})
else:
    work()
"""


@pytest.mark.parametrize("kind", ["worker", "stage"])
def test_on_windows_no_process_outlives_its_parent(kind, tmp_path):
    (script := tmp_path / "orphan.py").write_text(ORPHAN)
    with subprocess.Popen([sys.executable, script, kind], stdout=subprocess.PIPE) as parent:
        child = psutil.Process(int(parent.stdout.readline()))
        with pytest.raises(psutil.TimeoutExpired):
            child.wait(0.5)
        parent.kill()
        parent.wait()
        assert parent.stdout.read() == b""  # It ends when the last process that holds it does.


def test_on_a_mac_lightgbm_starts_no_threads_beside_torch(monkeypatch):
    def threads():
        return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "openmp"}

    import_booster("lightgbm")
    monkeypatch.setitem(sys.modules, "torch", sys.modules.get("torch", ModuleType("torch")))
    with threadpool_limits(2, "openmp"):
        import_booster("lightgbm")
        assert threads() == {2}
        monkeypatch.setattr(sys, "platform", "darwin")
        import_booster("lightgbm")
        assert threads() == {1}


@pytest.mark.parametrize(("system", "port"), [("linux", 5000), ("darwin", 5001)])
def test_the_ui_leaves_airplay_its_port(system, port, monkeypatch):
    monkeypatch.setattr(sys, "platform", system)
    assert runpy.run_path(mlflow_store.__file__)["UI_PORT"] == port
