"""Changing settings by dotted key, as `--set KEY=VALUE` does."""

import json
from collections.abc import Iterable, Mapping
from operator import attrgetter
from typing import Any

from ruamel.yaml import YAML, YAMLError

from somnops.errors import InputError
from somnops.settings.sections import Settings


def parse_overrides(assignments: Iterable[str]) -> dict[str, Any]:
    """Return each assignment's YAML value by its key."""
    values = {}
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        if not equals:
            raise InputError(f"--set {assignment}: write KEY=VALUE, as in train.candidates=8.")
        try:
            values[key.strip()] = YAML(typ="safe").load(text)
        except YAMLError:
            raise InputError(
                f"--set {assignment}: the value is not YAML. Write [a, b] for a list "
                "and {a: 1} for a mapping."
            ) from None
    return values


def as_overrides(settings: Settings, keys: Iterable[str]) -> list[str]:
    """Return the assignments that give other settings these ones' values at the dotted keys."""
    return [f"{key}={json.dumps(attrgetter(key)(settings))}" for key in sorted(keys)]


def with_values(settings: Settings, changes: Mapping[str, Any]) -> Settings:
    """Return `settings` with each dotted key set to its value."""
    values = settings.model_dump(mode="json")
    for key, value in changes.items():
        *parents, leaf = key.split(".")
        section = values
        for parent in parents:
            if not isinstance(section.get(parent), dict):
                section[parent] = {}
            section = section[parent]
        section[leaf] = value
    return Settings.parse(values, "--set")


def override(settings: Settings, assignments: Iterable[str]) -> Settings:
    """Return `settings` changed by `KEY=VALUE` assignments."""
    return with_values(settings, parse_overrides(assignments))
