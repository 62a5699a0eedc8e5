"""Sleep-EDF Expanded, as PhysioNet lays it out or in one folder."""

import re
from pathlib import Path

from somnops.cohort.layouts.entry import Entry, Listing, visible_files
from somnops.settings.sections import LabelSettings

# The letters after the night name the recorder and the scorer, and vary within a pair.
_NAME = re.compile(r"((?:SC4|ST7)\d\d)(\d)\w\w-(PSG|Hypnogram)\.edf", re.IGNORECASE)


def list_sleep_edf(folder: Path, settings: LabelSettings) -> Listing | None:
    """Pair each PSG file with its hypnogram. A subject's two nights share their subject."""
    signals, hypnograms = [], {}
    for file in visible_files(folder):
        if match := _NAME.fullmatch(file.name):
            night, path = (match[1].upper(), match[2]), file.relative_to(folder).as_posix()
            if match[3].upper() == "PSG":
                signals.append((night, path))
            else:
                hypnograms[night] = path
    entries = [
        Entry(path, *night, labels=hypnograms.get(night, f"{path[:-9]}?-Hypnogram.edf"))
        for night, path in signals
    ]
    # Cassette recordings run through the day; published results keep half an hour of that wake.
    customary = {"labels.wake_margin_min": 30}
    return Listing("a Sleep-EDF folder", entries, customary=customary) if entries else None
