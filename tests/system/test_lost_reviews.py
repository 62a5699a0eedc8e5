"""Reviews under real git and DVC, in two clones with a folder as their remote."""

import shutil
import subprocess
from contextlib import chdir

import pytest
from dvc.repo import Repo

from review_files import HEADER, labels_in, row, sign_off
from somnops.cli import main
from somnops.workspace._history import before_run
from somnops.workspace._saved import keep
from somnops.workspace.repro import dvc, git
from somnops.workspace.template import create_workspace

pytestmark = pytest.mark.pipeline
GRAPH = """stages:
  stamp: {cmd: python3 -m somnops.stages stamp, always_changed: true}
  count: {cmd: ls -R data > count.txt, deps: [data], outs: [count.txt]}
"""


class Clone:
    """A person's workspace. DVC runs in this process, which saves its imports."""

    def __init__(self, root, capsys):
        self.root, self.reviews, self.capsys = root, root / "data/s/reviews", capsys

    def git(self, *arguments):
        return git(self.root, *arguments)

    def dvc(self, command, *arguments, **options):
        with chdir(self.root), Repo() as repo:
            return getattr(repo, command)(*arguments, **options)

    def somnops(self, *arguments):
        """Return the warnings."""
        self.capsys.readouterr()
        with chdir(self.root):
            assert main(arguments) == 0
        return self.capsys.readouterr().err

    def save(self, name, text, copied=True):
        file = self.reviews / name
        start = file.read_text() if file.exists() else HEADER if name.endswith(".tsv") else ""
        file.write_text(start + text)
        if copied:
            keep(self.root, "s", file)

    def commit(self, push=True):
        self.dvc("reproduce", "count")
        if push:
            self.dvc("push")
        self.git("add", "--all")
        self.git("commit", "--message", "Review")

    def labels(self, night="a"):
        return labels_in(self.reviews / f"{night}.tsv")

    def conflict(self, *options):
        done = subprocess.run(["git", "pull", *options], cwd=self.root, capture_output=True)
        assert done.returncode
        return done.stderr.decode()


@pytest.fixture
def ann(tmp_path, capsys):
    create_workspace(root := tmp_path / "ann")
    (root / "dvc.yaml").write_text(GRAPH)
    (root / ".dvc/config").write_text(
        f"[core]\nremote = team\n['remote \"team\"']\nurl = {tmp_path / 'remote'}\n"
    )
    ann = Clone(root, capsys)
    ann.reviews.mkdir(parents=True)
    (root / "data/s/recordings.csv").write_text("a\nb\n")
    ann.save("a.tsv", row(1, "W"), copied=False)
    ann.dvc("add", "data")
    ann.commit()
    return ann


@pytest.fixture
def bob(ann, tmp_path, capsys):
    """A fresh clone, in which no somnops command has run."""
    git(tmp_path, "clone", "--bare", "ann", "origin")
    ann.git("remote", "add", "origin", "../origin")
    ann.git("push", "--set-upstream", "origin", "HEAD")
    identity = ["-c", "user.name=Bob", "-c", "user.email=bob@localhost"]
    git(tmp_path, "clone", *identity, "origin", "bob")
    bob = Clone(tmp_path / "bob", capsys)
    bob.dvc("pull")
    return bob


def both_review(ann, bob, night="a"):
    ann.save("a.tsv", row(2, "N1") + row(4, "N3"))
    bob.save(f"{night}.tsv", row(3, "N2"))
    ann.commit()
    bob.commit()
    ann.git("push")


def test_what_an_applied_experiment_removes_is_named_even_by_dvc_repro(ann):
    dvc(ann.root, "exp", "run", "--name", "try", "count")
    ann.save("a.tsv", row(2, "N1"))
    ann.save("a.signed-off.json", sign_off(3))
    dvc(ann.root, "exp", "apply", "try")
    assert ann.labels() == ["W"]
    assert dvc(ann.root, "repro").count("1 decision, 1 sign-off") == 1
    assert not ann.somnops("restore", "s")
    assert ann.labels() == ["W", "N1"] and (ann.reviews / "a.signed-off.json").exists()


def test_gc_keeps_a_sign_off_that_only_the_cache_has(ann):
    ann.save("a.signed-off.json", sign_off(3), copied=False)  # As release 0.2.0 did.
    ann.dvc("add", "data")
    ann.git("checkout", "--", ".")
    ann.dvc("checkout")
    assert ann.somnops("gc", "--delete").count("1 sign-off") == 1
    ann.somnops("restore", "s")
    assert (ann.reviews / "a.signed-off.json").read_text() == sign_off(3)


def test_gc_does_not_read_pointers_in_the_code_page(ann, monkeypatch):
    (ann.root / "Łódź.txt").write_bytes(b"kept")
    ann.dvc("add", "Łódź.txt")
    (ann.root / "Łódź.txt").unlink()
    with monkeypatch.context() as patch:
        patch.setattr("io.text_encoding", lambda encoding, *_: encoding or "cp1252")
        ann.somnops("gc", "--delete")
    ann.dvc("checkout", "Łódź.txt")
    assert (ann.root / "Łódź.txt").read_bytes() == b"kept"


def test_the_users_global_dvc_settings_are_followed(ann, tmp_path, monkeypatch):
    monkeypatch.setenv("DVC_GLOBAL_CONFIG_DIR", str(tmp_path))
    (tmp_path / "config").write_text(f"[cache]\ndir = {tmp_path / 'cache'}\n")
    (ann.root / ".dvc/cache").rename(tmp_path / "cache")
    shutil.rmtree(tmp_path / "remote")
    assert not ann.somnops("recipes")


def test_the_last_row_is_lost_if_dvc_removed_it_and_edited_if_a_person_did(ann):
    ann.save("a.tsv", row(2, "N1") + row(3, "N2"))
    (ann.reviews / "a.tsv").write_text(HEADER + row(1, "W") + row(2, "N1"))
    assert "was edited" in ann.somnops("recipes") and not ann.somnops("recipes")
    ann.dvc("checkout", force=True)
    assert "lacks what was saved: 1 decision" in ann.somnops("recipes")
    ann.somnops("restore", "s")
    assert ann.labels() == ["W", "N1"]


@pytest.mark.parametrize("options", [(), ("--rebase",)])
def test_a_pull_unites_two_reviews_of_one_night_and_of_others(ann, bob, options):
    assert not bob.somnops("recipes")
    for person, second, night in ((ann, 8, "b"), (bob, 7, "c")):
        person.save(f"{night}.tsv", row(second, "R"))
        person.save("a.signed-off.json", sign_off(second))
    (ann.reviews / "a.tsv").write_text(HEADER)  # Her deletion must last.
    ann.somnops("restore", "s", "--discard")
    both_review(ann, bob)
    bob.git("pull", *options)
    bob.git("push")
    ann.git("pull")
    for person in (bob, ann):
        person.dvc("pull")
        assert not person.dvc("status", ["data.dvc"])
        assert [person.labels(night) for night in "abc"] == [["N1", "N2", "N3"], ["R"], ["R"]]
        assert (person.reviews / "a.signed-off.json").read_text() == sign_off(8)
        assert [file.read_text() for file in person.reviews.glob("a.reopened-*")] == [sign_off(7)]
    assert not ann.somnops("recipes")


def test_a_run_takes_in_what_was_pulled_with_git_alone(ann, bob):
    bob.somnops("recipes")
    both_review(ann, bob)
    bob.git("pull")
    bob.save("a.tsv", row(5, "R"))
    assert before_run(bob.root, "s") == ["taken in from git: 2 decisions (a.tsv)"]
    assert bob.labels() == ["W", "N1", "N2", "N3", "R"] and not before_run(bob.root, "s")


@pytest.mark.parametrize(
    ("how", "side"),
    [("--no-rebase", "--ours"), ("--no-rebase", "--theirs"), ("--rebase", "--theirs")],
)
def test_the_side_that_a_resolution_drops_is_named_and_comes_back(ann, bob, how, side):
    both_review(ann, bob)
    bob.conflict(how)
    bob.git("checkout", side, "data.dvc", "dvc.lock")
    bob.git("commit", "--all", "--message", "Take one side")
    if how == "--rebase":
        bob.git("rebase", "--continue")
    bob.dvc("pull")
    assert "somnops restore s" in bob.somnops("recipes")
    assert not bob.somnops("restore", "s") and bob.labels() == ["W", "N1", "N2", "N3"]


def test_reviews_that_were_not_pushed_stop_the_merge_and_are_waited_for(ann, bob):
    bob.somnops("recipes")
    ann.save("b.tsv", row(2, "N1"))
    ann.commit(push=False)
    ann.git("push")
    bob.save("a.tsv", row(3, "N2"))
    bob.commit()
    assert "dvc push" in bob.conflict() and "<<<<<<<" in (bob.root / "data.dvc").read_text()
    bob.git("checkout", "--ours", "data.dvc")
    bob.git("commit", "--all", "--message", "Take one side")
    assert all("may hold reviews" in bob.somnops("recipes") for _ in range(2))
    ann.dvc("push")
    assert not bob.somnops("restore", "s") and bob.labels("b") == ["N1"]


def test_another_file_that_both_changed_is_a_conflict_that_costs_no_review(ann, bob):
    bob.somnops("recipes")
    for person in (ann, bob):
        (person.root / "data/s/recordings.csv").write_text(person.root.name)
    both_review(ann, bob, night="b")
    assert "s/recordings.csv" in bob.conflict()
    shutil.rmtree(bob.root / "data")
    bob.dvc("pull")
    assert (bob.labels(), bob.labels("b")) == (["W", "N1", "N3"], ["N2"])
