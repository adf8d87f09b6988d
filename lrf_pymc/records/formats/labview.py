"""LabVIEW's two formats: LVM, which is text, and TDMS."""

import dataclasses
import logging
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

import numpy as np

from lrf_pymc.errors import LrfError
from lrf_pymc.records import limits
from lrf_pymc.records.formats import arrays, cells, decoding
from lrf_pymc.records.formats.containers import extra
from lrf_pymc.records.formats.instruments import CUT_SHORT, against
from lrf_pymc.records.messages import quote
from lrf_pymc.records.names import QUANTITIES, axis_seconds
from lrf_pymc.records.table import Channel, Column, Stretch, Table

if TYPE_CHECKING:
    from nptdms import TdmsFile

_SPECIAL = re.compile(r"(?ms)^\*\*\*Start_Special\*\*\*.*?(?:^\*\*\*End_Special\*\*\*[^\n]*$|\Z)")
_WATCHED = re.compile(
    r"wf_(?:increment|start_offset|start_time|xunit_string)|unit_string|NI_Scale.*"
)
_EPOCH = 2_082_844_800  # Seconds from 1904 to 1970.
#: For each TDMS object, its watched properties from each row at which they change.
History = dict[str, dict[int, dict]]


@dataclasses.dataclass
class _Segment:
    """The tagged lines of a header, whose entries stand over their columns, and the rows below."""

    tags: dict[str, list[str]]
    rows: list[list[float]] = dataclasses.field(default_factory=list)

    def text(self, tag: str, column: int) -> str:
        return _unescape("".join(self.tags.get(tag, [])[column : column + 1]).strip())

    def number(self, tag: str, column: int, default: float) -> float:
        value = _float(self.text(tag, column))
        return value if np.isfinite(value) else default

    def origin(self, column: int) -> float | None:
        date, time = self.text("Date", column), self.text("Time", column)
        # An x that is this large counts from 1904 by itself.
        if not re.fullmatch(r"\d{4}/\d\d/\d\d", date) or self.number("X0", column, 0) > 1e9:
            return None
        stamp = f"{date.replace('/', '-')} {time.replace(',', '.')[:18]}"
        return cells.stamps(np.array([stamp], dtype=object)).origin

    def cells(self, column: int) -> np.ndarray:
        return np.array([row[column] if column < len(row) else np.nan for row in self.rows])

    def values(self, column: int) -> np.ndarray:
        """A column, without the empty cells by which each packet pads its shorter channels."""
        values = self.cells(column)
        own = self.number("Samples", column, self.packet)
        padding = np.arange(len(values)) % max(self.packet, 1) >= own
        return values[~padding] if np.isnan(values[padding]).all() else values

    @cached_property
    def packet(self) -> int:
        """The rows that one header describes."""
        return int(max(self.number("Samples", n, 0) for n in range(1, len(self.tags["X_Value"]))))


def _float(text: str) -> float:
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return np.nan


def _unescape(text: str) -> str:
    return re.sub(r"\\(2C|09|0A|0D|5C)", lambda code: chr(int(code[1], 16)), text)


def _segments(text: str, label: str) -> list[_Segment]:
    named = re.search(r"(?m)^Separator(.)", text[:10_000])
    segments, tags, current = [], dict[str, list[str]](), None
    for line in _SPECIAL.sub("", text).split("\n"):
        row = line.split(named[1] if named else "\t")
        if row[0] == "X_Value":
            tags["X_Value"] = [_unescape(name.strip()) for name in row]
            segments.append(current := _Segment(dict(tags)))
        elif row[0] == "Channels":
            tags, current = {}, None
        elif row[0][:1].isalpha() and row[0] not in ("NaN", "Inf"):
            tags[row[0]] = row
        elif current and not row[0].startswith("*") and any(map(str.strip, row)):
            current.rows.append([_float(cell) for cell in row])
    if not (segments := [segment for segment in segments if segment.rows]):
        raise LrfError(f"{label} has no data under a line of names; save it again.")
    return segments


def read_lvm(path: Path, label: str, encoding: str | None) -> Table:
    """A LabVIEW measurement file, with its segments in order."""
    limits.check_bytes(label, path.stat().st_size, slow=True)
    with decoding.open_text(path, label, encoding) as text:
        segments = _segments("".join(decoding.blocks(text, label, slow=True)), label)
    first, table = segments[0], Table(label)
    names = first.tags["X_Value"]
    limits.check_shape(label, sum(len(segment.rows) for segment in segments), len(names))
    if any(segment.tags["X_Value"] != names for segment in segments):
        raise LrfError(f"The segments of {label} hold different channels; save them separately.")
    signals = [n for n, name in enumerate(names) if name not in ("X_Value", "Comment", "")]
    made = {n: _lvm_channel(table, segments, n) for n in signals}
    axes = [n for n, name in enumerate(names) if name == "X_Value"]
    for column, end in zip(axes, [*axes[1:], len(names)], strict=True):
        served = {n: made[n] for n in signals if column < n < end}
        if served:
            table.channels += [*_lvm_clock(segments, column, served), *served.values()]
    packets = sum(-(-len(each.rows) // max(each.packet, 1)) for each in segments if each.packet > 1)
    if packets > len(segments) and not any(channel.clock for channel in table.channels):
        table.notes.append(
            f"{label} has {packets} blocks of {first.packet} rows and no time for each; they were "
            "joined end to end. If they are separate records, give each with --rows or --each."
        )
    if len(segments[-1].rows) < segments[-1].packet:
        table.notes.append(CUT_SHORT.format(label))
    return table


def _lvm_channel(table: Table, segments: list[_Segment], column: int) -> Channel:
    first, pieces = segments[0], [segment.values(column) for segment in segments]
    values = np.concatenate(pieces)
    channel = Channel(first.tags["X_Value"][column], len(values), partial(Column, values))
    channel.unit, channel.origin = first.text("Y_Unit_Label", column), first.origin(column)
    dimension = first.text("Y_Dimension", column).lower()
    channel.quantity = dimension if dimension in QUANTITIES else ""
    stretches, row = [], 0
    for segment, piece in zip(segments, pieces, strict=True):
        axis = segment.text("X_Dimension", column), segment.text("X_Unit_Label", column)
        if (size := axis_seconds(*axis)) is None:
            channel.fault = against(table, channel, axis[1] or axis[0])
        elif segment.text("Y_Unit_Label", column) != channel.unit:
            channel.fault = _changes(table, channel, row)
        elif size and (step := segment.number("Delta_X", column, 0) * size) > 0:
            late = (segment.origin(column) or 0) - (channel.origin or 0)
            stretches.append(Stretch(row, step, late + segment.number("X0", column, 0) * size))
        row += len(piece)
    channel.stretches = tuple(stretches)
    return channel


def _lvm_clock(segments: list[_Segment], column: int, served: dict[int, Channel]) -> list[Channel]:
    """A column of x, if it is filled. It belongs to the first of the longest channels."""
    place = max(served, key=lambda n: served[n].rows)
    owner, pieces, opening = served[place], list[np.ndarray](), segments[0].cells(column)[0]
    for segment in segments:
        x = segment.cells(column)
        # An x that begins anew counts from its own segment's date.
        if pieces and x[0] <= opening and owner.origin:
            late = round((segment.origin(place) or owner.origin) - owner.origin, 6)
            x += late / (axis_seconds("", segment.text("X_Unit_Label", place)) or 1)
        pieces.append(x if len(x) == len(segment.values(place)) else x[~np.isnan(x)])
    x = np.concatenate(pieces)
    if np.isnan(x).all() or len(x) != owner.rows:
        return []
    # Under the default step of 1, x is seconds only if it does not simply count.
    counts = not owner.stretches or (owner.stretches[0].step == 1 and np.all(x == np.rint(x)))
    unit = "" if counts else segments[0].text("X_Unit_Label", place) or "s"
    clock = Channel("X_Value", len(x), partial(Column, x), unit)
    for channel in served.values():
        same = (channel.stretches, channel.origin) == (owner.stretches, owner.origin)
        unset = any(not c.stretches or c.stretches[0].step == 1 for c in (channel, owner))
        if channel.rows == owner.rows and (same or unset):
            channel.clock, channel.stretches, channel.origin = clock, owner.stretches, owner.origin
    return [clock]


def _changes(table: Table, channel: Channel, row: int) -> str:
    return (
        f"The unit or scale of {quote(channel.name)} in {table.label} changes at row {row}; "
        "save its segments separately."
    )


def read_tdms(path: Path, label: str) -> Table:
    """A TDMS file, whose channels are named ``group/channel``."""
    nptdms = extra("nptdms", label)

    @contextmanager
    def opened() -> Iterator[BinaryIO]:
        # Its log would add lines to our one-line errors; what matters there becomes a note.
        manager = extra("nptdms.log", label).log_manager
        level = manager.log_level
        manager.set_level(logging.CRITICAL)
        try:
            with path.open("rb") as file:
                yield file
        finally:
            manager.set_level(level)

    def load(group: str, name: str) -> Column:
        with opened() as file, nptdms.TdmsFile.open(file) as tdms:
            limits.check_shape(label, len(tdms[group][name]))
            return arrays.to_column(name, tdms[group][name][:])

    table = Table(label)
    with opened() as file:
        history = _history(file)
        file.seek(0)
        tdms: TdmsFile = nptdms.TdmsFile.read_metadata(file)
        arrays.add_attributes(table, "", tdms.properties)
        for group in tdms.groups():
            arrays.add_attributes(table, group.name, group.properties)
            made = {}
            for source in filter(len, group.channels()):
                name, about = f"{group.name}/{source.name}", source.properties
                own = {key: x for key, x in about.items() if not key.startswith(("wf_", "NI_"))}
                arrays.add_attributes(table, name, own)
                fetch = partial(load, group.name, source.name)
                channel = Channel(name, len(source), fetch, arrays.unit_of(about), group=group.name)
                channel.stamps = source.data_type is nptdms.types.TimeStamp
                _tdms_axis(table, channel, about, history.get(source.path, {}))
                if kinds := _unapplied(about, group.properties, tdms.properties):
                    channel.fault = (
                        f"{quote(name)} in {label} is raw, and its scale ({quote(kinds)}) cannot "
                        "be applied; save it with the scaling done."
                    )
                made[source.name] = channel
            table.channels += made.values()
            if clock := made.get(group.properties.get("xchannel")):
                for channel in made.values():
                    channel.clock = (
                        clock if channel is not clock and channel.rows == clock.rows else None
                    )
        if tdms.file_status.incomplete_final_segment:
            table.notes.append(CUT_SHORT.format(label))
    return table


def _history(file: BinaryIO) -> History:
    """npTDMS keeps only the last value of a property, so its reader is watched as it goes."""
    from nptdms.reader import TdmsReader

    history: History = {}
    before: dict[str, int] = {}

    class Watched(TdmsReader):
        def _update_object_properties(self, properties: Mapping | None, *more: object) -> None:
            super()._update_object_properties(properties, *more)
            for path in properties or ():
                stored = self.object_metadata[path].properties
                now = {key: x for key, x in stored.items() if _WATCHED.fullmatch(key)}
                if now and now != next(reversed(history.setdefault(path, {}).values()), None):
                    history[path][before.get(path, 0)] = now
            before.update((path, each.num_values) for path, each in self.object_metadata.items())

    Watched(file).read_metadata()
    return history


def _tdms_axis(table: Table, channel: Channel, last: Mapping, history: dict[int, dict]) -> None:
    if len(history) > 1 and max(history) >= channel.rows:
        # Properties that are set after the last sample correct those before.
        history[sorted(history)[-2]] = history[max(history)]
        del history[max(history)]
    stretches, scale = list[Stretch](), None
    for row, about in history.items():
        now = {key: x for key, x in about.items() if not key.startswith("wf_")}
        if scale and any(now[key] != x for key, x in scale.items()):
            channel.fault = _changes(table, channel, row)
        scale = now
        axis = (
            str(last.get("wf_xname", "")),
            str(about.get("wf_xunit_string", last.get("wf_xunit_string", ""))),
        )
        if (size := axis_seconds(*axis)) is None:
            channel.fault = against(table, channel, axis[1] or axis[0])
        elif size and (step := float(about.get("wf_increment", 0)) * size) > 0:
            stamp, origin = about.get("wf_start_time"), None
            if stamp is not None and getattr(stamp, "seconds", 0) > 86400:  # Or it was never set.
                origin = stamp.seconds - _EPOCH + stamp.second_fractions / 2**64
            channel.origin = channel.origin if stretches else origin
            late = origin - channel.origin if origin and channel.origin else 0.0
            start = late + float(about.get("wf_start_offset", 0)) * size
            stretches.append(Stretch(row if stretches else 0, step, start))
    channel.stretches = tuple(stretches)


def _unapplied(*levels: Mapping) -> str:
    """The kinds of scale, of a channel, its group or its file, that npTDMS would pass over."""
    from nptdms.scaling import get_scaling

    for about in levels:
        kinds = [str(x) for key, x in about.items() if re.fullmatch(r"NI_Scale.*_Scale_Type", key)]
        if (
            kinds
            and about.get("NI_Scaling_Status") != "scaled"
            and about.get("NI_Number_Of_Scales", 1)
        ):
            try:
                return "" if get_scaling(about, {}, {}) else ", ".join(kinds)
            except (KeyError, ValueError):
                return ", ".join(kinds)
    return ""
