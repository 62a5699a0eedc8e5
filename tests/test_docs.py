"""The generated pages, the docstrings' examples, and what the docs say of the package."""

import doctest
import re

import pytest
from ruamel.yaml import YAML

import somnops
from tools import results
from tools.pages import CHECKOUT, outdated


def test_the_generated_pages_and_tables_are_up_to_date():
    assert not list(outdated()), "Run: make pages"


def test_the_manual_stays_short():
    pages = [CHECKOUT / "README.md", *(CHECKOUT / "docs").glob("*.md")]
    assert sum(len(page.read_text("utf-8").split()) for page in pages) <= 30_000


def test_a_new_figure_replaces_the_old_one_and_nothing_else(tmp_path, monkeypatch):
    monkeypatch.setattr(results, "FILE", tmp_path / "results.json")
    results.FILE.write_text('{"t": {"a": {"x": "1"}, "b": {"x": "2"}}}')
    results.store("t", "b", {"x": "3"})
    page = "before\n<!-- results: t; b -->\n| 2 |\n<!-- end -->\nafter"
    assert results.filled(page) == page.replace("| 2 |", "\n| x |\n| --- |\n| 3 |\n")


@pytest.mark.parametrize(
    "name", ["Channel", "EpochClassifier", "EpochFeatures", "Hypnogram", "StageSet"]
)
def test_the_references_examples_run(name):
    public = getattr(somnops, name)
    [test] = doctest.DocTestFinder(recurse=False).find(public, globs={name: public})
    outcome = doctest.DocTestRunner().run(test)
    assert outcome.attempted and not outcome.failed


def test_the_reference_has_every_public_name():
    page = (CHECKOUT / "docs" / "python.md").read_text("utf-8")
    assert sorted(re.findall(r"^::: somnops\.api\.(\w+)", page, re.MULTILINE)) == somnops.__all__


def test_the_citation_and_the_changelog_are_of_this_version():
    assert YAML().load(CHECKOUT / "CITATION.cff")["version"] == somnops.__version__
    assert f"## {somnops.__version__}\n" in (CHECKOUT / "CHANGELOG.md").read_text("utf-8")
