"""The manual's journeys as printed, on shorter recordings. `test_wheel` has the tutorial."""

import importlib
import re
import shlex
from pathlib import Path

import pandas as pd
import pytest
from fastapi.testclient import TestClient

from helpers import set_workers
from somnops.cli import GROUPS, main
from somnops.cli.parser import build_parser
from somnops.review.app import Nights, create_app
from somnops.serving.access import Access
from somnops.stages.study import Study
from tools.pages import CHECKOUT


@pytest.fixture
def follow(tmp_path, monkeypatch):
    """Saves a page's table and runs its commands, up to a heading. Returns those of servers."""
    monkeypatch.chdir(tmp_path)

    def run(page, until=None):
        text = (CHECKOUT / "docs" / page).read_text("utf-8")
        text = re.sub(r"--hours \d+", "--hours 0.6", text[: until and text.index(until)])
        left = []
        for kind, block in re.findall(r"```(csv|sh)\n(.*?)```", text, re.DOTALL):
            if kind == "csv":
                Path(re.search(r"Save this .*?as `(.*?)`", text)[1]).write_text(block)
                continue
            for program, *arguments in map(shlex.split, re.split("\n|&&", block.strip())):
                if program == "cd":
                    monkeypatch.chdir(*arguments)
                elif arguments[0] in ("run", "review"):
                    left.append(build_parser(GROUPS).parse_args(arguments))
                else:
                    assert main(arguments) == 0
        return left

    return run


def test_twelve_nights_give_paired_tests(follow):
    follow("analysis.md")
    swa = pd.read_csv("results/contrasts.csv").set_index("measure").loc["swa_uv2"]
    assert (swa["b"], swa["paired"], swa["n_subjects"]) == ("recovery", True, 6)
    assert set(pd.read_csv("results/recordings.csv")["stages_from"]) == {"scored"}
    assert Path("results/report.html").exists()


def test_six_mice_give_the_zt_figure_and_can_be_reviewed(follow, tmp_path):
    run, review = follow("rodents.md")
    assert (tmp_path / "results/figures/zt-by-genotype.svg").exists()
    assert set(pd.read_csv(tmp_path / "results/hours.csv")["zt"]) == {0}
    assert pd.read_csv(tmp_path / "results/contrasts.csv")["p"].notna().any()
    # The stages of a run without labels, but without Prefect and a process for each.
    set_workers(root := Path.cwd(), 1)
    for stage in ("ingest", "epoch", "qc", "features", "score"):
        importlib.import_module(f"somnops.stages.{stage}").run(Study(root, run.study))
    page = TestClient(create_app(Nights(root, review.study, 0.05), Access()), "http://127.0.0.1")
    assert "NREM" in page.get("/api/recording?name=mouse06_day1").raise_for_status().text


def test_the_made_up_device_finds_what_the_page_says(follow, capsys):
    follow("comparing.md", until="## From label files")
    # By hand: of sleep 3/3, 3/4 and 3/3, and of wake 1/2, 1/1 and 0/2.
    assert re.search(r"Sleep against wake +91\.7 \(.*?\) +50\.0", capsys.readouterr().out)
    assert Path("validation.html").exists()
