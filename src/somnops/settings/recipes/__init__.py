"""Recipes are starting points for a study's settings: YAML files, here or a lab's own."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML

from somnops.errors import InputError, suggest
from somnops.settings.base import read_yaml
from somnops.settings.overrides import override, with_values
from somnops.settings.sections import Settings

_FOR_NEW_STUDIES = {
    ("signal", "compress"): True,
    ("labels", "test_assisted"): False,
    ("train", "stager"): "human",
    ("promote", "label_audit"): True,
}
"""Part of every recipe that is silent on them. Their defaults serve studies that lack them."""


def list_recipes() -> dict[str, str]:
    """Return each recipe's description by its name."""
    return {name: _read(path)["description"] for name, path in _files().items()}


def load_recipe(name: str, overrides: Iterable[str] = ()) -> Settings:
    """Return the settings of a recipe or a YAML file, changed by `KEY=VALUE` overrides."""
    files = _files()
    if name not in files and not name.lower().endswith((".yaml", ".yml")):
        raise InputError(f"There is no recipe '{name}'. {suggest(name, files)}")
    path = files.get(name) or Path(name).expanduser()
    values = _read(path)
    values.pop("description", None)
    # The name is a record that travels with each model, so it holds none of the file's folders.
    values["recipe"] = name if name in files else path.name
    settings = Settings.parse(values, f"recipe {name}")
    stated = settings.model_dump(exclude_unset=True)
    unstated = {
        f"{section}.{key}": value
        for (section, key), value in _FOR_NEW_STUDIES.items()
        if key not in stated.get(section, {})
    }
    return override(with_values(settings, unstated), overrides)


def _files() -> dict[str, Path]:
    return {path.stem: path for path in sorted(Path(__file__).parent.glob("*.yaml"))}


def _read(path: Path) -> dict[str, Any]:
    try:
        values = read_yaml(path, YAML(typ="safe", pure=True))
    except OSError as error:
        raise InputError(f"The recipe {path} cannot be read: {error.strerror}.") from None
    if not isinstance(values, dict):
        raise InputError(f"{path.name} must be a mapping of settings, as a study's in params.yaml.")
    return values
