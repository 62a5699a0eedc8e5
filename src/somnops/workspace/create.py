"""`somnops init`."""

import shutil
from pathlib import Path

import somnops
from somnops.errors import InputError
from somnops.workspace.mlflow_store import tracking_uri
from somnops.workspace.params import start_params
from somnops.workspace.tools import git

_TEMPLATE = ("dvc.yaml", ".dvc/config", ".dvcignore", "flows", "mlflow_projects")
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


def create_workspace(root: Path) -> None:
    """Make a workspace without studies, with the first commit that `dvc exp run` needs."""
    own = (*_TEMPLATE, "params.yaml")
    if taken := [name for name in own if (root / name).exists()]:
        raise InputError(f"{root} already has {', '.join(taken)}. Choose a new or empty folder.")
    tracking_uri(root.resolve())  # Refuses a folder that MLflow cannot use.
    (root / ".dvc").mkdir(parents=True, exist_ok=True)
    git(root, "init", "--quiet")
    for name in _TEMPLATE:
        source = _template() / name
        if source.is_dir():
            shutil.copytree(source, root / name, ignore=shutil.ignore_patterns("__pycache__"))
        else:
            shutil.copyfile(source, root / name)
    start_params(root)
    with (root / ".gitignore").open("a") as file:
        file.write("\n" * bool(file.tell()) + "\n".join(_IGNORED) + "\n")

    # DVC's experiments are commits too, so a stand-in identity stays in this repository.
    for key, stand_in in (("user.name", "SomnOps"), ("user.email", "somnops@localhost")):
        if not git(root, "config", "--default", "", "--get", key):
            git(root, "config", key, stand_in)
    git(root, "add", *own, ".gitignore")
    git(root, "commit", "--quiet", "-m", "Start a SomnOps workspace", *own, ".gitignore")


def _template() -> Path:
    """The wheel carries the files; an editable install uses the checkout's own."""
    package = Path(somnops.__file__).parent
    return package / "_template" if (package / "_template").is_dir() else package.parents[1]
