"""The epochs of many recordings as one array that stays on disk."""

import mmap
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np


@dataclass(frozen=True)
class Signals:
    """A selection of epochs that still knows their neighbours. A net takes it in place of `x`.

    Attributes:
        parts: Each recording's (n_epochs, n_channels, n_samples) in µV, often memory-mapped.
        run: For every epoch of the joined parts, a number that changes at each gap and recording.
        rows: The selected epochs' positions in the joined parts.
    """

    parts: Sequence[np.ndarray]
    run: np.ndarray
    rows: np.ndarray

    @classmethod
    def of(cls, parts: Sequence[np.ndarray], run: np.ndarray | None = None) -> Self:
        """Select all epochs. Without `run`, each part is one."""
        sizes = [len(part) for part in parts]
        run = np.repeat(np.arange(len(parts)), sizes) if run is None else run
        return cls(parts, run, np.arange(sum(sizes)))

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, selection: np.ndarray | slice) -> Self:
        return replace(self, rows=self.rows[selection])

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle memory-mapped parts by file name, so that they are never read to be sent."""
        return _reopen, ([_by_name(part) for part in self.parts], self.run, self.rows)

    @property
    def shape(self) -> tuple[int, ...]:
        """(n_selected, n_channels, n_samples)."""
        return len(self.rows), *self.parts[0].shape[1:]

    def read(self, rows: np.ndarray) -> np.ndarray:
        """Load epochs, selected or not, by their positions in the joined parts."""
        part = np.searchsorted(self._starts, rows, side="right") - 1
        epochs = np.empty((len(rows), *self.shape[1:]), np.float32)
        for index in np.unique(part):
            epochs[part == index] = self.parts[index][rows[part == index] - self._starts[index]]
        return epochs

    @cached_property
    def _starts(self) -> np.ndarray:
        return np.cumsum([0, *(len(part) for part in self.parts)])


def _by_name(part: np.ndarray) -> np.ndarray | tuple[Any, ...]:
    """Return the arguments that map a part again, or the part itself if there are none."""
    # A view of a map keeps the offset of the whole, which would point at other epochs.
    if isinstance(part, np.memmap) and isinstance(part.base, mmap.mmap) and part.mode == "r":
        order = "C" if part.flags.c_contiguous else "F"
        return part.filename, part.dtype, "r", part.offset, part.shape, order
    return part


def _reopen(parts: list[Any], run: np.ndarray, rows: np.ndarray) -> Signals:
    return Signals([np.memmap(*p) if isinstance(p, tuple) else p for p in parts], run, rows)
