"""Pushing data and results to the DVC remote."""

from pathlib import Path

from somnops.errors import InputError
from somnops.files import _bytes_or_empty, hash_file, hash_of, write_text
from somnops.workspace.repro import TransientError, dvc


def push(root: Path) -> str:
    """Push unless the default remote has had this very state; return what to say, if anything."""
    from dvc.config import Config, ConfigError

    try:
        config = Config(str(root / ".dvc"))
    except ConfigError as error:
        raise InputError(f"DVC's settings cannot be read, so nothing is pushed: {error}") from None
    if not (remote := config["core"].get("remote")):
        remedy = "Nothing is pushed, as no DVC remote is the default. Run: dvc remote default NAME"
        return remedy if config["remote"] else ""
    files = [path for name in ("data.dvc", "dvc.lock") if (path := root / name).exists()]
    state = hash_of(repr(config["remote"].get(remote)), *map(hash_file, files))
    receipt = root / ".somnops" / "pushed"
    if _bytes_or_empty(receipt) == state.encode():
        return ""
    try:
        dvc(root, "push")
    except InputError as error:
        raise TransientError(
            f"The push to the DVC remote '{remote}' failed, and the next run tries again. {error}"
        ) from None
    write_text(receipt, state)
    return f"Pushed to the DVC remote '{remote}'."
