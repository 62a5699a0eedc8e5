"""How the programs of headbands and hobby amplifiers lay out their text files."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from somnops.errors import InputError
from somnops.io.formats.clocks import unix_ticks_per_s
from somnops.io.formats.files import first_bytes
from somnops.io.sheets import column_key, find_header, to_number

Rows = list[list[str]]
_MUSE = ("TP9", "AF7", "AF8", "TP10")
_MUSE_REMEDY = "In Mind Monitor, set Recording Interval to Constant, and record again."
# By the number of columns: the EEG channels, the rate, and the column of the packet's last byte.
_BRAINFLOW = {15: (4, 200.0, None), 24: (8, 250.0, 12), 32: (16, 125.0, 20)}


class Device(NamedTuple):
    """The layout of one file, whose samples are in µV. Rows and columns count from 0.

    Attributes:
        first: The row below the header.
        eeg: The name of each column that holds EEG.
        spare: The same for the inputs that may or may not have an electrode.
        rates: The nominal rates in Hz, the usual one first.
        clock: The column of timestamps.
        wall_clock: The column of local times, where `clock` has Unix times.
        counter: The column that counts packets from 0 to 255.
        remedy: What to do if the rows are too far apart to be raw EEG.
    """

    first: int
    eeg: dict[int, str]
    spare: dict[int, str]
    rates: tuple[float, ...]
    clock: int | None
    wall_clock: int | None = None
    counter: int | None = None
    remedy: str = "Export the raw EEG."


def is_openbci(path: Path) -> bool:
    """Tell a file of the OpenBCI GUI by its first line, in any encoding."""
    start = first_bytes(path, 256).replace(b"\0", b"")
    return bool(re.match(rb"\W*%\s*(OpenBCI Raw E[EX]G Data|OBCI SD Convert)", start))


def find_device(path: Path, rows: Rows, *, headless: bool) -> Device | None:
    """Recognise a file by its first rows; one without a header only if `headless`."""
    describers: list[Callable[[Path, Rows], Device | None]] = [_openbci, _mind_monitor, _muse_lsl]
    if headless:
        describers.append(_brainflow)
    return next(filter(None, (describe(path, rows) for describe in describers)), None)


def _mind_monitor(path: Path, rows: Rows) -> Device | None:
    raw = [f"RAW_{name}" for name in _MUSE]
    if not (found := find_header(rows, ["TimeStamp", *raw])):
        if find_header(rows, ["TimeStamp", "Delta_TP9"]):
            raise InputError(f"{path.name} holds band powers and no raw EEG. {_MUSE_REMEDY}")
        return None
    at, columns = found
    eeg = {columns[name]: name for name in raw}
    rates = (256.0, 220.0, 500.0)  # The last two are those of the first Muse.
    return Device(at + 1, eeg, _aux(rows[at]), rates, columns["TimeStamp"], remedy=_MUSE_REMEDY)


def _muse_lsl(path: Path, rows: Rows) -> Device | None:
    if not (found := find_header(rows, ["timestamps", *_MUSE])):
        return None
    at, columns = found
    known = r"timestamps|tp9|af7|af8|tp10|.*aux.*|marker.*|"
    if not all(re.fullmatch(known, column_key(name)) for name in rows[at]):
        return None  # A cap has these electrodes too.
    eeg = {columns[name]: name for name in _MUSE}
    return Device(at + 1, eeg, _aux(rows[at]), (256.0,), columns["timestamps"])


def _aux(names: list[str]) -> dict[int, str]:
    return {index: name for index, name in enumerate(names) if "aux" in name.lower()}


def _openbci(path: Path, rows: Rows) -> Device | None:
    if not is_openbci(path):
        return None
    # Some files of version 5 have a row of zeros in place of the names.
    filled = (at for at, row in enumerate(rows) if any(to_number(cell) != 0 for cell in row))
    if (first := next((at for at in filled if to_number(rows[at][0]) is not None), None)) is None:
        raise InputError(f"{path.name} holds no samples. Start the data stream while recording.")
    header, row = "\n".join(",".join(row) for row in rows[:first]), rows[first]
    if not (rate := re.search(r"Sample Rate\s*=\s*([1-9]\d*(\.\d+)?)", header)):
        raise InputError(f"{path.name} lacks its line '%Sample Rate = 250 Hz'. Put it back.")
    wall_clock = next((index for index, cell in enumerate(row) if ":" in cell), None)
    unix = (index for index, cell in enumerate(row) if index and _is_unix_time(cell))
    clock = next(unix, wall_clock)
    if found := find_header(rows[:first], ["Sample Index"]):
        names = enumerate(rows[found[0]])
        eeg = {index: name for index, name in names if re.match(r"(?i)E[EX]G", name)}
        clock = found[1].get("timestamp") if clock is None else clock
    if not found or not eeg:
        # Up to version 4, three accelerometers or other inputs may follow without a name.
        n_inputs = min(filter(None, (clock, wall_clock, len(row)))) - 1
        stated = re.search(r"Number of channels\s*=\s*([1-9]\d*)", header)
        count = int(stated[1]) if stated else next((n for n in (16, 8) if n <= n_inputs), 4)
        eeg = _exg(min(count, n_inputs))
    return Device(first, eeg, {}, (float(rate[1]),), clock, wall_clock, counter=0)


def _brainflow(path: Path, rows: Rows) -> Device | None:
    row = rows[0] if rows else []
    if len(row) not in _BRAINFLOW or not _is_unix_time(row[-2]):
        return None
    count, sfreq, footer = _BRAINFLOW[len(row)]
    is_cyton = footer and to_number(row[footer]) in range(0xC0, 0xC7)
    if to_number(row[0]) in range(256) and (is_cyton or "BrainFlow-RAW" in path.name):
        return Device(0, _exg(count), {}, (sfreq,), len(row) - 2, counter=0)
    return None


def _exg(count: int) -> dict[int, str]:
    return {n + 1: f"EXG Channel {n}" for n in range(count)}


def _is_unix_time(cell: str) -> bool:
    return unix_ticks_per_s(to_number(cell) or 0) is not None
