"""A first look at a file: what it holds, what is wrong with it, and how to fit it."""

import dataclasses
import os
import shlex
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from lrf_pymc.errors import LrfError
from lrf_pymc.records import pairing, proposing
from lrf_pymc.records.clocks import time_rank
from lrf_pymc.records.health import Problem, problems
from lrf_pymc.records.messages import printable, quote, shorten
from lrf_pymc.records.names import split_time
from lrf_pymc.records.proposing import MOST_SEEN, Proposal
from lrf_pymc.records.reading import assemble, choose, row_range
from lrf_pymc.records.sources import Source, open_table
from lrf_pymc.records.table import Channel, Choice, Entries, Formula, Key, Keys, Table
from lrf_pymc.records.timing import NoRateError, ignores_time


class Trace(NamedTuple):
    """All rows of a channel, to draw. `used` are the rows that the proposed fit would take."""

    name: str
    unit: str
    role: str
    values: np.ndarray
    fs: float | None
    used: list[range]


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
    """What `inspect` found. The rate, rows and problems are those of the channels in `command`.

    `command` is empty if the source is no time record. `hint` is a remark on the channels, such as
    what could not be read, and `traces()` gives the signals.
    """

    source: str
    channels: tuple[ChannelSummary, ...]
    scalars: Mapping[str, float]
    fs: float | None
    rows: int
    problems: tuple[Problem, ...]
    command: str
    hint: str = ""
    traces: Callable[[], Iterator[Trace]] = dataclasses.field(
        default=lambda: iter(()), repr=False, compare=False
    )

    def __str__(self) -> str:
        rate = "rate unknown"
        if self.fs:
            rate = f"{self.fs:.8g} Hz, {self.rows / self.fs:.6g} s"
        grid = [("#", "channel", "unit", "rows", "values")] + [
            (str(c.number), shorten(c.name), shorten(c.unit, 20), str(c.rows), c.detail)
            for c in self.channels[:MOST_SEEN]
        ]
        widths = [max(map(len, column)) for column in zip(*grid, strict=True)]
        lines = [f"{self.source}: {self.rows} rows, {rate}", ""]
        lines += ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in grid]
        if len(self.channels) > MOST_SEEN:
            lines.append(f"  and {len(self.channels) - MOST_SEEN} more")
        lines += [f" {self.hint}"] * bool(self.hint)
        if self.scalars:
            stored = [f"{shorten(k)} = {v:.8g}" for k, v in list(self.scalars.items())[:12]]
            lines += ["", "Stored numbers: " + ", ".join(stored)]
        lines += ["", "Problems:" if self.problems else "No problems found."]
        lines += [f"  {'!' if p.serious else '-'} {p.kind}: {p.message}" for p in self.problems]
        if self.command:
            lines += [
                "",
                "Check the channels and the sensor, then start from:",
                f"  {self.command}",
            ]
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
    input_file: "Source | None" = None,
) -> Inspection:
    """Describe a source, with the options of `read`. Channels that are not given are guessed.

    What would stop `read` after the file is open is listed as a problem, not raised.
    """
    opened = partial(open_table, decimal=decimal, encoding=encoding, sheet=sheet)
    table = listed = opened(source, input_file=input_file)
    if isinstance(rows, slice):
        row_range(table, rows, max(channel.rows for channel in table.channels))
        rows = ":".join("" if end is None else str(end) for end in (rows.start, rows.stop))
    choice = Choice(input, output, fs, time, rows=rows, scale=scale, time_unit=time_unit)
    if time is not None and not ignores_time(time):
        table.find(time, "--time")
    summaries = tuple(_summary(table, number, rows) for number in range(len(table.channels)))
    contents = table.label, summaries, dict(table.scalars)
    if output is None and fs is None and time is None and (axis := proposing.frequency_axis(table)):
        message = (
            f"The rows run along the frequency {quote(axis.name)}, so this is a spectrum or a "
            "response curve; a fit needs the time histories."
        )
        return Inspection(*contents, None, axis.rows, (Problem("reading", message, True),), "")

    doubts = []
    if input_file is input is output is None and (pair := _pair(table, source, choice, opened)):
        (source, table), (input_file, table.partner) = pair
        other = table.partner if table is listed else table
        doubts.append(
            f"This file has one signal, and {other.label} beside it seems to hold the "
            f"{'input' if table is listed else 'response'}, so the two are proposed together."
        )
    sensors = [sensor] if isinstance(sensor, str) else list(sensor or ())
    with np.errstate(all="ignore"):
        proposal = proposing.propose(table, choice, sensors)
    first = proposal.first()
    found, rate, needs_rate = _problems(table, first)
    found += [Problem("channels", doubt) for doubt in doubts + proposal.doubts]

    once = {
        "input-file": None if input_file is None else _path(input_file),
        "fs": "HZ" if needs_rate else fs,
    }
    once |= {"decimal": decimal, "encoding": encoding, "sheet": sheet}
    count = choose(table, first.output, "--output")[0].rows
    worst_first = tuple(sorted(found, key=lambda problem: not problem.serious))
    traces = partial(_traces, table, proposal)
    command = _command(source, proposal, once)
    return Inspection(*contents, rate, count, worst_first, command, listed.hint, traces)


def _pair(
    table: Table, source: Source, choice: Choice, opened: Callable[[Path], Table]
) -> list[tuple[Path, Table]]:
    """The file of the response and that of the input, if this is one and the other is beside it."""
    if not isinstance(source, str | os.PathLike):
        return []
    near = proposing.companions(path := Path(os.path.expanduser(source)))
    if near and len(own := proposing.signals(table, choice._replace(rows=None))) == 1:
        for beside in near:
            with suppress(LrfError), np.errstate(all="ignore"):
                other = opened(beside)
                if len(theirs := proposing.signals(other, Choice())) == 1:
                    if proposing.drives(theirs[0], own[0]):
                        return [(path, table), (beside, other)]
                    if proposing.drives(own[0], theirs[0]):
                        return [(beside, other), (path, table)]
    return []


def _problems(table: Table, choice: Choice) -> tuple[list[Problem], float | None, bool]:
    """What is wrong with a record, its rate, and whether that has to be given."""
    found, rate, needs_rate = [], None, False
    try:
        try:
            record = assemble(table, choice).record
            rate = record.fs
        except NoRateError as error:
            found.append(Problem("rate", str(error), True))
            needs_rate = True
            record = assemble(table, choice._replace(time="none", fs=1.0)).record
        found += [Problem("reading", note) for note in record.notes]
        # Frequencies mean nothing at a made-up rate.
        found += [p for p in problems(record) if rate or " Hz" not in p.message]
        record.check_fit()
    except LrfError as error:
        found.append(Problem("reading", str(error), True))
    return found, rate, needs_rate


def _traces(table: Table, proposal: Proposal) -> Iterator[Trace]:
    """The proposed channels, then the other signals."""
    choice = proposal.first()
    roles = {c: x for x in ("input", "output") for c in choose(table, getattr(choice, x), f"--{x}")}
    texts = proposal.each if proposal.choice.rows == "{}" else [choice.rows]
    others = (each.channel for each in proposing.signals(table, Choice(time=choice.time)))
    for channel in dict.fromkeys([*roles, *others]):
        home, fs = table.home(channel), None
        used = [
            row_range(home, x, channel.rows)[0]
            for x in texts
            if x and roles.get(channel) == "output"
        ]
        for time in dict.fromkeys([choice.time, None]) if channel in roles else [None, choice.time]:
            with suppress(LrfError), np.errstate(all="ignore"):
                span = used[0] if used else range(channel.rows)
                fs = (
                    fs
                    or pairing.parts(home, [], [channel], span, choice._replace(time=time))[
                        0
                    ].timing.fs
                )
        name = f"{channel.name} ({channel.alias})" if channel.alias else channel.name
        yield Trace(
            name, channel.unit, roles.get(channel, ""), home.column(channel).values, fs, used
        )


def _summary(table: Table, number: int, rows: str | None) -> ChannelSummary:
    channel = table.channels[number]
    detail = _describe(table, channel, rows) if number < MOST_SEEN else ""
    known = ", ".join(filter(None, [channel.alias and quote(channel.alias), channel.quantity]))
    unit = channel.unit or ("" if time_rank(channel) is None else split_time(channel.leaf)[1])
    detail += f" ({known})" * bool(known)
    return ChannelSummary(number, channel.name, unit, channel.rows, detail)


def _describe(table: Table, channel: Channel, rows: str | None) -> str:
    """A channel's range, or why it has none."""
    try:
        span = row_range(table, rows, channel.rows)[0]
        column = table.column(channel)
    except LrfError as error:
        return shorten(str(error), 80)
    values = column.values[span.start : span.stop]
    text = 0 if column.bad is None else int(column.bad[span.start : span.stop].sum())
    seen = values[~np.isnan(values)]
    word = "text"
    if column.bad is not None and isinstance(column.cell(int(column.bad.argmax())), Formula):
        word = "formulas without saved values"
    if not len(seen):
        return word if text else "empty"
    low, high = seen.min(), seen.max()
    parts = [f"{low:.6g} to {high:.6g}" if low < high else f"constant at {low:.6g}"]
    if channel.stamps:
        parts = [f"time stamps over {high - low:.6g} s"]
    parts += [f"{n} missing"] if (n := len(values) - len(seen) - text) else []
    parts += [f"{text} {word}"] if text else []
    return ", ".join(parts)


def _path(source: Source) -> str:
    path = os.fsdecode(source) if isinstance(source, str | os.PathLike) else "DATA"
    return os.path.join(".", path) if path.startswith("-") else path


def _command(source: Source, proposal: Proposal, once: Mapping[str, object]) -> str:
    choice = proposal.choice
    options = [
        ("input-file", once["input-file"]),
        ("each", ",".join(proposal.each) or None),
        *((flag, key) for flag in ("input", "output", "sensor") for key in getattr(choice, flag)),
        *(("scale", f"{key}={factor}") for key, factor in (choice.scale or {}).items()),
        ("base", proposal.base),
        ("response", proposal.base and "absolute"),
        ("fs", once["fs"]),
        ("time", choice.time),
        ("time-unit", choice.time_unit),
        ("rows", choice.rows),
        *((flag, once[flag]) for flag in ("decimal", "encoding", "sheet")),
        ("out", "run"),
    ]
    words = ["lrf", "fit", _path(source)]
    for flag, value in options:
        if value is not None:
            words += [f"--{flag}={value}"] if str(value)[:1] == "-" else [f"--{flag}", str(value)]
    return shlex.join(words)
