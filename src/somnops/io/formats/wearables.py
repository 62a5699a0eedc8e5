"""The text files of the devices in `somnops.io.formats.devices`."""

import re
from dataclasses import replace
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path

import numpy as np

from somnops.errors import InputError
from somnops.io.formats.clocks import fill_times, local_start, unix_ticks_per_s
from somnops.io.formats.devices import Device, find_device
from somnops.io.formats.text_columns import TextTable
from somnops.io.formats.timestamps import Timing, follow_timestamps, rough_rate, timed_recording
from somnops.io.limits import check_channels
from somnops.io.recording import Recording, Signal
from somnops.io.sheets import first_rows, sniff, to_number
from somnops.io.text import first_lines
from somnops.settings.sections import SignalSettings

_MIN_RAW_SFREQ = 50.0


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
