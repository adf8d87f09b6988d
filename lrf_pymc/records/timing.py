"""One sampling rate from what the caller, the time column and the file's header say."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from lrf_pymc.errors import LrfError
from lrf_pymc.records.grid import IGNORE_TIME, Grid, find_grid, round_rate
from lrf_pymc.records.messages import quote
from lrf_pymc.records.names import seconds_per, split_time, squeeze
from lrf_pymc.records.record import checked_rate
from lrf_pymc.records.table import Channel, Choice, Table

# Two statements of a rate agree within this, which forgives 610 for 610.35.
AGREEMENT = 1e-3
_COUNTERS = ("index", "sample", "samples", "sampleno", "samplenumber", "sampleindex", "scan")


class NoRateError(LrfError):
    """Nothing says how fast the data was sampled."""


@dataclasses.dataclass(frozen=True)
class Timing:
    """`index` is each row's place on the uniform grid, or None if no row was dropped."""

    fs: float
    start: float
    index: np.ndarray | None = None
    column: Channel | None = None
    notes: tuple[str, ...] = ()


def time_rank(channel: Channel) -> int | None:
    """How obviously a channel is time: 0 is best, None not at all."""
    if channel.stamps:
        return 1
    if channel.unit and not seconds_per(channel.unit):
        # T in °C is a temperature; but "Time (ticks)" is time in a unit to ask about.
        return split_time(channel.leaf)[0] if len(channel.leaf) > 1 else None
    return split_time(channel.leaf)[0]


def is_counter(channel: Channel) -> bool:
    """Whether a channel's name says that it numbers the samples."""
    return squeeze(channel.leaf) in _COUNTERS and not channel.stamps


def find_timing(table: Table, chosen: Sequence[Channel], rows: range, choice: Choice) -> Timing:
    """When the chosen channels were sampled."""
    fs, default_fs = (x if x is None else checked_rate(x) for x in (choice.fs, choice.default_fs))
    time, time_unit = choice.time, choice.time_unit
    if time_unit is not None and not seconds_per(time_unit):
        raise LrfError(
            f"Unknown time unit {quote(time_unit)}; --time-unit takes s, ms, us, ns or d."
        )
    if isinstance(time, str) and time.lower() == "none":
        rate = fs or default_fs
        if rate is None:
            raise NoRateError("--time none leaves no sampling rate; give it in Hz with --fs.")
        return Timing(rate, rows.start / rate)
    stated = None
    if time is None:
        stated, column = _stated(table, chosen, fs), _obvious(table, chosen, rows)
    else:
        column = table.find(time, "--time")
        if column in chosen or column.rows != chosen[0].rows:
            raise LrfError(
                f"{quote(column.name)} cannot be the time of {quote(chosen[0].name)}; give --time "
                "another column of the same length (column numbers start at 0)."
            )
    known = fs or stated
    if column is not None and len(rows) > 1:
        return _from_column(table, column, rows, known, choice._replace(default_fs=default_fs))
    rate = known or default_fs
    if rate is None:
        raise NoRateError(
            f"{table.label} gives no sampling rate; give it in Hz with --fs, "
            "or name a time column with --time."
        )
    return Timing(rate, chosen[0].start + rows.start / rate, _counted(table, chosen, rows))


def _stated(table: Table, chosen: Sequence[Channel], fs: float | None) -> float | None:
    rates = [rate for channel in chosen for rate in table.rates(channel)]
    if not rates:
        return None
    if max(rates) > min(rates) * (1 + AGREEMENT):
        raise LrfError(
            f"{table.label} states both {min(rates):.8g} Hz and {max(rates):.8g} Hz for these "
            f"channels; choose channels of one rate, or overrule it by {IGNORE_TIME}."
        )
    if fs and abs(fs / rates[0] - 1) > AGREEMENT:
        raise LrfError(
            f"--fs {fs:.8g} contradicts the rate of {rates[0]:.8g} Hz stored in {table.label}; "
            "drop --fs, or overrule the file by adding --time none."
        )
    if np.ptp([channel.start for channel in chosen]) * rates[0] > 0.5:
        raise LrfError(
            f"These channels of {table.label} start at different times; align them, "
            f"or overrule the file by {IGNORE_TIME}."
        )
    return rates[0]


def _obvious(table: Table, chosen: Sequence[Channel], rows: range) -> Channel | None:
    """The time column of the chosen channels: the nearest on the left, where there are several."""
    found: list[Channel] = []
    for channel in chosen:
        place = table.channels.index(channel)
        options = [
            ((-len(other.group), rank, index > place, abs(index - place)), other)
            for index, other in enumerate(table.channels)
            if other.rows == channel.rows
            and (not other.group or f"{channel.group}/".startswith(f"{other.group}/"))
            and other not in chosen
            and (rank := time_rank(other)) is not None
            and (other.leaf != "T" or _rises(table, other, rows))
        ]
        if options and (best := min(options, key=lambda option: option[0])[1]) not in found:
            found.append(best)
    for other in found[1:]:
        first, second = table.values(found[0], rows), table.values(other, rows)
        if np.abs(first - second).max() > 0.5 * np.ptp(first) / len(rows):
            raise LrfError(
                f"These channels of {table.label} have different time columns; "
                "resample them together, or choose one with --time."
            )
    return found[0] if found else None


def _rises(table: Table, channel: Channel, rows: range) -> bool:
    """Whether ``T`` is time, and not torque or temperature."""
    return len(rows) > 1 and bool((np.diff(table.values(channel, rows)) > 0).mean() > 0.9)


def _counted(table: Table, chosen: Sequence[Channel], rows: range) -> np.ndarray | None:
    """The rows' places by a sample counter, if there is one and it skips."""
    for channel in table.channels:
        beside = (channel.rows, channel.group) == (chosen[0].rows, chosen[0].group)
        if beside and is_counter(channel) and channel not in chosen and len(rows) > 2:
            try:
                counts = table.values(channel, rows)
            except LrfError:
                continue  # A "sample" column may name the specimen.
            steps = np.diff(counts)
            whole = np.all((steps >= 1) & (steps < 1e9) & (steps == np.rint(steps)))
            if whole and np.median(steps) == 1 < steps.max():
                return (counts - counts[0]).astype(np.int64)
    return None


def _from_column(
    table: Table, column: Channel, rows: range, known: float | None, choice: Choice
) -> Timing:
    source = "--fs" if choice.fs else "the rate stored in the file"
    t = table.values(column, rows)
    name, default_fs = quote(column.name), choice.default_fs
    if not (usable := np.abs(t) < 1e30).all():
        row = int(usable.argmin())
        raise LrfError(
            f"Time {name} is {quote(t[row])} in {table.where(rows[row])}; "
            "repair that row or leave it out with --rows."
        )
    unit = "s" if column.stamps else choice.time_unit or column.unit or split_time(column.leaf)[1]
    size = seconds_per(unit)
    sizes = [size] if size else [1.0, 1e-3, 1e-6, 1e-9, 86400.0]
    hint = known or default_fs

    def matching(step: float, tolerance: float = AGREEMENT) -> float | None:
        return next((s for s in sizes if hint and abs(step * s * hint - 1) <= tolerance), None)

    grid = find_grid(
        t, column.name, lambda row: table.where(rows[row]), lambda step: bool(matching(step))
    )
    notes = _jitter(t, grid, name)
    matched = matching(grid.step, max(AGREEMENT, 2 * grid.tolerance))
    if hint and not (size or matched) and grid.step == 1:
        matched = 1 / hint  # It counts samples.
    if known and not matched:
        raise LrfError(
            f"{source} ({known:.8g} Hz) contradicts the time column {name}, which gives "
            f"{1 / (grid.step * sizes[0]):.8g} Hz; "
            + ("drop --fs" if source == "--fs" else "choose the column with --time")
            + f", check --time-unit, or ignore the column by {IGNORE_TIME}."
        )
    if not (size or matched):
        # Spreadsheets count days from 1900, MATLAB from year 0.
        days = (3e4 < t[0] < 7e4 or 7e5 < t[0] < 8e5) and grid.step < 2e-5
        if grid.step > 0.999 or days or unit:
            raise NoRateError(
                f"Time {name} steps by {grid.step:.6g} in a unit that is not known; give "
                "--time-unit s, ms, us, ns or d, or the rate with --fs."
            )
        if grid.step > 0.15:
            notes += (
                f"Time {name} has no unit and was read as seconds, giving {1 / grid.step:.6g} Hz; "
                "if it is in milliseconds, give --time-unit ms.",
            )
    size = matched or sizes[0]
    if known:
        rate = known
    elif default_fs and abs(grid.step * size * default_fs - 1) <= grid.tolerance:
        rate = default_fs
    else:
        rate = round_rate(grid.step * size, grid.tolerance / 10)
    return Timing(rate, float(t[0] * size), grid.index, column, notes)


def _jitter(t: np.ndarray, grid: Grid, name: str) -> tuple[str, ...]:
    """A note if the stamps scatter by more than their rounding explains."""
    if grid.scatter < 0.25 * grid.step:
        return ()
    # Rounded stamps differ by one of very few amounts. The last are the most coarsely rounded.
    steps = np.rint(np.diff(t[-200:]) / grid.step * 50)
    if 1 < len(np.unique(steps)) <= 6:
        return ()
    return (
        f"Time {name} strays from a uniform grid by up to {grid.scatter / grid.step:.2f} of a "
        "step; the samples were taken as uniform.",
    )
