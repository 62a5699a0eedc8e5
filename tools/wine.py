"""Run the commands that need no workspace on a Windows Python under Wine, and compare with Linux.

    python -m tools.wine FOLDER RECORDING

Needs `wine`, `micromamba` and MinGW's linker. FOLDER keeps the Windows Python for the next time.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import httpx
import pandas as pd
import psutil

ROOT = Path(__file__).parents[1]
LINKER = "x86_64-w64-mingw32-ld"
# pip reads environment markers as on Linux, so it would miss colorama and tzdata.
PACKAGES = """colorama defusedxml edfio fastapi filelock h5py httpx jinja2 lightgbm onnxruntime
openpyxl prometheus-client psutil pyarrow pymatreader python-multipart ruamel.yaml skops tzdata
tzlocal uvicorn websockets yasa"""
SECOND = "Łódź 2"
"""A name with a space, and with letters that Windows' Western code page lacks."""
PIPES = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
"""Under Wine, Python does not start if its output is a file."""
WAKE_UP = """from concurrent.futures.process import _ThreadWakeup
_ThreadWakeup.wakeup = lambda self: self._closed or self._writer.send_bytes(b".")
"""
"""Python's own pools wake up by an empty message, on which Wine 8's pipes hang."""


def set_up(python: Path) -> None:
    """Install a Windows Python with the pinned wheels, unless it is there."""
    pins, installed = ROOT / "constraints.txt", python / "constraints.txt"
    if installed.exists() and installed.read_bytes() == pins.read_bytes():
        return
    create = "micromamba create --yes --quiet --platform win-64 -c conda-forge python=3.11 --prefix"
    subprocess.run([*create.split(), python], check=True)
    install = "-m pip install --quiet --no-compile --platform win_amd64 --python-version 3.11"
    where = ["--only-binary=:all:", "--target", python / "Lib/site-packages", "--constraint", pins]
    subprocess.run([sys.executable, *install.split(), *where, *PACKAGES.split()], check=True)
    # Wine 8 lacks this library, which wheels written in Rust load for their random numbers.
    (python / "random.def").write_text("EXPORTS\nProcessPrng = advapi32.SystemFunction036\n")
    link = [LINKER, "--shared", "--entry=0", "random.def", "-o", "bcryptprimitives.dll"]
    subprocess.run(link, cwd=python, check=True)
    (python / "Lib/site-packages/sitecustomize.py").write_text(WAKE_UP)
    shutil.copyfile(pins, installed)


def run(*command: str | Path) -> None:
    """Show a command and run it, without a shell that would expand its wildcards."""
    print("\n$", *command, flush=True)
    done = subprocess.run(command, **PIPES)
    print(done.stdout.decode(errors="replace"), end="", flush=True)
    done.check_returncode()


def check(windows: list[str], recording: Path) -> Iterator[tuple[str, bool]]:
    """Run each command in the current folder, and yield each claim with whether it holds."""
    linux = [sys.executable, "-m", "somnops"]
    for name in ("night", SECOND):
        shutil.copyfile(recording, f"{name}.edf")
    run(*linux, "predict", "human", "night.edf", "--out", "linux.tsv")
    run(*windows, "predict", "human", "*.edf", "--out", "scored")
    labels = pd.read_csv("linux.tsv", sep="\t")["label"].tolist()
    for name in ("night", SECOND):
        found = pd.read_csv(f"scored/{name}.tsv", sep="\t")["label"].tolist()
        yield f"predict gives {name} Linux's {len(labels)} labels", found == labels
    run(*windows, "inspect", "night.edf")
    run(*windows, "compare", "linux.tsv", r"scored\night-Hypnogram.edf", "--out", "page.html")
    yield "compare writes its page", Path("page.html").exists()

    Path("recordings.csv").write_text(f"path,subject,labels\n{SECOND}.edf,a,linux.tsv\n", "utf-8")
    run(*linux, "analyse", ".", "--out", "on-linux")
    run(*windows, "analyse", ".", "--out", "on-windows")
    ours, theirs = (pd.read_csv(f"on-{each}/recordings.csv") for each in ("linux", "windows"))
    ours, theirs = ours.select_dtypes("number"), theirs.select_dtypes("number")
    is_off = ((ours - theirs).abs() > 1e-3 * ours.abs()) | (ours.isna() != theirs.isna())
    yield f"analyse gives Linux's {ours.size} figures within 0.1%", not is_off.any(axis=None)

    serve = [*windows, "serve", "human", "--port", "0", "--workers", "1"]
    with subprocess.Popen(serve, **PIPES) as server:
        try:
            matches = (re.search(rb"http://[\d.:]+", line) for line in server.stdout)
            address = next(filter(None, matches))[0].decode()
            upload = {"file": ("night.edf", recording.read_bytes())}
            answer = httpx.post(f"{address}/predict", files=upload, timeout=600, trust_env=False)
            yield "serve gives Linux's labels", answer.json()["labels"] == labels
            workers = [each for each in psutil.process_iter(["cmdline", "cwd"]) if _is_worker(each)]
        finally:
            server.kill()
    time.sleep(10)
    left = [each for each in workers if each.is_running() and each.status() != psutil.STATUS_ZOMBIE]
    yield "a killed server leaves no worker", bool(workers) and not left


def _is_worker(process: psutil.Process) -> bool:
    """Wine's processes are not their Windows parent's children on Linux."""
    is_here = process.info["cwd"] == str(Path.cwd())
    return is_here and "--multiprocessing-fork" in (process.info["cmdline"] or ())


def main(folder: Path, recording: Path) -> int:
    """Set Wine up in `folder`, and return 0 if all claims hold."""
    if missing := [each for each in ("wine", "micromamba", LINKER) if not shutil.which(each)]:
        sys.exit(f"Install {' and '.join(missing)} first: CONTRIBUTING.md says how.")
    if not recording.is_file():
        sys.exit(f"{recording} is not there. Give a night of EEG: make test-wine NIGHT=night.edf")
    set_up(folder / "python")
    os.environ.update(
        WINEPREFIX=str(folder / "prefix"),
        WINEDEBUG="-all",
        WINEDLLOVERRIDES="mscoree,mshtml=;ucrtbase=n,b",
        PYTHONPATH=str(ROOT / "src"),
        NUMBA_CACHE_DIR=str(folder / "numba"),
    )
    with tempfile.TemporaryDirectory(dir=folder) as work:
        os.chdir(work)
        claims = dict(
            check(["wine", str(folder / "python/python.exe"), "-m", "somnops"], recording)
        )
    print("", *(f"{'ok' if ok else 'FAILED'}: {claim}" for claim, ok in claims.items()), sep="\n")
    return int(not all(claims.values()))


if __name__ == "__main__":
    sys.exit(main(*(Path(each).resolve() for each in sys.argv[1:])))
