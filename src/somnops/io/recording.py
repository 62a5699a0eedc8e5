"""What every recording format is read into."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from somnops.channels.names import EYES, stated_kind
from somnops.errors import InputError

SIMULATED = "somnops-simulated"
"""The mark in the header of every simulated recording."""
_MOST_CACHED_SAMPLES = 2**28
"""1 GB. A larger recording is read again when needed, so that memory holds one channel."""
_MICROVOLTS = {"n": 1e-3, "u": 1.0, "m": 1e3, "": 1e6}
_PREFIXES = {"nano": "n", "micro": "u", "milli": "m", "µ": "u", "μ": "u"}
_PREFIXES["\x83\xea"] = "u"  # Shift JIS, read as Latin-1 and put in lower case.


class Segment(NamedTuple):
    """A stretch of signal without a gap, in seconds from the first sample of the recording."""

    start_s: float
    stop_s: float


class Annotation(NamedTuple):
    """A note on the signal. Its text may be about the patient: keep stage names only."""

    onset_s: float
    duration_s: float
    text: str


@dataclass(frozen=True)
class _OnDisk:
    """A `Signal.read` that can be sliced like an array, and then reads only that range."""

    length: int
    between: Callable[[int, int], np.ndarray]

    def __call__(self) -> np.ndarray:
        return self[:]

    def __len__(self) -> int:
        return self.length

    def __getitem__(self, where: slice) -> np.ndarray:
        start, stop, _ = where.indices(self.length)
        return self.between(start, max(start, stop))

    def part(self, start: int, stop: int) -> "_OnDisk":
        """Return a range without reading it."""
        length = max(0, min(stop, self.length) - start)
        return _OnDisk(length, lambda first, last: self.between(start + first, start + last))


@dataclass(frozen=True)
class Signal:
    """One channel as a file holds it.

    A week at 500 Hz is 1.2 GB. Code that may meet one takes the channel's epochs in batches from
    `somnops.signal.grid.raw_epochs`, and calls neither `read` nor `stretches`.

    Attributes:
        name: As written in the file.
        sfreq: The channel's own rate, in Hz.
        unit: The unit that `read` returns, which may be blank or no voltage.
        kind: `eeg`, `eog`, `emg`, `other` or `unknown`.
        read: Returns all samples as float32, the segments joined end to end.
        source_uv: Once converted to µV, the microvolts in one unit of the file.
        bad: Whether it is marked bad, by BIDS `status` or MNE's `bads`.
        absent: Whether it only holds the place of a channel that the file lacks. It is also `bad`.
        parts: The recorded signals that a derived channel is made of, each with its `source_uv`.
    """

    name: str
    sfreq: float
    unit: str
    kind: str
    read: Callable[[], np.ndarray]
    source_uv: float = 1.0
    bad: bool = False
    absent: bool = False
    parts: tuple["Signal", ...] = ()

    def samples(self) -> np.ndarray | _OnDisk:
        """Return what gives the samples when sliced. An EDF file is read only in that range."""
        return self.read if isinstance(self.read, _OnDisk) else self.read()


@dataclass(frozen=True)
class Recording:
    """An opened recording, whose samples stay on disk until a channel is read.

    Attributes:
        files: The file that was opened, then the others that hold parts of the recording.
        start: The clock time of the first sample. It aligns label files and is never stored. It
            has a time zone only if the file gives UTC in place of the local time.
        identifiable: Whether the header seems to hold a patient's name, code or birth date.
        codes: The convention of annotations that are numbers, if the format has one.
        selected: The labels of its channels, if they are only some of the file's.
        part_starts_s: When each file begins, if several were joined in time.
    """

    files: tuple[Path, ...]
    channels: tuple[Signal, ...]
    segments: tuple[Segment, ...]
    start: datetime | None = None
    annotations: tuple[Annotation, ...] = ()
    simulated: bool = False
    identifiable: bool = False
    warnings: tuple[str, ...] = ()
    codes: str | None = None
    selected: tuple[str, ...] = ()
    part_starts_s: tuple[tuple[Path, float], ...] = ()

    @property
    def name(self) -> str:
        """The file name, for messages."""
        return self.files[0].name

    @property
    def duration_s(self) -> float:
        """From the first sample to the last, gaps included."""
        return self.segments[-1].stop_s

    @property
    def bad_stretches(self) -> list[Annotation]:
        """The annotations that begin with `BAD_`, by which MNE marks signal as unusable."""
        return [each for each in self.annotations if each.text.upper().startswith("BAD_")]

    def cached(self) -> Self:
        """Return this recording with channels that are decoded once; do not write to them."""
        in_ranges = all(isinstance(each.read, _OnDisk) for each in self.channels)
        most = _MOST_CACHED_SAMPLES // 2 if in_ranges else _MOST_CACHED_SAMPLES
        if self.duration_s * sum(each.sfreq for each in self.channels) > most:
            return self
        return replace(self, channels=tuple(replace(c, read=cache(c.read)) for c in self.channels))


def side_by_side(parts: Sequence[Recording]) -> Recording:
    """Join files that hold different channels of the same time."""
    first, channels = parts[0], tuple(each for part in parts for each in part.channels)
    n_names = sum(len({each.name for each in part.channels}) for part in parts)
    if len({each.name for each in channels}) < n_names or any(
        (each.start, each.segments) != (first.start, first.segments) for each in parts
    ):
        raise InputError(
            f"{' and '.join(each.name for each in parts)} cannot be one recording. Files must "
            "follow each other by the start times in their headers, or hold different channels "
            "of the same start and length."
        )
    if not parts[1:]:
        return first
    annotations = dict.fromkeys(each for part in parts for each in part.annotations)
    return replace(_pooled(parts), channels=channels, annotations=tuple(annotations))


def _pooled(parts: Sequence[Recording]) -> Recording:
    """Return the first part with the files, marks and warnings of them all."""
    return replace(
        parts[0],
        files=tuple(file for part in parts for file in part.files),
        simulated=any(part.simulated for part in parts),
        identifiable=any(part.identifiable for part in parts),
        warnings=tuple(text for part in parts for text in part.warnings),
    )


def _derived(make: Callable[..., np.ndarray], *sources: Signal) -> Callable[[], np.ndarray]:
    """Return the `read` of a signal that `make` computes, sample by sample, from others' `read`."""
    reads = [each.read for each in sources]
    on_disk = [each for each in reads if isinstance(each, _OnDisk)]
    if len(on_disk) < len(reads):
        return partial(make, *reads)
    return _OnDisk(len(on_disk[0]), partial(_made_between, make, on_disk))


def _made_between(
    make: Callable[..., np.ndarray], reads: list[_OnDisk], start: int, stop: int
) -> np.ndarray:
    return make(*(partial(each.between, start, stop) for each in reads))


def settle_kinds(signals: Iterable[Signal]) -> tuple[Signal, ...]:
    """Correct the kinds that a reader gave, by each name and by the other channels.

    `E1` and `E2` are the eyes in a sleep montage, but EEG alone or in a geodesic net.
    """
    signals = [replace(each, kind=stated_kind(each.name, each.kind)) for each in signals]
    third = [each.kind for each in signals if each.name.upper().split()[-1:] == ["E3"]]
    if not third and any(each.name not in EYES and each.kind != "other" for each in signals):
        return tuple(signals)
    kind = third[0] if third else "eeg"
    return tuple(
        replace(each, kind=kind) if each.kind == "eog" and each.name.endswith(EYES) else each
        for each in signals
    )


def microvolts_per(unit: str) -> float | None:
    """Return the microvolts in one `unit`, in any letter case, or None if it is no voltage."""
    text = unit.strip().lower().removesuffix("s").replace("volt", "v")
    if not text.endswith("v"):
        return None
    return _MICROVOLTS.get(_PREFIXES.get(text[:-1], text[:-1]))
