"""Files of named arrays: HDF5, NumPy and Parquet."""

import importlib
import zipfile
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from types import ModuleType

import numpy as np

from lrf_pymc.errors import LrfError
from lrf_pymc.records import limits
from lrf_pymc.records.formats import arrays
from lrf_pymc.records.table import Table


def extra(module: str, label: str) -> ModuleType:
    """Import a reader that is not installed by default."""
    try:
        return importlib.import_module(module)
    except ImportError:
        package = module.split(".")[0]
        raise LrfError(
            f'Reading {label} needs {package}; run pip install ".[formats]" in the lrf-pymc '
            f"folder, or pip install {package}."
        ) from None


def read_hdf5(path: Path, label: str) -> Table:
    """An HDF5 file, which includes MAT 7.3 and NetCDF 4. Links to other files are not followed."""
    import h5py

    table = Table(label)

    def fetch(name: str, field: str | None) -> np.ndarray:
        with h5py.File(path, "r") as file:
            data = file[name]
            limits.check_bytes(label, data.nbytes)
            return _unpack(data[()] if field is None else data[field], data.attrs)

    def visit(name: str, node: h5py.HLObject) -> None:
        if name.startswith("#"):  # MATLAB's own bookkeeping
            return
        attributes = _attributes(node.attrs)
        arrays.add_attributes(table, name, attributes)
        if not isinstance(node, h5py.Dataset) or node.shape is None:
            return
        skipped = (
            node.external
            or node.is_virtual
            or attributes.get("MATLAB_class") in (b"char", "char")
            or "MATLAB_empty" in attributes
            or "MATLAB_object_decode" in attributes
            or "not a netCDF variable" in str(attributes.get("NAME"))
        )
        if skipped:
            return
        for field in node.dtype.names or [None]:
            dtype = node.dtype if field is None else node.dtype[field]
            if dtype.kind in "fiubc" and field not in ("real", "imag"):
                group, _, leaf = (name if field is None else f"{name}/{field}").rpartition("/")
                unit = arrays.unit_of(attributes)
                arrays.add_array(table, group, leaf, node.shape, partial(fetch, name, field), unit)

    with h5py.File(path, "r") as file:
        arrays.add_attributes(table, "", _attributes(file.attrs))
        file.visititems(visit)
    return table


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


def check_zip(path: Path, label: str, *, slow: bool = False) -> list[str]:
    """The members of an archive, which must not unpack to more than the limit."""
    with zipfile.ZipFile(path) as archive:
        limits.check_bytes(label, sum(m.file_size for m in archive.infolist()), slow=slow)
        return archive.namelist()


def read_numpy(path: Path, label: str) -> Table:
    """An NPY or NPZ file. Pickled objects in it are left unread, since they can run code."""
    table = Table(label)
    with path.open("rb") as file:
        if file.read(2) != b"PK":
            arrays.add_value(table, "", "", np.load(path, mmap_mode="r", allow_pickle=False))
            return table
        file.seek(0)
        with np.load(file, allow_pickle=False) as archive:
            limits.check_shape(label, columns=len(archive.files))
            for name in archive.files:
                try:
                    value = archive[name]
                except ValueError as error:
                    if "allow_pickle" not in str(error):
                        raise
                    table.hint = " (pickled objects are never loaded; save plain arrays)"
                else:
                    arrays.add_value(table, "", name, value)
    return table


def read_parquet(path: Path, label: str) -> Table:
    """A Parquet file, with the rate and units in its metadata."""
    with extra("pyarrow.parquet", label).ParquetFile(path) as file:
        about = file.metadata
        limits.check_shape(label, about.num_rows, about.num_columns)
        groups = (about.row_group(index) for index in range(about.num_row_groups))
        limits.check_bytes(label, sum(group.total_byte_size for group in groups))
        data = file.read(use_threads=False)
    table = arrays.from_frame(data.to_pandas(use_threads=False), label)
    units = {field.name: arrays.unit_of(_decoded(field.metadata)) for field in data.schema}
    for channel in table.channels:
        channel.unit = units.get(channel.heading) or channel.unit
    for key, value in _decoded(data.schema.metadata).items():
        with suppress(ValueError):
            table.scalars[key] = float(value)
    return table


def _decoded(metadata: dict[bytes, bytes] | None) -> dict[str, str]:
    return {
        key.decode(errors="replace"): value.decode(errors="replace")
        for key, value in (metadata or {}).items()
    }
