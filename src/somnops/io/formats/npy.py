"""A NumPy array, whose longer axis is time."""

from functools import partial
from pathlib import Path

import numpy as np

from somnops.errors import InputError
from somnops.io.formats.bare import HEAD, Column, bare_recording
from somnops.io.limits import check_channels
from somnops.io.recording import Recording
from somnops.settings.sections import SignalSettings


def read_npy(path: Path, settings: SignalSettings) -> Recording:
    """Open a vector, a matrix, or a record array with one field per channel."""
    signals = _signals(path)
    columns = [
        Column(name, np.array(samples[:HEAD]), partial(_samples, path, index))
        for index, (name, samples) in enumerate(signals)
    ]
    return bare_recording(path, columns, len(signals[0][1]) if signals else 0, settings)


def _signals(path: Path) -> list[tuple[str, np.ndarray]]:
    try:
        array = np.lib.format.open_memmap(path, "r").squeeze()  # Never unpickles.
    except ValueError:
        raise InputError(
            f"{path.name} is damaged, or holds pickled objects, which are never loaded. "
            "Save a plain array of numbers."
        ) from None
    if array.dtype.names and array.ndim == 1:
        fields = [(name, array[name]) for name in array.dtype.names]
        return [(name, each) for name, each in fields if each.dtype.kind in "iuf" and each.ndim < 2]
    if array.dtype.kind not in "iuf" or array.ndim not in (1, 2):
        raise InputError(
            f"{path.name} holds no signal: it is not a vector or matrix of real numbers. "
            "Save samples by channels, or give it as labels if it holds those."
        )
    matrix = np.atleast_2d(array)
    check_channels(path, min(matrix.shape))
    return [("", row) for row in (matrix.T if len(matrix) > matrix.shape[1] else matrix)]


def _samples(path: Path, index: int) -> np.ndarray:
    return np.array(_signals(path)[index][1], np.float32)
