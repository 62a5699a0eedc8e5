"""A first pass over recordings or a feature table: headers and labels, without the signal."""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from somnops.cohort import _devices
from somnops.cohort._reading import labels_of
from somnops.cohort.layouts import list_cohort
from somnops.cohort.layouts.bids import BIDS
from somnops.cohort.layouts.entry import Entry, Listing, visible_files
from somnops.cohort.survey.acquisitions import adapt_to_dataset, dataset_of, settle_acquisitions
from somnops.cohort.survey.channels import (
    MIN_SFREQ,
    choose_channels,
    describe_channels,
    note_missing,
)
from somnops.cohort.survey.findings import (
    Finding,
    RequestedSettings,
    Survey,
    class_of,
    renamed_classes,
    settle_classes,
    study_classes,
)
from somnops.cohort.survey.sources import is_nsrr, settle_epochs, settle_source, without_models
from somnops.errors import InputError, system_fault
from somnops.io._selection import following, usual_names
from somnops.io.feature_table import KEYS, is_feature_table, read_feature_table, table_recordings
from somnops.io.formats import device_files
from somnops.io.labels import Labels, labels_in, read_labels
from somnops.io.labels.align import align, align_sources
from somnops.io.labels.events import NoStagesError
from somnops.io.montage import pick_channels
from somnops.io.recording import Recording
from somnops.settings.sections import Settings

_COMPANIONS = (".fdt", ".eeg", ".vmrk", ".json")


class UnknownLayoutError(InputError):
    """A folder does not say whose its recordings are."""


def survey(
    source: Path,
    settings: Settings,
    given: Collection[str] | None = None,
    copying: Collection[Path] = (),
) -> Survey:
    """Read every header and label file, noting each recording's problem and going on.

    With `given`, the keys that the user set, the other settings are a recipe's defaults, and
    give way to what the files hold. A recording with a file among `copying` is left out unread.
    """
    requested = RequestedSettings(settings, given)
    if not source.is_dir():
        return survey_table(source, requested)
    if listing := list_cohort(source, settings.labels):
        requested.notes += listing.notes
        listing = _without(copying, source, listing)
        if listing.layout == BIDS:
            adapt_to_dataset(dataset := dataset_of(source), requested)
            synchronised = dataset == "ds005555"
            listing = settle_acquisitions(source, listing, requested, synchronised=synchronised)
        found = survey_recordings(source, listing, requested)
        found.findings[0].warnings += listing.warnings
        return found
    files = [path for path in visible_files(source) if path not in copying]
    tables = files if len(files) == 1 else [path for path in files if is_feature_table(path)]
    if len(tables) == 1 and is_feature_table(tables[0]):
        return survey_table(tables[0], requested, source)
    if len(tables) > 1:
        raise InputError(f"{source} holds {len(tables)} feature tables. Join them, or keep one.")
    raise UnknownLayoutError(
        f"{source} has no recordings.csv, and is not a BIDS, Sleep-EDF or rodent CSV folder with "
        "signal files in it, or a feature table."
    )


def _without(copying: Collection[Path], folder: Path, listing: Listing) -> Listing:
    if not copying:
        return listing
    entries = []
    for entry in listing.entries:
        signal, rows = folder / entry.path, entry.parts or [entry]
        files = [folder / name for row in rows for name in (row.path, row.labels)]
        files += [*map(signal.with_suffix, _COMPANIONS), *device_files(signal)[0]]
        if not any(file in copying for file in files):
            further = tuple(each for each in entry.further if folder / each[1] not in copying)
            entries.append(replace(entry, further=further))
    if not entries:
        raise InputError(f"Every recording in {folder} is still being copied. Run again later.")
    return replace(listing, entries=entries, files=[f for f in listing.files if f not in copying])


def survey_recordings(folder: Path, listing: Listing, requested: RequestedSettings) -> Survey:
    """Open all recordings and label files, settle the channels and the epoch, then align labels."""
    for key, value in listing.customary.items():
        requested.adapt(key, value, f"{key} is {value}, as is usual for {listing.layout}.")
    named = [usual_names(labels) for e in listing.entries for _, labels in e.selection.parts]
    if all(named) and any(each != named[0] for each in named) and len({*map(len, named)}) == 1:
        note = f"Each row's channels stand for {', '.join(named[0])}, in that order."
        requested.adapt("signal.channels", named[0], note)
        requested.given = None if requested.given is None else [*requested.given, "signal.channels"]
    findings = [
        Finding(e.recording, e.subject, e.session, e.path, entry=e) for e in listing.entries
    ]
    opened: list[tuple[Entry, Finding, Recording, Labels | None]] = []
    for entry, finding in zip(listing.entries, findings, strict=True):
        with _noting_problem(finding):
            opened.append((entry, finding, *_open(folder, entry, finding, requested.settings)))
    _require_any(findings)
    if not any(labels and not entry.labels for entry, *_, labels in opened):
        # No recording holds its own labels, so one that cannot be opened is taken to have none.
        for entry, finding in zip(listing.entries, findings, strict=True):
            finding.scored_by = finding.scored_by if entry.label or entry.labels else ""

    follows = following((e.subject, e.recording, recording) for e, _, recording, _ in opened)
    for finding in (each for each in findings if each.recording in follows):
        finding.warnings.append(follows[finding.recording])
    stated = Counter(labels.epoch_s for *_, labels in opened if labels and labels.epoch_s)
    for epoch_s, _ in stated.most_common(1):
        requested.adapt("signal.epoch_s", epoch_s, f"Epochs are {epoch_s:g} s, as in the labels.")
    recordings = [recording for _, _, recording, _ in opened]
    names = _settle_channels(recordings, requested)
    _settle_rate(recordings, requested)

    settings = requested.settings
    channels: dict[str, str] = {}
    for entry, finding, recording, labels in opened:
        with _noting_problem(finding):
            finding.nsrr = is_nsrr(entry, labels)
            settle_source(entry, labels, finding)
            picked = pick_channels(recording, names, settings.signal)
            channels = channels or {channel.name: channel.kind for channel in picked.channels}
            finding.warnings += picked.warnings[len(recording.warnings) :]
            finding.marked_bad = bool(picked.bad_stretches) or any(c.bad for c in picked.channels)
            if finding.scored_by in ("human", "assisted"):
                _add_labels(entry, finding, picked, labels, settings)
            for scorer, name in entry.further:
                _add_scorer(scorer, folder, name, finding, picked, settings)
    settle_classes(findings, settings)
    missing = note_missing(recordings, names, settings.signal)
    _require_any(findings, advice=missing)
    taken, notes = describe_channels(recordings, channels, settings.signal)
    requested.notes += missing + notes

    files = {*listing.files, *(file for finding in findings for file in finding.files)}
    wanted = [f for e, f in zip(listing.entries, findings, strict=True) if _wanted(e, settings)]
    if len(wanted) < len(findings):
        requested.notes.append(
            f"The labels' mapping leaves out {len(findings) - len(wanted)} recordings."
        )
    _require_any(wanted)
    present = sorted(file for file in files if file.is_file())
    return Survey(
        folder, listing.layout, settings, requested.notes, wanted, present, channels, taken=taken
    )


def _open(
    folder: Path, entry: Entry, finding: Finding, settings: Settings
) -> tuple[Recording, Labels | None]:
    finding.files += [folder / name for name in (*entry.paths, *entry.label_files)]
    finding.source = recording = entry.selection.within(folder).open(settings.signal)
    finding.files += recording.files
    finding.warnings += [*entry.warnings, *recording.warnings]
    if entry.problem:
        raise InputError(f"{recording.name}: {entry.problem}")
    if entry.label:
        return recording, None
    if entry.labels:
        labels = labels_of(folder, entry, recording, settings)
        finding.files += labels.files
        finding.label_file = entry.labels
        return recording, labels
    try:
        return recording, labels_in(recording, settings.labels)
    except NoStagesError as error:
        if recording.annotations:  # They may be labels that want a mapping.
            finding.warnings.append(str(error))
        return recording, None


def _add_labels(
    entry: Entry, finding: Finding, recording: Recording, labels: Labels | None, settings: Settings
) -> None:
    epoch_s = settings.signal.epoch_s
    if labels is None:
        n_epochs = int(recording.duration_s / epoch_s + 1e-3)
        finding.labels = [class_of(entry.label, settings.labels)] * n_epochs
        return
    finding.labels, warnings = align(labels, epoch_s, recording)
    finding.warnings += warnings
    if labels.sources and entry.scored_by != "assisted":
        sources = align_sources(labels, finding.labels, epoch_s, recording)
        settle_epochs(labels.name, sources, finding)


def _add_scorer(
    scorer: int, folder: Path, name: str, finding: Finding, recording: Recording, settings: Settings
) -> None:
    """A further scorer only serves for comparison, so no fault of theirs excludes the recording."""
    path, left_out = folder / name, f"labels_{scorer} of {recording.name} is left out."
    try:
        labels = read_labels(path, settings.labels)
        finding.files += labels.files
        aligned, warnings = align(labels, settings.signal.epoch_s, recording)
    except InputError as error:
        if fault := system_fault(error):
            raise fault from None
        finding.warnings.append(f"{left_out} {error}")
        return
    if labels.scored_by == "model":
        finding.warnings.append(f"{left_out} {path.name} is a model's output. Give a person's.")
        return
    # A device's words are no sign of one in a study whose own scorer uses them.
    read, names = Labels(labels.files), [finding.label_file or recording.name, name]
    if _devices.WORDS.keys().isdisjoint(finding.labels):
        read = _devices.read(path, name, settings.labels, [])
    if why := _devices.find_devices([read, read], names).get(1):
        finding.warnings.append(f"{left_out} {why}")
        return
    sources = align_sources(labels, aligned, settings.signal.epoch_s, recording)
    if (own := without_models(aligned, sources)) != aligned:
        warnings.append(f"{path.name}: the epochs that a model scored are left out.")
    finding.warnings += warnings
    finding.further[scorer] = renamed_classes(own, settings.labels)


def _settle_channels(recordings: list[Recording], requested: RequestedSettings) -> tuple[str, ...]:
    signal = requested.settings.signal
    if signal.channels and not requested.is_open("signal.channels"):
        return signal.channels
    names = choose_channels(recordings, signal.kinds, signal.channels or (), signal)
    preferred = f" The recipe prefers {', '.join(signal.channels)}." if signal.channels else ""
    note = f"The channels were chosen from the files; signal.channels changes them.{preferred}"
    requested.adapt("signal.channels", names, note)
    return names


def _settle_rate(recordings: list[Recording], requested: RequestedSettings) -> None:
    """Raising the rate adds only work, and bands that hold nothing."""
    signal = requested.settings.signal
    sfreq = max((channel.sfreq for each in recordings for channel in each.channels), default=0)
    if max(MIN_SFREQ, 2 * (signal.band_hz or (0, 0))[1]) < sfreq < signal.resample_hz:
        requested.adapt("signal.resample_hz", sfreq, f"The signal keeps its rate of {sfreq:g} Hz.")


def _wanted(entry: Entry, settings: Settings) -> bool:
    return not entry.label or any(study_classes([class_of(entry.label, settings.labels)], settings))


@contextmanager
def _noting_problem(finding: Finding) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        if fault := system_fault(error):  # The disk's fault is not the recording's.
            raise fault from None
        finding.problem = str(error)
    except PermissionError as error:
        finding.problem = f"{Path(error.filename).name} may not be read. Check its permissions."


def _require_any(findings: list[Finding], advice: Sequence[str] = ()) -> None:
    if not all(finding.problem for finding in findings):
        return
    by_cause: dict[str, list[str]] = {}
    for finding in findings:
        cause = finding.problem.removeprefix(Path(finding.path).name).partition(". ")[0]
        by_cause.setdefault(cause, []).append(finding.problem)
    lines = []
    for first, *others in by_cause.values():  # A cause such as a misspelt channel is given once.
        more = [f"The same holds for {len(others)} more recordings."] if len(others) > 2 else others
        lines += [first, *more]
    headline = " ".join(["No recording can be used.", *advice])
    raise InputError("\n  ".join([headline, *(lines or ["Check labels.rename."])]))


def survey_table(path: Path, requested: RequestedSettings, folder: Path | None = None) -> Survey:
    """Split a table into its recordings. `folder` is the cohort's, by default the table's own."""
    folder, table = folder or path.parent, read_feature_table(path)
    columns = tuple(name for name in table.columns if name not in KEYS)
    if "confidence" in columns and any(f"p_{name}" in columns for name in table["label"].unique()):
        raise InputError(
            f"{path} has predict's columns confidence and p_CLASS, which give its labels away. A "
            "model's labels neither train nor test: keep only a person's, and delete those columns."
        )
    steps = table.groupby("recording")["onset"].diff().dropna()
    if (table.groupby("recording")["label"].nunique() == 1).all():
        # Standardising within a recording would remove the very difference that is sought.
        requested.adapt("features.context", {}, "Each recording has one label, so context is off.")
        if "gru" in requested.settings.train.models:
            note = "No sequence of labels is there to learn, so logistic takes the place of gru."
            requested.adapt("train.models", ["logistic", "lightgbm"], note)
    if len(steps) and (step_s := round(float(steps.mode()[0]), 6)) >= 1:
        requested.adapt("signal.epoch_s", step_s, f"Rows are {step_s:g} s apart.")

    settings = requested.settings
    classes = {text: class_of(text, settings.labels) for text in table["label"].unique()}
    groups = table[list(KEYS)].groupby("recording", sort=False)
    findings = [
        Finding(
            recording=source.name,
            subject=rows["subject"].iloc[0],
            session="",
            path=path.relative_to(folder).as_posix(),
            source=source,
            labels=[classes[text] for text in rows["label"].tolist()],
            scored_by="human" if rows["label"].ne("").any() else "",
        )
        for source, (_, rows) in zip(table_recordings(path, table), groups, strict=True)
    ]
    settle_classes(findings, settings)
    return Survey(
        folder, "a feature table", settings, requested.notes, findings, [path], {}, columns
    )
