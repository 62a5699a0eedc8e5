"""Compumedics Profusion XML: one R&K code per epoch."""

from somnops.io.labels.codes import CONVENTIONS, decode
from somnops.io.labels.events import other_event, pass_over
from somnops.io.labels.markup import epoch_length_s, has_root, parse
from somnops.io.labels.record import Labels
from somnops.io.labels.source import Source


def recognises(source: Source) -> bool:
    """Tell the format by its root element."""
    return has_root(source, "CMPStudyConfig")


def read(source: Source) -> Labels:
    """Read `SleepStages`, and pass over the scored events."""
    root = parse(source)
    stages = root.iterfind(".//SleepStages/SleepStage")
    cells = [(f"SleepStage {at}", (each.text or "").strip()) for at, each in enumerate(stages, 1)]
    epoch_s = epoch_length_s(source, root)
    values = decode(source, cells, CONVENTIONS["rk"])
    labels = Labels((source.path,), values, epoch_s or source.settings.epoch_s, epoch_s=epoch_s)
    others = []
    for each in root.iter("ScoredEvent"):
        others += other_event(*map(each.findtext, ("Name", "Start", "Duration")))
    return pass_over(source, labels, others)
