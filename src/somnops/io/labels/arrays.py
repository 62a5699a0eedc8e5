"""One value per epoch in a NumPy or MATLAB array."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from somnops.errors import suggest
from somnops.io.labels.codes import decode
from somnops.io.labels.columns import is_label_name
from somnops.io.labels.record import Labels
from somnops.io.labels.source import Source

_MOST_VALUES = 5_000_000


def recognises(source: Source) -> bool:
    """Tell arrays by suffix, or by their first bytes."""
    by_suffix = source.path.suffix.lower() in (".npy", ".mat")
    return by_suffix or source.head.startswith((b"\x93NUMPY", b"MATLAB 5.0", b"MATLAB 7.3"))


def read(source: Source) -> Labels:
    """Read the one list in the file, or the one that `labels.column` names."""
    array = np.atleast_1d(np.squeeze(_pick(source, _load(source))))
    if array.ndim > 1 or array.size > _MOST_VALUES:
        raise source.error(f"an array of shape {array.shape} is no list. Save a label per epoch.")
    cells = [(f"value {at}", _text(value)) for at, value in enumerate(array.tolist(), 1)]
    return Labels((source.path,), decode(source, cells), source.settings.epoch_s)


def _load(source: Source) -> dict[str, np.ndarray]:
    try:
        if source.head.startswith(b"\x93NUMPY"):
            array = np.load(source.path, mmap_mode="r", allow_pickle=False)
            return {name: array[name] for name in array.dtype.names or ()} or {"": array}
        from pymatreader import read_mat

        return dict(_variables(read_mat(str(source.path))))
    except Exception:  # The parsers raise nearly every kind of error on a damaged file.
        raise source.error(
            "it is damaged or holds objects, which are not loaded. "
            "Save the labels as a plain array of numbers or strings."
        ) from None


def _variables(struct: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, np.ndarray]]:
    for name, value in struct.items():
        if isinstance(value, dict):
            yield from _variables(value, f"{prefix}{name}.")
        elif not name.startswith("__"):
            yield prefix + name, np.asarray(value, object if isinstance(value, list) else None)


def _pick(source: Source, arrays: dict[str, np.ndarray]) -> np.ndarray:
    if len(arrays) == 1:
        return next(iter(arrays.values()))
    if wanted := source.settings.column:
        if wanted not in arrays:
            raise source.error(f"labels.column '{wanted}' is not in it. {suggest(wanted, arrays)}")
        return arrays[wanted]
    lists = [name for name, array in arrays.items() if np.squeeze(array).ndim == 1]
    named = [name for name in lists or arrays if is_label_name(name.rpartition(".")[2])] or lists
    if len(named) != 1:
        names = ", ".join(named or arrays) or "(none)"
        raise source.error(f"the labels' array is unclear. Set labels.column to one of: {names}.")
    return arrays[named[0]]


def _text(value: object) -> str:
    if isinstance(value, bytes):
        return value.decode("latin-1").strip()
    if isinstance(value, np.ndarray) and not value.size:  # An empty MATLAB cell.
        return ""
    return str(int(value) if isinstance(value, bool) else value).strip()
