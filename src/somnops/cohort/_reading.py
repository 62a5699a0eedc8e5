"""The labels and lights of a cohort's entry, from its manifest, label files or annotations."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from somnops.cohort.layouts.entry import Entry
from somnops.errors import InputError
from somnops.hypnogram.core import check_lights
from somnops.io.labels import Labels, labels_in, read_labels
from somnops.io.labels._sources import overall
from somnops.io.labels.align import align, place
from somnops.io.labels.codes import with_convention
from somnops.io.labels.record import Lights, timed
from somnops.io.labels.times import seconds_into
from somnops.io.recording import Recording
from somnops.settings.sections import Settings


def labels_of(folder: Path, entry: Entry, recording: Recording, settings: Settings) -> Labels:
    """One file that all rows name is of the whole, and so may one on the first part alone be."""
    if not entry.labels:
        return labels_in(recording, settings.labels)
    files = {row.path: folder / row.labels for row in entry.parts if row.labels}
    first = read_beside(folder / entry.labels, recording, settings)
    if not recording.part_starts_s or len(files) == len(entry.parts) > len({*files.values()}) == 1:
        return first
    # The recording may have been opened by another path to `folder`.
    if [(folder / path).resolve() for path in files] == [recording.files[0].resolve()]:
        with suppress(InputError):
            align(first, first.epoch_s or settings.signal.epoch_s, recording)
            return first
    starts_s, placed = {path.resolve(): at_s for path, at_s in recording.part_starts_s}, []
    for row in (each for each in entry.parts if each.labels):
        part = row.selection.within(folder).open(settings.signal)
        labels = read_beside(files[row.path], part, settings)
        epoch_s = labels.epoch_s or settings.signal.epoch_s
        warnings = tuple(align(labels, epoch_s, part)[1])
        labels = timed(labels, epoch_s) if labels.values else place(labels, part, epoch_s)
        start_s = starts_s.get(part.files[0].resolve(), 0.0)
        placed.append((start_s, part, replace(labels, warnings=warnings)))
    spans, sources, offs_s, ons_s = [], [], [], []
    for start_s, part, labels in sorted(placed, key=lambda each: each[0]):
        for n, span in enumerate(labels.spans):
            stop_s = min(span.onset_s + span.duration_s, part.duration_s)
            if (length_s := stop_s - (onset_s := max(0.0, span.onset_s))) > 0:
                spans.append(span._replace(onset_s=start_s + onset_s, duration_s=length_s))
                sources.append(labels.sources[n] if labels.sources else labels.scored_by)
        offs_s += [] if labels.lights_off_s is None else [start_s + labels.lights_off_s]
        ons_s += [] if labels.lights_on_s is None else [start_s + labels.lights_on_s]
    return Labels(
        tuple(file for *_, labels in placed for file in labels.files),
        spans=tuple(spans),
        epoch_s=first.epoch_s,
        warnings=tuple(text for *_, labels in placed for text in labels.warnings),
        lights_off_s=min(offs_s, default=None),
        lights_on_s=max(ons_s, default=None),
        scored_by=overall(sources),
        sources=tuple(sources) if len(set(sources)) > 1 else (),
    )


def read_beside(path: Path, recording: Recording | None, settings: Settings) -> Labels:
    """Read a label file. That of an AccuSleep folder has AccuSleep's codes."""
    is_its_own = recording and recording.codes == "accusleep" and path.name.lower() == "labels.mat"
    return read_labels(path, with_convention(settings.labels, "accusleep" if is_its_own else None))


def lights_of(entry: Entry, recording: Recording, *marked: Lights) -> Lights:
    """Take lights off, and lights on, from the manifest or else the first of `marked` to say."""
    cells = entry.lights_off, entry.lights_on
    off_s, on_s = (
        seconds_into(cell, recording) if cell else next((s for s in marks_s if s is not None), None)
        for cell, *marks_s in zip(cells, *marked, strict=True)
    )
    check_lights(off_s, on_s)
    return off_s, on_s
