"""Recording formats: one reader each."""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from somnops.errors import InputError
from somnops.io.bids import with_sidecars
from somnops.io.formats.bare import read_npy, read_parquet
from somnops.io.formats.brainvision import read_brainvision
from somnops.io.formats.delimited import read_csv
from somnops.io.formats.edf import is_edf, read_edf
from somnops.io.formats.files import refusing_damage
from somnops.io.formats.matlab import read_eeglab, read_mat
from somnops.io.formats.mne_formats import COMPANIONS, is_lookalike, read_fif, read_with_mne
from somnops.io.formats.wearables import is_openbci
from somnops.io.limits import check_duration, require_content
from somnops.io.recording import Recording, _derived, settle_kinds, side_by_side
from somnops.settings.sections import SignalSettings

Reader = Callable[[Path, SignalSettings], Recording]

READERS: dict[str, Reader] = {
    ".edf": read_edf,
    ".bdf": read_edf,
    ".set": read_eeglab,
    ".vhdr": read_brainvision,
    ".fif": read_fif,
    ".fif.gz": read_fif,
    ".npy": read_npy,
    ".mat": read_mat,
    ".csv": read_csv,
    ".parquet": read_parquet,
    **dict.fromkeys(COMPANIONS, read_with_mne),
}
BARE = (".csv", ".mat", ".npy", ".parquet")
"""The formats without a header, which hold labels as often as signals."""
_LABEL_SUFFIXES = (".txt", ".tsv", ".hyp", ".xml", ".xlsx")
_HEADER_OF = {".fdt": ".set", ".eeg": ".vhdr", ".vmrk": ".vhdr", ".dat": ".vhdr, .lay or .dap"}
_FOLDERS = (".mff", ".mefd", ".ds")
_LEFTOVERS = (".bak", ".orig", ".old", ".tmp", ".part", ".partial", ".crdownload", "~")
_ZMAX_OTHERS = r"(batt|body temp|d[xyz]|light|nasal .|noise|rssi|oxy_.*|parsed_.*)\.edf"
_FILE_PER_CHANNEL = {("eeg l.edf", "eeg r.edf"): _ZMAX_OTHERS, ("eeg.mat", "emg.mat"): ""}
"""The folders of ZMax and AccuSleep: the files that are read, and the others that go with them."""


def is_recording(path: Path) -> bool:
    """Tell by its name, and its first bytes where those decide, whether a file has a reader."""
    return not path.name.lower().endswith(_LEFTOVERS) and _reader(path) is not None


def device_files(path: Path) -> tuple[list[Path], list[Path]]:
    """Return the files to read and the others, if `path` is such a folder or one of its files."""
    for names, others in _FILE_PER_CHANNEL.items():
        name = path.name.lower()
        if path.is_dir() or name in names or re.fullmatch(others, name):
            folder = path if path.is_dir() else path.parent
            held = {file.name.lower(): file for file in sorted(folder.glob("*.*"))}
            if set(names) <= held.keys():
                return [*map(held.pop, names)], [held[n] for n in held if re.fullmatch(others, n)]
    return [], []


def first_file(path: Path) -> Path:
    """Return the file that stands for the recording which `path` is a part of."""
    return [*device_files(path)[0], path][0]


def open_recording(path: Path, settings: SignalSettings) -> Recording:
    """Read a recording's header, or raise an `InputError` that says why it cannot be used."""
    read, others = device_files(path)
    if not read:
        return _open_file(path, settings)
    whole = side_by_side([_open_file(each, settings) for each in read])
    codes = "accusleep" if read[0].suffix.lower() == ".mat" else whole.codes
    return replace(whole, files=(*whole.files, *others), codes=codes)


def _open_file(path: Path, settings: SignalSettings) -> Recording:
    if (suffix := _suffix(path)) in _FOLDERS:
        raise InputError(
            f"{path.name}: a recording that is a folder is not read. Export it as EDF."
        )
    require_content(path)
    # A lookalike's own reader says best what is wrong with it.
    read = _reader(path) or (None if suffix in _HEADER_OF else READERS.get(suffix))
    if read is None:
        raise _unknown_format(path)
    with refusing_damage(path):
        recording = with_sidecars(read(path, settings))
    check_duration(path, recording.duration_s)
    channels = (replace(c, read=_derived(partial(_read, path), c)) for c in recording.channels)
    return replace(recording, channels=settle_kinds(channels))


def _reader(path: Path) -> Reader | None:
    """Choose by the suffix, and by the content where the suffix is not a known one."""
    if (suffix := _suffix(path)) in READERS and not is_lookalike(path):
        return READERS[suffix]
    if is_openbci(path):
        return read_csv
    # The first Sleep-EDF release has hypnograms that are EDF signals, in `.hyp` files.
    return read_edf if suffix != ".hyp" and is_edf(path) else None


def _suffix(path: Path) -> str:
    return ".fif.gz" if path.name.lower().endswith(".fif.gz") else path.suffix.lower()


def _read(path: Path, read: Callable[[], np.ndarray]) -> np.ndarray:
    with refusing_damage(path):
        return read()


def _unknown_format(path: Path) -> InputError:
    suffix, formats = path.suffix.lower(), ", ".join(READERS)
    if suffix in _HEADER_OF:
        return InputError(
            f"{path.name} is only a part of a recording. Give its {_HEADER_OF[suffix]} file."
        )
    if suffix in _LABEL_SUFFIXES:
        return InputError(
            f"{path.name}: a {suffix} file holds labels and no signal. Give it as the labels of "
            f"its recording, which is one of: {formats}."
        )
    return InputError(f"{path.name}: not a known format. Use one of: {formats}.")
