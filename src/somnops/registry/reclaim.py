"""Deleting from DVC's cache: what nothing needs any more, and what holds a forgotten subject."""

import os
import shutil
import tempfile
import time
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from mlflow.exceptions import MlflowException
from ruamel.yaml import YAML, YAMLError

from somnops.errors import InputError
from somnops.files import _bytes_or_empty, partial_of, remove
from somnops.registry.store import Registry
from somnops.workspace._history import salvage
from somnops.workspace._versions import Listing, Versions
from somnops.workspace.locks import WAITING, locked
from somnops.workspace.repro import dvc, git

_POINTERS = ("data.dvc", "dvc.lock")
_FORGOTTEN = ".somnops/forgotten"
"""Holds for each study the notes of `forget`, and the other subjects' part of earlier tables."""


def reclaim(root: Path, keep_commits: bool, delete: bool) -> int:
    """Return the bytes in the cache that nothing to be kept refers to, and perhaps `delete` them.

    Kept are the workspace as it is, the heads of git's branches, tags and DVC's experiments, and
    the raw data and trained model of every registered version. With `keep_commits`, so is all of
    git's history. Reviews that nothing else has are first copied to `.somnops/saved`.
    """
    with locked(root, "run", lambda: print(WAITING, flush=True)):
        started, cache = time.time(), Versions(root)
        _require_own_cache(root)
        unneeded = _unneeded(cache, keep_commits)
        # A plain `dvc repro` takes no lock of ours, and may not have named its outputs yet.
        if b'"pid"' in _bytes_or_empty(root / ".dvc/tmp/rwlock"):
            raise InputError("DVC is running in this workspace. Try again when it has ended.")
        unneeded = {name for name in unneeded if cache.path(name).stat().st_ctime < started}
        salvage(cache, unneeded)
        n_bytes = sum(cache.path(name).stat().st_size for name in unneeded)
        if delete:
            cache.delete(unneeded)
    return n_bytes


def _unneeded(cache: Versions, keep_commits: bool) -> set[str]:
    needed: list[object] = [*map(_parsed, _pointers(cache.root, keep_commits))]
    for pointer in map(_parsed, _registered(cache.root)):
        stages = pointer.get("stages", {})
        needed.append(pointer.get("outs"))
        needed += [stage.get("outs") for name, stage in stages.items() if name.startswith("train@")]
    kept = _with_listed(cache, _hashes(needed))
    return cache.cached() - kept


class _StudyCache(Versions):
    """Every version of a study's data and results. A cache that is shared counts as empty."""

    def __init__(self, root: Path, study: str, studies: Collection[str]) -> None:
        super().__init__(root)
        self._study, self._local, self.is_shared = study, root / _FORGOTTEN / study, False
        try:
            _require_own_cache(root)
        except InputError:
            self.folder, self.is_shared = self._local / "no cache", True
        self._listings = {name: self.listing(name) for name in self.cached(".dir")}
        self._data = {m: files for m, files in self._listings.items() if _is_data(files, studies)}

    def copy_of(self, name: str, md5: str) -> Path:
        """Return where an earlier table is kept once a subject's rows are gone from it."""
        return self._local / md5 / Path(name).name

    def make_copy(self, name: str, md5: str) -> Path:
        """Return `copy_of`, which is made if need be."""
        if not (copy := self.copy_of(name, md5)).exists():
            copy.parent.mkdir(parents=True, exist_ok=True)
            for leftover in copy.parent.glob(".*.partial"):
                leftover.unlink()
            Path(shutil.copyfile(self.path(md5), partial_of(copy))).replace(copy)
        return copy

    def copied(self) -> set[str]:
        """Return the tables that have such a copy."""
        return {copy.parent.name for copy in self._local.glob("*/[!.]*")}

    def versions(self) -> list[Listing]:
        """Return each version of the study's folder."""
        prefix = f"{self._study}/"
        found = {
            frozenset((n.removeprefix(prefix), m) for n, m in files.items() if n.startswith(prefix))
            for files in self._data.values()
        }
        return [dict(files) for files in found if files]

    def of_other_studies(self) -> set[str]:
        """Return what any version of `data` holds outside the study."""
        held = (item for files in self._data.values() for item in files.items())
        return {md5 for name, md5 in held if not name.startswith(f"{self._study}/")}

    def present(self) -> set[str]:
        """Return what `data.dvc` refers to."""
        return _with_listed(self, _hashes(_parsed(_bytes_or_empty(self.root / "data.dvc"))))

    @contextmanager
    def laid_out(self, files: Listing) -> Iterator[Path]:
        """Yield a folder with those of the files that are at hand, for reading only."""
        remove(folder := self._local / ".version")
        folder.mkdir(parents=True)
        try:
            for name, md5 in files.items():
                source = copy if (copy := self.copy_of(name, md5)).exists() else self.path(md5)
                if source.exists():
                    (folder / name).parent.mkdir(parents=True, exist_ok=True)
                    try:
                        os.link(source, folder / name)
                    except OSError:
                        shutil.copyfile(source, folder / name)
            yield folder
        finally:
            remove(folder)

    def delete_runs(self) -> None:
        """Delete the study's entries in the run cache."""
        for path, entry in self._runs().items():
            if _is_stage_of(self._study, entry):
                path.unlink()

    def results(self, spared_locks: Iterable[str], spared_folders: Collection[str]) -> set[str]:
        """Return the study's results, and those that no pointer is left to say the study of.

        Spared are the models in `spared_locks`, and the recordings' folders of these names.
        """
        texts = set(_pointers(self.root, keep_commits=True))
        with suppress(InputError):  # MLflow has its own copy of each registered model.
            for text in _registered(self.root):
                texts.add(text)
        needed: list[object] = []
        stages = [*self._runs().values()]
        for pointer in map(_parsed, texts):
            needed.append(pointer.get("outs"))
            stages += pointer.get("stages", {}).values()
        needed += [stage.get("outs") for stage in stages if not _is_stage_of(self._study, stage)]
        for lock in map(_parsed, spared_locks):
            needed.append(lock.get("stages", {}).get(f"train@{self._study}", {}).get("outs"))
        kept = _with_listed(self, [*_hashes(needed), *self._data])
        for files in self._listings.values():
            kept.update(md5 for name, md5 in files.items() if name.split("/")[0] in spared_folders)
        return self.cached() - kept

    def _runs(self) -> dict[Path, dict[str, Any]]:
        paths = (self.folder.parents[1] / "runs").glob("??/*/*")
        return {path: _parsed(path.read_bytes()) for path in paths}


def _is_stage_of(study: str, stage: dict[str, object]) -> bool:
    """Whether an entry of `dvc.lock` or of the run cache is one of the study's stages."""
    words = str(stage.get("cmd", "")).split()
    return words[-3:-2] == ["somnops.stages"] and words[-1] == study


def _is_data(files: Listing, studies: Collection[str]) -> bool:
    """Tell a version of `data` by its paths, as no pointer is left to one that was not committed.

    A folder within `scored` or a model may bear a study's name too.
    """
    from somnops.predict.paths import SUMMARY  # `gc` does without its slow imports.

    is_scored = SUMMARY in files and all(
        f"{name.rpartition('.')[0]}.tsv" in files for name in files if name != SUMMARY
    )
    folders = {name.partition("/")[0] if "/" in name else "" for name in files}
    has_studies = "" not in folders or not folders.isdisjoint(studies)
    return has_studies and not (is_scored or {"card.json", "stager.json"} <= files.keys())


def _require_own_cache(root: Path) -> None:
    folder = root / dvc(root, "cache", "dir").splitlines()[-1]
    if folder.resolve() != root.resolve() / ".dvc" / "cache":
        raise InputError(
            f"DVC's cache is {folder}, where other workspaces may keep their data. Nothing was "
            "deleted. See `dvc gc --projects`."
        )


def _pointers(root: Path, keep_commits: bool) -> Iterator[str | bytes]:
    """Yield each `.dvc` file and `dvc.lock` of the workspace, and of git's heads or its history."""
    endings, walk = (".dvc", "dvc.lock"), [] if keep_commits else ["--no-walk"]
    names = git(root, "ls-files", "-z", "--cached", "--others", "--exclude-standard").split("\0")
    for name in {*_POINTERS, *names}:
        if name.endswith(endings) and (root / name).is_file():
            yield (root / name).read_bytes()
    for line in git(root, "rev-list", "--all", "--objects", *walk).splitlines():
        blob, _, name = line.partition(" ")
        if name.endswith(endings) and Path(name).name != ".dvc":
            yield git(root, "cat-file", "-p", blob)


def _registered(root: Path) -> Iterator[bytes]:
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
            yield from (Path(file).read_bytes() for file in files)


def _parsed(text: str | bytes) -> dict[str, Any]:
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


def _with_listed(cache: Versions, names: Iterable[str]) -> set[str]:
    """Add the files of each folder whose listing is cached."""
    found = set(names)
    listings = [name for name in found if name.endswith(".dir") and cache.is_cached(name)]
    return found.union(*(cache.listing(name).values() for name in listings))
