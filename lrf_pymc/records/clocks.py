"""Which column holds a channel's time."""

import re
from collections.abc import Sequence

import numpy as np

from lrf_pymc.errors import LrfError
from lrf_pymc.records.grid import is_ramp
from lrf_pymc.records.names import (
    mentions_time,
    seconds_per,
    spelled_unit,
    split_time,
    squeeze,
    words,
)
from lrf_pymc.records.table import Channel, Table

_COUNTERS = ("index", "sample", "samples", "sampleno", "samplenumber", "sampleindex", "scan")


def time_rank(channel: Channel) -> int | None:
    """How obviously a channel is time: 0 is best, None not at all."""
    if channel.stamps:
        return 1
    if channel.unit and not seconds_per(channel.unit):
        # T in °C is a temperature; but "Time (ticks)" is time in a unit to ask about.
        return split_time(channel.leaf)[0] if len(channel.leaf) > 1 else None
    return split_time(channel.leaf)[0]


def is_counter(channel: Channel) -> bool:
    """Whether a channel's name or unit says that it numbers the samples."""
    named = squeeze(channel.leaf) in _COUNTERS or squeeze(channel.unit) == "sequence"
    return named and not channel.stamps


def ramps(table: Table, channel: Channel) -> bool:
    """Whether a channel's values rise as time does."""
    try:
        return is_ramp(table.column(channel).values)
    except LrfError:
        return False


def is_axis(table: Table, channel: Channel) -> bool:
    """Whether a channel is time or a counter, by its name or, whatever that is, by its values."""
    if time_rank(channel) is not None:
        return channel.leaf != "T" or ramps(table, channel)
    # A force in newtons may be a ramp too.
    measured = channel.quantity or (channel.unit and not seconds_per(channel.unit))
    return is_counter(channel) or (not measured and channel.rows > 7 and ramps(table, channel))


def find_clock(
    table: Table, channel: Channel, chosen: Sequence[Channel], rows: range
) -> Channel | None:
    """A channel's time column. Of several: that of its group and run, then the one on its left."""
    if channel.clock:
        return channel.clock
    taken = {*chosen, *(other.clock for other in table.channels)}
    place, own = table.channels.index(channel), set(words(channel.leaf))
    options = []
    for index, other in enumerate(table.channels):
        rank = _rank(other) if other.rows == channel.rows and other not in taken else None
        # A struct that holds time alone serves those beside it.
        scope = re.sub(r"/?[^/]+(/\d+)?$", "", other.holder) if other.holder else other.group
        if rank is not None and (not scope or f"{channel.group}/".startswith(f"{scope}/")):
            shared = len(own.intersection(words(other.leaf)))
            options.append(((-len(scope), rank, -shared, index > place, abs(index - place)), other))
    for _, other in sorted(options, key=lambda option: option[0]):
        if time_rank(other) is None:
            if ramps(table, other):
                return other
        elif other.leaf != "T" or _rises(table, other, rows):
            return other
    return None


def _rank(channel: Channel) -> float | None:
    """As `time_rank`, with the channels that are time only if their values agree."""
    if (rank := time_rank(channel)) is not None:
        return rank
    if channel.unit:
        return 0.5 if seconds_per(channel.unit) else None
    holder = re.sub(r"/\d+$", "", channel.holder).rpartition("/")[2]
    if any(map(mentions_time, (channel.leaf, channel.alias, holder))):
        return 0.5 if spelled_unit(channel.leaf) else 2
    return 2 if holder in ("x", "X") or squeeze(channel.leaf) == "xaxis" else None


def _rises(table: Table, channel: Channel, rows: range) -> bool:
    """Whether ``T`` is time, and not torque or temperature."""
    return len(rows) > 1 and bool((np.diff(table.values(channel, rows)) > 0).mean() > 0.9)
