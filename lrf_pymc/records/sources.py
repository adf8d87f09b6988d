"""Choosing the reader for a source. A file's first bytes count for more than its extension."""

import os
import re
import stat
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import pandas as pd

from lrf_pymc.errors import LrfError
from lrf_pymc.records import limits
from lrf_pymc.records.formats import arrays, containers, instruments, labview
from lrf_pymc.records.formats.delimited import read_delimited
from lrf_pymc.records.formats.excel import read_excel
from lrf_pymc.records.formats.hdf5 import read_hdf5
from lrf_pymc.records.formats.matlab import read_mat
from lrf_pymc.records.messages import printable, quote
from lrf_pymc.records.table import Table, refusing

if TYPE_CHECKING:
    import xarray as xr

Source: TypeAlias = "str | os.PathLike | pd.DataFrame | xr.Dataset | Mapping | np.ndarray"
_HDF5 = b"\x89HDF\r\n\x1a\n"
_UNREAD = {
    rb"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook; save it as xlsx or CSV",
    rb"\x80[\x02-\x05]": "a pickle, which could run code; save the arrays as NPZ or CSV",
    rb"CDF[\x01\x02\x05]": "NetCDF 3; save it as NetCDF 4 or CSV",
    rb"%PDF-": "a PDF; export the measurements as CSV",
    rb"version https://git-lfs": "a Git LFS pointer; fetch the data with git lfs pull",
    rb"(?i)\s*<(?:!doctype|html|\?xml)": "HTML or XML; export the measurements as CSV",
    rb"\s*(?:\{\s*\"|\[\s*[\[{])": "JSON; export the measurements as CSV",
}


def open_table(
    source: Source,
    decimal: str | None,
    encoding: str | None,
    sheet: str | int | None,
    input_file: "Source | None" = None,
) -> Table:
    """The channels in a file, DataFrame, Dataset, mapping or array, and in that of the inputs."""
    if decimal not in (None, ".", ","):
        raise LrfError(f"Unknown decimal mark {quote(decimal)}; --decimal takes '.' or ','.")
    if isinstance(source, str | os.PathLike):
        label = printable(os.fsdecode(source)) or "''"
        with refusing(label):
            table = _from_file(Path(os.path.expanduser(source)), label, decimal, encoding, sheet)
    else:
        with refusing("the data"):
            table = _from_memory(source)
    limits.check_shape(table.label, columns=len(table.channels))
    if not any(channel.rows for channel in table.channels):
        raise LrfError(
            f"{table.label} holds no signals{table.hint}; "
            "give numeric columns with one row per sample."
        )
    arrays.label_fields(table)
    if input_file is not None:
        table.partner = open_table(input_file, decimal, encoding, sheet)
    return table


def _from_memory(source: Source) -> Table:
    label = "The data"
    if isinstance(source, pd.DataFrame | pd.Series):
        return arrays.from_frame(pd.DataFrame(source), label)
    if type(source).__module__.startswith("xarray"):
        return arrays.from_xarray(source, label)
    if not isinstance(source, Mapping | np.ndarray | list | tuple):
        raise LrfError(
            f"Cannot read a {type(source).__name__}; give a path, a DataFrame, a Dataset, "
            "a mapping or an array."
        )
    table = Table(label)
    arrays.add_value(table, "", "", source)
    return table


def _from_file(
    path: Path, label: str, decimal: str | None, encoding: str | None, sheet: str | int | None
) -> Table:
    about = path.stat()
    if not stat.S_ISREG(about.st_mode):
        what = "a folder" if stat.S_ISDIR(about.st_mode) else "a pipe or device"
        raise LrfError(f"{label} is {what}; give the path of a data file.")
    limits.check_bytes(label, about.st_size)
    with path.open("rb") as file:
        head = file.read(4096)
    if head.startswith(b"PK\x03\x04"):
        members = containers.check_zip(path, label)
        if "xl/workbook.xml" in members:
            containers.check_zip(path, label, slow=True)
            return read_excel(path, label, decimal, sheet)
        if any(member.endswith(".npy") for member in members):
            return containers.read_numpy(path, label)
    if any(head.startswith(_HDF5, offset) for offset in (0, 512, 1024, 2048)):
        return read_hdf5(path, label)
    if b"\0" in head[:256] and (head.startswith(b"MATLAB") or path.suffix.lower() == ".mat"):
        return read_mat(path, label)
    for pattern, reader in (
        (rb"\x93NUMPY", containers.read_numpy),
        (rb"PAR1[\x00-\x1f]", containers.read_parquet),
        (rb"(?s)(?:RIFF|RIFX|RF64).{4}WAVE", instruments.read_wav),
        (rb"TDSm", labview.read_tdms),
    ):
        if re.match(pattern, head):
            return reader(path, label)
    if re.match(rb"\s* {4}-1 *(?:\r\n?|\n) +\d+[b\s]", head):
        return instruments.read_uff(path, label, encoding)
    if b"LabVIEW Measurement" in head[:64].replace(b"\0", b""):
        return labview.read_lvm(path, label, encoding)
    for pattern, what in _UNREAD.items():
        if re.match(pattern, head):
            raise LrfError(f"{label} is {what}.")
    return read_delimited(path, label, decimal, encoding)
