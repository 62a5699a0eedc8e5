"""The header of an EDF or BDF file, read leniently."""

import math
import re
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from somnops.errors import InputError
from somnops.io.formats.files import Rows, decode, first_bytes, names_someone
from somnops.io.limits import check_channels, check_duration, check_signal
from somnops.io.recording import SIMULATED

_FIELD_BYTES = (16, 80, 8, 8, 8, 8, 8, 80, 8, 32)
_SEX_OR_AGE = re.compile(
    r"(?<![^\s_,;])(?:(?:fe)?male|(?:age[:=_ ]*)?\d{1,3}[_ ]?(?:y|yrs?|years?)|age[:=_ ]*\d{1,3})"
    r"(?![^\s_,;])[,;]?",
    re.IGNORECASE,
)


class SignalHeader(NamedTuple):
    """One signal's part of each record: `n_samples` values, from byte `offset` on."""

    label: str
    unit: str
    physical: tuple[float, float]
    digital: tuple[float, float]
    n_samples: int
    offset: int

    @property
    def is_annotations(self) -> bool:
        """Whether it holds text in place of samples."""
        return self.label.lower() in ("edf annotations", "bdf annotations")


class Header(NamedTuple):
    """All that is kept of a header. `records` are the whole ones that are to be read."""

    signals: tuple[SignalHeader, ...]
    sample_bytes: int
    records: Rows
    record_s: float
    n_stated: int
    n_held: int
    start: datetime | None
    discontinuous: bool
    simulated: bool
    identifiable: bool


def is_edf(path: Path) -> bool:
    """Tell EDF and BDF by the version, and a header size that fits the number of signals."""
    fixed = first_bytes(path, 256)
    fits = _number(fixed[184:192]) == 256 * (_number(fixed[252:256]) + 1)
    return fits and _text(fixed[:8]) in ("0", "\xffBIOSEMI")


def read_header(path: Path) -> Header:
    """Read a header and check it against the limits; a `ValueError` means that it is damaged."""
    with path.open("rb") as file:
        fixed = file.read(256)
        count = int(_number(fixed[252:256]))
        check_channels(path, count)
        fields = file.read(256 * count)
    if len(fields) != 256 * count or _number(fixed[184:192]) != 256 * (count + 1):
        raise ValueError("the header has another size than it states")
    sample_bytes = 3 if fixed[0] == 0xFF or fixed[1:8] == b"BIOSEMI" else 2
    signals = _signals(fields, count, sample_bytes)
    n_stated, record_s = int(_number(fixed[236:244])), _number(fixed[244:252])
    record_bytes = sample_bytes * sum(signal.n_samples for signal in signals)
    n_held = (path.stat().st_size - 256 * (count + 1)) // record_bytes
    claimed = n_stated if n_stated > 0 else n_held
    check_duration(path, claimed * record_s)
    for signal in signals:
        if signal.n_samples and not signal.is_annotations:
            check_signal(path, signal.n_samples / record_s, claimed * signal.n_samples)
    if not n_held:
        raise InputError(f"{path.name} ends before its first whole record. Copy it again.")
    return Header(
        signals,
        sample_bytes,
        Rows(path, 256 * (count + 1), min(claimed, n_held), record_bytes),
        record_s,
        n_stated,
        n_held,
        _start(fixed),
        discontinuous=fixed[195:197] == b"+D",
        simulated=SIMULATED.encode() in fixed[88:168],
        identifiable=_identifies(decode(fixed[8:88])),
    )


def _identifies(patient: str) -> bool:
    """Sex, which is the second field, and age identify nobody. Sleep-EDF has `Female_33yr`."""
    words = [word for at, word in enumerate(patient.split()) if at != 1 or word not in ("F", "M")]
    return names_someone(_SEX_OR_AGE.sub("", " ".join(words)))


def _signals(fields: bytes, count: int, sample_bytes: int) -> tuple[SignalHeader, ...]:
    columns, at = [], 0
    for width in _FIELD_BYTES:
        columns.append([fields[at + n * width : at + (n + 1) * width] for n in range(count)])
        at += count * width
    signals, offset = [], 0
    for label, _, unit, *ranges, _, samples, _ in zip(*columns, strict=True):
        n_samples = _number(samples)
        if n_samples < 0 or not n_samples.is_integer():
            raise ValueError("not a number of samples")
        low, high, first, last = map(_number, ranges)
        signals.append(
            SignalHeader(
                _text(label), _text(unit), (low, high), (first, last), int(n_samples), offset
            )
        )
        offset += int(n_samples) * sample_bytes
    return tuple(signals)


def _text(field: bytes) -> str:
    return decode(field).replace("\0", " ").strip()


def _number(field: bytes) -> float:
    try:
        return float(_text(field).replace(",", "."))
    except ValueError:
        return math.nan


def _start(fixed: bytes) -> datetime | None:
    try:
        day, month, *years = map(int, re.findall(rb"\d+", fixed[168:176]))
        hour, minute, second = map(int, re.findall(rb"\d+", fixed[176:184]))
        if years:
            year = 1985 + (years[0] - 85) % 100
        else:  # From 2085 on, only the recording field has the year.
            year = int(re.findall(rb"Startdate \d+-\w+-(\d{4})", fixed[88:168])[0])
        return datetime(year, month, day, hour, minute, second)
    except (ValueError, IndexError):
        return None
