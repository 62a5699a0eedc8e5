"""The formats that are left to MNE's readers.

None of these opens a file outside the recording's folder, which makes them safe in an upload.
"""

import io
import re
from contextlib import redirect_stdout
from dataclasses import replace
from datetime import UTC
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from somnops.channels.names import guess_kind
from somnops.errors import InputError
from somnops.io.formats.fif import EDGE, from_raw, silence_mne
from somnops.io.formats.files import companion, decode, first_bytes, missing_companion
from somnops.io.limits import check_size, require_content
from somnops.io.recording import Recording
from somnops.io.text import MAX_BYTES
from somnops.settings.sections import SignalSettings

COMPANIONS = {
    ".gdf": (),
    ".cnt": (".evt", ".seg"),  # Neuroscan, or ANT with these
    ".raw": (),  # EGI's simple binary
    ".eeg": (".21E", ".PNT", ".pnt", ".LOG"),  # Nihon Kohden
    ".lay": (),  # Persyst, whose header names the data file
    ".data": (".head",),  # Nicolet
    ".nxe": (),  # eXimia
    ".cdt": (".cdt.dpa", ".cdt.dpo", ".cdt.cef", ".cdt.ceo"),  # Curry 8 and 9
    ".dap": (".dat", ".rs3", ".cef", ".ceo"),  # Curry 7
    ".nedf": (),  # Neuroelectrics
    ".ns3": (),  # Blackrock
}
"""Each format's suffix, and those of the files that are read with it."""
_REQUIRED = {".data": ".head", ".dap": ".dat"}
_SIGNATURES = {".eeg": rb"(EEG-\d{4}|QI-403A|DAE-2100D)", ".raw": rb"\0\0\0[\2-\7]"}


def is_lookalike(path: Path) -> bool:
    """Tell a file that only shares its suffix with one of these formats, as BrainVision's does."""
    suffix = path.suffix.lower()
    if suffix == ".data":
        return not path.with_suffix(".head").exists()
    return suffix in _SIGNATURES and not _starts_with(path, _SIGNATURES[suffix])


def read_with_mne(path: Path, settings: SignalSettings) -> Recording:
    """Open a recording by `mne.io.read_raw`, and correct what that is known to get wrong."""
    suffix = path.suffix.lower()
    files, warnings = _persyst_files(path) if suffix == ".lay" else (_files(path), ())
    raw = _read_raw(path)
    if suffix == ".eeg":
        _correct_nihon_kohden(raw)
        if (names := path.with_suffix(".21E")) not in files:
            warnings = (f"{names.name} is missing, so the channels have their default names.",)
    recording = from_raw(raw, files)
    # MNE leaves eXimia's samples, and EGI's integers, in µV while it says that they are volts.
    if suffix in (".nxe", ".raw") and min(each["cal"] for each in raw.info["chs"]) > 1e-5:
        channels = (replace(c, unit=c.unit and "uV") for c in recording.channels)
        recording = replace(recording, channels=tuple(channels))
    # For these, MNE takes the file's clock time as this computer's, and moves it to UTC.
    if suffix in (".raw", ".cnt") and not _is_ant(path) and recording.start:
        local = recording.start.replace(tzinfo=UTC).astimezone()
        recording = replace(recording, start=local.replace(tzinfo=None))
    # MNE does not read the patient fields, which are what a `.PNT` file is for.
    named = recording.identifiable or any(file.suffix.upper() == ".PNT" for file in files)
    return replace(recording, identifiable=named, warnings=warnings)


def _read_raw(path: Path) -> Any:
    import mne

    suffix = path.suffix.lower()
    package = "antio" if _is_ant(path) else "curryreader" if suffix in (".cdt", ".dap") else None
    if package and not find_spec(package):
        raise InputError(
            f"{path.name}: MNE needs the package {package} for this format. Install it with "
            f"`pip install {package}`, or export the recording as EDF."
        )
    read = mne.io.read_raw_egi if suffix == ".raw" else mne.io.read_raw
    options = {"ch_type": "eeg"} if suffix == ".data" else {}
    with silence_mne(), redirect_stdout(io.StringIO()):  # Persyst's reader prints about patients.
        raw = read(path, verbose="critical", **options)
        raw.get_data(start=raw.n_times - 1, verbose="critical")  # Fails if the file is cut short.
    return raw


def _is_ant(path: Path) -> bool:
    return path.suffix.lower() == ".cnt" and _starts_with(path, rb"RIFF|RF64")


def _starts_with(path: Path, pattern: bytes) -> bool:
    return bool(re.match(pattern, first_bytes(path, 16)))


def _files(path: Path) -> tuple[Path, ...]:
    suffix, files = path.suffix.lower(), [path]
    for each in map(path.with_suffix, COMPANIONS[suffix]):
        if each.is_symlink() or each.exists() or each.suffix == _REQUIRED.get(suffix):
            require_content(each)
            if not any(map(each.samefile, files)):  # Some file systems ignore letter case.
                files.append(each)
    return tuple(files)


def _persyst_files(path: Path) -> tuple[tuple[Path, ...], tuple[str, ...]]:
    """Return the files, and a warning if the clock jumps, which MNE passes over."""
    check_size(path, path.stat().st_size, MAX_BYTES)
    text = decode(path.read_bytes())
    (named,) = re.findall(r"(?im)^\s*file=(.*\S)", text)
    data, renamed = companion(path, Path(named).name, ".dat")
    if data is None:
        raise missing_companion(path, ".dat")
    if renamed:
        raise InputError(f"{path.name} names another data file. Change it to File={data.name}.")
    sfreq = float(re.findall(r"(?im)^\s*samplingrate=(.*\S)", text)[0])
    times = re.findall(r"(?m)^(\d+)=([\d.]+)\s*$", text.lower().partition("[sampletimes]")[2])
    jumps_s = np.diff([float(time_s) - int(sample) / sfreq for sample, time_s in times])
    gaps = f"{path.name} has gaps, which are closed, so later times are early. Export it as EDF+."
    return (path, data), (gaps,) if (np.abs(jumps_s) > 1).any() else ()


def _correct_nihon_kohden(raw: Any) -> None:
    # MNE takes any name with a Z, such as CZ, as no EEG.
    named = {name: "eeg" for name in raw.ch_names if guess_kind(name) == "eeg"}
    raw.set_channel_types(named, on_unit_change="ignore", verbose="critical")
    # It marks a join half a sample early, and misreads a span that starts before one.
    raw.annotations.onset[raw.annotations.description == EDGE] += 0.5 / raw.info["sfreq"]
