"""What the BIDS files beside a recording add to its header."""

import json
from dataclasses import replace
from pathlib import Path

from somnops.channels.names import guess_kind
from somnops.errors import InputError
from somnops.io.limits import require_content
from somnops.io.recording import Recording, Signal
from somnops.io.sheets import column_key, read_rows, to_number
from somnops.io.text import read_text
from somnops.io.units import microvolts_per

_OTHER = "ECG EKG MISC TRIG STIM RESP TEMP GSR PPG REF AUDIO EYEGAZE PUPIL SYSCLOCK"
KINDS = {
    **dict.fromkeys(("EEG", "ECOG", "SEEG", "DBS"), "eeg"),
    **dict.fromkeys(("EOG", "HEOG", "VEOG"), "eog"),
    "EMG": "emg",
    **dict.fromkeys(_OTHER.split(), "other"),
}
"""The kind of each channel type of BIDS, which EEGLAB uses too."""


def with_sidecars(recording: Recording) -> Recording:
    """Take kinds and missing units from `channels.tsv`, and check the length in `eeg.json`."""
    path = recording.files[0]
    if table := _sidecar(path, "channels.tsv"):
        rows = _channel_rows(table)
        channels = tuple(_described(c, rows.get(c.name.casefold(), {})) for c in recording.channels)
        recording = replace(recording, channels=channels, files=(*recording.files, table))
    if description := _sidecar(path, "eeg.json"):
        warnings = (*recording.warnings, *_length_warnings(recording, description))
        recording = replace(recording, warnings=warnings, files=(*recording.files, description))
    return recording


def _sidecar(path: Path, suffix: str) -> Path | None:
    """Find the most specific file in the folder whose entities are all the recording's."""
    own = set(path.stem.split("_"))
    applying = [
        each for each in path.parent.glob(f"*_{suffix}") if set(each.name.split("_")[:-1]) <= own
    ]
    found = max(applying, key=lambda each: (each.name.count("_"), each.name), default=None)
    if found:
        require_content(found)
    return found


def _channel_rows(path: Path) -> dict[str, dict[str, str]]:
    header, *rows = [row for row in read_rows(path) if row] or [[]]
    keys = [column_key(cell) for cell in header]
    if "name" not in keys:
        raise InputError(f"{path.name} has no column 'name'. Correct it, or remove the file.")
    records = (dict(zip(keys, row, strict=False)) for row in rows)
    return {record.get("name", "").casefold(): record for record in records}


def _described(channel: Signal, row: dict[str, str]) -> Signal:
    unit = channel.unit
    if microvolts_per(unit) is None and microvolts_per(row.get("units", "")) is not None:
        unit = row["units"]
    kind = KINDS.get(row.get("type", "").upper(), channel.kind)
    # Converters type every channel of an EDF as EEG, so there a telling name comes first.
    if kind == "eeg" and (named := guess_kind(channel.name)) != "unknown":
        kind = named
    return replace(channel, unit=unit, kind=kind)


def _length_warnings(recording: Recording, path: Path) -> list[str]:
    try:
        stated_s = to_number(str(json.loads(read_text(path)).get("RecordingDuration")))
    except (ValueError, AttributeError):
        return [f"{path.name} is not a JSON object, and is ignored."]
    if stated_s is None or stated_s <= recording.duration_s * 1.01 + 1:
        return []
    return [
        f"{recording.name} holds {recording.duration_s:.10g} s, but {path.name} says "
        f"{stated_s:.10g} s. It may be cut short."
    ]
