"""Deleting from DVC's cache what neither the workspace nor a registered model needs."""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mlflow.exceptions import MlflowException
from ruamel.yaml import YAML, YAMLError

from somnops.errors import InputError
from somnops.files import read_json
from somnops.registry.store import Registry
from somnops.workspace._history import salvage
from somnops.workspace.locks import WAITING, locked
from somnops.workspace.repro import dvc, git

_POINTERS = ("data.dvc", "dvc.lock")


def reclaim(root: Path, keep_commits: bool, delete: bool) -> int:
    """Return the bytes in the cache that nothing to be kept refers to, and perhaps `delete` them.

    Kept are the workspace as it is, the heads of git's branches, tags and DVC's experiments, and
    the raw data and trained model of every registered version. With `keep_commits`, so is all of
    git's history. Reviews that nothing else has are first copied to `.somnops/saved`.
    """
    with locked(root, "run", lambda: print(WAITING, flush=True)):
        started, files = time.time(), _unneeded(root, keep_commits)
        # A plain `dvc repro` takes no lock of ours, and may not have named its outputs yet.
        if (busy := root / ".dvc/tmp/rwlock").exists() and '"pid"' in busy.read_text():
            raise InputError("DVC is running in this workspace. Try again when it has ended.")
        files = [file for file in files if file.stat().st_ctime < started]
        salvage(root, files)
        n_bytes = sum(file.stat().st_size for file in files)
        for file in files if delete else ():
            file.unlink()
    return n_bytes


def _unneeded(root: Path, keep_commits: bool) -> list[Path]:
    cache = _own_cache(root)
    texts = [path.read_text() for path in _pointer_files(root)] + [*_committed(root, keep_commits)]
    kept = {md5 for text in texts for md5 in _hashes(_parsed(text))}
    for text in _registered(root):
        content = _parsed(text)
        stages = content.get("stages", {})
        trained = [stage for name, stage in stages.items() if name.startswith("train@")]
        kept.update(_hashes([content.get("outs"), [stage.get("outs") for stage in trained]]))
    for listing in [cache / md5[:2] / md5[2:] for md5 in kept if md5.endswith(".dir")]:
        if listing.exists():
            kept.update(_hashes(read_json(listing)))
    return [file for file in cache.glob("??/*") if file.parent.name + file.name not in kept]


def _own_cache(root: Path) -> Path:
    folder = root / dvc(root, "cache", "dir").splitlines()[-1]
    if folder.resolve() != root.resolve() / ".dvc" / "cache":
        raise InputError(
            f"DVC's cache is {folder}, where other workspaces may keep their data. Nothing was "
            "deleted. See `dvc gc --projects`."
        )
    return folder / "files" / "md5"


def _pointer_files(root: Path) -> list[Path]:
    names = git(root, "ls-files", "-z", "--cached", "--others", "--exclude-standard").split("\0")
    paths = {root / name for name in (*_POINTERS, *names) if _is_pointer(name)}
    return [path for path in paths if path.is_file()]


def _is_pointer(name: str) -> bool:
    return name.endswith((".dvc", "dvc.lock"))


def _committed(root: Path, keep_commits: bool) -> Iterator[str]:
    walk = [] if keep_commits else ["--no-walk"]
    for line in git(root, "rev-list", "--all", "--objects", *walk).splitlines():
        blob, _, name = line.partition(" ")
        if _is_pointer(name) and Path(name).name != ".dvc":
            yield git(root, "cat-file", "-p", blob)


def _registered(root: Path) -> Iterator[str]:
    """Yield the pointers that each version's run holds, also of studies that were removed."""
    client = Registry(root, "").client
    versions = list(page := client.search_model_versions())
    while page.token:
        versions += (page := client.search_model_versions(page_token=page.token))
    if not versions and any((root / "build").glob("*/model/card.json")):
        raise InputError(
            "The registry in use has no versions, but this workspace has trained models. Nothing "
            "was deleted. Check MLFLOW_TRACKING_URI, or register them with: somnops run"
        )
    for version in (each for each in versions if "data_hash" in each.tags):
        run_id = version.run_id or ""
        with tempfile.TemporaryDirectory() as folder:
            try:
                files = [client.download_artifacts(run_id, n, folder) for n in _POINTERS]
            except (MlflowException, FileNotFoundError):
                raise InputError(
                    f"The lineage of version {version.version} of {version.name} cannot be read, "
                    "so nothing was deleted. Restore its run, or delete that version in MLflow."
                ) from None
            yield from (Path(file).read_text() for file in files)


def _parsed(text: str) -> dict[str, Any]:
    try:
        return YAML(typ="safe", pure=True).load(text) or {}
    except YAMLError:
        raise InputError(
            "A .dvc file or dvc.lock cannot be read, so nothing was deleted."
        ) from None


def _hashes(value: Any) -> Iterator[str]:
    if isinstance(value, dict):
        if "md5" in value:
            yield str(value["md5"])
        value = list(value.values())
    for each in value if isinstance(value, list) else ():
        yield from _hashes(each)
