"""`somnops reproduce`: training a version again in a new workspace, and comparing the two."""

import json
import shutil
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML

from somnops.environment import scoped
from somnops.errors import InputError
from somnops.files import read_json, remove
from somnops.registry._retire import _CARD, _text
from somnops.registry.reclaim import _FORGOTTEN, _parsed
from somnops.registry.store import Registry
from somnops.registry.tracking import _flatten
from somnops.workspace._dvc import worker
from somnops.workspace._versions import POINTER, Versions, file_md5
from somnops.workspace.params import _dump
from somnops.workspace.paths import STAGES, Build
from somnops.workspace.repro import StageError, refresh, run_stage
from somnops.workspace.template import create_workspace

_LINEAGE = ("params.yaml", "data.dvc", "dvc.lock")


def reproduce(registry: Registry, version: int, out: Path, say: Callable[[str], None]) -> list[str]:
    """Train a version again in `out`, and return what differs, which is empty for the same model.

    The registry and its workspace are only read, and no stage after `train` runs.
    """
    study, out = registry.study, out.resolve()
    if out.is_relative_to(registry.root):
        raise InputError(f"{out} is in the workspace. Choose a folder outside it for --out.")
    if out.exists() and (not out.is_dir() or any(out.iterdir())):
        raise InputError(f"{out} is not an empty folder. Choose a new one for --out.")
    found = registry.versions()[registry.require(version)]
    uri = found.run_id and registry.client.get_run(found.run_id).info.artifact_uri
    params, pointer, lock = (_text(registry, uri, name) if uri else "" for name in _LINEAGE)
    card = _text(registry, registry.uri(version), _CARD)
    if not (params and card and (listing := POINTER.search(pointer))):
        raise InputError(
            f"MLflow lacks the params.yaml, data.dvc or model of version {version} of '{study}'. "
            "Restore its artifacts, or choose another version."
        )
    with scoped(dict.fromkeys(["MLFLOW_TRACKING_URI", "MLFLOW_REGISTRY_URI"])):
        try:
            _fetch_data(registry.root, study, listing[1], out / "data")
        except BaseException:
            remove(out / "data")  # So that the command can be repeated.
            raise
        create_workspace(out)
        document = YAML().load(params)
        document.update(studies={study: document["studies"][study]}, dask=None, notify=[])
        _dump(out, document)
        say(f"Made a workspace in {out}, with the data and settings of version {version}.")
        with worker(out):
            refresh(out, study)
            for stage in STAGES[: STAGES.index("train") + 1]:
                run_stage(out, study, stage, say)
    if not (file := Build(out, study).model / "card.json").exists():
        raise StageError(f"The data and settings of version {version} give no model now.")
    old, new = json.loads(card), read_json(file)
    if old["content_hash"] in (new["content_hash"], new["former_hash"]):
        return []
    code = _changed_code(lock, (out / "dvc.lock").read_text("utf-8"), study)
    return [*_differences(old, new), *code] or [
        "nothing that was recorded. Compare the libraries' versions with the model's "
        "requirements.txt in MLflow; the processor can also matter"
    ]


def _fetch_data(root: Path, study: str, listing: str, data: Path) -> None:
    """Copy a study's files from DVC's cache, or else its remote, and check their hashes."""
    from dvc.config import NoRemoteError

    cache, notes = Versions(root), (root / _FORGOTTEN / study).glob("*.json")
    forgotten = {md5 for note in notes for _, md5 in read_json(note)["contents"]}

    def fetch(name: str, target: Path, what: str) -> None:
        target.parent.mkdir(parents=True, exist_ok=True)
        if cache.is_cached(name):
            shutil.copyfile(cache.path(name), target)
        elif name in forgotten:  # The remote may still have it.
            raise InputError(
                f"A subject was forgotten, and with them {what}. Choose a later version."
            )
        else:
            try:
                cache.remote.fs.get_file(cache.remote.oid_to_path(name), str(target))
            except (FileNotFoundError, NoRemoteError):
                raise InputError(
                    f"Neither DVC's cache nor a default remote has {what}, as after `dvc gc` or "
                    "`somnops forget`. Run `dvc push` in a workspace that still has it."
                ) from None
            except Exception as error:  # Each kind of remote has its own.
                raise InputError(f"DVC's remote cannot be read for {what}: {error}") from None
        if file_md5(target) != name.removesuffix(".dir"):
            raise InputError(f"DVC's copy of {what} is damaged. Restore the object {name}.")

    fetch(listing, index := data / listing, "this version's list of files")
    files = {each["relpath"]: each["md5"] for each in read_json(index)}
    index.unlink()
    for path, md5 in files.items():
        if (data / path).resolve().is_relative_to(data / study):
            fetch(md5, data / path, f"this version's data/{path}")


def _differences(old: dict[str, Any], new: dict[str, Any]) -> Iterator[str]:
    """Compare two cards. A setting that only one release has keeps the old behaviour."""
    if old["data_hash"] != new["data_hash"]:
        yield "data: the recordings, labels or reviews are not those that it was trained on"
    old = {"version": "0.1.0"} | old
    titles = {"version": "release", "model": "champion"}
    keys = "version", "settings", "stagers", "plugins", "model"
    before, now = (_flatten({titles.get(k, k): c[k] for k in keys if k in c}) for c in (old, new))
    for key, value in before.items():
        if now.get(key, value) != value:
            yield f"{key}: {value} then, {now[key]} now"


def _changed_code(old_lock: str, new_lock: str, study: str) -> Iterator[str]:
    """Name the stages whose stamps differ, which they also do within a release."""
    old, new = (
        {
            stage: dep.get("md5")
            for stage in STAGES
            for dep in _parsed(lock).get("stages", {}).get(f"{stage}@{study}", {}).get("deps", ())
            if dep["path"] == f"build/.stamps/{stage}"
        }
        for lock in (old_lock, new_lock)
    )
    if changed := [stage for stage in new if old.get(stage, new[stage]) != new[stage]]:
        yield f"code: that of {', '.join(changed)}"
