"""The text files of headbands and hobby amplifiers: how each program lays them out, and reading."""

import re
from dataclasses import replace
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from somnops.errors import InputError
from somnops.io.formats.bare import TextTable
from somnops.io.formats.files import first_bytes
from somnops.io.formats.timestamps import (
    Timing,
    fill_times,
    follow_timestamps,
    local_start,
    rough_rate,
    timed_recording,
    unix_ticks_per_s,
)
from somnops.io.limits import check_channels
from somnops.io.recording import Recording, Signal
from somnops.io.sheets import column_key, find_header, first_lines, first_rows, sniff, to_number
from somnops.settings.sections import SignalSettings

Rows = list[list[str]]
_MUSE = ("TP9", "AF7", "AF8", "TP10")
_MUSE_REMEDY = "In Mind Monitor, set Recording Interval to Constant, and record again."
# By the number of columns: the EEG channels, the rate, and the column of the packet's last byte.
_BRAINFLOW = {15: (4, 200.0, None), 24: (8, 250.0, 12), 32: (16, 125.0, 20)}
_MIN_RAW_SFREQ = 50.0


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
    device = _openbci(path, rows) or _mind_monitor(path, rows) or _muse_lsl(rows)
    return device or (_brainflow(path, rows) if headless else None)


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


def _muse_lsl(rows: Rows) -> Device | None:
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


def read_wearable(path: Path, settings: SignalSettings) -> Recording | None:
    """Open the file of a known device, or return None. Rows without samples are passed over."""
    rows, dialect, lines = first_rows(path), sniff(path), first_lines(path)[1][:500]
    # In many locales, the OpenBCI GUI up to version 4 writes `0, -2,50, 1,25`.
    if any(re.match(r"\d+(, -?\d+,\d+){4}", line) for line in lines):
        dialect = dialect._replace(delimiter=", ", decimal=",")
        rows = [line.strip().split(", ") for line in lines]
    # A study that states the rate of a file without a header knows its columns as `Channel1`...
    if not (device := find_device(path, rows, headless=settings.sfreq is None)):
        return None
    width = max(map(len, rows))
    check_channels(path, width)
    needed = max([*device.eeg, device.clock or 0]) + 1
    whole = (at for at in range(device.first, len(rows)) if _has_samples(rows[at], device, needed))
    if (first := next(whole, None)) is None:
        raise InputError(f"{path.name} holds no samples of raw EEG. {device.remedy}")
    spare = {index: name for index, name in device.spare.items() if index < len(rows[first])}
    indices = (*device.eeg, *spare, *([] if device.counter is None else [device.counter]))
    table = TextTable(path, dialect, first, width, indices, device.clock)
    timing, start = _timing(table, device, rows[first], settings)
    channels = tuple(
        Signal(name, timing.sfreq, "uV", kind, partial(_samples, table, index))
        for kind, names in (("eeg", device.eeg), ("unknown", spare))
        for index, name in names.items()
    )
    return replace(timed_recording(path, channels, timing), start=start)


def _has_samples(row: list[str], device: Device, n_cells: int) -> bool:
    return len(row) >= n_cells and any(to_number(row[index]) is not None for index in device.eeg)


def _samples(table: TextTable, index: int) -> np.ndarray:
    samples = table.read(index)
    # A Cyton's first row is zeros, which beside its offsets would ring through the filters.
    if len(samples) > 1 and samples[0] == 0 and abs(samples[1]) > 1000:
        samples[0] = samples[1]
    return samples


def _timing(
    table: TextTable, device: Device, row: list[str], settings: SignalSettings
) -> tuple[Timing, datetime | None]:
    path, sfreq = table.path, device.rates[0]
    counted = 0 if device.counter is None else _lost_packets(table.read(device.counter))
    if device.clock is None:
        return Timing(sfreq, np.asarray(counted, int)), None
    times_s = fill_times(table.read(device.clock), written_out=":" in row[device.clock])
    per_s = unix_ticks_per_s(times_s[0])
    in_ms = ":" not in row[device.clock] and abs(1e3 * rough_rate(times_s) / sfreq - 1) < 0.1
    times_s /= per_s or (1e3 if in_ms else 1)
    first_s = float(times_s[0])
    if np.isnan(measured := rough_rate(times_s)):
        if device.counter is None and not settings.sfreq:
            raise InputError(
                f"{path.name}: its timestamps give no rate, as happens when a spreadsheet saves "
                "the file. Use the file as it was recorded, or set signal.sfreq."
            )
        warning = f"{path.name}: its timestamps cannot be used, so gaps are not found."
        lost = np.zeros(len(times_s), int) + counted
        stated = sfreq if device.counter is not None else settings.sfreq or sfreq
        return Timing(stated, lost, warnings=(warning,)), None
    sfreq, warnings = _nominal_rate(path, device, measured, len(times_s))
    if np.any(counted):
        times_s -= np.cumsum(counted) / sfreq
    timing = follow_timestamps(path, times_s, sfreq)
    np.add(timing.lost, counted, out=timing.lost, where=np.not_equal(counted, 0))
    wall_clock = row[device.wall_clock or device.clock]
    start = local_start(wall_clock if ":" in wall_clock else "", first_s if per_s else None)
    start = start or _start_by_name(path, first_s if ":" in wall_clock else None)
    if not start and " " in wall_clock:
        warnings += (
            f"{path.name}: its dates are not written like 2024-03-09, so its start time is "
            "unknown. Use the file as it was recorded.",
        )
    return (
        replace(timing, warnings=warnings + timing.warnings),
        start and start + timedelta(seconds=timing.first_s - first_s),
    )


def _nominal_rate(
    path: Path, device: Device, measured: float, n_rows: int
) -> tuple[float, tuple[str, ...]]:
    usual = device.rates[0]
    if measured < _MIN_RAW_SFREQ:
        raise InputError(
            f"{path.name} has a row every {1 / measured:.2g} s, so it holds no raw EEG. "
            f"{device.remedy}"
        )
    if near := [rate for rate in device.rates if abs(measured / rate - 1) < 0.01]:
        return near[0], ()
    # Losses lower the measured rate, and a few bursts are too few to measure it by.
    if 0.7 < measured / usual < 1.05 or n_rows < 10 * usual:
        return usual, ()
    return float(round(measured)), (
        f"{path.name}: its timestamps give {measured:.0f} Hz, which is used, though {usual:g} Hz "
        "was expected. Check that the device was set to that rate.",
    )


def _lost_packets(counter: np.ndarray) -> np.ndarray:
    """Return the samples lost before each row. A Ganglion's counter tells none."""
    steps = np.diff(np.nan_to_num(counter).astype(np.uint8))
    lost = np.zeros(len(counter), np.uint8)
    for step in (1, 2):  # A Daisy's sample takes two packets.
        if 254 <= np.nanmax(counter) <= 255 and (steps == step).mean() > 0.8:
            lost[1:] = np.maximum(steps // step, 1) - 1
            # One wrong number looks like two losses that add up to a whole turn.
            wrong = np.flatnonzero((lost[1:-1] > 0) & (steps[:-1] + steps[1:] == 2 * step))
            lost[wrong + 1] = lost[wrong + 2] = 0
            lost[2:][steps[:-1] == 0] = 0
    return lost


def _start_by_name(path: Path, time_of_day_s: float | None) -> datetime | None:
    """Date a time of day by the name that the OpenBCI GUI gave the file shortly before."""
    named = re.search(r"20\d\d-\d\d-\d\d_\d\d-\d\d-\d\d", path.name)
    if not named or time_of_day_s is None:
        return None
    try:
        opened = datetime.strptime(named[0], "%Y-%m-%d_%H-%M-%S")
    except ValueError:
        return None
    start = opened.replace(hour=0, minute=0, second=0) + timedelta(seconds=time_of_day_s)
    return start + timedelta(days=round((opened - start) / timedelta(days=1)))
