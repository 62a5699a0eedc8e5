import socket
import subprocess
import sys

import psutil
import pytest

from somnops.errors import InputError
from somnops.orchestration import advance
from somnops.orchestration.prefect_server import claim_address
from somnops.orchestration.runs import check_timezone, next_time, one_error, require_studies
from somnops.settings.recipes import load_recipe
from somnops.workspace import arrivals, push, repro
from somnops.workspace._dvc import stopping_children
from somnops.workspace.params import write_study
from somnops.workspace.paths import STAGES
from somnops.workspace.template import create_workspace


@pytest.fixture
def root(tmp_path):
    create_workspace(tmp_path)
    for name in "ab":
        write_study(tmp_path, name, load_recipe("sleep-staging", []))
    (tmp_path / "data/a").mkdir(parents=True)
    (tmp_path / "data/a/recordings.csv").write_text("path,subject\nold.edf,1\n")
    (tmp_path / "data/a/old.edf").write_text("old")
    return tmp_path


def advanced(root, monkeypatch, *, stale=(), copying=(), known=(), during_stage=lambda: None):
    """Return the stages that run, and the notes of the result, with DVC's answers given."""
    ran = []
    marks = arrivals.marks_of(root / "data/a")
    monkeypatch.setattr(arrivals, "watch", lambda *_: (marks, set(copying)))
    monkeypatch.setattr(arrivals, "versioned", lambda *_: set(known))
    monkeypatch.setattr(repro, "refresh", lambda *_: set(stale))
    monkeypatch.setattr(repro, "stale_stages", lambda *_: set(stale) - {"ingest"})
    monkeypatch.setattr(advance, "outcome", lambda root, study, notes: notes)
    lines = advance.advance(root, "a", 0, lambda s: (ran.append(s), during_stage()), print)
    return ran, "\n".join(lines)


def test_an_unlisted_recording_is_given_as_the_reason_why_nothing_happened(root, monkeypatch):
    (root / "data/a/new.edf").touch()
    ran, result = advanced(root, monkeypatch, stale=["ingest"])
    assert ran == ["ingest"]
    assert "no new version" in result
    assert "not listed: new.edf" in result


def test_all_stages_after_a_stale_one_are_left_to_dvc(root, monkeypatch):
    assert advanced(root, monkeypatch, stale=["train"])[0] == list(STAGES[4:])


def test_a_new_file_in_transit_is_named_and_the_rest_runs(root, monkeypatch):
    ran, result = advanced(root, monkeypatch, stale=STAGES, copying=[root / "data/a/new.edf"])
    assert ran == list(STAGES)
    assert "next run: new.edf" in result


def test_a_known_file_in_transit_postpones_the_study(root, monkeypatch):
    old = [root / "data/a/old.edf"]
    ran, result = advanced(root, monkeypatch, stale=STAGES, copying=old, known=old)
    assert not ran
    assert "postponed" in result


def test_a_copy_that_starts_after_the_watch_is_not_trained_on(root, monkeypatch):
    late = (root / "data/a/late.edf").touch
    ran, result = advanced(root, monkeypatch, stale=STAGES, during_stage=late)
    assert ran == ["ingest"]
    assert "postponed" in result


def test_a_study_without_data_stops_a_run_only_when_it_is_alone(root):
    require_studies(root, None)
    with pytest.raises(InputError, match=r"^data/b is missing"):
        require_studies(root, "b")


def test_failures_are_one_message_per_study_and_bad_input_decides_the_status():
    error = one_error({"a": repro.StageError("x"), "b": InputError("y")}, ["a", "b", "c"])
    assert (type(error), str(error)) == (InputError, "a: x\nerror: b: y")


def test_a_failed_push_is_made_up_for_once(root, monkeypatch):
    def refuse(*arguments):
        raise InputError("offline")

    monkeypatch.setattr(push, "dvc", refuse)
    assert push.push(root) == ""
    (root / ".dvc/config").write_text("[core]\nremote = r\n['remote \"r\"']\nurl = ../store\n")
    with pytest.raises(repro.TransientError, match="offline"):
        push.push(root)
    monkeypatch.setattr(push, "dvc", lambda *_: "")
    assert [bool(push.push(root)) for _ in range(2)] == [True, False]


def test_a_stopped_stage_takes_its_children_along():
    script = "import subprocess; p = subprocess.Popen(['sleep', '60']); print(p.pid); p.wait()"
    with subprocess.Popen([sys.executable, "-uc", script], stdout=subprocess.PIPE) as process:
        with stopping_children(process.pid):
            grandchild = psutil.Process(int(process.stdout.readline()))
        assert not grandchild.is_running() or grandchild.status() == psutil.STATUS_ZOMBIE


@pytest.mark.parametrize("cron", ["nightly", "", "61 * * * *", "0 2 * *", "0 0 31 2 *"])
def test_a_cron_text_that_names_no_time_is_bad_input(cron):
    with pytest.raises(InputError, match="names no time"):
        next_time(cron, "UTC")


def test_cron_times_are_on_the_clock_of_the_time_zone():
    assert f"{next_time('30 2 * * *', 'Asia/Tokyo'):%H:%M%z}" == "02:30+0900"
    with pytest.raises(InputError, match="not a time zone"):
        check_timezone("Berlin")


def test_a_port_in_use_is_bad_input(root):
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(InputError, match="in use"):
        claim_address(root, taken.getsockname()[1])
