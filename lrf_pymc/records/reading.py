"""`read`: choose channels and rows from a source, scale them, and keep gaps as gaps."""

import operator
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from lrf_pymc.errors import LrfError
from lrf_pymc.records import aligning, gaps, limits, pairing
from lrf_pymc.records.clocks import is_axis, time_rank
from lrf_pymc.records.messages import listing, quote
from lrf_pymc.records.record import Record
from lrf_pymc.records.sources import Source, open_table
from lrf_pymc.records.table import Channel, Choice, Entries, Entry, Key, Keys, Table

STANDARD_GRAVITY = 9.80665


class Reading(NamedTuple):
    """A record, and where in it the source's `rows` are: all of it, unless some were dropped."""

    record: Record
    rows: np.ndarray | slice


def read(
    source: Source,
    *,
    input: Keys = None,
    output: Keys = None,
    fs: float | None = None,
    time: Key | None = None,
    sensor: str | Sequence[str] = "displacement",
    rows: slice | str | None = None,
    scale: Entries[float | str] = None,
    units: Entries[str] = None,
    default_fs: float | None = None,
    time_unit: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    input_file: "Source | None" = None,
) -> Record:
    """Read a `source` as a `Record`: a file, DataFrame, xarray Dataset, mapping or array.

    Parameters
    ----------
    input, output
        A name, a column number from 0, several of those, or None for no such channel.
    fs, time, time_unit
        The rate in Hz, the time column, and its unit. An obvious time column or a stored rate
        is used unasked, and must agree with `fs`; ``time="none"`` ignores both.
    sensor
        What the outputs measure, once for all or once for each.
    rows
        A slice of the data rows, or text such as ``"100:200"``.
    scale, units
        By channel: a factor (a number, ``"g"``, or the name of a number stored in the file),
        and the unit after scaling.
    default_fs
        The rate to use when neither the source nor `fs` gives one.
    decimal, encoding, sheet
        The decimal mark, code page and worksheet, where the file leaves them in doubt.
    input_file
        Another source, which holds the inputs. The two are aligned by their time axes, and
        `rows` counts those of `source`.
    """
    choice = Choice(input, output, fs, time, sensor, rows, scale, time_unit, units, default_fs)
    return assemble(open_table(source, decimal, encoding, sheet, input_file), choice).record


def assemble(table: Table, choice: Choice) -> Reading:
    """`read`, for a source that is already open."""
    inputs, outputs = (choose(table, getattr(choice, x), f"--{x}") for x in ("input", "output"))
    chosen = inputs + outputs
    _check_choice(table, chosen)
    span, notes = row_range(table, choice.rows, (outputs or inputs)[0].rows)
    factors = by_channel(table, chosen, choice.scale, "--scale")
    labels = {channel: channel.unit for channel in chosen}
    for channel, factor in factors.items():
        labels[channel] = "m/s^2" if factor == "g" else ""
    labels |= by_channel(table, chosen, choice.units, "units")

    def load(channel: Channel, rows: range) -> np.ndarray:
        home = table.home(channel)
        factor = scale_factor(table, channel, factors.get(channel, 1.0))
        with np.errstate(over="ignore", invalid="ignore"):
            values = home.values(channel, rows) * factor
        if channel in inputs:
            values = gaps.bridge_slower(channel, values, notes)
        _check_finite(home, channel, values, rows, channel in inputs)
        return values

    with np.errstate(all="ignore"):
        parts = pairing.parts(table, inputs, outputs, span, choice)
    for part in parts:
        notes += [*part.table.notes, *part.timing.notes]
        notes += [note for channel in part.channels for note in channel.notes]
    merged = aligning.merge(parts, inputs, load, notes)
    u, y = (
        np.column_stack([merged.columns[channel] for channel in group]) if group else None
        for group in (inputs, outputs)
    )
    names = [[channel.name for channel in group] for group in (inputs, outputs)]
    if table.partner:
        names[0] = [f"input:{name}" if name in names[1] else name for name in names[0]]
    units = [[labels[channel] for channel in group] for group in (inputs, outputs)]
    described = choice.sensor, names[0], names[1], units[0], units[1]
    fs, start, rows = merged.fs, merged.start, merged.rows
    del merged  # A long record would otherwise be in memory three times.
    return Reading(Record(u, y, fs, *described, start, list(dict.fromkeys(notes))), rows)


def parse_rows(text: str) -> slice:
    """``"A:B"`` as a slice. Either end may be left out or negative."""
    end = r"\s*(?:([-+]?[0-9][0-9_]{0,20})\s*)?"
    match = re.fullmatch(f"{end}:{end}", text)
    if not match:
        raise LrfError(f"Cannot read --rows {quote(text)}; give A:B, as in 100:5000, 100: or :-1.")
    return slice(*(int(part.replace("_", "")) if part else None for part in match.groups()))


def choose(table: Table, keys: Keys, flag: str) -> list[Channel]:
    """The channels that an option names. A file of inputs with one signal needs no name."""
    if keys is None and flag == "--input" and (source := table.partner):
        signals = [channel for channel in source.channels if not is_axis(source, channel)]
        if len(signals) != 1:
            raise LrfError(f"Name the input in {source.label} with --input: {source.contents()}.")
        return signals
    if keys is None:
        return []
    channels = []
    for key in keys if isinstance(keys, Iterable) and not isinstance(keys, str) else [keys]:
        channel = table.find(key, flag)
        named = isinstance(key, str) and not key.strip().isdigit()
        if channel.stamps or (time_rank(channel) is not None and not named):
            raise LrfError(
                f"{flag} {quote(key)} is the time column {quote(channel.name)}; choose a signal "
                "(column numbers start at 0)."
            )
        channels.append(channel)
    return channels


def _check_choice(table: Table, chosen: list[Channel]) -> None:
    if not chosen:
        raise LrfError(f"No channel was chosen; give --input and --output from {table.contents()}.")
    for channel in chosen:
        if channel.fault:
            raise LrfError(channel.fault)
        if chosen.count(channel) > 1:
            raise LrfError(
                f"{quote(channel.name)} was chosen twice; give --input and --output "
                "different channels."
            )
        limits.check_shape(table.label, channel.rows, len(chosen))


def row_range(table: Table, rows: slice | str | None, count: int) -> tuple[range, list[str]]:
    """The rows that an option selects from `count`, and a note if it asks for more."""
    part = slice(None) if rows is None else parse_rows(rows) if isinstance(rows, str) else rows
    try:
        span = range(count)[slice(part.start, part.stop, part.step)]
    except (AttributeError, TypeError, ValueError):
        raise LrfError(f"Cannot read rows={quote(rows)}; give a slice or 'A:B'.") from None
    if span.step != 1:
        raise LrfError("Skipping rows would alias the signals; give rows without a step.")
    shown = ":".join("" if end is None else str(end) for end in (part.start, part.stop))
    if not span:
        raise LrfError(f"--rows {shown} selects none of the {count} rows; choose within 0:{count}.")
    if part.stop is not None and operator.index(part.stop) > count:
        return span, [f"--rows {shown} runs past the end: {table.label} has {count} rows."]
    return span, []


def by_channel(
    table: Table, chosen: list[Channel], entries: Entries[Entry], flag: str
) -> dict[Channel, Entry]:
    """An option's entries by channel, each of which must have been chosen."""
    if not isinstance(entries, Mapping | None):
        raise LrfError(f"{flag} is {quote(entries)}; give a mapping from channel to value.")
    found: dict[Channel, Entry] = {}
    for key, value in (entries or {}).items():
        channel = table.find(key, flag)
        if channel not in chosen or channel in found:
            raise LrfError(
                f"{flag} names {quote(channel.name)}"
                + (" twice" if channel in found else ", which is neither an input nor an output")
                + f"; give it once for any of {listing([c.name for c in chosen])}."
            )
        found[channel] = value
    return found


def scale_factor(table: Table, channel: Channel, given: float | str) -> float:
    """The number that an entry of `scale` stands for."""
    table = table.home(channel)
    try:
        factor = STANDARD_GRAVITY if given == "g" else float(given)
    except (TypeError, ValueError, OverflowError):
        factor = table.scalar(str(given).strip(), channel) or np.nan
    if not np.isfinite(factor) or factor == 0:
        stored = f", or one of {listing(list(table.scalars))}" if table.scalars else ""
        raise LrfError(
            f"Cannot scale {quote(channel.name)} by {quote(given)}; --scale takes a number "
            f"other than 0, or g{stored}."
        )
    return factor


def _check_finite(
    table: Table, channel: Channel, values: np.ndarray, span: range, is_input: bool
) -> None:
    # Instruments write 9.9e37 for an overload.
    bad = np.abs(values) > 1e37
    if is_input:
        bad |= np.isnan(values)
    if bad.any():
        row = int(bad.argmax())
        what = "missing (NaN)" if np.isnan(values[row]) else quote(values[row])
        raise LrfError(
            f"{'Input' if is_input else 'Output'} {quote(channel.name)} is {what} in "
            f"{table.where(span[row])}; repair that row or leave it out with --rows."
        )
