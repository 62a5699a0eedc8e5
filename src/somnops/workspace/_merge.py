"""Git's merge driver for `data.dvc` and `dvc.lock`, which keeps both sides' reviews.

DVC's own driver needs both sides' recordings in the cache, and refuses a file that both changed.
"""

import io
import re
import shlex
import sys
from pathlib import Path

from somnops.errors import InputError, first_few
from somnops.files import _bytes_or_empty, write_bytes, write_text
from somnops.workspace._union import combine, related, rows_of
from somnops.workspace._versions import POINTER, Listing, Versions, review_in
from somnops.workspace.paths import _is_checkout
from somnops.workspace.repro import git

_ATTRIBUTES = b"/data.dvc merge=somnops\n/dvc.lock merge=somnops\n"


def set_up(root: Path) -> None:
    """Name the driver in this clone's own settings, which git does not pass on to other clones."""
    if not (root / ".git").is_dir() or _is_checkout(root):
        return
    python = shlex.quote(Path(sys.executable).as_posix()).replace("%", "%%")
    command = f"{python} -P -m somnops.workspace._merge %O %A %B %P"
    file = root / ".git" / "info" / "attributes"
    attributes = _bytes_or_empty(file)
    if _ATTRIBUTES in attributes and command.encode() in (root / ".git" / "config").read_bytes():
        return
    git(root, "config", "merge.somnops.driver", command)
    # Without either, git refuses a plain pull once both sides have commits.
    if not any(git(root, "config", "--default", "", key) for key in ("pull.rebase", "pull.ff")):
        git(root, "config", "pull.rebase", "false")
    if _ATTRIBUTES not in attributes:
        write_bytes(file, _ATTRIBUTES + attributes)  # The user's lines follow, and so prevail.


def main(base: str, ours: str, theirs: str, path: str) -> int:
    """Write the merge into the file `ours`, and return 1 if a person has to finish it."""
    texts = [Path(file).read_text(encoding="utf-8") for file in (base, ours, theirs)]
    try:
        merged, conflicts = (_locks(*texts), []) if path == "dvc.lock" else _pointers(texts)
    except InputError as error:
        print(f"error: {path} cannot be merged: {error}", file=sys.stderr)
        write_text(Path(ours), f"<<<<<<< ours\n{texts[1]}=======\n{texts[2]}>>>>>>> theirs\n")
        return 1
    write_text(Path(ours), merged)
    if conflicts:
        print(
            f"error: both sides changed {first_few(conflicts, 10)} in data/. {path} now has this "
            "branch's version of that, and all else of both sides, reviews included. Run `dvc "
            f"pull`, make the other side's change again, then: dvc add data && git add {path}",
            file=sys.stderr,
        )
    return int(bool(conflicts))


def _locks(*texts: str) -> str:
    """Take each stage whole from one side. DVC finds it stale if the merge changed its inputs."""
    from ruamel.yaml import YAML, YAMLError

    yaml = YAML()
    try:
        locks = [yaml.load(text) or {"schema": "2.0"} for text in texts]
    except YAMLError:
        raise InputError("one side is no YAML. Take the other.") from None
    base, ours, theirs = (lock.setdefault("stages", {}) for lock in locks)
    for name, stage in theirs.items():
        if ours.get(name) == base.get(name):
            ours[name] = stage
    yaml.dump(locks[1], merged := io.StringIO())
    return merged.getvalue()


def _pointers(texts: list[str]) -> tuple[str, list[str]]:
    """Return the merged `data.dvc`, and the files other than reviews that both sides changed."""
    names = [found[1] if (found := POINTER.search(text)) else "" for text in texts]
    if not all(names[1:]):
        raise InputError("one side names no version of data/. Take the other.")
    versions = Versions(Path.cwd(), fetch=True)
    try:
        ours, theirs = map(versions.listing, names[1:])
        # Without a version that was never pushed, all that either side has is kept.
        base = versions.listing(names[0]) if versions.has(names[0]) else {}
        merged, conflicts = _listings(versions, base, ours, theirs)
    except InputError as error:
        raise InputError(
            f"it names files, but {error}. Run `git merge --abort` (or `git rebase --abort`), "
            "have the other side run `dvc push`, and pull again."
        ) from None
    name = versions.write_listing(merged)
    # A `git push` alone then leaves no colleague with a version that cannot be pulled.
    made = sorted({*merged.values()} - {*ours.values(), *theirs.values()})
    if not versions.share([*made, name], made_from=names[1:]):
        print("Merged both sides' data. Run `dvc push` before `git push`.", file=sys.stderr)
    text = re.sub(r"(?m)^  size: \d+\n", "", POINTER.sub(f"md5: {name}", texts[1]))
    return re.sub(r"nfiles: \d+", f"nfiles: {len(merged)}", text), conflicts


def _listings(
    versions: Versions, base: Listing, ours: Listing, theirs: Listing
) -> tuple[Listing, list[str]]:
    merged, conflicts = dict(ours), []
    for path in sorted(base | theirs):
        old, mine, new = base.get(path), ours.get(path), theirs.get(path)
        if new in (old, mine):
            continue
        if mine == old:
            merged.pop(path, None)
        if not review_in(path):
            if mine != old:
                conflicts.append(path)
            elif new:
                merged[path] = new
        elif new:
            files = {name: versions.read(merged.pop(name)) for name in related(path, [*merged])}
            content, removed = versions.read(new), set()
            if old and path in files and versions.has(old):  # What a side deleted stays deleted.
                both = rows_of(path, content).keys() & rows_of(path, files[path]).keys()
                removed = rows_of(path, versions.read(old)).keys() - both
            combine(files, path, content, removed)
            merged |= {name: versions.write(each) for name, each in files.items()}
    return merged, conflicts


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
