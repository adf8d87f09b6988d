"""MAT files up to version 7, and the objects in any version. Later ones are HDF5."""

import struct
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from lrf_pymc.errors import LrfError
from lrf_pymc.records import limits
from lrf_pymc.records.formats import arrays
from lrf_pymc.records.messages import quote, shorten
from lrf_pymc.records.table import Table

# Codes from the MAT-file format: the types of elements, and the classes of arrays.
_MATRIX, _COMPRESSED = 14, 15
_PLAIN = frozenset([1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18])
_CHAR, _SPARSE, _LAST_NUMERIC, _OPAQUE = 4, 5, 15, 17
_COMPLEX = 0x800
_NO_SIGNALS = ("string", "categorical", "function_handle", "function_handle_workspace")
_UNREAD = {
    "sparse": "is or holds a sparse matrix: save full() of it",
    "large": "has too many cells to read them all: save the ones that you need",
}


def read_mat(path: Path, label: str) -> Table:
    """The numeric arrays in a MAT file, including those in structs, cells and objects."""
    from scipy.io import loadmat

    objects, sound = _check(path, label)
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        variables = loadmat(file, simplify_cells=True)
    table = Table(label)
    arrays.add_value(table, "", "", _signals(variables, 0))
    add_objects(table, path if sound else None, objects)
    return table


def _signals(fields: dict, depth: int) -> dict:
    found = {}
    for name, value in fields.items():
        if isinstance(value, list) or (type(value) is np.ndarray and value.dtype == object):
            value = {str(index): item for index, item in enumerate(value)}
        if isinstance(value, dict) and depth < arrays.MAX_DEPTH:
            found[name] = _signals(value, depth + 1)
        elif name.startswith("__"):
            continue
        elif isinstance(value, str) or np.asarray(value).dtype.kind in "fiuc":
            found[name] = value
    return found


def add_objects(table: Table, path: Path | None, objects: dict[str, str]) -> None:
    """Add the tables and series in variables of these classes, and name those that give none.

    Without a `path` none is read.
    """
    wanted = {name: kind for name, kind in objects.items() if kind not in _NO_SIGNALS}
    variables = {name.partition("/")[0] for name, kind in wanted.items() if kind not in _UNREAD}
    count, cure = len(table.channels), "save its columns as plain arrays"
    try:
        if path and variables:
            from matio import load_from_mat

            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                loaded = load_from_mat(path, variable_names=list(variables), add_table_attrs=True)
            for name in sorted(variables.intersection(loaded)):
                _add_object(table, name, loaded[name], set())
    except ImportError:
        cure = f"pip install mat-io to read it, or {cure}"
    except (LrfError, MemoryError):
        raise
    except Exception:  # Its classes are undocumented, and the other variables are still good.
        del table.channels[count:]
    read = {channel.name.partition("/")[0] for channel in table.channels[count:]}
    unread = [(name, kind) for name, kind in wanted.items() if name.partition("/")[0] not in read]
    for name, kind in unread[:3]:
        what = _UNREAD.get(kind) or f"is or holds a MATLAB {shorten(kind)} object: {cure}"
        table.hint += f" ({quote(name)} {what})"


def _add_object(table: Table, path: str, value: object, seen: set[int]) -> None:
    """Add the tables, series and times anywhere in what mat-io made of a variable."""
    group, _, name = path.rpartition("/")
    fields = getattr(value, "properties", None)
    if id(value) in seen or path.count("/") > arrays.MAX_DEPTH:
        return
    if isinstance(value, pd.DataFrame):
        units = [*(value.attrs.get("VariableUnits") or value.attrs.get("varUnits") or ())]
        units = units if len(units) == value.shape[1] else [""] * value.shape[1]
        if value.index.dtype.kind in "mM":
            arrays.add_value(table, path, str(value.index.name), value.index)
        for (key, column), unit in zip(value.items(), units, strict=True):
            if column.dtype.kind in "fiubmM":
                arrays.add_value(table, path, str(key), column, str(unit))
    elif isinstance(fields, dict) and "TimeInfo" in fields:
        _add_series(table, path, fields)
    elif isinstance(fields, dict):
        seen.add(id(value))  # Handles may refer to each other.
        for key, item in fields.items():
            _add_object(table, f"{path}/{key}", item, seen)
    elif isinstance(value, np.ndarray) and value.dtype.kind in "mM":
        arrays.add_value(table, group, name, value)
    elif isinstance(value, np.ndarray) and value.dtype.hasobject:
        for index, item in np.ndenumerate(np.squeeze(np.asarray(value))):
            inner = "/".join([path, *map(str, index)])
            for key in value.dtype.names or ():
                _add_object(table, f"{inner}/{key}", item[key], seen)
            if not value.dtype.names:
                _add_object(table, inner, item, seen)


def _add_series(table: Table, path: str, fields: dict) -> None:
    """A timeseries, which keeps uniform time as a start and an increment."""

    def field(owner: object, *names: str) -> np.ndarray:
        stored = getattr(owner, "properties", owner)
        found = (np.asarray(stored[x]) for x in names if isinstance(stored, dict) and x in stored)
        return next((x for x in found if x.size and x.dtype != object), np.empty(0))

    def text(owner: object, name: str) -> str:
        return "".join(map(str, field(owner, name).ravel()))

    axis = fields["TimeInfo"]
    time = max(field(fields, "Time_", "Time"), field(axis, "Time_"), key=np.size).ravel()
    if not time.size:
        steps = field(axis, "Increment_", "Increment"), field(axis, "Length")
        limits.check_shape(table.label, int(steps[1].item()))
        time = field(axis, "Start_", "Start").item() + steps[0].item() * np.arange(steps[1].item())
    arrays.add_value(table, path, "Time", time, text(axis, "Units"))
    unit = text(fields.get("DataInfo"), "Units")
    arrays.add_value(table, path, "Data", field(fields, "Data_", "Data"), unit)
    arrays.add_value(table, path, "Name", text(fields, "Name"))


def _check(path: Path, label: str) -> tuple[dict[str, str], bool]:
    """Refuse a file that unpacks past the limit, or whose damage would crash SciPy's C reader.

    Returns the variables that are or hold objects, with the class of one, and whether the
    objects' contents are sound.
    """
    data = memoryview(path.read_bytes())
    if 0 in data[:4]:
        return {}, True  # Version 4 has neither tags nor compression.
    tag = struct.Struct("<II" if data[126:128] == b"IM" else ">II")
    variables = list(_elements(data[128:], tag))
    sizes = [
        tag.unpack(zlib.decompressobj().decompress(body[:1024], 8))[1]
        if kind == _COMPRESSED
        else len(body)
        for kind, body in variables
    ]
    limits.check_bytes(label, sum(sizes) + 8 * len(sizes))
    objects, sound = {}, True
    for (kind, body), size in zip(variables, sizes, strict=True):
        if kind == _COMPRESSED:
            body = memoryview(zlib.decompressobj().decompress(body, size + 8))[8:]
        classes = _check_matrix(body, tag)
        parts = [part for _, part in _elements(body, tag)]
        if len(parts) < 3:
            continue
        name = _text(parts[1 if tag.unpack(parts[0])[0] & 0xFF == _OPAQUE else 2])
        if not name and len(parts) > 3:
            # The objects' contents are a small MAT file within a variable that has no name.
            try:
                for inner, part in _elements(parts[3][8:], tag):
                    _check_matrix(part if inner == _MATRIX else part[:0], tag)
            except (ValueError, IndexError, struct.error):
                sound = False
        elif classes := [each for each in classes if each not in _NO_SIGNALS]:
            objects[name] = min(classes, key=lambda each: each in _UNREAD)
    return objects, sound


def _text(part: memoryview) -> str:
    return bytes(part).rstrip(b"\0").decode(errors="replace")


def _elements(data: memoryview, tag: struct.Struct) -> Iterator[tuple[int, memoryview]]:
    at = 0
    while at + 8 <= len(data):
        kind, size = tag.unpack_from(data, at)
        if kind >> 16:  # Up to four bytes share the tag's eight.
            yield kind & 0xFFFF, data[at + 4 : at + 4 + min(kind >> 16, 4)]
            at += 8
        else:
            yield kind, data[at + 8 : at + 8 + size]
            at += 8 + size + (0 if kind == _COMPRESSED else -size % 8)


def _check_matrix(body: memoryview, tag: struct.Struct) -> list[str]:
    """The classes of the objects and sparse matrices in a variable that is sound."""
    if not body:
        return []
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
    found = [each for kind, part in parts if kind == _MATRIX for each in _check_matrix(part, tag)]
    if flags & 0xFF == _OPAQUE:  # Flags, name, type system, class.
        return [_text(parts[3][1])]
    return ["sparse"] if flags & 0xFF == _SPARSE else found
