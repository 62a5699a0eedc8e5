"""BIDS inheritance: which sidecars apply to a file."""

import json
import os
import re
from itertools import zip_longest
from pathlib import Path
from typing import Any

from somnops.errors import InputError
from somnops.io.limits import require_content
from somnops.io.text import read_text

DESCRIPTION = "dataset_description.json"
_BELOW_SUBJECT = re.compile(r"ses-.+|[a-z]+")


def find_sidecars(path: Path, ending: str, *, any_depth: bool = False) -> list[Path]:
    """List the files that apply to `path`, the nearest and most specific first.

    Parameters
    ----------
    path : Path
        A recording or a label file. Folders above its own are searched only if it lies in
        ``sub-X/[ses-Y/]eeg``, so an upload never reaches beyond its temporary folder.
    ending : str
        The sidecar's suffix and extension, such as ``channels.tsv``.
    any_depth : bool
        Search up to the folder with ``dataset_description.json``, wherever `path` lies below it.

    Returns
    -------
    sidecars : list of Path
        The files with that ending whose entities are all among those of `path`.
    """
    own = set(path.stem.split("_"))
    # Outside BIDS, a bare `channels.tsv` may be about anything.
    bare = path.name.startswith("sub-") or Path(ending).stem in own
    found = []
    for folder in _folders(path, any_depth):
        names = [each.name for each in folder.glob(f"*{Path(ending).suffix}")]
        for name in sorted(names, key=lambda name: (name.count("_"), name), reverse=True):
            *entities, last = name.split("_")
            if last == ending and set(entities) <= own and (entities or bare):
                found.append(folder / name)
    return found


def read_sidecar(path: Path) -> dict[str, Any]:
    """Return the object in a JSON file; any other JSON value counts as an empty one."""
    require_content(path)
    try:
        content = json.loads(read_text(path))
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{path.name} is not valid JSON ({error}). Correct it.") from None
    return content if isinstance(content, dict) else {}


def _folders(path: Path, any_depth: bool) -> list[Path]:
    """List the folders from the file's own up to the data set's, spelled as in `path`."""
    above = list(_absolute(path).parents)
    top = next((at for at, each in enumerate(above) if not _BELOW_SUBJECT.fullmatch(each.name)))
    subject = above[top].name
    top = top + 1 if top < 3 and subject.startswith("sub-") and f"{subject}_" in path.name else 0
    if any_depth:
        top = next((at for at, each in enumerate(above) if (each / DESCRIPTION).exists()), top)
    return [
        given if given and _absolute(given) == folder else folder
        for given, folder in zip_longest(path.parents[: top + 1], above[: top + 1])
    ]


def _absolute(path: Path) -> Path:
    """Links are not followed: an annexed file's target lies outside the data set's tree."""
    return Path(os.path.normpath(path.absolute()))
