"""`somnops init` and `somnops upgrade`: the files that a workspace gets, and their record."""

import hashlib
import logging
import re
import sys
from pathlib import Path

import somnops
from somnops.errors import InputError
from somnops.files import _bytes_or_empty, read_json, write_bytes, write_json
from somnops.workspace._merge import set_up
from somnops.workspace.locks import WAITING, locked
from somnops.workspace.mlflow_store import tracking_uri
from somnops.workspace.params import read_params, start_params
from somnops.workspace.paths import _is_checkout
from somnops.workspace.repro import git

COPIED = ("dvc.yaml", ".dvc/config", ".dvcignore", "flows", "mlflow_projects")
RECORD = ".somnops-template.json"
_IGNORED = (
    "/data",
    "/build",
    "/.somnops",
    "/.dvc/cache",
    "/.dvc/tmp",
    "/.dvc/config.local",
    "/mlflow.db*",
    "/mlartifacts",
    "/mlruns",
    "/dvc_plots",
    "/downloads",
    "/.venv",
    "__pycache__",
)
FIRST_RELEASE = {
    ".dvc/config": "4c5f6e15e0be22da8989b1e6904aea4defee5467fc04af8c7a4958c27ea24171",
    ".dvcignore": "879e3b52bdad93610f721a9a380d6100c06468a31f2ef94bd5a95ad7771e3833",
    "dvc.yaml": "71eefa7b3a8c0d8cf9fb599b446505e08c231370204c3bfa31bb3e7b3c652ecb",
    "flows/pipeline.py": "df268718c3f5f56e561c5469f3da8264b6890fe67cf9b7d0bd7aa63fc45ad87d",
    "flows/prefect.yaml": "46b1702b9a7c804d877f245821dc9727befd4ff8c49c0560745480e844921961",
    "mlflow_projects/MLproject": "4846cccc0b4f21640bf0afefb796b44cec174230560de038ecee3e6ab7e48257",
}
"""The checksums of release 0.1.0. Later releases leave theirs in the workspace's record."""
_log = logging.getLogger(__name__)


def template_files() -> dict[str, bytes]:
    """Return the content of each copied file, by its path in a workspace."""
    # The wheel carries the files; an editable install uses the checkout's own.
    package = Path(somnops.__file__).parent
    folder = package / "_template" if (package / "_template").is_dir() else package.parents[1]
    paths = [path for name in COPIED for path in (folder / name, *(folder / name).rglob("*"))]
    files = {
        path.relative_to(folder).as_posix(): path.read_bytes()
        for path in sorted(paths)
        if path.is_file() and path.parent.name != "__pycache__"
    }
    if sys.platform == "win32":  # Its environments have no python3.
        files["dvc.yaml"] = files["dvc.yaml"].replace(b"cmd: python3 ", b"cmd: python ")
    return files


def checksum(content: bytes) -> str:
    """Return the SHA-256 of a text, whichever line ends git has given it."""
    return hashlib.sha256(content.replace(b"\r\n", b"\n")).hexdigest()


def write_record(root: Path) -> None:
    """Note this release and its files' checksums, so that a later one can tell a user's edits."""
    checksums = {name: checksum(content) for name, content in template_files().items()}
    write_json(root / RECORD, {"release": somnops.__version__, "checksums": checksums})


def complete_gitignore(root: Path) -> list[str]:
    """Append the lines that `.gitignore` lacks, and return them."""
    file = (root / ".gitignore").resolve()
    content = _bytes_or_empty(file)
    present = {line.strip() for line in content.splitlines()}
    if missing := [line for line in _IGNORED if line.encode() not in present]:
        if content and not content.endswith(b"\n"):
            content += b"\n"
        write_bytes(file, content + "\n".join(missing).encode() + b"\n")
    return missing


def create_workspace(root: Path) -> None:
    """Make a workspace without studies, with the first commit that `dvc exp run` needs."""
    own = (*COPIED, RECORD, "params.yaml")
    if taken := [name for name in own if (root / name).exists()]:
        raise InputError(f"{root} already has {', '.join(taken)}. Choose a new or empty folder.")
    tracking_uri(root.resolve())  # Refuses a folder that MLflow cannot use.
    root.mkdir(parents=True, exist_ok=True)
    git(root, "init", "--quiet")
    for name, content in template_files().items():
        write_bytes(root / name, content)
    write_record(root)
    start_params(root)
    complete_gitignore(root)

    # DVC's experiments are commits too, so a stand-in identity stays in this repository.
    for key, stand_in in (("user.name", "SomnOps"), ("user.email", "somnops@localhost")):
        if not git(root, "config", "--default", "", "--get", key):
            git(root, "config", key, stand_in)
    set_up(root)
    git(root, "add", *own, ".gitignore")
    git(root, "commit", "--quiet", "-m", "Start a SomnOps workspace", *own, ".gitignore")


def upgrade_workspace(root: Path) -> list[str]:
    """Bring the files that `somnops init` copied up to date, except those that a user changed.

    Parameters
    ----------
    root : Path
        The workspace's folder.

    Returns
    -------
    list of str
        A sentence for each file that was written or that waits to be merged.
    """
    if _is_checkout(root):
        return ["This is a checkout of SomnOps, whose files git updates. Nothing was changed."]
    with locked(root, "run", lambda: _log.warning(WAITING)):
        read_params(root)  # Refuses a newer format.
        received = _received(root)
        notes = [
            _upgrade_file(root, name, content, received.get(name))
            for name, content in template_files().items()
        ]
        if lines := complete_gitignore(root):
            notes.append(f"Added to .gitignore: {', '.join(lines)}")
        set_up(root)
        write_record(root)  # Last, so that an interrupted upgrade can be repeated.
    return [note for note in notes if note]


def _received(root: Path) -> dict[str, str]:
    """Return the checksums of the files as the last `init` or `upgrade` offered them."""
    if not (root / RECORD).exists():
        return FIRST_RELEASE
    try:
        record = read_json(root / RECORD)
        is_newer = _numbers(record["release"]) > _numbers(somnops.__version__)
        checksums = dict(record["checksums"])
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{RECORD} is damaged. Restore it from git, or delete it.") from None
    if is_newer:
        raise InputError(
            f"{RECORD}: this workspace is from SomnOps {record['release']}, which is newer than "
            f"the installed {somnops.__version__}. Install that release or a later one."
        )
    return checksums


def _numbers(release: str) -> list[int]:
    return [int(number) for number in re.findall(r"\d+", release)[:3]]


def _upgrade_file(root: Path, name: str, content: bytes, received: str | None) -> str | None:
    file, latest = root / name, checksum(content)
    if not (file.exists() or file.is_symlink()):
        write_bytes(file, content)
        return f"Added {name}."
    found = checksum(file.read_bytes()) if file.is_file() else "not a file"
    if found == latest:
        return None
    if found in (received, FIRST_RELEASE.get(name)) and not file.is_symlink():
        write_bytes(file, content)
        return f"Updated {name}."
    beside = f"{name}.new-{somnops.__version__}"
    if not (root / beside).exists():
        if received == latest:
            return None
        write_bytes(root / beside, content)
    return f"Kept {name}, which you have changed. Merge {beside} into it, then delete that file."
