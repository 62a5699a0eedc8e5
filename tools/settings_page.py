"""docs/settings.md, from the typed settings."""

import json
from collections.abc import Iterable, Iterator
from typing import Any, Literal, get_args, get_origin

from somnops.settings.base import Section
from somnops.settings.sections import Settings
from somnops.workspace.params import Params

START = """# Settings

Each study has these keys under `studies.STUDY` in `params.yaml`. Set them there, or with
`--set SECTION.KEY=VALUE`, where the value is YAML. A [recipe](recipes.md) changes some defaults,
but a key that `params.yaml` leaves out takes the one below.

A mapping for a section, such as `qc.recording={flat: 0.3}`, changes only those keys. Any other
mapping, and `features.context`, is replaced whole. `signal.clean={}` turns cleaning on. Numeric
keys beside text keys get quotes, which DVC needs and which mean the same.
"""
# Their keys are explained elsewhere, so each gets one row.
_WHOLE = {
    "epoch": "An epoch beyond one of these [limits](quality.md#epochs) is flagged.",
    "recording": "A recording whose mean is beyond one of them is excluded.",
    "full": "Values that replace those above under `full_budget`.",
}


def choices(annotation: Any) -> list[str]:
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    return [each for part in get_args(annotation) for each in choices(part)]


def rows(section: Any, prefix: str = "", defaults: Any = None) -> Iterator[str]:
    defaults = defaults or section()
    for name, value in defaults.model_dump(mode="json").items():
        field = section.model_fields[name]
        kinds = (field.annotation, *get_args(field.annotation))
        inner = next((k for k in kinds if isinstance(k, type) and issubclass(k, Section)), None)
        default = json.dumps(value).replace('"', "")
        if name in _WHOLE:
            yield f"| `{prefix}{name}` | `{default}` | {_WHOLE[name]} |"
            continue
        if not (inner and value):
            meaning = " ".join(field.description.split())
            if listed := choices(field.annotation):
                meaning += f" Choices: {', '.join(f'`{each}`' for each in listed)}."
            yield f"| `{prefix}{name}` | `{default}` | {meaning} |"
        if inner:
            yield from rows(inner, f"{prefix}{name}.", getattr(defaults, name))


def table(title: str, lines: Iterable[str]) -> str:
    head = "| Key | Default | Meaning |", "|---|---|---|"
    return "\n".join([f"## {title}", "", *head, *lines, ""])


def page() -> str:
    """Return the page's Markdown."""
    sections = {name: f.annotation for name, f in Settings.model_fields.items() if name != "recipe"}
    parts = [table(f"`{name}`", rows(each, f"{name}.")) for name, each in sections.items()]
    return "\n".join([START, *parts, table("At the top of `params.yaml`", rows(Params))])
