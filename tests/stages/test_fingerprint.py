import ast
import shutil
from pathlib import Path

import pytest

import somnops
from somnops.stages.fingerprint import fingerprint
from somnops.workspace.paths import STAGES

PACKAGE = Path(somnops.__file__).parent


@pytest.mark.parametrize(
    ("file", "stale", "fresh"),
    [
        ("signal/filters.py", {"epoch", "train"}, {"ingest"}),
        ("features/spectral.py", {"features", "train"}, {"ingest", "epoch", "qc"}),
        ("report/templates/report.html", {"report"}, {"epoch", "features", "train"}),
        ("models/nets/architectures/cnn.py", {"train"}, {"epoch", "features"}),
        ("cli/models.py", set(), set(STAGES)),
    ],
)
def test_a_change_of_code_makes_the_stages_that_run_it_stale(tmp_path, file, stale, fresh):
    copy = shutil.copytree(PACKAGE, tmp_path / "somnops")
    with (copy / file).open("a") as source:
        source.write("\n")
    changed = {stage for stage in STAGES if fingerprint(stage, copy) != fingerprint(stage)}
    assert stale <= changed
    assert not fresh & changed


def test_our_modules_are_imported_in_the_one_form_that_fingerprints_follow():
    for file in PACKAGE.rglob("*.py"):
        imports = [n for n in ast.walk(ast.parse(file.read_text())) if isinstance(n, ast.Import)]
        names = [alias.name for node in imports for alias in node.names]
        assert not [name for name in names if name.startswith("somnops.")], file
