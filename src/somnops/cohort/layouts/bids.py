"""BIDS folders."""

import re
from pathlib import Path

from somnops.cohort.layouts.entry import Entry, Listing, visible_files
from somnops.cohort.layouts.participants import PARTICIPANTS, People, read_people
from somnops.errors import InputError
from somnops.hypnogram.stages import STAGES, stage_of
from somnops.io.bids import find_sidecars
from somnops.io.sheets import read_rows, to_number
from somnops.settings.sections import LabelSettings

BIDS = "a BIDS folder"
_SIGNALS = (".edf", ".bdf", ".set", ".vhdr", ".fif")
_SIDECARS = (".json", ".tsv")
_INHERITED = ("channels.tsv", "eeg.json", "events.tsv", "events.json")
_TRIGGER = re.compile(r"[SR]\s+\d+")
_SHORTEST_EPOCH_S = 2


def list_bids(folder: Path, settings: LabelSettings) -> Listing | None:
    """List the EEG of a BIDS folder.

    Labels come from `events.tsv` if the data set's events hold sleep stages, or `labels.column`
    is set. Otherwise a recording's label is its session and task, as in `ses-1_task-eyesopen`.
    """
    files = [path for subject in sorted(folder.glob("sub-*")) for path in visible_files(subject)]
    signals = [p for p in files if p.stem.endswith("_eeg") and p.suffix.lower() in _SIGNALS]
    if not signals:
        return None
    from mne_bids import get_entities_from_fname

    people = read_people(folder, settings.person_column)
    events = {path: _events_of(path) for path in signals}
    use_events = bool(settings.column) or any(map(_holds_stages, dict.fromkeys(events.values())))
    entries = []
    for path in signals:
        entities = get_entities_from_fname(path.name, on_error="ignore")
        parts = {"ses": entities["session"], "task": entities["task"]}
        label = "_".join(f"{key}-{value}" for key, value in parts.items() if value)
        subject = path.relative_to(folder).parts[0]
        entries.append(
            Entry(
                path=path.relative_to(folder).as_posix(),
                subject=people.first_labels.get(subject, subject),
                session=entities["session"] or "",
                label="" if use_events else label,
                labels=events[path].relative_to(folder).as_posix() if use_events else "",
                warnings=_unknown_person(subject, people),
            )
        )
    # `participants.tsv` and the scans tables stay behind: they hold ages and dates, and no signal.
    top = [p for p in sorted(folder.iterdir()) if p.stem != "participants" and p.name[0] != "."]
    shared = [p for p in top if p.suffix == ".json"]
    shared += [folder / PARTICIPANTS] if people.anonymous else []
    sidecars = [p for p in files if p.suffix in _SIDECARS and p.parent.name == "eeg"]
    inherited = [p for p in (*top, *files) if p.name.endswith(_INHERITED) and _is_above_data(p)]
    copied = [p for p in dict.fromkeys((*shared, *sidecars, *inherited)) if p.is_file()]
    return Listing(BIDS, entries, copied, notes=people.notes, warnings=people.warnings)


def _events_of(path: Path) -> Path:
    """Return the events that apply to a recording, or the name that they would have."""
    own = path.with_name(path.stem.removesuffix("eeg") + "events.tsv")
    return next(iter(find_sidecars(path, "events.tsv")), own)


def _is_above_data(path: Path) -> bool:
    return path.parent.name.startswith(("sub-", "ses-")) or not path.name.startswith("sub-")


def _unknown_person(subject: str, people: People) -> tuple[str, ...]:
    if not people.first_labels or subject in people.first_labels:
        return ()
    return (
        f"{PARTICIPANTS} does not say who {subject} is, so it is taken for a new person. Give it "
        "a full row there: a person under two labels leaks across folds.",
    )


def _holds_stages(events: Path) -> bool:
    try:
        header, *rows = [row for row in read_rows(events) if row] or [[]]
    except InputError:
        return False
    if any("stage" in name.lower() for name in header):
        return True
    words = {cell for row in rows for cell in row[2:]}
    stages = {word for word in words if stage_of(word) in STAGES and not _TRIGGER.fullmatch(word)}
    if any(len(word) > 2 or word.upper() in ("N1", "N2", "N3") for word in stages):
        return True
    # `S1` is as often a stimulus, and `NR` no response. Stages last, or come with wake.
    short = {word for word in stages if len(word) == 2}
    durations_s = (to_number(row[1]) or 0 for row in rows if short.intersection(row[2:]))
    return bool(short) and ("W" in stages or min(durations_s) >= _SHORTEST_EPOCH_S)
