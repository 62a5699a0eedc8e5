"""`somnops forget`, on workspaces with a history."""

import io
import json
import os
import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from helpers import QUICK, copy_of, run_stages, set_workers
from processes import shell
from somnops.cli import main
from somnops.errors import InputError
from somnops.files import read_json
from somnops.registry import _forget
from somnops.registry.store import Registry
from somnops.workspace.add import add_study
from somnops.workspace.repro import version_data
from somnops.workspace.template import create_workspace

DECISIONS = "onset\tduration\tlabel\treviewer\n"


def found(root, *needles):
    """Return the files that hold any of these, also as a cell of a Parquet file."""
    hits = []
    for path in filter(os.path.isfile, root.rglob("*")):
        content = path.read_bytes()
        if content.startswith(b"PAR1"):
            content = pd.read_parquet(io.BytesIO(content)).to_csv().encode()
        if any(needle in content for needle in needles):
            hits.append(path.relative_to(root).as_posix())
    return hits


def naming(root, name):
    """A name may stay in DVC's lists of files, the gate's reasons and the notes of `forget`."""
    allowed = ("*.dir", "mlflow.db", "forgotten/small/*.json")
    return [path for path in found(root, name) if not any(map(Path(path).match, allowed))]


def middle(path):
    content = path.read_bytes()
    return content[len(content) // 2 :][:64]


def test_nothing_of_a_subject_is_left_and_the_next_run_succeeds(new_lab, nights, tmp_path):
    source = copy_of(nights, tmp_path / "nights")
    manifest = pd.read_csv(source / "recordings.csv", dtype=str, keep_default_na=False)
    manifest.loc[3, ["subject", "labels"]] = "sim01", ""  # Their second night is an arrival,
    manifest.loc[len(manifest)] = manifest.loc[3].to_dict() | {"path": "new.edf", "subject": "new"}
    (source / manifest.loc[3, "path"]).rename(source / "sim01_night2.edf")
    manifest.loc[3, "path"] = "sim01_night2.edf"
    other = bytearray((source / "sim01_night2.edf").read_bytes())
    other[4096:] = np.frombuffer(other[4096:], "<i2")[::-1].tobytes()  # and so is somebody's.
    (source / "new.edf").write_bytes(other)
    manifest.to_csv(source / "recordings.csv", index=False)
    root = new_lab("train.pretrained=false", source=source)
    data, build = root / "data/small", root / "build/small"

    # A committed version has their first night under another name, with a review.
    listed = (data / "recordings.csv").read_text()
    (data / "recordings.csv").write_text(listed.replace("sim01_night1.edf", "early.edf"))
    (data / "sim01_night1.edf").rename(data / "early.edf")
    (data / "reviews").mkdir()
    (data / "reviews/early.tsv").write_text(DECISIONS + "0\t30\tW\tof-the-early-name\n")
    shell(root, "dvc", "add", "data")
    shell(root, "git", "add", "data.dvc")
    shell(root, "git", "commit", "-m", "Early")
    (data / "early.edf").rename(data / "sim01_night1.edf")
    (data / "recordings.csv").write_text(listed)
    (data / "reviews/sim01_night1.tsv").write_text(DECISIONS + "0\t30\tW\tof-their-night\n")
    (data / "reviews/sim02_night1.tsv").write_text(DECISIONS + "0\t30\tW\tof-another-night\n")
    shutil.copytree(data / "reviews", root / ".somnops/saved/small", dirs_exist_ok=True)
    shell(root, "dvc", "repro")
    registry = Registry(root, "small")
    registry.set_alias("production", 1)

    arrays = [path for path in build.glob("*/sim01_*/*.npy") if path.stem in ("signal", "features")]
    theirs = [*data.glob("sim01_*.edf"), *arrays]
    labels = (data / manifest.loc[0, "labels"]).read_bytes()
    traces = [*map(middle, theirs), labels, b"of-the-early-name", b"of-their-night"]
    others = {p: p.read_bytes() for p in [*data.rglob("sim0[2-5]*"), data / "new.edf"]}
    [arrival] = [
        a for a in read_json(build / "scoring.json")["arrivals"] if a["recording"] == "new"
    ]
    before = found(root, *traces)
    listing = shell(root, "somnops", "forget", "small", "sim01").stdout
    assert "Delete data/small/reviews/early.tsv" in listing and "Retire version 1" in listing
    assert "the workspaces that `reproduce` made" in listing
    assert found(root, *traces) == before and len(before) > 15

    shell(root, "somnops", "forget", "small", "sim01", "--yes")
    assert not found(root, *traces)
    assert not naming(root, b"sim01")
    assert others == {path: path.read_bytes() for path in others}
    assert not registry.aliases()

    shell(root, "dvc", "repro")
    assert not found(root, *traces)
    assert registry.aliases() == {"champion": 2, "staging": 2}
    assert read_json(build / "scoring.json")["arrivals"][0]["arrived"] == arrival["arrived"]


def table_of(*subjects):
    """The column `mark` has a value that only this subject's rows have."""
    parts = []
    for n in subjects:
        y = (rng := np.random.default_rng(n)).integers(2, size=60)
        keys = {"subject": f"s{n}", "recording": f"night-of-s{n}", "onset": np.arange(60) * 30}
        values = {"x": rng.normal(3 * y).round(3), "mark": f"0.0765432{n}"}
        parts.append(pd.DataFrame(keys | {"label": np.take(["a", "b"], y)} | values))
    return pd.concat(parts)


def test_a_table_loses_a_subject_in_every_version_despite_an_interruption(
    tmp_path, monkeypatch, capsys
):
    create_workspace(root := tmp_path / "lab")
    set_workers(root, 1)
    monkeypatch.chdir(root)
    table_of(0, 1, 2, 3, 4).to_csv(tmp_path / "table.csv", index=False)
    add_study(root, "small", tmp_path / "table.csv", "table", [*QUICK, "features.context={}"])
    table, registry = root / "data/small/table.csv", Registry(root, "small")
    for version in (1, 2):  # Only the second knows s5, and only the first s0.
        run_stages(root, until="register", report=False)
        registry.set_alias("production", version)
        registry.client.set_registered_model_tag("small", "production_history", "[1, 2]")
        if version == 1:
            table_of(1, 2, 3, 4, 5).to_csv(table, index=False)
            version_data(root, "small")
    registered = shutil.copytree(root / "build", tmp_path / "build")

    assert main(["forget", "small", "S5", "--yes"]) == 2
    assert "Did you mean 's5'?" in capsys.readouterr().err
    (root / ".dvc/tmp/rwlock").write_text(json.dumps({"write": {"x": {"pid": os.getpid()}}}))
    assert main(["forget", "small", "s5", "--yes"]) == 2
    assert "DVC is running" in capsys.readouterr().err
    (root / ".dvc/tmp/rwlock").unlink()

    def interrupt(*arguments):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(_forget, "erase_records", interrupt)
        patch.setattr(sys, "stdin", typed := io.StringIO("y\ns5\n"))
        patch.setattr(typed, "isatty", lambda: True)
        assert main(["forget", "small", "s5"]) == 0 and "s5" in table.read_text()
        assert main(["forget", "small", "s5"]) == 130
    assert table.read_text() == table_of(1, 2, 3, 4).to_csv(index=False)
    assert main(["forget", "small", "s5", "--yes"]) == 0
    assert not found(root, b"0.07654325") and found(root, b"0.07654320")
    assert not naming(root, b"night-of-s5")

    assert [bool(each["retired"]) for each in registry.describe()] == [False, True]
    assert main(["promote", "small", "--to=staging", "--version=2", "--force=why"]) == 2
    assert "retired" in capsys.readouterr().err
    assert main(["rollback", "small"]) == 0 and registry.aliases() == {"production": 1}
    assert main(["rollback", "small"]) == 2
    shutil.copytree(registered, root / "build", dirs_exist_ok=True)  # As a clone still has it.
    with pytest.raises(InputError, match="version 2, which was retired"):
        run_stages(root, first="register", until="register")

    # s0 had left the table before, and is only in its first version.
    assert main(["forget", "small", "s0", "--yes"]) == 0
    assert not found(root, b"0.07654320") + naming(root, b"night-of-s0")
    assert not registry.aliases()
    registry.set_alias("production", 1)  # As the MLflow UI can.
    study = run_stages(root, until="promote", report=False)
    assert read_json(study.build.promoted)["outcome"] == "version 3, in staging"
