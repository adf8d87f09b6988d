"""Which of the chosen channels were sampled together, and when the others were."""

import dataclasses
from contextlib import suppress

import numpy as np

from lrf_pymc.errors import LrfError
from lrf_pymc.records import rates
from lrf_pymc.records.clocks import find_clock, ramps
from lrf_pymc.records.grid import IGNORE_TIME
from lrf_pymc.records.messages import quote
from lrf_pymc.records.names import seconds_per
from lrf_pymc.records.record import checked_rate
from lrf_pymc.records.table import Channel, Choice, Table
from lrf_pymc.records.timing import Timing, find_timing, ignores_time


@dataclasses.dataclass
class Part:
    """Rows of channels that share a time axis. All parts count time from the first's origin."""

    table: Table
    channels: list[Channel]
    rows: range
    timing: Timing

    @property
    def zero(self) -> float:
        """The time of row 0."""
        return self.timing.start - self.rows.start / self.timing.fs


def parts(
    table: Table, inputs: list[Channel], outputs: list[Channel], span: range, choice: Choice
) -> list[Part]:
    """The chosen channels by time axis. `span` is of the first output, whose part comes first."""
    fs, default_fs = (x if x is None else checked_rate(x) for x in (choice.fs, choice.default_fs))
    choice = choice._replace(fs=fs, default_fs=default_fs)
    if choice.time_unit is not None and not seconds_per(choice.time_unit):
        raise LrfError(
            f"Unknown time unit {quote(choice.time_unit)}; --time-unit takes s, ms, us, ns or d."
        )
    chosen = outputs + inputs
    lead = chosen[0]
    axes = {channel: _Axis(table, channel, chosen, span, choice) for channel in chosen}
    # What is said of one channel's time holds for those of its length that have none.
    main = next((axes[c] for c in chosen if axes[c].said and c.rows == lead.rows), axes[lead])
    found = [main.part(span, choice)]
    first = found[0]
    found[0] = Part(table.home(lead), [], first.rows, first.timing)
    for channel, axis in axes.items():
        alike, apart = channel.rows == lead.rows, axis.table is not found[0].table
        if alike and not apart and (not axis.said or axis.key == main.key or channel is lead):
            found[0].channels.append(channel)
            continue
        unplaced = not (axis.said and main.said and main.table is found[0].table)
        if unplaced and not alike and not (apart and (choice.fs or axis.said)):
            raise _unlike(lead, channel)
        if alike and (axis is main or not axis.said):
            part = Part(axis.table, [channel], first.rows, first.timing)
        else:
            part = _beside(axis, first, alike, unplaced, choice)
        if unplaced and not ignores_time(choice.time):
            note = (
                f"{quote((lead if axis.said else channel).name)} has no time axis, so the two "
                "files were taken to start together."
            )
            part.timing = dataclasses.replace(part.timing, notes=(*part.timing.notes, note))
        # Of one file, rate and start, but not of one length, they are of two records.
        twin = part.timing.fs == first.timing.fs and abs(part.zero - first.zero) < 1e-9
        if twin and not (alike or apart or (channel.stretches and channel.group == lead.group)):
            raise _unlike(lead, channel)
        found.append(part)
    return found


def _unlike(one: Channel, other: Channel) -> LrfError:
    return LrfError(
        f"{quote(other.name)} has {other.rows} rows and {quote(one.name)} has {one.rows}; choose "
        "channels that were recorded together and have a rate, or give several records with --each."
    )


class _Axis:
    """All that a source and the caller say of one channel's time."""

    def __init__(
        self, table: Table, channel: Channel, chosen: list[Channel], span: range, choice: Choice
    ) -> None:
        self.table, self.channel, self.chosen = table.home(channel), channel, chosen
        self.column: Channel | None = None
        self.time = choice.time
        lead = chosen[0]
        if choice.time is not None and not ignores_time(choice.time):
            if self.table is not table.home(lead):
                with suppress(LrfError):
                    named = self.table.find(choice.time, "--time")
                    self.column = named if ramps(self.table, named) else None
            elif channel.rows == lead.rows:
                self.column = self.table.find(choice.time, "--time")
            if self.column and (self.column in chosen or self.column.rows != channel.rows):
                raise LrfError(
                    f"{quote(self.column.name)} cannot be the time of {quote(channel.name)}; give "
                    "--time another column of the same length (column numbers start at 0)."
                )
            self.time = choice.time if self.column else None
        self.key: tuple[object, ...] = (self.column,)
        if self.time is None:
            rows = span if channel.rows == lead.rows else range(channel.rows)
            self.column = find_clock(self.table, channel, chosen, rows)
            header = [stretch for stretch in channel.stretches if stretch.step != 1]
            self.key = self.column, header or rates.stored(self.table, channel), channel.origin
        self.said = any(self.key[:2])

    def part(self, rows: range, choice: Choice) -> Part:
        if self.column and np.isnan((t := self.table.column(self.column).values)[-1]):
            # Runs side by side end in empty cells, all but the longest.
            empty = np.isnan(t) & np.isnan(self.table.column(self.channel).values)
            end = len(t) - int(empty[::-1].argmin())
            rows = range(rows.start, min(rows.stop, end)) or rows
        choice = choice._replace(time=self.time)
        timing = find_timing(self.table, self.channel, self.column, rows, choice, self.chosen)
        return Part(self.table, [self.channel], rows, timing)


def _beside(axis: _Axis, first: Part, alike: bool, unplaced: bool, choice: Choice) -> Part:
    """A channel with a time axis of its own. Only where it must is all of that read."""
    lead = first.timing
    unit = None if axis.column and axis.column.unit else choice.time_unit
    choice = choice._replace(fs=None, default_fs=lead.fs, time_unit=unit)

    def placed(rows: range) -> Part:
        part = axis.part(rows, choice)
        shift = first.zero - part.zero if unplaced else 0.0
        if part.timing.origin is not None and lead.origin is not None:
            shift = part.timing.origin - lead.origin
            if min(part.timing.origin, lead.origin) < 86400:  # A time of day has no date.
                shift = (shift + 43200) % 86400 - 43200
        part.timing = dataclasses.replace(part.timing, start=part.timing.start + shift)
        return part

    if alike:
        with suppress(LrfError):
            part = placed(first.rows)
            together = abs(part.timing.start - lead.start) < 0.01 / lead.fs
            own, other = (() if x.index is None else x.index for x in (part.timing, lead))
            if together and part.timing.fs == lead.fs and np.array_equal(own, other):
                return part
    try:
        return placed(range(axis.channel.rows))
    except LrfError as error:
        cure = "" if IGNORE_TIME in str(error) else f" To pair rows as they are, use {IGNORE_TIME}."
        raise LrfError(
            f"For {quote(axis.channel.name)} in {axis.table.label}: {error}{cure}"
        ) from None
