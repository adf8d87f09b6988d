"""A first look at a file: what it holds, what is wrong with it, and how to fit it."""

import dataclasses
import os
import re
import shlex
from collections.abc import Mapping, Sequence

import numpy as np

from lrf_pymc.errors import LrfError
from lrf_pymc.records.health import Problem, problems
from lrf_pymc.records.messages import printable, shorten
from lrf_pymc.records.names import fold, split_time
from lrf_pymc.records.reading import assemble, choose, row_range
from lrf_pymc.records.sources import Source, open_table
from lrf_pymc.records.table import Channel, Choice, Entries, Key, Keys, Table
from lrf_pymc.records.timing import NoRateError, is_counter, time_rank

# Each pairs a pattern for the name with one for the unit.
_FORCE = (r"force|kraft|load|input|excit|drive|^[uf]\d?$", r"[km]?n|newtons?|lbf")
_SENSORS = {
    "acceleration": (r"acc|beschl|^a[xyz\d]?$", r"g|[mc]?m ?(?:/s\^?2|/s/s|s\^?-2)"),
    "velocity": (r"vel|speed|geschw|^v$", r"[mcμ]?m/s"),
    "displacement": (r"disp|pos|weg|^[xz]\d?$", r"[mcμu]?m"),
}
_RESPONSE = (r"output|resp|^y\d?$", r"(?!)")
_MOST_LISTED = 200


@dataclasses.dataclass(frozen=True)
class ChannelSummary:
    """One channel. `detail` gives its range, or why it holds no numbers."""

    number: int
    name: str
    unit: str
    rows: int
    detail: str


@dataclasses.dataclass(frozen=True)
class Inspection:
    """What `inspect` found. The rate, rows and problems are those of the channels in `command`."""

    source: str
    channels: tuple[ChannelSummary, ...]
    scalars: Mapping[str, float]
    fs: float | None
    rows: int
    problems: tuple[Problem, ...]
    command: str

    def __str__(self) -> str:
        rate = "rate unknown"
        if self.fs:
            rate = f"{self.fs:.8g} Hz, {self.rows / self.fs:.6g} s"
        grid = [("#", "channel", "unit", "rows", "values")] + [
            (str(c.number), shorten(c.name), shorten(c.unit, 20), str(c.rows), c.detail)
            for c in self.channels[:_MOST_LISTED]
        ]
        widths = [max(map(len, column)) for column in zip(*grid, strict=True)]
        lines = [f"{self.source}: {self.rows} rows, {rate}", ""]
        lines += ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in grid]
        if len(self.channels) > _MOST_LISTED:
            lines.append(f"  and {len(self.channels) - _MOST_LISTED} more")
        if self.scalars:
            stored = [f"{shorten(k)} = {v:.8g}" for k, v in list(self.scalars.items())[:12]]
            lines += ["", "Stored numbers: " + ", ".join(stored)]
        lines += ["", "Problems:" if self.problems else "No problems found."]
        lines += [f"  {'!' if p.serious else '-'} {p.kind}: {p.message}" for p in self.problems]
        lines += ["", "Check the channels and the sensor, then start from:", f"  {self.command}"]
        return "\n".join(map(printable, lines))


def inspect(
    source: Source,
    *,
    input: Keys = None,
    output: Keys = None,
    fs: float | None = None,
    time: Key | None = None,
    sensor: str | Sequence[str] | None = None,
    rows: slice | str | None = None,
    scale: Entries[float | str] = None,
    time_unit: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
) -> Inspection:
    """Describe a source, with the options of `read`. Channels that are not given are guessed.

    What would stop `read` after the file is open is listed as a problem, not raised.
    """
    table = open_table(source, decimal, encoding, sheet)
    clock = None if time is None or str(time).lower() == "none" else table.find(time, "--time")
    summaries, signals = [], []
    for number, channel in enumerate(table.channels):
        detail, moves, ramp = "", False, False
        if number < _MOST_LISTED:
            detail, moves, ramp = _describe(table, channel, rows)
        unit = channel.unit or (split_time(channel.leaf)[1] if _is_time(channel) else "")
        summaries.append(ChannelSummary(number, channel.name, unit, channel.rows, detail))
        if ramp and number == 0 and not (channel.heading or time is not None or fs):
            time, clock = 0, channel  # Without names, a first column that only rises is time.
        if moves and not (_is_time(channel) or is_counter(channel) or channel is clock):
            signals.append(channel)

    inputs, outputs = choose(table, input, "--input"), choose(table, output, "--output")
    if not outputs:
        inputs, outputs = _guess([c for c in signals if c not in inputs], inputs)
    if not outputs:
        raise LrfError(f"{table.label} has no signal that varies; it holds {table.contents()}.")
    sensors = [sensor] if isinstance(sensor, str) else list(sensor or map(_sensor, outputs))
    factors = scale or {table.key(c): "g" for c in inputs + outputs if fold(c.unit) == "g"}
    keys = [[table.key(channel) for channel in group] for group in (inputs, outputs)]
    choice = Choice(keys[0], keys[1], fs, time, sensors, rows, factors, time_unit)

    found, rate, needs_rate = [], None, False
    if input is None and inputs and not _looks(inputs[0], _FORCE):
        doubt = "No name or unit says which channel is the input, so the choice below is by order."
        found.append(Problem("channels", doubt))
    try:
        try:
            record = assemble(table, choice).record
            rate = record.fs
        except NoRateError as error:
            found.append(Problem("rate", str(error), True))
            record, needs_rate = assemble(table, choice._replace(time="none", fs=1.0)).record, True
        found += [Problem("reading", note) for note in record.notes]
        # Frequencies mean nothing at a made-up rate.
        found += [p for p in problems(record) if rate or " Hz" not in p.message]
        record.check_fit()
    except LrfError as error:
        found.append(Problem("reading", str(error), True))

    if isinstance(rows, slice):
        rows = ":".join("" if end is None else str(end) for end in (rows.start, rows.stop))
    options = [
        *(("input", key) for key in keys[0]),
        *(("output", key) for key in keys[1]),
        *(("sensor", kind) for kind in sensors),
        *(("scale", f"{key}={factor}") for key, factor in factors.items()),
    ]
    once = {"fs": "HZ" if needs_rate else fs, "time": time, "time-unit": time_unit, "rows": rows}
    once |= {"decimal": decimal, "encoding": encoding, "sheet": sheet, "out": "run"}
    worst_first = tuple(sorted(found, key=lambda problem: not problem.serious))
    contents = table.label, tuple(summaries), dict(table.scalars), rate, outputs[0].rows
    return Inspection(*contents, worst_first, _command(source, [*options, *once.items()]))


def _is_time(channel: Channel) -> bool:
    return time_rank(channel) is not None


def _describe(table: Table, channel: Channel, rows: slice | str | None) -> tuple[str, bool, bool]:
    """A channel's range, whether it is a signal that varies, and whether it only rises."""
    try:
        span = row_range(table, rows, channel.rows)[0]
        column = table.column(channel)
    except LrfError as error:
        return shorten(str(error), 80), False, False
    values = column.values[span.start : span.stop]
    text = 0 if column.bad is None else int(column.bad[span.start : span.stop].sum())
    seen = values[~np.isnan(values)]
    if not len(seen):
        return "text" if text else "empty", False, False
    low, high = seen.min(), seen.max()
    parts = [f"{low:.6g} to {high:.6g}" if low < high else f"constant at {low:.6g}"]
    if channel.stamps:
        parts = [f"time stamps over {high - low:.6g} s"]
    parts += [f"{n} missing"] if (n := len(values) - len(seen) - text) else []
    parts += [f"{text} text"] if text else []
    return ", ".join(parts), bool(low < high), bool(low < high and np.all(seen[1:] >= seen[:-1]))


def _looks(channel: Channel, patterns: tuple[str, str]) -> int:
    """2 if the unit fits, plus 1 if the name does."""
    name, unit = patterns
    named = bool(re.search(name, fold(channel.leaf)))
    return 2 * bool(re.fullmatch(unit, fold(channel.unit))) + named


def _sensor(channel: Channel) -> str:
    return max(reversed(_SENSORS), key=lambda kind: _looks(channel, _SENSORS[kind]))


def _guess(signals: list[Channel], inputs: list[Channel]) -> tuple[list[Channel], list[Channel]]:
    """An input and an output, by unit and name, and failing that in the file's order."""
    if not signals:
        return inputs, []

    def response(channel: Channel) -> int:
        return max(_looks(channel, patterns) for patterns in (*_SENSORS.values(), _RESPONSE))

    if len({channel.name.rstrip("0123456789") for channel in signals}) == 1:
        # ch1 before ch2, in whatever order they were saved.
        signals = sorted(signals, key=lambda channel: (len(channel.name), channel.name))
    anchor = inputs[0] if inputs else max(signals, key=lambda c: (c.rows > 32, _looks(c, _FORCE)))
    peers = [c for c in signals if c.rows == anchor.rows]
    near = [c for c in peers if c.group == anchor.group and c is not anchor]
    peers = [c for c in peers if c.group == anchor.group] if near else peers or signals
    if not inputs and len(peers) > 1:
        best = max(peers, key=lambda channel: _looks(channel, _FORCE) - response(channel))
        # Only responses: a free decay seen by several sensors.
        inputs = [best] if _looks(best, _FORCE) >= response(best) else []
    return inputs, [max((c for c in peers if c not in inputs), key=response)]


def _command(source: Source, options: Sequence[tuple[str, object]]) -> str:
    path = os.fsdecode(source) if isinstance(source, str | os.PathLike) else "DATA"
    words = ["lrf", "fit", os.path.join(".", path) if path.startswith("-") else path]
    for flag, value in options:
        if value is not None:
            words += [f"--{flag}={value}"] if str(value)[:1] == "-" else [f"--{flag}", str(value)]
    return shlex.join(words)
