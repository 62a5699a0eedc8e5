"""Leaving out the hours of wake before and after a night."""

from somnops.hypnogram.stages import STAGES


def trim_wake(labels: list[str | None], epoch_s: float, margin_min: float) -> list[str | None]:
    """Unscore wake further than the margin from the first or last sleep; keep a sleepless night."""
    asleep = [at for at, label in enumerate(labels) if label in STAGES and label != "W"]
    if not asleep:
        return list(labels)
    margin = int(min(margin_min * 60 / epoch_s + 1e-6, len(labels)))
    kept = range(asleep[0] - margin, asleep[-1] + margin + 1)
    return [None if label == "W" and at not in kept else label for at, label in enumerate(labels)]
