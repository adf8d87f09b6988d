"""What recorders write: WAV, LabVIEW's LVM and TDMS, and dataset 58 of the universal file."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from lrf_pymc.errors import LrfError
from lrf_pymc.records import limits
from lrf_pymc.records.formats import arrays, decoding
from lrf_pymc.records.formats.containers import extra
from lrf_pymc.records.messages import quote
from lrf_pymc.records.table import Channel, Column, Table

_CUT_SHORT = "{} ends before its header says it should, so its last samples are lost."


def read_wav(path: Path, label: str) -> Table:
    """A WAV file. Whole-number samples become fractions of full scale."""
    from scipy.io import wavfile

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        rate, samples = wavfile.read(path)
    samples = samples[:, None] if samples.ndim == 1 else samples
    limits.check_shape(label, *samples.shape)
    whole = samples.dtype.kind in "iu"

    def load(index: int) -> Column:
        values = arrays.to_column(label, samples[:, index]).values
        if whole:
            values = values / 2.0 ** (8 * samples.itemsize - 1) - (samples.dtype.kind == "u")
        return Column(values)

    table = Table(label)
    for index in range(samples.shape[1]):
        unit = "full scale" if whole else ""
        table.channels.append(
            Channel(str(index), len(samples), partial(load, index), unit, fs=_rate(rate))
        )
    if any("EOF" in str(warning.message) for warning in caught):
        table.notes.append(_CUT_SHORT.format(label))
    return table


def read_lvm(path: Path, label: str, encoding: str | None) -> Table:
    """A LabVIEW measurement file, with its segments in order."""
    lvm_read = extra("lvm_read", label)
    with decoding.open_text(path, label, encoding) as text:
        # Not lvm_read.read, which unpickles a cache that it finds beside the file.
        content = lvm_read.read_str("".join(decoding.blocks(text, label, slow=True)))
    segments = [content[index] for index in range(content["Segments"])]
    first = segments[0]
    names = first["Channel names"]
    if any(segment["Channel names"] != names for segment in segments):
        raise LrfError(f"The segments of {label} hold different channels; save them separately.")
    table = Table(label)

    def column(index: int) -> np.ndarray:
        return np.concatenate([s["data"][:, index] for s in segments if len(s["data"])])

    # Header entries stand over their columns, and skip the first.
    offset = 0 if content.get("X_Columns") == "No" else 1
    for index, name in enumerate(names):
        if name == "Comment" or index >= first["data"].shape[-1]:
            continue
        values = column(index)
        channel = Channel(name.strip(), len(values), partial(Column, values), "s")
        if name != "X_Value":
            channel.unit = str(_entry(first, "Y_Unit_Label", index - offset) or "")
            if _entry(first, "X_Dimension", index - offset) not in (None, "", "Time"):
                raise LrfError(f"{quote(name)} in {label} is not against time; save the waveform.")
            if not offset:  # Delta_X has six decimals, so a column of times is more exact.
                channel.fs = _stated_rate(_entry(first, "Delta_X", index))
        table.channels.append(channel)
    if len(segments) > 1 and not offset:
        table.notes.append(
            f"{label} has {len(segments)} segments and no time column; they were joined end to end."
        )
    return table


def _entry(segment: dict, key: str, index: int) -> Any:
    entries = segment.get(key, [])
    return entries[index] if 0 <= index < len(entries) else None


def read_tdms(path: Path, label: str) -> Table:
    """A TDMS file, whose channels are named ``group/channel``."""
    nptdms = extra("nptdms", label)

    @contextmanager
    def opened() -> Iterator[Any]:
        # Its log would add lines to our one-line errors; what matters there becomes a note.
        manager = extra("nptdms.log", label).log_manager
        level = manager.log_level
        manager.set_level(logging.CRITICAL)
        try:
            with path.open("rb") as file, nptdms.TdmsFile.open(file) as tdms:
                yield tdms
        finally:
            manager.set_level(level)

    def load(group: str, name: str) -> Column:
        with opened() as tdms:
            limits.check_shape(label, len(tdms[group][name]))
            return arrays.to_column(name, tdms[group][name][:])

    table = Table(label)
    with opened() as tdms:
        arrays.add_attributes(table, "", tdms.properties)
        for group in tdms.groups():
            arrays.add_attributes(table, group.name, group.properties)
            for source in filter(len, group.channels()):
                name, about = f"{group.name}/{source.name}", source.properties
                arrays.add_attributes(table, name, about)
                fetch = partial(load, group.name, source.name)
                channel = Channel(name, len(source), fetch, arrays.unit_of(about), group=group.name)
                channel.stamps = source.dtype.kind == "M"
                channel.fs = _stated_rate(about.get("wf_increment"))
                channel.start = float(about.get("wf_start_offset", 0.0))
                table.channels.append(channel)
        if tdms.file_status.incomplete_final_segment:
            table.notes.append(_CUT_SHORT.format(label))
    return table


def read_uff(path: Path, label: str) -> Table:
    """The time responses in a universal file, named by their first ID line."""
    limits.check_bytes(label, path.stat().st_size, slow=True)
    file = extra("pyuff", label).UFF(str(path))
    found = [index for index, kind in enumerate(file.get_set_types()) if kind == 58]
    limits.check_shape(label, columns=len(found))
    # Function types 0 and 1 are "general" and "time response"; abscissa type 18 is frequency.
    sets = [file.read_sets(index) for index in found]
    sets = [s for s in sets if s["func_type"] in (0, 1) and s["abscissa_spec_data_type"] != 18]
    if not sets:
        raise LrfError(f"{label} has no time response in dataset 58; export the time histories.")
    table = Table(label)
    titles = [_uff_text(data["id1"]) for data in sets]
    for title, data in zip(titles, sets, strict=True):
        if not title or titles.count(title) > 1:
            title = f"{title or 'node'}_{data['rsp_node']}_{data['rsp_dir']}"
        rows = data["num_pts"]
        if len(data["data"]) < rows:
            raise LrfError(f"{quote(title)} in {label} is cut short; export it again.")
        load = partial(arrays.to_column, title, data["data"][:rows])
        channel = Channel(title, rows, load, _uff_text(data["ordinate_axis_units_lab"]))
        unit = _uff_text(data["abscissa_axis_units_lab"]) or "s"
        if data["abscissa_spacing"]:
            size = 1e-3 if unit == "ms" else 1.0
            step = data["abscissa_inc"] * size
            channel.fs = _rate(1 / step) if step else None
            channel.start = data["abscissa_min"] * size
        else:
            table.channels.append(Channel("time", rows, partial(Column, data["x"][:rows]), unit))
        table.channels.append(channel)
    return table


def _uff_text(field: str) -> str:
    return "" if field.strip().upper() == "NONE" else field.strip()


def _stated_rate(step: float | None) -> float | None:
    """LabVIEW writes a step of 1 when it was given no rate."""
    return _rate(1 / step) if step and step != 1 else None


def _rate(value: float) -> float | None:
    # Twelve digits undo the rounding of 1 / step.
    return float(f"{value:.12g}") if 0 < value < np.inf else None
