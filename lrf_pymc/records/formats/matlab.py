"""MAT files up to version 7. Later ones are HDF5."""

import struct
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from lrf_pymc.records import limits
from lrf_pymc.records.formats import arrays
from lrf_pymc.records.table import Table

# Codes from the MAT-file format: the types of elements, and the classes of arrays.
_MATRIX, _COMPRESSED = 14, 15
_PLAIN = frozenset([1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18])
_CHAR, _SPARSE, _LAST_NUMERIC = 4, 5, 15
_COMPLEX = 0x800


def read_mat(path: Path, label: str) -> Table:
    """The numeric arrays in a MAT file, including those in structs and cells."""
    from scipy.io import loadmat

    _check(path, label)
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        variables = loadmat(file, simplify_cells=True)
    table = Table(label)
    arrays.add_value(table, "", "", _signals(variables, 0))
    return table


def _signals(fields: dict, depth: int) -> dict:
    found = {}
    for name, value in fields.items():
        if isinstance(value, list) or (type(value) is np.ndarray and value.dtype == object):
            value = {str(index): item for index, item in enumerate(value)}
        if isinstance(value, dict) and depth < arrays.MAX_DEPTH:
            found[name] = _signals(value, depth + 1)
        elif not name.startswith("__") and np.asarray(value).dtype.kind in "fiuc":
            found[name] = value
    return found


def _check(path: Path, label: str) -> None:
    """Refuse a file that unpacks past the limit, or whose damage would crash SciPy's C reader."""
    data = memoryview(path.read_bytes())
    if 0 in data[:4]:
        return  # Version 4 has neither tags nor compression.
    tag = struct.Struct("<II" if data[126:128] == b"IM" else ">II")
    variables = list(_elements(data[128:], tag))
    sizes = [
        tag.unpack(zlib.decompressobj().decompress(body[:1024], 8))[1]
        if kind == _COMPRESSED
        else len(body)
        for kind, body in variables
    ]
    limits.check_bytes(label, sum(sizes) + 8 * len(sizes))
    for (kind, body), size in zip(variables, sizes, strict=True):
        if kind == _COMPRESSED:
            body = memoryview(zlib.decompressobj().decompress(body, size + 8))[8:]
        _check_matrix(body, tag)


def _elements(data: memoryview, tag: struct.Struct) -> Iterator[tuple[int, memoryview]]:
    at = 0
    while at + 8 <= len(data):
        kind, size = tag.unpack_from(data, at)
        if kind >> 16:  # Up to four bytes share the tag's eight.
            yield kind & 0xFFFF, data[at + 4 : at + 8]
            at += 8
        else:
            yield kind, data[at + 8 : at + 8 + size]
            at += 8 + size + (0 if kind == _COMPRESSED else -size % 8)


def _check_matrix(body: memoryview, tag: struct.Struct) -> None:
    if not body:
        return
    parts = list(_elements(body, tag))
    kinds = [kind for kind, _ in parts]
    flags, _ = tag.unpack(parts[0][1])
    sound = _PLAIN.issuperset(kind for kind in kinds if kind != _MATRIX)
    if _CHAR <= flags & 0xFF <= _LAST_NUMERIC:
        # Flags, sides and name, then the values: with their places if sparse, twice if complex.
        count = 4 + 2 * (flags & 0xFF == _SPARSE) + bool(flags & _COMPLEX)
        sound = sound and len(parts) >= count and _MATRIX not in kinds and len(parts[1][1]) >= 8
    if not sound:
        raise ValueError("a variable is malformed")
    for kind, part in parts:
        if kind == _MATRIX:
            _check_matrix(part, tag)
