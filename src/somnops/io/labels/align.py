"""From labels to the class of each epoch of a recording."""

from somnops.io.labels.record import Labels
from somnops.io.recording import Recording


def align(
    labels: Labels, epoch_s: float, recording: Recording | None = None
) -> tuple[list[str | None], list[str]]:
    """Return the class of each whole epoch from the first sample, and all warnings."""
    n_epochs = int(recording.duration_s / epoch_s + 1e-3) if recording else len(labels.values)
    return [*labels.values, *[None] * n_epochs][:n_epochs], list(labels.warnings)
