"""`read`: choose channels and rows from a source, scale them, and keep gaps as gaps."""

import operator
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from lrf_pymc.errors import LrfError
from lrf_pymc.records import limits
from lrf_pymc.records.messages import listing, quote
from lrf_pymc.records.record import Record
from lrf_pymc.records.sources import Source, open_table
from lrf_pymc.records.table import Channel, Choice, Entries, Entry, Key, Keys, Table
from lrf_pymc.records.timing import find_timing, time_rank

STANDARD_GRAVITY = 9.80665
# A longer gap in the input is bridged only where a straight line is this close, in RMS.
SHORT_GAP = 10
BRIDGE_ERROR = 0.1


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
    """
    choice = Choice(input, output, fs, time, sensor, rows, scale, time_unit, units, default_fs)
    return assemble(open_table(source, decimal, encoding, sheet), choice).record


def assemble(table: Table, choice: Choice) -> Reading:
    """`read`, for a source that is already open."""
    inputs, outputs = (choose(table, getattr(choice, x), f"--{x}") for x in ("input", "output"))
    chosen = inputs + outputs
    _check_choice(table, chosen)
    span, notes = row_range(table, choice.rows, chosen[0].rows)
    factors = by_channel(table, chosen, choice.scale, "--scale")
    labels = {channel: channel.unit for channel in chosen}
    for channel, factor in factors.items():
        labels[channel] = "m/s^2" if factor == "g" else ""
    labels |= by_channel(table, chosen, choice.units, "units")

    data = np.empty((len(span), len(chosen)))
    for place, channel in enumerate(chosen):
        factor = scale_factor(table, channel, factors.get(channel, 1.0))
        with np.errstate(over="ignore", invalid="ignore"):
            data[:, place] = table.values(channel, span) * factor
        _check_finite(table, channel, data[:, place], span, place < len(inputs))
    with np.errstate(all="ignore"):
        timing = find_timing(table, chosen, span, choice)
    notes += [*table.notes, *timing.notes]
    skipped = table.skipped[(table.skipped > span.start) & (table.skipped < span.stop)]
    if timing.index is not None:
        data, note = _reopen_gaps(table, data, len(inputs), timing.index, span)
        notes.append(note)
    elif timing.column is None and len(skipped):
        notes.append(
            f"Empty rows were skipped, first before {table.where(skipped[0])}; if they stand "
            "for lost samples, add a time column."
        )
    u, y = np.split(data, [len(inputs)], axis=1)
    names = [[channel.name for channel in group] for group in (inputs, outputs)]
    units = [[labels[channel] for channel in group] for group in (inputs, outputs)]
    described = choice.sensor, names[0], names[1], units[0], units[1]
    record = Record(u, y, timing.fs, *described, timing.start, notes)
    return Reading(record, slice(None) if timing.index is None else timing.index)


def parse_rows(text: str) -> slice:
    """``"A:B"`` as a slice. Either end may be left out or negative."""
    end = r"\s*(?:([-+]?[0-9][0-9_]{0,20})\s*)?"
    match = re.fullmatch(f"{end}:{end}", text)
    if not match:
        raise LrfError(f"Cannot read --rows {quote(text)}; give A:B, as in 100:5000, 100: or :-1.")
    return slice(*(int(part.replace("_", "")) if part else None for part in match.groups()))


def choose(table: Table, keys: Keys, flag: str) -> list[Channel]:
    """The channels that an option names."""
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
        if chosen.count(channel) > 1:
            raise LrfError(
                f"{quote(channel.name)} was chosen twice; give --input and --output "
                "different channels."
            )
        if channel.rows != chosen[0].rows:
            raise LrfError(
                f"{quote(chosen[0].name)} has {chosen[0].rows} rows and {quote(channel.name)} has "
                f"{channel.rows}; choose channels that were recorded together, or give "
                "several records with --each."
            )
    limits.check_shape(table.label, chosen[0].rows, len(chosen))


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


def _reopen_gaps(
    table: Table, data: np.ndarray, inputs: int, index: np.ndarray, span: range
) -> tuple[np.ndarray, str]:
    """Put dropped rows back: missing in the outputs, and interpolated in the inputs."""
    lost = np.diff(index) - 1
    after = np.flatnonzero(lost) + 1
    longest, total = int(lost.max()), int(index[-1]) + 1
    edges = np.concatenate([[0], np.flatnonzero(lost > SHORT_GAP) + 1, [len(span)]])
    best = int(np.diff(edges).argmax())
    first, stop = edges[best : best + 2]
    too_sparse = total > 10 * len(span)
    if too_sparse or (longest > SHORT_GAP and not _smooth(data[first:stop, :inputs], longest)):
        raise LrfError(
            f"{longest} rows were dropped before {table.where(span[int(lost.argmax()) + 1])}, "
            f"too many to {'bridge' if too_sparse else 'interpolate the input across'}; keep one "
            f"stretch, such as --rows {span.start + first}:{span.start + stop}."
        )
    limits.check_shape(table.label, total, data.shape[1])
    full = np.full((total, data.shape[1]), np.nan)
    full[index] = data
    for place in range(inputs):
        full[:, place] = np.interp(np.arange(total), index, data[:, place])
    return full, (
        f"{total - len(span)} dropped row(s) in {len(after)} gap(s), first before "
        f"{table.where(span[after[0]])}, count as missing outputs"
        + ("; the input is interpolated linearly across them." if inputs else ".")
    )


def _smooth(u: np.ndarray, gap: int) -> bool:
    """Whether straight lines across gaps of this length would follow the inputs."""
    if len(u) < 4 * gap:
        return not u.shape[1]
    for half in (gap // 2 + 1, gap // 3 + 1):  # Two, as one could match a period.
        error = u[half:-half] - (u[: -2 * half] + u[2 * half :]) / 2
        if np.any(error.std(axis=0) > BRIDGE_ERROR * u.std(axis=0)):
            return False
    return True
