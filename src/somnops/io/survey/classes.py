"""From the labels as read to a study's classes."""

from collections.abc import Mapping

from somnops.io.labels.codes import CONVENTIONS
from somnops.io.labels.stages import stage_of
from somnops.io.labels.trim import trim_wake
from somnops.settings.sections import LabelSettings, Settings


def study_classes(labels: list[str | None], settings: Settings) -> list[str | None]:
    """Trim one recording's wake, and rename its classes."""
    if (margin_min := settings.labels.wake_margin_min) is not None:
        labels = trim_wake(labels, settings.signal.epoch_s, margin_min)
    renamed = {label: _look_up(label, settings.labels.rename) for label in set(labels) if label}
    return [renamed[label] if label else None for label in labels]


def class_of(text: str, settings: LabelSettings) -> str | None:
    """Read a label from a manifest, a table or a BIDS name. An integer stays a name."""
    codes = settings.codes
    mapping = CONVENTIONS[codes] if isinstance(codes, str) else codes or {}
    label = _look_up(text, mapping)
    return stage_of(label) if label else None


def _look_up(label: str, mapping: Mapping[str, str | None]) -> str | None:
    """A key also matches a BIDS label that has its parts: `ses-1` matches `ses-1_task-rest`.

    Of several such keys, one that leaves the label out wins, and then the longest.
    """
    if label in mapping or not label.startswith(("ses-", "task-")):
        return mapping.get(label, label)
    keys = [key for key in mapping if set(key.split("_")) <= set(label.split("_"))]
    return mapping[max(keys, key=lambda key: (mapping[key] is None, len(key)))] if keys else label
