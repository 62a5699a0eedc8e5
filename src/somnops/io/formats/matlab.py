"""Variables of MAT files, v5 and v7.3."""

import math
import struct
import zlib
from collections.abc import Iterator, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from somnops.io.formats.files import Version, version_of

_MATRIX, _COMPRESSED = 14, 15
_PLAIN_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CELL, _STRUCT, _OBJECT, _SPARSE, _FUNCTION = 1, 2, 3, 5, 16


def list_variables(path: Path) -> dict[str, tuple[tuple[int, ...], str]]:
    """Return each variable's shape and MATLAB class, without loading it."""
    from pymatreader import whosmat

    return {name: (tuple(shape), kind) for name, shape, kind in whosmat(path)}


def read_variables(path: Path, names: Sequence[str]) -> dict[str, Any]:
    """Load the variables that exist among `names`, with structs as dictionaries."""
    from pymatreader import read_mat

    _check_v5(path, names)
    return read_mat(path, variable_names=list(names))


def read_signal(path: Path, keys: tuple[str, ...], count: int, axis: int, index: int) -> np.ndarray:
    """Return one of the `count` channels along `axis` of a variable, or of a struct's field."""
    array = _array(version_of(path), keys)
    if count > 1:
        array = array.take(index, axis)
    return array.ravel(order="F").astype(np.float32)


@lru_cache(maxsize=1)  # A variable can only be loaded whole, and its channels are read in turn.
def _array(version: Version, keys: tuple[str, ...]) -> np.ndarray:
    value: Any = read_variables(version.path, keys[:1])
    for key in keys:
        value = value[key]
    return np.asarray(value)


def _check_v5(path: Path, names: Sequence[str]) -> None:
    """Check the variables' structure: SciPy trusts it, and crashes the process if it is wrong."""
    from scipy.io.matlab import matfile_version

    with path.open("rb") as file:
        if matfile_version(file)[0] != 1:
            return
        file.seek(126)
        order = "<" if file.read(2) == b"IM" else ">"
        for name in list_variables(path):
            kind, size = struct.unpack(f"{order}II", file.read(8))
            if name not in names:
                file.seek(size, 1)
                continue
            body = memoryview(file.read(min(size, path.stat().st_size)))
            if kind == _COMPRESSED:
                _, size = struct.unpack(f"{order}II", zlib.decompressobj().decompress(body, 8))
                body = memoryview(zlib.decompressobj().decompress(body, size + 8))[8:]
            _check_matrix(body, order)


def _elements(body: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    at = 0
    while at < len(body):
        kind, size = struct.unpack_from(f"{order}II", body, at)
        if kind >> 16:  # A small element keeps its size and content within the tag.
            yield kind & 0xFFFF, body[at + 4 : at + 4 + min(kind >> 16, 4)]
            size = 0
        elif at + 8 + size > len(body):
            raise ValueError("an element runs past its end")
        else:
            yield kind, body[at + 8 : at + 8 + size]
        at += 8 + (size + 7) // 8 * 8


def _check_matrix(body: memoryview, order: str) -> None:
    if not body:
        return
    elements = list(_elements(body, order))
    flags, _ = struct.unpack(f"{order}II", elements[0][1])
    kind, is_complex = flags & 0xFF, flags >> 11 & 1
    if kind < _FUNCTION:
        shape = struct.unpack(f"{order}{len(elements[1][1]) // 4}I", elements[1][1])
        if not shape:
            raise ValueError("a matrix has no shape")
        count = math.prod(shape)
        n_plain = {_CELL: 3, _STRUCT: 5, _OBJECT: 6, _SPARSE: 6 + is_complex}.get(
            kind, 4 + is_complex
        )
        n_nested = count if kind == _CELL else 0
        if kind in (_STRUCT, _OBJECT):
            (name_bytes,) = struct.unpack(f"{order}I", elements[n_plain - 2][1])
            n_nested = count * (len(elements[n_plain - 1][1]) // max(name_bytes, 1))
        nested = [each == _MATRIX for each, _ in elements]
        too_many = kind != _SPARSE and count > len(body) + 2**16
        if too_many or len(nested) != n_plain + n_nested or nested != sorted(nested):
            raise ValueError("a matrix has other parts than its class needs")
        if nested.count(True) != n_nested:
            raise ValueError("a matrix stands where numbers belong")
    for each, content in elements:
        if each == _MATRIX:
            _check_matrix(content, order)
        elif each not in _PLAIN_TYPES:
            raise ValueError("unknown element")
