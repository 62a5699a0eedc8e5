import h5py
import numpy as np
import pytest

from somnops.errors import InputError
from somnops.io.uploads import as_file


def stored_elsewhere(file, other):
    return file.create_dataset("eeg", (8,), "u1", external=[(other, 0, 8)])


def linked(file, other):
    file["eeg"] = h5py.ExternalLink(other, "eeg")


def virtual(file, other):
    layout = h5py.VirtualLayout((8,), "f8")
    layout[:] = h5py.VirtualSource(other, "eeg", (8,))
    file.create_virtual_dataset("eeg", layout)


def listed_by_no_group(file, other):
    group = file.create_group("hidden")
    group["itself"] = group
    file.create_dataset("cell", data=[stored_elsewhere(group, other).ref], dtype=h5py.ref_dtype)
    del file["hidden"]


@pytest.mark.parametrize("refer", [stored_elsewhere, linked, virtual, listed_by_no_group])
def test_hdf5_that_refers_to_another_file_is_refused(tmp_path, refer):
    with h5py.File(other := tmp_path / "other.mat", "w") as file:
        file["eeg"] = np.arange(8.0)
    with h5py.File(path := tmp_path / "a.mat", "w", userblock_size=512) as file:
        refer(file, str(other))
    with pytest.raises(InputError, match="refers to other"), as_file("a.set", path.read_bytes()):
        pass


def test_structs_and_cell_arrays_are_let_through(tmp_path):
    with h5py.File(path := tmp_path / "a.mat", "w", userblock_size=512) as file:
        cell = file.create_dataset("#refs#/a", data=np.arange(8.0))
        file.create_dataset("EEG/labels", data=[[cell.ref]], dtype=h5py.ref_dtype)
    with as_file(path.name, path.read_bytes()) as copy:
        assert copy.read_bytes() == path.read_bytes()
