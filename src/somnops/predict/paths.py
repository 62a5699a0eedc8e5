"""Which files a run of `predict` reads, and which it writes."""

import logging
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

from somnops.cohort.layouts.entry import visible_files
from somnops.cohort.layouts.manifest import find_manifest, read_manifest
from somnops.cohort.lights import CohortLights
from somnops.errors import InputError
from somnops.files import case_clashes
from somnops.hypnogram.stages import STAGES
from somnops.io._selection import Selection, following
from somnops.io.export import is_uncorrected
from somnops.io.feature_table import is_feature_table
from somnops.io.formats import BARE, READERS, device_files, first_file, is_recording, open_recording
from somnops.io.formats.files import HoldsLabelsError
from somnops.io.labels import read_labels
from somnops.scoring.card import Card
from somnops.settings.overrides import override
from somnops.settings.sections import LabelSettings, Settings, SignalSettings

_LABEL_NAME = re.compile("hypno|label|stag(es|ing)|scor(es|ing)", re.IGNORECASE)
_OUR_HEADER = re.compile(rb"\W*recording\W+file\W+study\W|.*\Wlabel\W+confidence\W+p_")
_log = logging.getLogger(__name__)
SUMMARY = "statistics.csv"
_PRODUCTS = {
    ".tsv": "table",
    ".csv": "table",
    ".edf": "hypnogram",
    ".png": "figure",
    ".json": "statistics",
}
# A plain NAME.json would be the recording's BIDS sidecar.
_ENDINGS = {
    "table": ".tsv",
    "hypnogram": "-Hypnogram.edf",
    "figure": "-Hypnogram.png",
    "statistics": "-statistics.json",
}
_FROM_TABLES = ("table", "statistics")


def find_inputs(
    sources: Sequence[Path], card: Card, overrides: Sequence[str], baseline: Path | None = None
) -> tuple[list[Path], list[str]]:
    """Return each file once, with folders replaced by what a model can score below them.

    The second list has a message for each folder with nothing to score. A `baseline` is left
    out of folders.
    """
    settings = override(card.settings, overrides)
    found: dict[Path, Path] = {}
    problems, has_signal = [], card.input.has_signal
    for source in sources:
        paths = [source]
        if source.is_dir():
            paths = _recordings(source, settings) if has_signal else _tables(source)
            paths = [path for path in paths if not baseline or path.resolve() != baseline.resolve()]
        if not paths:
            wanted = f"recording ({', '.join(READERS)})" if has_signal else "feature table"
            wanted += " besides the baseline" if baseline else ""
            problems.append(f"{source} holds no {wanted}. Check the folder, or name the files.")
        for path in paths:
            found.setdefault(first_file(path).resolve(), first_file(path))
    return list(found.values()), problems


class Job(NamedTuple):
    """One recording to score: what a scorer opens, its file, its manifest's cells, and any note."""

    source: Path | Selection
    file: Path
    cells: dict[str, str] = {}
    note: str = ""


def as_recordings(
    paths: Sequence[Path], cohorts: CohortLights, settings: SignalSettings
) -> dict[Path, Job]:
    """Turn files into the recordings that they are in, each under the path that names it."""
    jobs = {}
    for path in paths:
        try:
            folder, entries = cohorts.find(path)
        except InputError:  # Scoring warns of it.
            entries = []
        whole = path.resolve().parent if device_files(path)[0] else None
        own = whole.with_name(whole.name + path.suffix) if whole else path
        if not entries:
            jobs[own] = Job(path, path)
        for entry in entries:
            source = entry.selection.within(folder) if entry.is_selection else path
            named = folder / f"{entry.name}{Path(entry.path).suffix}" if entry.name else own
            jobs[named] = Job(source, folder / entry.path if entry.name else path, entry.cells)
    opened = []
    for path, job in jobs.items() if len(jobs) > 1 else ():
        if isinstance(job.source, Path) and path.suffix.lower() not in BARE:
            with suppress(InputError, OSError):
                whose = job.cells.get("subject", str(path.parent))
                opened.append((whose, str(path), open_recording(job.source, settings)))
    notes = following(opened)
    return {path: job._replace(note=notes.get(str(path), "")) for path, job in jobs.items()}


def _tables(folder: Path) -> list[Path]:
    return [p for p in visible_files(folder) if is_feature_table(p) and not _is_output(p)]


def _recordings(folder: Path, settings: Settings) -> list[Path]:
    """A damaged recording stays in the list, so that scoring reports it."""
    files = [p for p in visible_files(folder) if is_recording(p) and first_file(p) == p]
    others: set[Path] = set()
    for parent in {folder, *(path.parent for path in files)}:
        with suppress(InputError):
            if manifest := find_manifest(parent):
                others.add(manifest)
                for entry in read_manifest(parent):
                    others.update(parent / name for name in entry.label_files)
    for path in files:
        if path in others or _is_output(path):
            others.add(path)
            continue
        try:
            others.update(open_recording(path, settings.signal).files[1:])
        except (InputError, OSError) as error:
            if isinstance(error, HoldsLabelsError):
                others.add(path)
            elif _seems_labels(path, settings):
                _log.warning(f"{path} seems to hold labels, and is not scored.")
                others.add(path)
    return [path for path in files if path not in others]


def _seems_labels(path: Path, settings: Settings) -> bool:
    if path.suffix.lower() not in BARE:
        return False
    with suppress(InputError, OSError):
        return bool(_LABEL_NAME.search(path.stem) or read_labels(path, settings.labels))
    return False


def _is_output(path: Path) -> bool:
    with suppress(OSError), path.open("rb") as file:
        return bool(_OUR_HEADER.match(file.readline(1024)))
    return False


class Targets(NamedTuple):
    """The name that an input has in the outputs, and the file for each of its products."""

    name: str
    files: dict[str, Path]


def plan(
    paths: Sequence[Path], out: Path, *, from_tables: bool
) -> tuple[dict[Path, Targets], Path | None]:
    """Return each input's targets, and the table of statistics if `out` is a folder."""
    products = _FROM_TABLES if from_tables else tuple(_ENDINGS)
    if out.suffix and not out.is_dir():
        suffixes = [suffix for suffix, product in _PRODUCTS.items() if product in products]
        if out.suffix.lower() not in suffixes:
            why = "a feature table has no signal or start time, so " if from_tables else ""
            raise InputError(f"--out {out}: {why}give a {', '.join(suffixes)} file, or a folder.")
        if len(paths) > 1:
            raise InputError(f"--out {out}: give a folder, as there are several recordings.")
        return {paths[0]: Targets(paths[0].stem, {_PRODUCTS[out.suffix.lower()]: out})}, None
    if out.is_file():
        raise InputError(f"--out {out} is a file. Give a folder, or a name with a suffix.")
    require_replaceable([out / SUMMARY], paths, named=False)
    names = _names(paths)
    if clashes := case_clashes(names.values(), out):
        raise InputError(
            f"--out {out} does not tell upper from lower case, so the outputs of "
            f"{' and '.join(clashes)} would overwrite each other. Score them into separate folders."
        )
    jobs = {
        path: Targets(name, {each: out / f"{name}{_ENDINGS[each]}" for each in products})
        for path, name in names.items()
    }
    return jobs, out / SUMMARY


def require_replaceable(targets: Iterable[Path], inputs: Sequence[Path], *, named: bool) -> None:
    """Refuse to replace an input, or a file that holds someone's work.

    A file that the user `named` need not be an output, unless it is an EDF file, lies beside an
    input or may hold a person's labels.
    """
    for target in targets:
        if not target.is_file() or not target.stat().st_size:
            continue
        present = [path for path in inputs if path.exists()]
        if any(map(target.samefile, present)):
            raise InputError(f"{target} is an input, and would be overwritten. Change --out.")
        beside = any(target.parent.samefile(path.parent) for path in present)
        is_guarded = beside or not named or target.suffix.lower() == ".edf"
        if not _is_ours(target) and (is_guarded or _may_be_scoring(target)):
            raise InputError(
                f"{target} would be overwritten, and is not an unchanged output of predict: it "
                "may hold someone's labels. Move it, or change --out."
            )


def _is_ours(path: Path) -> bool:
    with path.open("rb") as file:
        head = file.read(1024)
    if path.suffix.lower() == ".json":
        return b'"n_flagged"' in head and b'"n_decisions"' not in head  # A sign-off has both.
    is_summary = head.startswith(b"recording,file,study,version,")
    return path.suffix.lower() == ".png" or is_summary or is_uncorrected(path)


def _may_be_scoring(path: Path) -> bool:
    try:
        labels = read_labels(path, LabelSettings())
    except InputError:  # It may only need a setting, such as its codes.
        return True
    classes = labels.values or [span.label for span in labels.spans]
    is_scoring = len(classes) > 1 or any(each in STAGES for each in classes)
    return is_scoring and set(labels.sources or [labels.scored_by]) != {"model"}


def _names(paths: Sequence[Path]) -> dict[Path, str]:
    """Name each by its stem; where those clash, add the folders, and then the suffix."""
    groups = defaultdict(list)
    for path in paths:
        groups[path.stem.casefold()].append(path)
    names = {}
    for group in groups.values():
        whole = [path.parent.resolve() / path.name for path in group]
        levels = zip(*(path.parent.parts for path in whole), strict=False)
        n_shared = len([*takewhile(lambda level: len(set(level)) == 1, levels)])
        # Files on two drives share nothing, so each drive becomes a folder.
        parts = [(re.sub(r"\W+", "_", p.anchor).strip("_"), *p.parts[1:-1], p.stem) for p in whole]
        stems = ["/".join(each[n_shared:]) for each in parts]
        folded = [stem.casefold() for stem in stems]
        for path, stem in zip(group, stems, strict=True):
            names[path] = stem + path.suffix if folded.count(stem.casefold()) > 1 else stem
    return {path: names[path] for path in paths}
