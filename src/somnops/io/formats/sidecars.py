"""What the BIDS sidecars of a recording add to its header."""

from dataclasses import replace
from pathlib import Path

from somnops.channels.names import guess_kind
from somnops.errors import InputError
from somnops.io.bids import find_sidecars, read_sidecar
from somnops.io.limits import require_content
from somnops.io.recording import Recording, Signal
from somnops.io.sheets import column_key, read_rows, to_number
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
    """Take kinds, missing units and bad marks from `channels.tsv`; check `eeg.json`'s length."""
    path = recording.files[0]
    for table in find_sidecars(path, "channels.tsv")[:1]:
        rows = _channel_rows(table)
        channels = tuple(_described(c, rows.get(c.name.casefold(), {})) for c in recording.channels)
        recording = replace(recording, channels=channels, files=(*recording.files, table))
    return _with_length_checked(recording)


def _channel_rows(path: Path) -> dict[str, dict[str, str]]:
    require_content(path)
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
    bad = channel.bad or row.get("status", "").lower() == "bad"
    return replace(channel, unit=unit, kind=kind, bad=bad)


def _with_length_checked(recording: Recording) -> Recording:
    """Compare the length with the nearest `RecordingDuration`."""
    files, warnings = list(recording.files), list(recording.warnings)
    for path in find_sidecars(files[0], "eeg.json"):
        require_content(path)
        try:
            stated_s = to_number(str(read_sidecar(path).get("RecordingDuration")))
        except InputError:
            stated_s = None
            warnings.append(f"{path.name} is not a JSON object, and is ignored.")
        # A stored model knows its recordings by the hash of these files: add none that is unused.
        if stated_s is not None or (path.parent == files[0].parent and files[-1].suffix != ".json"):
            files.append(path)
        if stated_s is None:
            continue
        if stated_s > recording.duration_s * 1.01 + 1:
            warnings.append(
                f"{recording.name} holds {recording.duration_s:.10g} s, but {path.name} says "
                f"{stated_s:.10g} s. It may be cut short."
            )
        break
    return replace(recording, files=tuple(files), warnings=tuple(warnings))
