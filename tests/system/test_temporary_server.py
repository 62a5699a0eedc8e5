import os
import signal
import sys

import psutil
import pytest

from processes import background, shell, wait_for

SCRIPT = """
import os, signal, sys
from contextlib import ExitStack
from pathlib import Path

import psutil

from somnops.orchestration import prefect_server
from somnops.orchestration.runs import flush_queues

before = dict(os.environ)
with prefect_server.client_settings(Path.cwd(), None), ExitStack() as stack:
    if is_ours := sys.argv[1] == "temporary_server":
        stack.enter_context(prefect_server.temporary_server(Path.cwd()))
    else:
        prefect_server.start_temporary_server()
    from prefect import flow, get_client, get_run_logger
    from prefect.events.worker import EventsWorker

    [server] = psutil.Process().children()
    if is_ours:
        assert os.getpgid(server.pid) != os.getpgid(0), "Ctrl-C would reach the server"
    else:
        server.send_signal(signal.SIGINT)
    flow(lambda: get_run_logger().info("a line"), name="tiny")()
    events = EventsWorker.instance()
    flush_queues()
    assert EventsWorker.instance() is not events, "the events were not drained"
    assert "a line" in [log.message for log in get_client(sync_client=True).read_logs()]
assert os.environ == before, dict(os.environ.items() - before.items())
"""


@pytest.mark.pipeline
@pytest.mark.parametrize("way", ["temporary_server", "start_temporary_server"])
def test_the_server_outlasts_ctrl_c_and_gets_all_logs_and_the_settings_are_restored(tmp_path, way):
    done = shell(tmp_path, sys.executable, "-c", SCRIPT, way)
    assert done.stdout + done.stderr == ""
    assert (tmp_path / ".somnops" / "prefect" / "prefect.db").exists()


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.pipeline
@pytest.mark.parametrize(
    ("send", "number", "status"),
    [(os.killpg, signal.SIGTERM, 130), (os.kill, signal.SIGKILL, -signal.SIGKILL)],
)
def test_a_stopped_run_leaves_no_process(new_lab, tmp_path, send, number, status):
    root, log = new_lab(), tmp_path / "run.log"
    with background(root, "somnops", "run", log=log) as run:
        wait_for(lambda: (root / ".somnops/logs/small-ingest.log").exists() or run.poll())
        children = psutil.Process(run.pid).children()
        assert any("prefect_server" in str(child.cmdline()) for child in children)
        send(run.pid, number)
        assert run.wait(120) == status, log.read_text()
        wait_for(lambda: all(map(has_ended, children)), 30)
