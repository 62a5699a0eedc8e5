"""`somnops add`."""

import shutil
import tempfile
from collections.abc import Sequence
from pathlib import Path

from somnops.errors import InputError
from somnops.features import check_families
from somnops.io.survey import Survey, survey
from somnops.models.catalogue import check_models
from somnops.settings.overrides import keys_of
from somnops.settings.recipes import load_recipe
from somnops.workspace.params import check_name, read_params, write_study
from somnops.workspace.tools import dvc


def add_study(root: Path, name: str, source: Path, recipe: str, changes: Sequence[str]) -> Survey:
    """Copy a cohort into `data/NAME`, version it, and write its settings into `params.yaml`.

    Nothing is written until the settings and the cohort have been read without error.
    """
    check_name(name)
    target = root / "data" / name
    if name.lower() in map(str.lower, read_params(root).studies):
        raise InputError(
            f"The study '{name}' exists. To extend it, put the files into data/{name} and list "
            "them there; to change it, edit params.yaml. Or choose another name."
        )
    if not source.exists():
        raise InputError(f"{source} does not exist.")
    in_place = target.exists()
    if in_place and not target.samefile(source):
        raise InputError(f"data/{name} exists. Add that folder itself, or choose another name.")
    settings = load_recipe(recipe, changes)
    check_families(settings.features)
    check_models(settings.train)
    found = survey(source, settings, given=keys_of(changes))
    if not in_place:
        _copy(found.folder, found.files, target, scratch=root / ".somnops")
    dvc(root, "add", "data")
    write_study(root, name, found.settings)
    return found


def _copy(folder: Path, files: Sequence[Path], target: Path, scratch: Path) -> None:
    """Copy beside the target and then rename, so that `data/` never holds half a study."""
    scratch.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory(dir=scratch) as temporary:
        staged = Path(temporary) / target.name
        for file in files:
            copy = staged / file.relative_to(folder)
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(file, copy)
        target.parent.mkdir(exist_ok=True)
        staged.rename(target)
