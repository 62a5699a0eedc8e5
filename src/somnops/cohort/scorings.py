"""Several label files of one recording, read onto one grid of epochs."""

from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

from somnops.cohort import _devices
from somnops.cohort._timing import off_grid, on_one_clock
from somnops.cohort.survey.findings import RequestedSettings, renamed_classes, study_classes
from somnops.cohort.survey.sources import source_notes
from somnops.errors import InputError
from somnops.hypnogram.core import Hypnogram
from somnops.io.labels.align import align, align_sources
from somnops.io.labels.record import Labels, timed
from somnops.settings.sections import Settings

Classes = list[str | None]


def short_names(paths: Sequence[Path]) -> list[str]:
    """Name each file with as few of its folders as tell them all apart."""
    parts = [path.absolute().parts for path in paths]
    depth = 1
    while len({each[-depth:] for each in parts}) < len(set(parts)):
        depth += 1
    return [Path(*each[-depth:]).as_posix() for each in parts]


def read_scorings(
    paths: Sequence[Path], settings: Settings, given: Collection[str]
) -> tuple[list[Hypnogram], list[str]]:
    """Return hypnograms with the same epochs, classes and lights, and what was done to get them.

    Time counts from the earliest start. The epoch is the longest that a file other than a
    device's states, unless `signal.epoch_s` is among the `given` keys.
    """
    names, warnings = short_names(paths), list[str]()
    read = [
        _devices.read(path, name, settings.labels, warnings)
        for path, name in zip(paths, names, strict=True)
    ]
    devices = _devices.find_devices(read, names)
    settings = _with_epoch(read, names, devices, RequestedSettings(settings, given), warnings)
    epoch_s = settings.signal.epoch_s
    if others := [timed(each, epoch_s) for at, each in enumerate(read) if at not in devices]:
        for at in devices:
            read[at] = _devices.fitted(read[at], names[at], others[0], epoch_s, warnings)
    read = on_one_clock([timed(each, epoch_s) for each in read], names, warnings)
    scorings, sources = [], []
    for at, (name, labels) in enumerate(zip(names, read, strict=True)):
        aligned = align(labels, epoch_s)[0]
        if at in devices:
            scorings.append(renamed_classes(aligned, settings.labels))
            sources.append(["model"] * len(aligned))
        else:
            scorings.append(study_classes(aligned, settings))
            sources.append(align_sources(labels, aligned, epoch_s))
        warnings += source_notes(name, aligned, sources[-1])
        if not any(scorings[-1]):
            raise InputError(
                f"{name} gives no epoch of {epoch_s:g} s a class. Check that it is the right "
                "file, and signal.epoch_s and labels.rename."
            )
        warnings += off_grid(name, labels, epoch_s)
    warnings += _unequal_lengths(names, scorings)
    scorings, stage_set = _devices.with_same_classes(scorings, names, settings.labels, warnings)
    lit = next((each for each in read if each.lights_s != (None, None)), read[0])
    n_epochs = max(map(len, scorings))
    return [
        (_devices.DeviceHypnogram if at in devices else Hypnogram)(
            scoring + [None] * (n_epochs - len(scoring)),
            epoch_s,
            stage_set=stage_set,
            lights_off_s=lit.lights_off_s,
            lights_on_s=lit.lights_on_s,
            source=[each or labels.scored_by for each in by + [""] * (n_epochs - len(by))],
        )
        for at, (labels, scoring, by) in enumerate(zip(read, scorings, sources, strict=True))
    ], list(dict.fromkeys([*warnings, *devices.values()]))


def _with_epoch(
    read: Sequence[Labels],
    names: Sequence[str],
    devices: Collection[int],
    requested: RequestedSettings,
    warnings: list[str],
) -> Settings:
    stated = {
        n: s for n, each in zip(names, read, strict=True) if (s := each.epoch_s or each.step_s)
    }
    setters = [name for at, name in enumerate(names) if at not in devices] or names
    if lengths_s := [stated[name] for name in setters if name in stated]:
        requested.adapt("signal.epoch_s", max(lengths_s), "")
    epoch_s = requested.settings.signal.epoch_s
    warnings += [
        f"{name} has epochs of {own_s:g} s, and is compared in epochs of {epoch_s:g} s "
        "(signal.epoch_s). Each takes the class that covers at least half of it."
        for name, own_s in stated.items()
        if own_s != epoch_s
    ]
    return requested.settings


def _unequal_lengths(names: Sequence[str], scorings: Sequence[Classes]) -> Iterator[str]:
    longest = max(range(len(names)), key=lambda at: len(scorings[at]))
    for name, scoring in zip(names, scorings, strict=True):
        if len(scoring) < len(scorings[longest]):
            yield (
                f"{name} ends after epoch {len(scoring):,}, and {names[longest]} after "
                f"{len(scorings[longest]):,}. Check that they start together and have one epoch "
                "length; labels.epoch_s gives that of a plain list."
            )
