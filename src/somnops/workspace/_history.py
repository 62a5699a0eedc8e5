"""Finding the reviews that only git's history or DVC's cache has, and warning of all that is gone.

A run versions `data/` as it is, and a conflict can be resolved by taking one side. Either would
drop a colleague's decisions, which this workspace has never held and so has no copy of.
"""

import logging
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from somnops.errors import InputError
from somnops.files import _json_or_empty, write_json
from somnops.workspace import _saved
from somnops.workspace._merge import set_up
from somnops.workspace._union import related
from somnops.workspace._versions import POINTER, Listing, Versions, review_in
from somnops.workspace.locks import locked
from somnops.workspace.mlflow_store import in_experiment
from somnops.workspace.paths import _is_checkout
from somnops.workspace.repro import git

_RECORD = ".somnops/history.json"
_log = logging.getLogger(__name__)


def warn(root: Path, but: Collection[str] = (), edits: bool = True) -> None:
    """Do what every command does first: copy the reviews, and warn of those that are gone.

    The studies in `but` are left to `before_run`. With `edits`, changes by hand are noted, once.
    """
    try:
        notes = [look(root)] if not but else []
        for study in (each for each in _saved.studies(root) if each not in but):
            notes += [_saved.missing(root, study), _saved.edited(root, study) if edits else ""]
    except (OSError, InputError) as error:
        notes = [f"The reviews cannot be checked against their copies: {error}"]
    for note in filter(None, notes):
        _log.warning(note)


def before_run(root: Path, study: str) -> list[str]:
    """Take in the reviews that came with a pull, and return the lines that the run prints."""
    unread = look(root, retry=True)
    with locked(root, f"reviews-{study}"):
        pulled = _saved.restore(root, study, ["pulled"])
    warnings = filter(None, [unread, _saved.missing(root, study), _saved.edited(root, study)])
    notes = [f"taken in from git: {pulled}"] if pulled else []
    return notes + [f"warning: {warning}" for warning in warnings]


def look(root: Path, retry: bool = False) -> str:
    """Copy the reviews, also those of new commits, and return a warning if any cannot be read.

    The remote is asked about a commit once, and again with `retry`.
    """
    set_up(root)
    for study in _saved.studies(root):
        _saved.keep(root, study)
    has_history = (root / "data").is_dir() and (root / ".git").exists()
    if not has_history or _is_checkout(root) or in_experiment():
        return ""
    record, cause = _record(root), ""
    before, new = repr(record), list(_new_jobs(root, record))
    versions = Versions(root, fetch=retry or bool(new))
    jobs, record["waiting"] = [*new, *record["waiting"]], []
    for job in jobs:
        try:
            others = [versions.listing(name) for name in job["others"] if versions.has(name)]
            _take_in(versions, versions.listing(job["version"]), others, job["state"])
        except InputError as error:
            record["waiting"].append(job)
            cause = f"Commit {job['commit'][:7]} may hold reviews that are not here, but {error}"
    if repr(record) != before:
        write_json(root / _RECORD, record)
    return cause and (
        f"{cause}. Have its author run `dvc push`, then run: somnops restore STUDY   "
        "Or let them go with: somnops restore STUDY --discard"
    )


def stop_waiting(root: Path) -> None:
    """Give up the commits whose reviews cannot be read."""
    if (record := _record(root))["waiting"]:
        write_json(root / _RECORD, record | {"waiting": []})


def salvage(cache: Versions, doomed: Iterable[str]) -> None:
    """Copy the decisions and sign-offs that only these objects of DVC's cache have."""
    look(cache.root)
    listings, read = [name for name in doomed if name.endswith(".dir")], set[tuple[str, str]]()
    for version in sorted(listings, key=lambda name: -cache.path(name).stat().st_mtime_ns):
        listing = cache.listing(version).items() - read
        read |= listing
        _take_in(cache, {path: name for path, name in listing if cache.is_cached(name)}, [], "lost")


def _record(root: Path) -> dict[str, Any]:
    new: dict[str, Any] = {"format": _saved.FORMAT, "head": None, "seen": [], "waiting": []}
    record = _json_or_empty(root / _RECORD) or new
    if record["format"] > _saved.FORMAT:
        raise InputError(f"{_RECORD} was written by a newer SomnOps. Upgrade to read it.")
    return record


def _new_jobs(root: Path, record: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """Yield the versions of `data/` to look into, each with `others` whose rows do not count."""
    try:
        head = git(root, "rev-parse", "HEAD")
    except InputError:
        return  # Nothing has been committed yet.
    if head == record.get("commit"):
        return
    seen, last, now = set(record["seen"]), record["head"], _version_at(root, head)

    def job(state: str, commit: str, *others: str | None) -> Iterator[dict[str, Any]]:
        version, known = _version_at(root, commit), [*filter(None, others)]
        if version and version not in known:
            yield {"state": state, "commit": commit, "version": version, "others": known}

    if now not in seen:
        # At the first look, a version that is cached may have been edited since.
        is_pulled = last is not None or not Versions(root).is_cached(now)
        yield from job("pulled" if is_pulled else "lost", head, last)
    for line in git(root, "rev-list", "--merges", "--parents", head).splitlines():
        merge, *parents = line.split()
        if merge not in seen:
            seen.add(merge)
            base = ""
            with suppress(InputError):  # Unrelated histories have none.
                base = _version_at(root, git(root, "merge-base", *parents))
            for parent in parents:
                yield from job("lost", parent, base, _version_at(root, merge))
    # A rebase leaves no merge commit, and only the reflog says what it started from.
    for line in git(root, "log", "--walk-reflogs", "--format=%H %gs").splitlines():
        if "(start)" in line and (commit := line.split()[0]) not in seen:
            seen.add(commit)
            yield from job("lost", commit, last, now)
    record.update(commit=head, head=now, seen=sorted(seen | {now}))


def _version_at(root: Path, commit: str) -> str:
    with suppress(InputError):
        if found := POINTER.search(git(root, "show", f"{commit}:data.dvc")):
            return found[1]
    return ""


def _take_in(versions: Versions, listing: Listing, others: list[Listing], state: str) -> None:
    for path, md5 in sorted(listing.items()):
        if (review := review_in(path)) and all(other.get(path) != md5 for other in others):
            study, name = review
            known = [
                (each.removeprefix(path.removesuffix(name)), versions.read(other[each]))
                for other in others
                for each in related(path, other)
                if versions.has(other[each])
            ]
            _saved.take_in(versions.root, study, name, versions.read(md5), state, known)
