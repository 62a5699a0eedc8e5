"""A MATLAB file with one matrix of samples, or with one vector per channel."""

import math
from functools import partial
from pathlib import Path

import numpy as np

from somnops.errors import InputError
from somnops.io.formats.bare import HEAD, Column, bare_recording
from somnops.io.formats.matlab import list_variables, read_signal
from somnops.io.limits import MAX_LOADED_BYTES, check_channels, check_size
from somnops.io.recording import Recording
from somnops.settings.sections import SignalSettings

_NUMERIC = ("double", "single", "float", "int", "uint")


def read_mat(path: Path, settings: SignalSettings) -> Recording:
    """Open the longest numeric variables, whose longer axis is time; the others are ignored."""
    shapes = {
        name: shape
        for name, (shape, kind) in list_variables(path).items()
        if kind.startswith(_NUMERIC) and len(shape) <= 2 and math.prod(shape) > 1
    }
    if not shapes:
        raise InputError(
            f"{path.name} holds no vector or matrix of numbers. Save the samples as a variable "
            "of their own, outside any struct or cell."
        )
    n_samples = max(map(max, shapes.values()))
    counts = {name: math.prod(s) // n_samples for name, s in shapes.items() if max(s) == n_samples}
    check_channels(path, sum(counts.values()))
    check_size(path, 8 * n_samples * max(counts.values()), MAX_LOADED_BYTES)
    if len(matrices := [name for name, count in counts.items() if count > 1]) > 1:
        raise InputError(f"{path.name} holds {len(matrices)} matrices of samples. Keep one.")
    columns = []
    for name, count in counts.items():
        axis = int(shapes[name][0] == n_samples)
        for index in range(count):
            read = partial(read_signal, path, (name,), count, axis, index)
            # A long named vector is told by its name, and so need not be loaded.
            looked_at = index == 0 and (count > 1 or n_samples < 2**17)
            head = read()[:HEAD].copy() if looked_at else np.empty(0)
            columns.append(Column(name if count == 1 else "", head, read))
    return bare_recording(path, columns, n_samples, settings)
