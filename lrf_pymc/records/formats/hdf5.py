"""HDF5, which includes MAT 7.3 and NetCDF 4. Links to other files are not followed."""

from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from lrf_pymc.records import limits
from lrf_pymc.records.formats import arrays, matlab
from lrf_pymc.records.table import Table

if TYPE_CHECKING:
    import h5py

# MATLAB's cells refer to their contents, and could do so in circles.
_MOST_CELLS = 20_000


def read_hdf5(path: Path, label: str) -> Table:
    """The numeric arrays in a file, including those in MATLAB's structs, cells and objects."""
    import h5py

    table, objects, closed, followed = Table(label), {}, list[str](), []

    def fetch(place: h5py.Reference, field: str | None) -> np.ndarray:
        with h5py.File(path, "r") as file:
            data = file[place]
            limits.check_bytes(label, data.nbytes)
            values = _unpack(data[()] if field is None else data[field], data.attrs)
            return values.T if "MATLAB_class" in data.attrs else values

    def visit(name: str, node: h5py.HLObject) -> None:
        if name.startswith(("#", *closed)):  # MATLAB's own bookkeeping
            return
        attributes = _attributes(node.attrs)
        kind = np.asarray(attributes.get("MATLAB_class", "")).astype(str).item()
        if "MATLAB_sparse" in attributes or "MATLAB_object_decode" in attributes:
            objects[name] = "sparse" if "MATLAB_sparse" in attributes else kind
            closed.append(f"{name}/")
            return
        own = {key: x for key, x in attributes.items() if not key.startswith(("MATLAB_", "_"))}
        arrays.add_attributes(table, name, own)
        if not isinstance(node, h5py.Dataset) or node.shape is None or _elsewhere(node):
            return
        if "MATLAB_empty" in attributes or "not a netCDF variable" in str(attributes.get("NAME")):
            return
        if h5py.check_ref_dtype(node.dtype):
            if "#refs#" in node.file:
                follow(name, node, kind == "cell")
        elif kind == "char" or (node.size == 1 and h5py.check_string_dtype(node.dtype)):
            if node.nbytes < 1000:
                text = "".join(map(chr, node[()].ravel())) if kind else np.ravel(node[()])[0]
                group, _, leaf = name.rpartition("/")
                arrays.add_value(table, group, leaf, text)
        else:
            # MATLAB writes the sides of an array in reverse.
            shape, unit = node.shape[:: -1 if kind else 1], arrays.unit_of(attributes)
            for field in node.dtype.names or [None]:
                dtype = node.dtype if field is None else node.dtype[field]
                if dtype.kind in "fiubc" and field not in ("real", "imag"):
                    group, _, leaf = (name if field is None else f"{name}/{field}").rpartition("/")
                    arrays.add_array(
                        table, group, leaf, shape, partial(fetch, node.ref, field), unit
                    )

    def follow(name: str, node: h5py.Dataset, cell: bool) -> None:
        """A cell, or a field of a struct array, under the names that older MAT files give."""
        followed.append(node.size)
        if sum(followed) > _MOST_CELLS or name.count("/") > arrays.MAX_DEPTH:
            objects[name.partition("/")[0]] = "large"
            return
        stem, _, field = (name, "", "") if cell else name.rpartition("/")
        for index, place in np.ndenumerate(np.squeeze(node[()].T)):
            if place:
                inner = "/".join(filter(None, [stem, *map(str, index), field]))
                visit(inner, target := node.file[place])
                if isinstance(target, h5py.Group):
                    target.visititems(partial(within, inner))

    def within(outer: str, name: str, node: h5py.HLObject) -> None:
        visit(f"{outer}/{name}", node)

    with h5py.File(path, "r") as file:
        arrays.add_attributes(table, "", _attributes(file.attrs))
        file.visititems(visit)
        contained = not objects or _contained(file)
    matlab.add_objects(table, path if contained else None, objects)
    return table


def _elsewhere(node: "h5py.Dataset") -> bool:
    return bool(node.external or node.is_virtual)


def _contained(file: "h5py.File") -> bool:
    """Whether a library that reads all of a file would stay within it, and within the limit."""
    import h5py

    links: list[object] = []
    nodes: list[h5py.HLObject] = []
    file.visititems_links(lambda _, link: links.append(link))
    file.visititems(lambda _, node: nodes.append(node))
    stored = [node for node in nodes if isinstance(node, h5py.Dataset)]
    hard = all(isinstance(link, h5py.HardLink) for link in links)
    small = sum(node.nbytes for node in stored) <= limits.MAX_BYTES
    return hard and small and not any(map(_elsewhere, stored))


def _attributes(stored: Mapping) -> dict[str, object]:
    found = {}
    for key in stored:
        with suppress(OSError, TypeError):  # A type that h5py cannot convert is no rate or unit.
            found[key] = stored[key]
    return found


def _unpack(values: np.ndarray, attributes: Mapping) -> np.ndarray:
    """Apply NetCDF's conventions for missing and packed values."""
    for key in ("_FillValue", "missing_value"):
        if key in attributes:
            values = np.where(np.isin(values, attributes[key]), np.nan, values)
    if "scale_factor" in attributes or "add_offset" in attributes:
        factor = np.asarray(attributes.get("scale_factor", 1), np.float64)
        values = values * factor + attributes.get("add_offset", 0)
    return values
