"""BIDS folders."""

from pathlib import Path

from somnops.cohort.layouts.entry import Entry, Listing, visible_files
from somnops.errors import InputError
from somnops.hypnogram.stages import STAGES, stage_of
from somnops.io.sheets import read_rows
from somnops.settings.sections import LabelSettings

_SIGNALS = (".edf", ".bdf", ".set", ".vhdr", ".fif")
_SIDECARS = (".json", ".tsv")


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

    events = {
        path: path.with_name(path.stem.removesuffix("eeg") + "events.tsv") for path in signals
    }
    use_events = bool(settings.column) or any(map(_holds_stages, events.values()))
    entries = []
    for path in signals:
        entities = get_entities_from_fname(path.name, on_error="ignore")
        parts = {"ses": entities["session"], "task": entities["task"]}
        label = "_".join(f"{key}-{value}" for key, value in parts.items() if value)
        entries.append(
            Entry(
                path=path.relative_to(folder).as_posix(),
                subject=path.relative_to(folder).parts[0],
                session=entities["session"] or "",
                label="" if use_events else label,
                labels=events[path].relative_to(folder).as_posix() if use_events else "",
            )
        )
    # `participants.tsv` and the scans tables stay behind: they hold ages and dates, and no signal.
    sidecars = [p for p in files if p.suffix in _SIDECARS and p.parent.name == "eeg"]
    shared = [p for p in folder.glob("*.json") if p.stem != "participants" and p.name[0] != "."]
    return Listing("a BIDS folder", entries, [p for p in (*shared, *sidecars) if p.is_file()])


def _holds_stages(events: Path) -> bool:
    try:
        header, *rows = read_rows(events) or [[]]
    except InputError:
        return False
    words = {cell for row in rows for cell in row[2:]}
    return any("stage" in name.lower() for name in header) or any(
        len(word) > 1 and stage_of(word) in STAGES for word in words
    )
