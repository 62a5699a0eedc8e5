"""Label files, and the class that they give each epoch."""

from pathlib import Path

from somnops.errors import InputError
from somnops.io.labels.record import Labels
from somnops.io.labels.stages import stage_of
from somnops.io.recording import Recording
from somnops.io.sheets import read_text
from somnops.settings.sections import LabelSettings


def read_labels(path: Path, settings: LabelSettings) -> Labels:
    """Read a label file of any known format."""
    values = tuple(stage_of(word) for word in read_text(path).split("\n") if word.strip())
    return Labels((path,), values, settings.epoch_s)


def labels_in(recording: Recording, settings: LabelSettings) -> Labels:
    """Read the stage annotations inside a recording."""
    raise InputError(f"{recording.name} holds no stage annotations. Give it a label file.")
