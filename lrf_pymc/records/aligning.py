"""Channels with their own time axes, put on one grid without adding an output sample."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lrf_pymc.errors import LrfError
from lrf_pymc.records import gaps, limits
from lrf_pymc.records.grid import IGNORE_TIME, smoothed
from lrf_pymc.records.messages import quote
from lrf_pymc.records.pairing import Part
from lrf_pymc.records.table import Channel

Load = Callable[[Channel, range], np.ndarray]
# Samples this close to a row, in steps, are on it.
_NEAR = 0.01


class Merged(NamedTuple):
    """Channels on one grid, and the places there of the first part's rows."""

    columns: dict[Channel, np.ndarray]
    fs: float
    start: float
    rows: np.ndarray | slice


def merge(parts: list[Part], inputs: list[Channel], load: Load, notes: list[str]) -> Merged:
    """The grid is that of the fastest output, over the first part's rows that have inputs."""
    lead, timing = parts[0], parts[0].timing
    if len(parts) == 1 and timing.stamps is None:
        rows = slice(None) if timing.index is None else timing.index
        return Merged(_columns(lead, inputs, load, notes), timing.fs, timing.start, rows)

    sensed = [part for part in parts if not set(part.channels) <= set(inputs)] or [lead]
    base = max(sensed, key=lambda part: part.timing.fs).timing
    fs = base.fs

    def places(part: Part) -> np.ndarray:
        """The part's rows in steps of the grid."""
        own = part.timing
        steps = np.arange(len(part.rows)) if own.index is None else own.index
        at = steps * (fs / own.fs) if own.stamps is None else own.stamps * fs
        shift = (own.start - base.start) * fs
        known = abs(shift - round(shift)) > max(_NEAR, (own.slack + base.slack) * fs / 2)
        return np.asarray(at + (shift if known else round(shift)))

    own = places(lead)
    low, high = whole = round(own[0]), round(own[-1])
    for part in parts[1:]:
        at = places(part)
        if at[0] > high - 1 or at[-1] < low + 1:
            raise LrfError(
                f"{_times(part, at, fs)} and {_times(lead, own, fs)}, so they do not overlap; "
                f"check the files and --rows, or pair their rows by {IGNORE_TIME}."
            )
        if part.channels[0] in inputs:
            low, high = max(low, int(np.ceil(at[0] - _NEAR))), min(high, int(at[-1] + _NEAR))
        notes += _differences(lead, part, fs)
    if (low, high) != whole:
        notes.append(
            f"The inputs cover only {high - low + 1} of the {whole[1] - whole[0] + 1} rows, "
            "so the record was cut to those."
        )
    limits.check_shape(lead.table.label, high - low + 1, len(inputs) + len(sensed))

    grid, columns = np.arange(low, high + 1), {}
    for part in parts:
        at = places(part)
        # Flaws in rows that are not needed do not matter.
        first = max(int(np.searchsorted(at, low + _NEAR, "right")) - 1, 0)
        part = _cut(part, first, min(int(np.searchsorted(at, high - _NEAR)) + 1, len(at)))
        at, index = at[first : first + len(part.rows)], part.timing.index
        loaded = _columns(part, inputs, load, notes)
        if part.timing.stamps is not None and len(at) > 31:
            y = loaded[part.channels[0]][slice(None) if index is None else index]
            # Jitter may be in the sampling or only in its stamps. The signal tells which.
            at = min(smoothed(at, index), at, key=lambda times: _roughness(times, y))
        if index is not None:
            at = np.interp(np.arange(index[-1] + 1), index, at)
        for channel, x in loaded.items():
            ratio = part.timing.fs / fs
            columns[channel] = (
                _input(at, x, grid, ratio) if channel in inputs else _output(at, x, grid)
            )
    rows = np.unique(np.rint(own).astype(np.int64))
    return Merged(columns, fs, base.start + low / fs, rows[(rows >= low) & (rows <= high)] - low)


def _columns(
    part: Part, inputs: list[Channel], load: Load, notes: list[str]
) -> dict[Channel, np.ndarray]:
    """A part's values, with its dropped rows put back."""
    table, rows, index = part.table, part.rows, part.timing.index
    order = sorted(part.channels, key=lambda channel: channel not in inputs)
    values = [load(channel, rows) for channel in order]
    skipped = table.skipped[(table.skipped > rows.start) & (table.skipped < rows.stop)]
    if index is not None:
        driven = sum(channel in inputs for channel in order)
        data, note = gaps.reopen(table, np.column_stack(values), driven, index, rows)
        values = list(data.T)
        notes.append(note)
    elif part.timing.column is None and len(skipped):
        notes.append(
            f"Empty rows were skipped, first before {table.where(skipped[0])}; if they stand "
            "for lost samples, add a time column."
        )
    return dict(zip(order, values, strict=True))


def _cut(part: Part, first: int, stop: int) -> Part:
    index = part.timing.index
    if index is not None:
        index = index[first:stop] - index[first]
        index = index if index[-1] >= len(index) else None
    timing = dataclasses.replace(part.timing, index=index)
    return Part(part.table, part.channels, part.rows[first:stop], timing)


def _times(part: Part, at: np.ndarray, fs: float) -> str:
    start = part.timing.start
    end = start + (at[-1] - at[0]) / fs
    return f"{quote(part.channels[0].name)} runs from {start:.10g} to {end:.10g} s"


def _differences(lead: Part, part: Part, fs: float) -> list[str]:
    one, other = quote(part.channels[0].name), quote(lead.channels[0].name)
    if one == other:
        one, other = part.table.label, lead.table.label
    found, late = [], part.zero - lead.zero
    if abs(part.timing.fs / lead.timing.fs - 1) * len(lead.rows) > _NEAR:
        found.append(
            f"{one} is at {part.timing.fs:.8g} Hz and {other} at {lead.timing.fs:.8g} Hz, so "
            f"they were put on one grid of {fs:.8g} Hz. Inputs were resampled; an output is "
            "missing in the rows where it has no sample."
        )
    if abs(late) > max(_NEAR / fs, part.timing.slack + lead.timing.slack):
        found.append(
            f"The channels start at different times, {one} {abs(late):.6g} s "
            f"{'after' if late > 0 else 'before'} {other}, and were aligned by their time axes; "
            f"to pair their rows instead, use {IGNORE_TIME}."
        )
    return found


def _roughness(at: np.ndarray, y: np.ndarray) -> float:
    """The usual size of a signal's third derivative."""
    if np.diff(at).min() <= 0:
        return np.inf
    for order in (1, 2, 3):
        y = np.diff(y) / (at[order:] - at[:-order])
    return float(np.abs(np.nan_to_num(y)).mean())


def _spline(at: np.ndarray, x: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """`x` at these rows: as it was measured, if each has its sample."""
    nearest = np.searchsorted(at, rows - _NEAR).clip(max=len(at) - 1)
    if len(at) < 2 or np.all(np.abs(at[nearest] - rows) <= _NEAR):
        return x[nearest]
    from scipy.interpolate import CubicSpline

    return np.asarray(CubicSpline(at, x)(rows.clip(at[0] - 0.5, at[-1] + 0.5)))


def _input(at: np.ndarray, u: np.ndarray, grid: np.ndarray, ratio: float) -> np.ndarray:
    if ratio > 1.1:
        from scipy import signal

        # What the grid cannot hold would alias.
        half = min(round(16 * ratio), len(u) - 1)
        taps = signal.firwin(2 * half + 1, 1 / ratio, window=("kaiser", 7))
        u = signal.oaconvolve(np.pad(u, half, "reflect"), taps, "valid")
    return _spline(at, u, grid)


def _output(at: np.ndarray, y: np.ndarray, grid: np.ndarray) -> np.ndarray:
    seen = ~np.isnan(y)
    rows = np.unique(np.rint(at[seen]).astype(np.int64))
    rows = rows[(rows >= grid[0]) & (rows <= grid[-1])]
    placed = np.full(len(grid), np.nan)
    if len(rows):
        placed[rows - grid[0]] = _spline(at[seen], y[seen], rows)
    return placed
