"""`--set KEY=VALUE`."""

from collections.abc import Iterable

from ruamel.yaml import YAML, YAMLError

from somnops.errors import InputError
from somnops.settings.sections import Settings


def override(settings: Settings, assignments: Iterable[str]) -> Settings:
    """Return `settings` with each dotted key set to its YAML value."""
    values = settings.model_dump(mode="json")
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        if not equals:
            raise InputError(f"--set {assignment}: write KEY=VALUE, as in train.candidates=8.")
        try:
            value = YAML(typ="safe").load(text)
        except YAMLError:
            raise InputError(
                f"--set {assignment}: the value is not YAML. Write [a, b] for a list "
                "and {a: 1} for a mapping."
            ) from None
        *parents, leaf = key.strip().split(".")
        section = values
        for parent in parents:
            if not isinstance(section.get(parent), dict):
                section[parent] = {}
            section = section[parent]
        section[leaf] = value
    return Settings.parse(values, "--set")


def keys_of(assignments: Iterable[str]) -> set[str]:
    """Return the dotted keys that the assignments set."""
    return {assignment.partition("=")[0].strip() for assignment in assignments}
