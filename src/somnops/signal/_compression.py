"""Epochs at a byte a sample, by differential coding.

Each epoch of each channel has its own resolution, so neither an offset nor an artifact elsewhere
costs precision, and any epoch can be read without the others.
"""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

_LEVELS = 126
"""Steps in the largest difference between neighbouring samples. Rounding may add one more."""
_CHUNK = 64
_DIFFERENCES, _SCALES = "differences.npy", "scales.npy"


def encode(data: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the samples' int8 differences, and (..., 2): each first sample and step in µV."""
    differences, scales = np.empty(data.shape, np.int8), np.empty((*data.shape[:-1], 2), np.float32)
    for start in range(0, len(data), _CHUNK):
        part = data[rows := slice(start, start + _CHUNK)].astype(float)
        step = np.maximum(np.abs(np.diff(part)).max(axis=-1) / _LEVELS, np.finfo("f4").tiny)
        scales[rows] = np.stack([part[..., 0], step], axis=-1)
        # Rounding the samples, and not their differences, keeps the errors from adding up.
        levels = np.rint((part - part[..., :1]) / scales[rows, ..., 1:])
        differences[rows] = np.diff(np.nan_to_num(levels), prepend=0)
    return differences, scales


def decode(differences: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """Return the samples as float32, each within half a step of what it was."""
    data = np.cumsum(differences, axis=-1, dtype=np.float32)
    data *= scales[..., 1:]
    data += scales[..., :1]
    return data


@dataclass(frozen=True)
class CompressedSignal:
    """Stored epochs, of which indexing by epoch decodes just those asked for."""

    folder: Path

    def write(self, data: np.ndarray) -> None:
        for name, array in zip((_DIFFERENCES, _SCALES), encode(data), strict=True):
            np.save(self.folder / name, array)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, rows: np.ndarray | slice) -> np.ndarray:
        return decode(*(np.asarray(self._map(name)[rows]) for name in (_DIFFERENCES, _SCALES)))

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return self._map(_DIFFERENCES).shape

    def _map(self, name: str) -> np.ndarray:
        return np.load(self.folder / name, mmap_mode="r")
