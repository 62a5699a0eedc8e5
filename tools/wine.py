"""Run SomnOps's commands on a Windows Python under Wine, and compare with Linux.

    python -m tools.wine FOLDER RECORDING

Needs `wine`, `micromamba` and MinGW's linker. FOLDER keeps the Windows Python for the next time,
and in `work` what the commands wrote.
"""

import io
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import threading
import time
import traceback
import zipfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from importlib import resources
from pathlib import Path

import httpx
import pandas as pd
import psutil

ROOT = Path(__file__).parents[1]
LINKER = "x86_64-w64-mingw32-ld"
# pip reads environment markers as on Linux, so it would miss colorama, pywin32 and tzdata.
PACKAGES = """colorama defusedxml dvc edfio fastapi filelock great-expectations h5py httpx jinja2
lightgbm mlflow onnxruntime openpyxl prometheus-client psutil pyarrow pymatreader python-multipart
pywin32 ruamel.yaml shap skops tzdata tzlocal uvicorn websockets yasa"""
WITHOUT_WHEEL = "antlr4-python3-runtime"
"""DVC needs it, and pip builds nothing for another platform."""
WAKE_UP = """from concurrent.futures.process import _ThreadWakeup
_ThreadWakeup.wakeup = lambda self: self._closed or self._writer.send_bytes(b".")
"""
"""Python's own pools wake up by an empty message, on which Wine 8's pipes hang."""
PIPES = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
"""Under Wine, Python does not start if its output is a file."""
SILENCE_S = 900
"""A command that prints nothing for this long counts as hanging."""
SECOND, LAB = "Łódź 2", "łab 1"
"""Names with a space, and with letters that Windows' Western code page lacks."""
CHEAP = """train.stager=yasa train.models=[logistic] train.outer_folds=2 train.crops=0
train.controls=false features.families=[spectral] features.context={} explain.rows=20"""
UNSCORED = "sim05_night1"


def set_up(python: Path) -> None:
    """Install a Windows Python with the pinned wheels, unless it is there."""
    pins, installed = ROOT / "constraints.txt", python / "installed.txt"
    wanted = PACKAGES + pins.read_text()
    if installed.exists() and installed.read_text() == wanted:
        return
    shutil.rmtree(python, ignore_errors=True)
    create = "micromamba create --yes --quiet --platform win-64 -c conda-forge python=3.11 --prefix"
    subprocess.run([*create.split(), python], check=True)
    for words in (
        ["wheel", "--wheel-dir", python / "wheels", WITHOUT_WHEEL],
        [
            *("install", "--no-compile", "--platform", "win_amd64", "--python-version", "3.11"),
            *("--only-binary=:all:", "--find-links", python / "wheels"),
            *("--target", python / "Lib/site-packages", *PACKAGES.split()),
        ],
    ):
        subprocess.run([sys.executable, "-m", "pip", *words, "--quiet", "-c", pins], check=True)
    # Wine 8 lacks this library, which wheels written in Rust load for their random numbers.
    (python / "random.def").write_text("EXPORTS\nProcessPrng = advapi32.SystemFunction036\n")
    link = [LINKER, "--shared", "--entry=0", "random.def", "-o", "bcryptprimitives.dll"]
    subprocess.run(link, cwd=python, check=True)
    (python / "Lib/site-packages/sitecustomize.py").write_text(WAKE_UP)
    installed.write_text(wanted)


def write_git(python: Path) -> None:
    """Make a `git.exe` as pip makes a script: a launcher, the interpreter and an archive."""
    launcher = (resources.files("pip._vendor.distlib") / "t64.exe").read_bytes()
    with zipfile.ZipFile(script := io.BytesIO(), "w") as archive:
        archive.write(ROOT / "tools/wine_git.py", "__main__.py")
    interpreter = f'#!"{on_windows(python / "python.exe")}" -I -S\n'.encode()
    (python / "git.exe").write_bytes(launcher + interpreter + script.getvalue())


def on_windows(path: Path) -> str:
    """Return Wine's name for an absolute path."""
    return f"Z:{path}".replace("/", "\\")


def labels_in(path: str | Path) -> list[str]:
    return pd.read_csv(path, sep="\t")["label"].tolist()


def same_labels() -> str:
    labels = labels_in("linux.tsv")
    assert labels_in("scored/night.tsv") == labels_in(f"scored/{SECOND}.tsv") == labels
    return f"Linux's {len(labels)} labels for both files"


def wrote_page() -> str:
    assert "</html>" in Path("page.html").read_text("utf-8")
    return "wrote its page"


def same_figures() -> str:
    ours, theirs = (pd.read_csv(f"on-{each}/recordings.csv") for each in ("linux", "windows"))
    ours, theirs = ours.select_dtypes("number"), theirs.select_dtypes("number")
    is_off = ((ours - theirs).abs() > 1e-3 * ours.abs()) | (ours.isna() != theirs.isna())
    assert not is_off.any(axis=None)
    return f"Linux's {ours.size} figures within 0.1%"


def serves(client: httpx.Client) -> str:
    upload = {"file": ("night.edf", Path("night.edf").read_bytes())}
    assert client.post("/predict", files=upload).json()["labels"] == labels_in("linux.tsv")
    assert any("--multiprocessing-fork" in each.cmdline() for each in started())
    return "Linux's labels, and no worker is left when it is killed"


def committed() -> str:
    assert b"dvc.yaml" in subprocess.check_output(["git", "-C", LAB, "ls-tree", "HEAD"])
    # Each worker would import all libraries again, which is slow under Wine.
    params = Path(LAB, "params.yaml")
    params.write_text(params.read_text().replace("workers: null", "workers: 1"))
    return "made the first commit"


def versioned() -> str:
    n_files = len([*Path("cohort").glob("sim*"), "recordings.csv"])
    assert f"nfiles: {n_files}\n" in Path(LAB, "data.dvc").read_text()
    return f"versioned {n_files} files"


def registered() -> str:
    assert json.loads(Path(LAB, "build/sim/registered.json").read_bytes())["version"] == 1
    assert Path(LAB, "build/sim/analysis/report.html").exists()
    return "every stage, with a registered model and an analysis"


def same_as_the_stage() -> str:
    labels = labels_in("by-model.tsv")
    assert labels == labels_in(Path(LAB, f"build/sim/scored/{UNSCORED}.tsv"))
    return f"the {len(labels)} labels that this model gave under Wine"


def reviews(client: httpx.Client) -> str:
    night, reviewer = {"name": UNSCORED}, {"reviewer": "Łucja"}
    for page in ("/", "/main.js", "/api/recordings", "/api/recording", "/api/spectrogram"):
        assert client.get(page, params=night).content
    assert client.get("/api/epoch", params=night | {"index": 3}).content
    client.post("/api/decision", json=night | reviewer | {"onset": 90, "label": "N3"})
    revision = client.post("/api/update", json=night).json()["revision"]
    client.post("/api/sign-off", json=night | reviewer | {"revision": revision})
    assert b"Sleep stage" in client.get("/api/hypnogram.edf", params=night).content
    client.post("/api/reopen", json=night | reviewer)
    return "traces, a decision, an update, a sign-off, an export and a reopening"


def took_in_the_review() -> str:
    rows = pd.read_parquet(Path(LAB, "build/sim/reviews.parquet"))
    assert rows[["onset", "label", "reviewer"]].to_numpy().tolist() == [[90, "N3", "Łucja"]]
    return "took in the decision"


def commands() -> Iterator[tuple[str, str, Callable[..., str]]]:
    """Yield a folder, a command to run in it, and a check that says what it found.

    Those without `wine` run on Linux. A server's check gets a client.
    """
    yield ".", "somnops predict human night.edf --out linux.tsv", str
    yield ".", "wine somnops predict human *.edf --out scored", same_labels
    yield ".", "wine somnops inspect night.edf", str
    exported = r"'scored\night-Hypnogram.edf'"
    yield ".", f"wine somnops compare linux.tsv {exported} --out page.html", wrote_page
    yield ".", "somnops analyse . --out on-linux", str
    yield ".", "wine somnops analyse . --out on-windows", same_figures
    yield ".", "wine somnops serve human --port 0 --workers 1", serves

    yield ".", "somnops simulate cohort --subjects 4 --hours 0.75 --unscored 1", str
    yield ".", f"wine somnops init '{LAB}'", committed
    settings = " ".join(f"--set {each}" for each in CHEAP.split())
    yield LAB, rf"wine somnops add sim '..\cohort' --recipe sleep-staging {settings}", versioned
    yield LAB, "wine dvc repro", registered
    yield LAB, r"wine somnops export sim --version 1 --out '..\model'", str
    yield ".", f"somnops predict model cohort/{UNSCORED}.edf --out by-model.tsv", same_as_the_stage
    yield LAB, "wine somnops review sim --port 0", reviews
    yield LAB, "wine dvc repro ingest@sim", took_in_the_review


def started() -> list[psutil.Process]:
    """Return our commands' processes, which under Wine are not their parents' children."""
    found = []
    for process in psutil.process_iter():
        with suppress(psutil.Error):
            is_ours = process.environ().get("WINE_CHECK") == str(os.getpid())
            if is_ours and Path(process.cwd()).is_relative_to(Path.cwd()):  # Not Wine's services.
                found.append(process)
    return found


def stop() -> None:
    for process in started():
        with suppress(psutil.Error):
            process.kill()


def attempt(python: Path, folder: str, command: str, check: Callable[..., str]) -> str:
    """Run a command without a shell, which would expand its wildcards, and check what it did."""
    words = shlex.split(command)
    start = [words.pop(0), python / "python.exe"] if words[0] == "wine" else [sys.executable]
    with subprocess.Popen([*start, "-m", *words], cwd=folder, **PIPES) as process:
        try:
            for line in lines_of(process):
                if "--port" in words and (address := re.search(r"http://127[\d.:]+", line)):
                    found = ask(address[0], check)
                    process.kill()
                    break
            else:
                assert not process.wait(SILENCE_S), f"exit status {process.returncode}"
                found = check()
            patience = time.monotonic() + 30
            while started():
                assert time.monotonic() < patience, "it left a process behind"
                time.sleep(0.5)
            return found
        finally:
            stop()


def lines_of(process: subprocess.Popen[bytes]) -> Iterator[str]:
    """Show and yield a command's output, and stop it if it hangs."""
    while True:
        deadline = time.monotonic() + SILENCE_S
        (timer := threading.Timer(SILENCE_S, stop)).start()
        try:
            line = process.stdout.readline().decode(errors="replace")
            assert time.monotonic() < deadline, f"silent for {SILENCE_S} s"
        finally:
            timer.cancel()
        if not line:
            return
        print(line.rstrip(), flush=True)
        yield line


def ask(address: str, check: Callable[[httpx.Client], str]) -> str:
    hooks = {"response": [httpx.Response.raise_for_status]}
    with httpx.Client(
        base_url=address, timeout=SILENCE_S, trust_env=False, event_hooks=hooks
    ) as client:
        return check(client)


def main(folder: Path, recording: Path) -> int:
    """Set Wine up in `folder`, try every command, and return 0 if all of them work."""
    if missing := [each for each in ("wine", "micromamba", LINKER) if not shutil.which(each)]:
        sys.exit(f"Install {' and '.join(missing)} first: CONTRIBUTING.md says how.")
    if not recording.is_file():
        sys.exit(f"{recording} is not there. Give a night of EEG: make test-wine NIGHT=night.edf")
    set_up(python := folder / "python")
    write_git(python)
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # Each stage would compile its imports again.
    os.environ.update(
        WINEPREFIX=str(folder / "prefix"),
        WINEDEBUG="-all",
        WINEDLLOVERRIDES="mscoree,mshtml=;ucrtbase=n,b",
        WINEPATH=on_windows(python),
        WINE_CHECK=str(os.getpid()),
        PYTHONPATH=str(ROOT / "src"),
        NUMBA_CACHE_DIR=str(folder / "numba"),
    )
    shutil.rmtree(work := folder / "work", ignore_errors=True)
    work.mkdir()
    for name in ("night", SECOND):
        shutil.copyfile(recording, work / f"{name}.edf")
    os.chdir(work)
    Path("recordings.csv").write_text(f"path,subject,labels\n{SECOND}.edf,a,linux.tsv\n", "utf-8")

    results = []
    for place, command, check in commands():
        print("\n$", command, flush=True)
        began = time.monotonic()
        try:
            verdict, found = "ok", attempt(python, place, command, check)
        except Exception as error:
            traceback.print_exc()
            verdict, found = "FAILED", repr(error)
        row = f"{verdict:6} {time.monotonic() - began:4.0f} s  {command.partition(' --set')[0]}"
        results.append(f"{row}: {found}" if found else row)
        print(results[-1], flush=True)
    print("", *results, sep="\n")
    return int(any(row.startswith("FAILED") for row in results))


if __name__ == "__main__":
    sys.exit(main(*(Path(each).resolve() for each in sys.argv[1:])))
