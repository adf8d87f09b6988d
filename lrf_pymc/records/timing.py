"""When a channel was sampled, from what the caller, the time column and the header say."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from lrf_pymc.errors import LrfError
from lrf_pymc.records import rates
from lrf_pymc.records.clocks import is_counter, time_rank
from lrf_pymc.records.grid import IGNORE_TIME, Grid, find_grid, round_rate, wandering
from lrf_pymc.records.messages import quote
from lrf_pymc.records.names import seconds_per, spelled_unit
from lrf_pymc.records.rates import AGREEMENT
from lrf_pymc.records.table import Channel, Choice, Table


class NoRateError(LrfError):
    """Nothing says how fast the data was sampled."""


@dataclasses.dataclass(frozen=True)
class Timing:
    """`index` is each row's place on the uniform grid, or None if no row was dropped.

    `start` counts from `origin`, where there is a date, and may be out by `slack`. If the clock
    wanders, `stamps` are the rows' times from `start`.
    """

    fs: float
    start: float
    index: np.ndarray | None = None
    column: Channel | None = None
    notes: tuple[str, ...] = ()
    origin: float | None = None
    slack: float = 0.0
    stamps: np.ndarray | None = None


def ignores_time(time: object) -> bool:
    """Whether the value of `time` tells to ignore all that the source says of time."""
    return str(time).lower() == "none" and time is not None


def find_timing(
    table: Table,
    channel: Channel,
    column: Channel | None,
    rows: range,
    choice: Choice,
    chosen: Sequence[Channel],
) -> Timing:
    """When these rows of a channel were sampled, given its time `column` if it has one."""
    fs, default_fs = choice.fs, choice.default_fs
    if ignores_time(choice.time):
        if not (rate := fs or default_fs):
            raise NoRateError("--time none leaves no sampling rate; give it in Hz with --fs.")
        return Timing(rate, rows.start / rate)
    timed = column is not None and len(rows) > 1
    stated = None if choice.time is not None else rates.stated(table, channel, rows, fs, timed)
    notes: tuple[str, ...] = ()
    if column is not None and timed:
        # A column is more exact than a rounded step, and surer than a vague name.
        binding = stated and stated.firm and not stated.rounding and not channel.clock
        known = fs or (stated.fs if stated and binding else None)
        hint = default_fs if not stated else stated.fs
        try:
            timing = _from_column(table, column, rows, known, choice._replace(default_fs=hint))
        except NoRateError as error:
            raise NoRateError(f"{error}{rates.remark(channel)}") from None
        except LrfError as error:
            if not known or choice.time is not None or channel.clock or time_rank(column) in (0, 1):
                raise
            notes = (f"{quote(column.name)} was not used as time. {error}",)
        else:
            origin = table.column(column).origin if column.stamps else channel.origin
            return dataclasses.replace(timing, origin=origin)
    rate = fs or default_fs
    if stated:
        near = rate and abs(rate / stated.fs - 1) <= stated.rounding
        rate = rate if fs or near else stated.fs
        notes += stated.notes + (() if fs or near else stated.doubts)
    if rate is None:
        raise NoRateError(
            f"{table.label} gives no sampling rate; give it in Hz with --fs, "
            f"or name a time column with --time.{rates.remark(channel)}"
        )
    start = (stated.start if stated else 0.0) + rows.start / rate
    return Timing(rate, start, _counted(table, channel, chosen, rows), None, notes, channel.origin)


def _counted(
    table: Table, near: Channel, chosen: Sequence[Channel], rows: range
) -> np.ndarray | None:
    """The rows' places by a sample counter, if there is one and it skips."""
    for channel in table.channels:
        beside = (channel.rows, channel.group) == (near.rows, near.group)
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
    unit = "s" if column.stamps else choice.time_unit or column.unit or spelled_unit(column.leaf)
    size = seconds_per(unit)
    sizes = [size] if size else [1.0, 1e-3, 1e-6, 1e-9, 86400.0]
    hint = known or default_fs

    def matching(step: float, tolerance: float = AGREEMENT) -> float | None:
        return next((s for s in sizes if hint and abs(step * s * hint - 1) <= tolerance), None)

    grid = find_grid(
        t, column.name, lambda row: table.where(rows[row]), lambda step: bool(matching(step))
    )
    grid, notes = _jitter(t, grid, name)
    # A wandering clock is often a few percent off the rate that it was set to.
    matched = matching(grid.step, 0.05 if grid.wanders else max(AGREEMENT, 2 * grid.tolerance))
    if hint and not (size or matched) and grid.step == 1:
        matched = 1 / hint  # It counts samples.
    # An oscilloscope states the rate of its converter, and may save only some of the samples.
    if known and size and not (matched or choice.fs) and grid.step * size * known > 1.5:
        notes += (
            f"{table.label} states {known:.8g} Hz, but its time column {name} is slower, and was "
            "used. If samples were left out unfiltered, the signals may be aliased.",
        )
        known = None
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
    stamps = (t - t[0]) * size if grid.wanders else None
    if grid.wanders:
        notes += (
            f"The rate of time {name} wanders, so the samples were put on a uniform grid of "
            f"{rate:.6g} Hz. Each output sample moved to the nearest row, along a spline through "
            "its neighbours; a row with no sample near it is missing. If only the stamps are "
            f"uneven, use {IGNORE_TIME}.",
        )
    slack = grid.scatter * size
    return Timing(rate, float(t[0] * size), grid.index, column, notes, None, slack, stamps)


def _jitter(t: np.ndarray, grid: Grid, name: str) -> tuple[Grid, tuple[str, ...]]:
    """If stamps stray by more than their rounding: a wandering grid, or else a note."""
    if grid.wanders or grid.scatter < 0.25 * grid.step:
        return grid, ()
    # Rounded stamps differ by one of very few amounts. The last are the most coarsely rounded.
    steps = np.rint(np.diff(t[-200:]) / grid.step * 50)
    kinds = np.unique(steps)
    if steps.min() == 0 or (1 < len(kinds) <= 6 and np.diff(kinds).max() > 2):
        return grid, ()
    if (slow := wandering(t)) and slow.scatter < grid.scatter / 2:
        return slow, ()
    return grid, (
        f"Time {name} strays from a uniform grid by up to {grid.scatter / grid.step:.2f} of a "
        "step; the samples were taken as uniform.",
    )
