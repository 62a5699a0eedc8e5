"""A cohort's nights, each scored by a reference and a device, from a folder or one table."""

import math
import re
from collections import defaultdict
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from itertools import zip_longest
from pathlib import Path

import numpy as np

from somnops.cohort import _devices, _timing
from somnops.cohort._reading import lights_of
from somnops.cohort.layouts.entry import Entry
from somnops.cohort.layouts.manifest import read_manifest
from somnops.cohort.survey.findings import RequestedSettings, renamed_classes, study_classes
from somnops.errors import InputError, counted, first_few
from somnops.hypnogram.core import Hypnogram
from somnops.io.labels import Labels, labels_in, record
from somnops.io.labels.align import align, place
from somnops.io.labels.codes import code_key, decode
from somnops.io.labels.events import lights_in
from somnops.io.labels.source import Row, Source
from somnops.io.limits import require_content
from somnops.io.recording import Recording, Segment
from somnops.io.sheets import column_key, find_header, loose, to_number
from somnops.settings.sections import Settings

_COLUMNS = ("subject", "epoch", "reference", "device")
_NIGHT_COLUMNS = ("night", "session", "recording")
_LONGEST_GAP_S = 6 * 3600


@dataclass(frozen=True)
class Pair:
    """One night. Both hypnograms have the same epochs, lights and unscored epochs."""

    subject: str
    name: str
    reference: Hypnogram
    device: Hypnogram


@dataclass(frozen=True)
class Pairs:
    """The nights that can be compared, and the names of those that cannot."""

    name: str
    nights: list[Pair]
    left_out: list[str]
    warnings: list[str]


@dataclass
class _Night:
    subject: str
    name: str
    epochs: np.ndarray
    stages: np.ndarray  # The reference's and the device's, (2, n_epochs).
    lights_s: record.Lights = (None, None)


@dataclass
class _Cohort:
    """What reading a cohort settles and notes."""

    requested: RequestedSettings
    warnings: list[str] = field(default_factory=list)
    left_out: dict[str, str] = field(default_factory=dict)

    @contextmanager
    def leaving_out(self, name: str) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.left_out[name] = str(error)


def read_pairs(path: Path, settings: Settings, given: Collection[str]) -> Pairs:
    """Read a cohort. A night that cannot be used is left out, with a warning."""
    cohort, nights = _Cohort(RequestedSettings(settings, given)), []
    read, epoch_s = (_folder_nights if path.is_dir() else _table_nights)(path, cohort)
    for night in read:
        with cohort.leaving_out(night.name):
            nights.append(_shared(night, epoch_s, cohort.warnings))
    if not nights:
        reasons = [f"{name}: {reason}" for name, reason in cohort.left_out.items()][:3]
        raise InputError("\n  ".join([f"{path} has no night that can be compared.", *reasons]))
    sides = [side for each in nights for side in each.stages.tolist()]
    names = [f"{each.name}'s {side}" for each in nights for side in _COLUMNS[2:]]
    sides, stage_set = _devices.with_same_classes(sides, names, settings.labels, cohort.warnings)
    pairs = []
    for night, *both in zip(nights, sides[::2], sides[1::2], strict=True):
        is_shared = [bool(a and b) for a, b in zip(*both, strict=True)]
        reference, device = (
            Hypnogram(
                [label if keep else None for label, keep in zip(labels, is_shared, strict=True)],
                epoch_s,
                onset_s=night.epochs * epoch_s,
                stage_set=stage_set,
                lights_off_s=night.lights_s[0],
                lights_on_s=night.lights_s[1],
                source=source,
            )
            for labels, source in zip(both, ("human", "model"), strict=True)
        )
        pairs.append(Pair(night.subject, night.name, reference, device))
    warnings = [f"{name} is left out: {reason}" for name, reason in cohort.left_out.items()]
    warnings = list(dict.fromkeys(warnings + cohort.warnings))
    return Pairs(path.resolve().name, pairs, list(cohort.left_out), warnings)


def _shared(night: _Night, epoch_s: float, warnings: list[str]) -> _Night:
    """Cut a night to the lights and to the stretch that both scored."""
    off_s, on_s = night.lights_s
    middle_s = (night.epochs + 0.5) * epoch_s
    is_dark = middle_s >= (-np.inf if off_s is None else off_s)
    is_dark &= middle_s < (np.inf if on_s is None else on_s)
    ours, theirs = night.stages.astype(bool) & is_dark
    if not (shared := np.flatnonzero(ours & theirs)).size:
        raise InputError(
            "no epoch in bed is scored by both. Check its labels, their times and the lights."
        )
    if (ours != theirs).any():
        warnings.append(
            f"{night.name}: {counted((ours & ~theirs).sum(), 'epoch')} scored only by the "
            f"reference and {(theirs & ~ours).sum():,} only by the device are left out of both; "
            f"{shared.size:,} remain."
        )
    span = slice(shared[0], shared[-1] + 1)
    return replace(night, epochs=night.epochs[span], stages=night.stages[:, span])


def _table_nights(path: Path, cohort: _Cohort) -> tuple[list[_Night], float]:
    require_content(path)
    settings = cohort.requested.settings
    epoch_s = settings.labels.epoch_s or settings.signal.epoch_s
    source = Source(path, _devices.knowing_words(settings.labels))
    columns, rows = _table(source)
    cells = [[(row.place, row.cell(columns[side])) for row in rows] for side in _COLUMNS[2:]]
    reference, device = (renamed_classes(decode(source, each), settings.labels) for each in cells)
    by_night: dict[tuple[str, ...], dict[int, int]] = defaultdict(dict)
    keys = [columns[name] for name in ("subject", *_NIGHT_COLUMNS) if name in columns]
    for at, epoch in enumerate(_epochs(source, rows, columns["epoch"])):
        key = tuple(map(rows[at].cell, keys))
        first = by_night[key].setdefault(epoch, at)
        if (reference[first], device[first]) != (reference[at], device[at]):
            raise source.error(
                f"epoch {epoch} of {key[0]} has other stages in {rows[first].place}. Keep one row "
                "or, if these are two nights, add a column night.",
                rows[at].place,
            )
    if n_repeats := len(rows) - sum(map(len, by_night.values())):
        source.warn(f"{counted(n_repeats, 'repeated row')} skipped.")
    nights, stages = [], np.array([reference, device], object)
    for key, places in by_night.items():
        epochs, order = np.transpose(sorted(places.items()))
        nights.append(_Night(key[0], " ".join(filter(None, key)), epochs, stages[:, order]))
        _check_steps(source, nights[-1], epoch_s)
    cohort.warnings += source.warnings
    return nights, epoch_s


def _table(source: Source) -> tuple[dict[str, int], list[Row]]:
    try:
        found = find_header([row.cells for row in source.rows], _COLUMNS)
    except InputError:
        if source.path.suffix.lower() in (".csv", ".tsv", ".xlsx"):
            raise
        found = None
    if not found:
        raise source.error(
            "it lacks the columns subject, epoch, reference and device. Give such a table, a "
            "folder whose recordings.csv has labels and labels_2, or at least two scorings of one "
            "recording. To see one scoring, use somnops inspect --labels."
        )
    header, columns = source.rows[found[0]], found[1]
    rows = [row for row in source.rows[found[0] + 1 :] if row.cells != header.cells]
    if twice := [x for x in _COLUMNS if list(map(column_key, header.cells)).count(x) > 1]:
        raise source.error(f"it has two columns '{twice[0]}'. Keep one.", header.place)
    spellings: dict[str, str] = {}
    for row in rows:
        if len(row.cells) > len(header.cells):
            raise source.error("it has more cells than the header. Name every column.", row.place)
        if not (subject := row.cell(columns["subject"])):
            raise source.error("it has no subject. Name the subject in every row.", row.place)
        if (other := spellings.setdefault(loose(subject), subject)) != subject:
            problem = f"the subject '{subject}' was '{other}' before. Spell one subject one way."
            raise source.error(problem, row.place)
    cells = {row.cell(columns[side]) for row in rows for side in _COLUMNS[2:]}
    numbers = sorted({number for number in map(to_number, cells) if number is not None})
    if numbers and not source.settings.codes:
        option = _devices.codes_option([*map(code_key, numbers[:9])])
        raise source.error(
            "its stages are numbers, which mean different stages in different programs. Say what "
            f"they mean: if this is right, add {option}"
        )
    return columns, rows


def _epochs(source: Source, rows: list[Row], column: int) -> Iterator[int]:
    """Beside `999`, `1,000` and `1.000` are a thousand."""
    has_plain = any(row.cell(column).isdecimal() for row in rows)
    for row in rows:
        text = row.cell(column)
        is_grouped = has_plain and re.fullmatch(r"[1-9]\d{0,2}([.,'\s]\d{3})+", text)
        number = to_number(re.sub(r"\D", "", text) if is_grouped else text)
        if number is None or number % 1 or abs(number) > 1e10:
            problem = f"the epoch '{text[:40]}' is not a whole number. Count them 1, 2, 3."
            raise source.error(problem, row.place)
        yield int(number)


def _check_steps(source: Source, night: _Night, epoch_s: float) -> None:
    steps = np.diff(night.epochs)
    if len(steps) > 2 and (step := math.gcd(*steps)) > 1:
        raise source.error(
            f"the epochs of {night.name} rise in steps of {step}, as times would. Count them 1, "
            "2, 3, and give their length in labels.epoch_s."
        )
    if steps.max(initial=0) * epoch_s > _LONGEST_GAP_S:
        source.warn(
            f"{night.name} has a gap of hours. If these are two nights, add a column night."
        )
    if n_missing := int((steps - 1).sum()):
        source.warn(
            f"{night.name} lacks {counted(n_missing, 'epoch')}, counted as neither sleep nor wake."
        )


def _folder_nights(folder: Path, cohort: _Cohort) -> tuple[list[_Night], float]:
    entries, opened, requested = read_manifest(folder), [], cohort.requested
    if not any(2 in dict(entry.further) for entry in entries):
        raise InputError(
            f"{folder}: its recordings.csv has no labels_2. Name the reference's label file in "
            "labels, and the device's or the model's in labels_2."
        )
    if any(scorer > 2 for entry in entries for scorer, _ in entry.further):
        cohort.warnings.append("Only labels_2 is compared with labels; later columns are not.")
    for entry in entries:
        with cohort.leaving_out(entry.recording):
            opened.append((entry, *_open(folder, entry, cohort)))
    if stated := [s for *_, (first, _) in opened if (s := first.epoch_s or first.step_s)]:
        requested.adapt("signal.epoch_s", min(stated), "")
    if aided := [
        entry.recording
        for entry, _, (first, _) in opened
        if {first.scored_by, entry.scored_by or "human"} != {"human"}
    ]:
        cohort.warnings.append(
            f"The reference of {first_few(aided, 5)} is a model's output, reviewed or not, so "
            "agreement with it is not accuracy."
        )
    nights = []
    for entry, recording, both in opened:
        with cohort.leaving_out(entry.recording):
            nights.append(_aligned(entry, recording, both, cohort))
    return nights, requested.settings.signal.epoch_s


def _open(folder: Path, entry: Entry, cohort: _Cohort) -> tuple[Recording | None, list[Labels]]:
    settings, warnings = cohort.requested.settings, cohort.warnings
    if not (second := dict(entry.further).get(2)):
        raise InputError("it has no labels_2. Name the device's label file there.")
    if len({row.labels for row in entry.parts} - {""}) > 1:
        raise InputError("its parts have a label file each. Give one for the whole night.")
    recording = None
    if (folder / entry.path).exists() and entry.path not in entry.label_files:
        try:
            recording = entry.selection.within(folder).open(settings.signal)
        except InputError as error:
            warnings.append(f"{entry.recording} is compared without its signal file. {error}")
    if entry.labels:
        first = _devices.read(folder / entry.labels, entry.labels, settings.labels, warnings)
    elif recording:
        first = labels_in(recording, settings.labels)
        warnings += first.warnings
    else:
        raise InputError("it has no labels. Name the reference's label file there.")
    return recording, [first, _devices.read(folder / second, second, settings.labels, warnings)]


def _aligned(
    entry: Entry, recording: Recording | None, both: list[Labels], cohort: _Cohort
) -> _Night:
    """Time counts from the recording's first sample or, without one, from the reference's start."""
    settings, warnings = cohort.requested.settings, cohort.warnings
    epoch_s, names = settings.signal.epoch_s, [entry.labels or entry.path, dict(entry.further)[2]]
    first = record.timed(both[0], epoch_s)
    second = _devices.fitted(both[1], names[1], first, epoch_s, warnings)
    timed = [first, record.timed(second, epoch_s)]
    if recording:
        timed = [place(replace(each, warnings=()), recording, epoch_s) for each in timed]
        warnings += [warning for each in timed for warning in each.warnings]
    else:
        start = next((each.start for each in timed if _timing.has_start(each)), None)
        timed = _timing.on_one_clock(timed, names, warnings)
        lag_s = _timing.first_onset_s(timed[0]) - _timing.first_onset_s(first)
        timed = [record.shifted(each, -lag_s) for each in timed]
        whole = Segment(0, _timing.last_end_s(timed[0]))
        recording = Recording((Path(names[0]),), (), (whole,), start)
    for name, each in zip(names, timed, strict=True):
        warnings += _timing.off_grid(name, each, epoch_s)
    reference = study_classes(align(timed[0], epoch_s)[0], settings)
    device = renamed_classes(align(timed[1], epoch_s)[0], settings.labels)
    if any(each.values for each in both) and abs(len(reference) - len(device)) > 1:
        warnings.append(
            f"{names[0]} lasts {counted(len(reference), 'epoch')} and {names[1]} {len(device):,}. "
            "A list without times is taken to start with the other: check that, and labels.epoch_s."
        )
    own_s = lights_in(recording.annotations)
    lights_s = lights_of(entry, recording, timed[0].lights_s, own_s, timed[1].lights_s)
    stages = np.array(list(zip_longest(reference, device)), object).reshape(-1, 2).T
    return _Night(entry.subject, entry.recording, np.arange(stages.shape[1]), stages, lights_s)
