"""Keeping an uploaded HDF5 file (MATLAB 7.3, EEGLAB) from pulling in other files."""

from pathlib import Path
from typing import Any

from somnops.errors import InputError
from somnops.io.formats.files import refusing_damage

_MOST_REFERENCES = 10**6


def require_self_contained(path: Path) -> None:
    """Refuse HDF5 with links, or with data kept elsewhere. MATLAB writes neither."""
    import h5py

    with refusing_damage(path):
        if not h5py.is_hdf5(path):
            return
        with h5py.File(path, "r") as file:
            todo, seen = [file["/"]], set()
            while todo:
                if (item := todo.pop()).id not in seen:
                    seen.add(item.id)
                    todo += _reached_from(item, path)


def _reached_from(item: Any, path: Path) -> list[Any]:
    import h5py

    refusal = InputError(f"{path.name} refers to other files. Save it with its data inside.")
    if isinstance(item, h5py.Group):
        if any(not isinstance(item.get(name, getlink=True), h5py.HardLink) for name in item):
            raise refusal
        return list(item.values())
    if not isinstance(item, h5py.Dataset):
        return []
    if item.external or item.is_virtual:
        raise refusal
    if not item.dtype.hasobject or h5py.check_string_dtype(item.dtype):
        return []
    # A cell array holds references, which can lead to data that no group lists.
    if not h5py.check_ref_dtype(item.dtype) or item.size > _MOST_REFERENCES:
        raise refusal
    return [item.file[reference] for reference in item[...].flat if reference]
