"""`somnops analyse`: from a cohort's files to the folder with its tables and page."""

import shutil
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np

from somnops.analysis._night import analyse_night
from somnops.analysis._tables import ABOUT, PER_RECORDING, Analysis, save_night, write_tables
from somnops.analysis._zeitgeber import light_cycle
from somnops.channels.names import spelling_key
from somnops.cohort._reading import labels_of
from somnops.cohort.inspection import _hypnogram
from somnops.cohort.layouts.entry import Entry
from somnops.cohort.lights import CohortLights
from somnops.cohort.survey.channels import choose_channels
from somnops.cohort.survey.findings import RequestedSettings, renamed_classes
from somnops.errors import InputError
from somnops.files import case_clashes, partial_of, remove
from somnops.hypnogram.core import SOURCES, Hypnogram
from somnops.hypnogram.stages import UNSCORED, StageSet
from somnops.hypnogram.statistics import is_night, rows_of
from somnops.io._selection import following
from somnops.io.labels._sources import overall
from somnops.io.labels.events import NoStagesError, lights_in
from somnops.io.montage import pick_channels
from somnops.io.recording import Recording
from somnops.scoring.export import Loaded
from somnops.scoring.scorer import FILE_KEYS
from somnops.settings.overrides import as_overrides
from somnops.settings.recipes import load_recipe
from somnops.settings.sections import Settings

_OUTPUTS = (*(f"{name}.csv" for name in ("recordings", "contrasts", *PER_RECORDING)), "figures")
_OUTPUTS += ("report.html", ABOUT)
_MOST_CHANNELS = 6
"""A sleep montage has no more, and each costs a search for events."""
_MOST_UNSCORED = 0.1


@dataclass(frozen=True)
class Final:
    """A recording's final hypnogram.

    Attributes:
        stages_from: `signed off`, `reviewed`, `labelled` or `scored`.
        scored_by: The model's name, or the source of a file's labels.
        credit: What to cite for that model.
    """

    hypnogram: Hypnogram
    stages_from: str
    scored_by: str
    credit: str = ""
    simulated: bool = False


@dataclass(frozen=True)
class Files:
    """A cohort's folder, and how to analyse its recordings.

    Attributes:
        given: The keys of the settings that the files may not overrule.
        channels: The order in which a recording's EEG is taken, unless the settings name it.
        model: What scores a recording without stages, or why nothing does.
    """

    folder: Path
    settings: Settings
    given: Collection[str]
    detector: str
    channels: Sequence[str] = ()
    model: Loaded | str = ""
    lights: CohortLights = field(init=False)

    def __post_init__(self) -> None:
        vars(self)["lights"] = CohortLights(self.settings.labels, self.settings.signal)

    def open(self, entry: Entry) -> Recording:
        """Open a recording, with the lights of its manifest or label file."""
        if entry.problem:
            raise InputError(f"{entry.path}: {entry.problem}")
        recording = entry.selection.within(self.folder).open(self.settings.signal)
        return self.lights.mark(recording, self.settings.signal.epoch_s)

    def final(self, entry: Entry, recording: Recording) -> Final:
        """Return a recording's own stages, or else the model's."""
        if labelled := self.labelled(entry, recording):
            return labelled
        if isinstance(self.model, str):
            raise InputError(f"It has no stages. {self.model}")
        name, version, scorer = self.model
        named = self.settings.signal.channels and not scorer.card.digests
        keys = (*FILE_KEYS, "signal.channels") if named else FILE_KEYS
        [result] = scorer.run(scorer.open(recording, as_overrides(self.settings, keys)))
        by = f"{name} (pretrained)" if "human" in scorer.species else name
        by = f"{name} version {version}" if scorer.card.digests else by
        return Final(result.hypnogram, "scored", by, result.credit, scorer.card.simulated)

    def labelled(self, entry: Entry, recording: Recording) -> Final | None:
        """Return the stages in a recording's label file or annotations, if it has any."""
        reading = self.settings.labels
        try:
            labels = labels_of(self.folder, entry, recording, self.settings)
        except NoStagesError:
            if entry.labels:
                raise
            return None
        own, _ = _hypnogram(labels, recording, self.settings, self.given)
        classes = renamed_classes([x if x != UNSCORED else None for x in own.labels], reading)
        names = StageSet.covering(filter(None, classes)).classes
        if not (stage_set := StageSet.of(names, reading.rename)).sleep or not any(classes):
            raise InputError(
                f"{labels.name} has no sleep stages. Give its classes their names in "
                "labels.rename, or leave its cell in recordings.csv empty to have a model score it."
            )
        # The lights hold those of the label file already, below the manifest's.
        if (lights_s := lights_in(recording.annotations)) != (None, None):
            own = replace(own, lights_off_s=lights_s[0], lights_on_s=lights_s[1])
        warnings = (*recording.warnings, *own.warnings)
        own = replace(own, labels=np.array(classes), stage_set=stage_set, warnings=warnings)
        source = overall(own.source[own.scored].tolist())
        is_declared = entry.scored_by and entry.scored_by != "human"  # A file knows better.
        return Final(own, "labelled", entry.scored_by if is_declared else source)

    def analyse(self, entry: Entry, final: Callable[[Recording], Final], folder: Path) -> None:
        """Write one recording's analysis into `folder`."""
        from somnops.viz._overview import draw_night  # Matplotlib is slow to import.

        recording = self.open(entry)
        found = final(recording)
        hypnogram = replace(found.hypnogram, start=recording.start)
        if not (hypnogram.stage_set.sleep and hypnogram.stage_set.wake):
            raise InputError(f"Its classes ({', '.join(hypnogram.classes)}) lack sleep or wake.")
        picked = pick_channels(recording, self._eeg_of(recording), self.settings.signal)
        picked = replace(picked, channels=tuple(c for c in picked.channels if c.kind == "eeg"))
        settings = RequestedSettings(self.settings, self.given)
        lights = light_cycle(entry.cells, recording, self.settings.analysis)
        if not is_night(hypnogram.stage_set, hypnogram.epoch_s):
            settings.adapt("qc.range_uv", load_recipe("rodent").qc.range_uv, "")
            if isinstance(lights, str):
                note = f"Hours count from the start of the file. For ZT, give {lights}."
                hypnogram = replace(hypnogram, warnings=(*hypnogram.warnings, note))
        night = analyse_night(
            picked,
            hypnogram,
            settings.settings,
            self.detector,
            None if isinstance(lights, str) else lights,
        )
        for row in rows_of(night.row):
            scored_min = sum(row.get(f"{name}_duration_min", 0) for name in hypnogram.classes)
            part, whole_min = "it", row.get("time_in_bed_min") or recording.duration_s / 60
            if "night" in row:
                part, whole_min = f"night {row['night']}", row["recording_min"]
            if (lost := 1 - scored_min / whole_min) > _MOST_UNSCORED:
                note = f"{lost:.0%} of {part} has no stage, so its totals are too low."
                night = replace(night, warnings=[*night.warnings, note])
        simulated = found.simulated or recording.simulated
        origin = {"stages_from": found.stages_from, "scored_by": found.scored_by}
        counts = {
            f"n_{each}": int((hypnogram.source[hypnogram.scored] == each).sum()) for each in SOURCES
        }
        about = {"origin": {**origin, **counts, "simulated": simulated}, "credit": found.credit}
        save_night(night, about, folder)
        draw_night(night, entry.recording + (" (simulated)" if simulated else ""), folder)

    def _eeg_of(self, recording: Recording) -> Sequence[str]:
        if named := self.settings.signal.channels:
            return named
        own = choose_channels([recording], ["eeg"], settings=self.settings.signal)
        keys = set(map(spelling_key, own))
        return ([name for name in self.channels if spelling_key(name) in keys] or own)[
            :_MOST_CHANNELS
        ]

    def work(self, entry: Entry) -> Callable[[Path], None]:
        """Return what analyses a recording by `final`."""
        return partial(self.analyse, entry, partial(self.final, entry))


def read_headers(
    folder: Path, entries: Sequence[Entry], settings: Settings
) -> tuple[list[str], list[str]]:
    """Return the cohort's EEG, the commonest first, and notes of files that may be one night."""
    counts, names = Counter[str](), dict[str, str]()

    def opened() -> Iterator[tuple[str, str, Recording]]:
        for entry in entries:
            with suppress(InputError, OSError):  # Its analysis says what is wrong.
                recording = entry.selection.within(folder).open(settings.signal)
                for name in choose_channels([recording], ["eeg"], settings=settings.signal):
                    counts[names.setdefault(spelling_key(name), name)] += 1
                yield entry.subject, entry.recording, recording

    notes = list(following(opened()).values())
    return [name for name, _ in counts.most_common()], notes


def require_free(out: Path) -> None:
    """Refuse to replace files that no analysis wrote, such as a cohort's own `recordings.csv`."""
    if out.is_file():
        raise InputError(f"--out {out} is a file. Give a folder.")
    held = {path.name.lower() for path in out.glob("*")}
    if ABOUT not in held and (taken := held & set(_OUTPUTS)):
        raise InputError(f"{out / min(taken)} would be overwritten. Give another folder as --out.")


def write_analysis(
    results: Mapping[str, Path],
    left_out: Mapping[str, str],
    entries: Sequence[Entry],
    settings: Settings,
    out: Path,
    notes: Sequence[str] = (),
) -> Analysis:
    """Write the tables and the page. They replace earlier ones only once all are made."""
    from somnops.report._analysis import write_page

    manifest = {entry.recording: entry.cells for entry in entries}
    if clashes := case_clashes(results, out):
        which = f"{' and '.join(clashes)} have no overview"
        notes = [*notes, f"{which}, as this disk does not tell their names apart. Rename one."]
    (staged := partial_of(out / "analysis")).mkdir(parents=True)
    try:
        analysis = write_tables(results, manifest, settings, staged, notes, left_out)
        for name in results.keys() - clashes:
            (target := analysis.overview(name)).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(results[name] / "overview.svg", target)
        write_page(analysis)
        for name in reversed(_OUTPUTS):
            remove(out / name)
            (staged / name).rename(out / name)
    finally:
        remove(staged)
    return replace(analysis, folder=out)
