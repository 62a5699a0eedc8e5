"""`somnops init`."""

from pathlib import Path

from somnops.errors import InputError
from somnops.files import write_bytes
from somnops.workspace.mlflow_store import tracking_uri
from somnops.workspace.params import start_params
from somnops.workspace.template import (
    COPIED,
    RECORD,
    complete_gitignore,
    template_files,
    write_record,
)
from somnops.workspace.tools import git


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
    git(root, "add", *own, ".gitignore")
    git(root, "commit", "--quiet", "-m", "Start a SomnOps workspace", *own, ".gitignore")
