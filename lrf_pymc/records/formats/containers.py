"""Files of named arrays: NumPy and Parquet."""

import importlib
import zipfile
from contextlib import suppress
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
