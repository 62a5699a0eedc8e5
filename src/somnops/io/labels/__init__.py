"""Label files, and the class that they give each epoch."""

from pathlib import Path

from somnops.errors import InputError
from somnops.io.labels.stages import stage_of
from somnops.io.recording import Recording
from somnops.settings.sections import Settings


def epoch_labels(path: Path, recording: Recording, settings: Settings) -> list[str | None]:
    """Return the class of each whole epoch from the start of the recording; None is unscored."""
    try:
        words = path.read_text(encoding="utf-8-sig").split("\n")
    except (OSError, UnicodeError):
        raise InputError(f"{path.name}: the label file is missing or is not text.") from None
    labels = [stage_of(word) for word in words if word.strip()]
    n_epochs = int(recording.duration_s / settings.signal.epoch_s + 1e-6)
    if abs(len(labels) - n_epochs) > 1:
        raise InputError(
            f"{path.name} has {len(labels)} labels but {recording.name} has {n_epochs} epochs "
            f"of {settings.signal.epoch_s:g} s. Check signal.epoch_s."
        )
    return [*labels, None][:n_epochs]
