"""Arrays in memory: NumPy, pandas, xarray and mappings of them."""

import datetime
import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lrf_pymc.errors import LrfError
from lrf_pymc.records import limits
from lrf_pymc.records.formats import cells, titles
from lrf_pymc.records.messages import quote
from lrf_pymc.records.names import split_unit
from lrf_pymc.records.table import Channel, Column, Table

MAX_DEPTH = 16
_SINGLE = int | float | str | bytes | np.number | np.ndarray


def add_array(
    table: Table,
    group: str,
    heading: str,
    shape: tuple[int, ...],
    fetch: Callable[[], ArrayLike],
    unit: str = "",
    stamps: bool = False,
) -> None:
    """Add a single value as such, a vector as a channel, and a matrix as ``name:0``, ``name:1``...

    Time runs along a matrix's longer side. Arrays of more dimensions are no signals.
    """
    name, spelled = split_unit(heading.strip())
    prefix = f"{group}/" if group else ""
    sides = [side for side in shape if side != 1]
    if not sides:
        value = np.asarray(fetch())
        if value.dtype.kind in "fiu":
            table.scalars[prefix + name] = float(value.item())
            table.scalar_units[prefix + name] = unit or spelled
        elif isinstance(text := value.item(), str | bytes):
            text = text if isinstance(text, str) else text.decode(errors="replace")
            table.texts[prefix + name] = text.strip()
            titles.add_settings(table, [[heading, text]], prefix)
        return
    if len(sides) > 2 or 0 in sides:
        return
    rows, width = max(sides), math.prod(sides) // max(sides)
    limits.check_shape(table.label, columns=len(table.channels) + width)

    def load(index: int) -> Column:
        limits.check_shape(f"{quote(prefix + name)} in {table.label}", rows, width)
        values = np.asanyarray(fetch()).reshape(sides)
        if width > 1:
            values = values[:, index] if sides[0] == rows else values[index]
        return to_column(prefix + name, values, stamps)

    for index in range(width):
        suffix = "" if width == 1 else f":{index}" if name else str(index)
        title, full = prefix + name + suffix or str(len(table.channels)), prefix + heading + suffix
        channel = Channel(title, rows, partial(load, index), unit or spelled, full, group, stamps)
        table.channels.append(channel)


def to_column(name: str, values: np.ndarray, stamps: bool = False) -> Column:
    """A vector of any type as numbers."""
    kind = values.dtype.kind
    if kind == "c":
        raise LrfError(f"{quote(name)} holds complex numbers; give a time signal, not a spectrum.")
    if kind in "mM":
        return cells.dates(values)
    if kind in "fiub":
        with np.errstate(invalid="ignore", over="ignore"):
            return Column(np.ma.filled(values.astype(np.float64, copy=False), np.nan))
    values = (values.astype(str) if kind == "S" else values).astype(object)
    if stamps:
        return cells.stamps(values)
    return cells.numbers([values], cells.find_decimal(values[:1000], None, doubt_points=False))


def holds_stamps(values: np.ndarray) -> bool:
    """Whether an array holds dates, durations or clock times."""
    if values.dtype.kind not in "OUS" or not values.size:
        return values.dtype.kind in "mM"
    first = values.flat[0]
    first = first.decode("latin-1") if isinstance(first, bytes) else first
    return isinstance(first, datetime.datetime | datetime.time) or cells.kind(first) == "stamp"


def add_value(table: Table, group: str, name: str, value: object, unit: str = "") -> None:
    """Add an array, or everything in a nest of mappings and structured arrays."""
    if isinstance(value, pd.Series | pd.Index):
        value = _numpy(value)
    if not isinstance(value, Mapping):
        value = np.asanyarray(value)
        if not value.dtype.names:
            add_array(table, group, name, value.shape, value.view, unit, holds_stamps(value))
            return
        value = {field: value[field] for field in value.dtype.names}
    path = f"{group}/{name}" if group else name
    if path.count("/") < MAX_DEPTH:
        for key, item in value.items():
            add_value(table, path, str(key), item)


def _numpy(values: pd.Series | pd.Index) -> np.ndarray:
    if isinstance(values.dtype, np.dtype):
        return values.to_numpy()
    if values.dtype.kind == "M":
        times = pd.DatetimeIndex(values)
        return (times.tz_convert(None) if times.tz else times).to_numpy()
    return values.to_numpy(np.float64 if values.dtype.kind in "fiub" else object, na_value=np.nan)


def from_frame(frame: pd.DataFrame, label: str) -> Table:
    """The columns of a DataFrame, then its index if that says anything."""
    table = Table(label)
    limits.check_shape(label, *frame.shape)
    columns = list(frame.items())
    plain = frame.index.name is None and frame.index.equals(pd.RangeIndex(len(frame)))
    if not plain and frame.index.nlevels == 1:
        columns.append((frame.index.name or "index", frame.index))
    units = frame.attrs.get("units")
    for key, column in columns:
        heading = "/".join(map(str, key)) if isinstance(key, tuple) else str(key)
        name, unit = split_unit(heading.strip())
        unit = str(units.get(key, unit)) if isinstance(units, Mapping) else unit
        values = _numpy(column)
        stamps = holds_stamps(values)
        load = partial(to_column, name, values, stamps)
        table.channels.append(Channel(name, len(frame), load, unit, heading, stamps=stamps))
    add_attributes(table, "", frame.attrs)
    return table


def from_xarray(data: Any, label: str) -> Table:
    """The variables of a Dataset, then its coordinates."""
    table = Table(label)
    if not hasattr(data, "data_vars"):
        data = data.to_dataset(name=data.name or "data")
    for key in [*data.data_vars, *data.coords]:
        variable = data[key]
        limits.check_shape(label, max(variable.shape, default=0))
        add_value(table, "", str(key), variable.values, unit_of(variable.attrs))
        add_attributes(table, str(key), variable.attrs)
    add_attributes(table, "", data.attrs)
    return table


def add_attributes(table: Table, group: str, attributes: Mapping) -> None:
    """Add the attributes that are single numbers or texts."""
    for key, value in attributes.items():
        if isinstance(value, _SINGLE) and np.size(value) == 1:
            add_array(table, group, str(key), (), partial(np.asarray, value))


def label_fields(table: Table) -> None:
    """Give the samples in a struct, and its step, the name and the unit that lie beside them."""
    texts = {path.casefold(): text for path, text in table.texts.items() if text}

    def beside(group: str, *fields: str) -> str:
        return next(filter(None, (texts.get(f"{group}/{x}".casefold()) for x in fields)), "")

    for channel in table.channels:
        if channel.holder:
            channel.unit = channel.unit or beside(channel.holder, "unit", "units")
            if ":" not in channel.leaf:
                channel.alias = beside(channel.holder, "name", "label", "title")
    for path in table.scalars:
        group, _, name = path.rpartition("/")
        # Beside the samples themselves, the unit is theirs.
        if name.casefold() == "increment" and all(c.group != group for c in table.channels):
            table.scalar_units[path] = table.scalar_units.get(path) or beside(
                group, "unit", "units"
            )


def unit_of(attributes: Mapping) -> str:
    """The unit that attributes name."""
    for key in ("units", "unit", "Units", "Unit", "unit_string"):
        value = attributes.get(key)
        value = value.item() if isinstance(value, np.ndarray) and value.size == 1 else value
        if isinstance(value, str | bytes):
            return (value if isinstance(value, str) else value.decode(errors="replace")).strip()
    return ""
