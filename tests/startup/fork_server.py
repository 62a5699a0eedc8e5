"""Runs the system tests' short commands in forks of a process that has imported the libraries.

A stage of a small study spends most of its time on imports, and the tests run hundreds. A Python
that is started as `somnops`, `dvc`, `mlflow run` or a stage hands its arguments, folder,
environment, import path and standard streams to the server, and exits with the status of the fork.

SomnOps itself is imported anew in each fork, so a wheel or an earlier release runs its own code.
But a fork is no child of the command that asked for it, and shares the server's hash seed and
mounts. Tests of signals, kills, imports and disks therefore start fresh processes.
"""

import atexit
import gc
import importlib
import json
import os
import runpy
import select
import signal
import socket
import sys
from contextlib import suppress
from pathlib import Path

# Not Prefect, which reads its settings from the environment on import.
LIBRARIES = """
pandas pyarrow.parquet pyarrow.dataset scipy.signal scipy.stats edfio mne mne.io ruamel.yaml
sklearn.linear_model sklearn.metrics sklearn.model_selection sklearn.ensemble skops.io lightgbm
matplotlib.figure matplotlib.backends.backend_agg jinja2 great_expectations
mlflow mlflow.db mlflow.cli mlflow.pyfunc mlflow.store.tracking.sqlalchemy_store
mlflow.store.model_registry.sqlalchemy_store
dvc.cli dvc.cli.parser dvc.repo dvc.repo.reproduce dvc.repo.index dvc.repo.experiments
dvc.stage.loader dvc.parsing dvc.scm dvc.cachemgr dvc.data_cloud dvc.repo.metrics dvc.repo.params
dvc.repo.plots dvc_render networkx scmrepo.git dulwich.porcelain pygit2 git alembic.command
filelock platformdirs defusedxml.ElementTree boto3 s3fs fastapi httpx sqlalchemy.ext.asyncio
"""


def hand_over(address):
    """If this Python was started for a short command, have a fork run it, and exit as that does."""
    arguments = sys.orig_argv[1:]
    if not _is_short_command(*arguments):
        return
    request = {
        "arguments": arguments,
        "folder": str(Path.cwd()),
        "variables": dict(os.environ),
        "sys": {name: getattr(sys, name) for name in ("path", "executable", "prefix")},
    }
    with socket.socket(socket.AF_UNIX) as server:
        server.connect(address)
        socket.send_fds(server, [b"\n"], [0, 1, 2])
        server.sendall(json.dumps(request).encode() + b"\n")
        status = int(server.recv(16) or 1)
    if status < 0:
        os.kill(os.getpid(), -status)
    os._exit(status)


def _is_short_command(first="", second="", *_):
    program = first.rpartition("/")[2]
    return (
        program == "dvc"
        or (program == "somnops" and second not in ("schedule", "serve", "review", "ui"))
        or (program, second) == ("mlflow", "run")
        or (first == "-m" and second in ("somnops.stages", "somnops.stages._worker", "dvc"))
        or (first == "-c" and "run_module('dvc'" in second)
    )


def _import_libraries():
    gc.disable()
    for name in LIBRARIES.split():
        with suppress(ImportError):  # Another version may lack it, which only costs time.
            importlib.import_module(name)
    importlib.import_module("numba").njit(lambda: None)()  # Its first call takes a second.
    gc.freeze()
    gc.enable()


def _serve(listener):
    """Fork for each client, until the standard input closes. Only a fork returns: its client."""
    clients = {}
    while True:
        waited_for = [sys.stdin, listener, *clients.values()]
        readable = select.select(waited_for, [], [], 0.01 if clients else None)[0]
        for pid, client in list(clients.items()):
            ended, status = os.waitpid(pid, os.WNOHANG)
            if ended:
                with clients.pop(pid), suppress(OSError):
                    client.sendall(b"%d" % os.waitstatus_to_exitcode(status))
            elif client in readable or sys.stdin in readable:  # Nobody waits for it any more.
                os.killpg(pid, signal.SIGKILL)
        if sys.stdin in readable:
            sys.exit()
        if listener in readable:
            client = listener.accept()[0]
            streams = socket.recv_fds(client, 1, 3)[1]
            with client.makefile("rb") as file:
                request = file.readline()
            if not (pid := os.fork()):
                for each in (listener, client, *clients.values()):
                    each.close()
                return request, streams
            os.setpgid(pid, pid)
            clients[pid] = client
            for stream in streams:
                os.close(stream)


def _become(request, streams):
    for number, stream in enumerate(streams):
        os.dup2(stream, number)
        os.close(stream)
    os.chdir(request["folder"])
    os.environ.clear()
    os.environ.update(request["variables"])
    vars(sys).update(request["sys"])
    importlib.invalidate_caches()


def _run(first, *others):
    if first == "-m":
        sys.argv, sys.path = list(others), [str(Path.cwd()), *sys.path]
        runpy.run_module(others[0], run_name="__main__", alter_sys=True)
    elif first == "-c":
        sys.argv, sys.path = [first, *others[1:]], ["", *sys.path]
        exec(others[0], {"__name__": "__main__"})
    else:
        sys.argv, sys.path = [first, *others], [str(Path(first).resolve().parent), *sys.path]
        runpy.run_path(first, run_name="__main__")


def main(listener):
    if sys.stdin in select.select([sys.stdin, listener], [], [])[0]:
        return  # No test has run a command.
    status = 1

    @atexit.register  # The first to be registered runs last.
    def exit_without_taking_the_modules_apart():
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(status)

    _import_libraries()
    try:
        line, streams = _serve(listener)
        _become(request := json.loads(line), streams)
        _run(*request["arguments"])
        status = 0
    except SystemExit as stop:
        status = 1 if isinstance(stop.code, str) else stop.code or 0
        raise


if __name__ == "__main__":
    main(socket.socket(fileno=int(sys.argv[1])))
