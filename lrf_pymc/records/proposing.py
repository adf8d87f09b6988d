"""The options of a fit that a file suggests: channels, time, rows, and a file beside it."""

import dataclasses
import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from lrf_pymc.errors import LrfError
from lrf_pymc.records import guessing, rates
from lrf_pymc.records.clocks import find_clock, is_axis, is_counter, time_rank
from lrf_pymc.records.guessing import Signal
from lrf_pymc.records.messages import printable, quote
from lrf_pymc.records.names import fold, words
from lrf_pymc.records.reading import choose, row_range
from lrf_pymc.records.table import Channel, Choice, Table

MOST_SEEN = 200
_FREQUENCY = r"f|freq(?:uency)?|omega|ω"


@dataclasses.dataclass
class Proposal:
    """A `choice` whose texts may hold ``{}``, for `each` of several records."""

    choice: Choice
    each: list[str] = dataclasses.field(default_factory=list)
    base: str | None = None
    doubts: list[str] = dataclasses.field(default_factory=list)

    def first(self) -> Choice:
        """The choice for the first record."""

        def fill(value: object) -> object:
            if isinstance(value, list):
                return list(map(fill, value))
            return value.replace("{}", self.each[0]) if isinstance(value, str) else value

        return Choice._make(map(fill, self.choice)) if self.each else self.choice


def signals(table: Table, choice: Choice) -> list[Signal]:
    """The channels that vary, and are neither an axis nor a few settings."""
    found, clock = [], None
    with suppress(LrfError):
        clock = None if choice.time is None else table.find(choice.time, "--time")
    for channel in table.channels[:MOST_SEEN]:
        with suppress(LrfError):
            rows = row_range(table, choice.rows, channel.rows)[0]
            signal, values = Signal(table, channel, rows), table.column(channel).values
            seen = rows.start + np.flatnonzero(np.abs(values[rows.start : rows.stop]) <= 1e37)
            if not len(seen) or values[seen].min() == values[seen].max() or channel is clock:
                continue
            if len(seen) < min(32, len(rows) / 2):
                continue
            # Beside another time axis, a ramp that is called a force is one.
            named = signal.force > 0 and len(channel.leaf) > 1 and _timed(table, channel, rows)
            if named or not is_axis(table, channel):
                found.append(signal)
    return found


def frequency_axis(table: Table) -> Channel | None:
    """The first column, if the others are a spectrum or a response curve against it."""
    first = table.channels[0]
    hertz = re.fullmatch(r"k?hz|rad/s", fold(first.unit))
    name = re.fullmatch(_FREQUENCY, fold(first.leaf))
    if not (name and (hertz or len(first.leaf) > 1)) or first.fault:
        return None
    if _timed(table, first, range(first.rows)):
        return None
    steps = np.diff(table.column(first).values)
    return first if len(steps) and max(np.mean(steps > 0), np.mean(steps < 0)) > 0.7 else None


def _timed(table: Table, channel: Channel, rows: range) -> bool:
    headed = any(stretch.step != 1 for stretch in channel.stretches)
    return bool(
        headed or find_clock(table, channel, [channel], rows) or rates.stored(table, channel)
    )


def companions(path: Path) -> list[Path]:
    """Files whose names differ from this one's in a single word, or in a channel's number."""
    own, found = words(path.stem), []
    with suppress(OSError):
        for other in sorted(path.parent.iterdir()):
            name = words(other.stem)
            if other.suffix != path.suffix or len(name) != len(own) or not other.is_file():
                continue
            places = [n for n, word in enumerate(name) if word != own[n]]
            if len(places) == 1:
                (n,) = places
                if not own[n].isdigit() or (n and own[n - 1] in ("c", "ch", "chan", "channel")):
                    found.append(other)
    return found[:8]


def drives(u: Signal, y: Signal) -> bool:
    """Whether the only signal of one file is plainly the input to that of another."""
    if u.force > 0 or y.force > 0:
        return y.force <= 0
    if u.blow:
        return bool(y.decays)
    # Two records of one channel are no pair, however alike.
    differ = (u.channel.name, u.channel.unit) != (y.channel.name, y.channel.unit)
    unnamed = not u.channel.heading or u.channel.name.isdigit()
    fit = u.misfit(y)
    return (differ or unnamed) and not u.decays and fit < min(0.35, 0.7 * y.misfit(u))


def propose(table: Table, choice: Choice, sensors: list[str]) -> Proposal:
    """`choice`, with what it leaves open filled in."""
    doubts: list[str] = []
    found = signals(table, choice)

    def signal(channel: Channel) -> Signal:
        home = table.home(channel)
        rows = choice.rows if home is table else None
        made = Signal(home, channel, row_range(home, rows, channel.rows)[0])
        return next((each for each in found if each.channel is channel), made)

    inputs = [] if choice.input is None else [*map(signal, choose(table, choice.input, "--input"))]
    outputs = [*map(signal, choose(table, choice.output, "--output"))]
    if table.partner and not inputs:
        offered = signals(table.partner, Choice())
        inputs = sorted(offered, key=lambda each: -each.force)[:1]
        if len(offered) > 1 and inputs[0].force <= 0:
            doubts.append(
                f"No name or unit says which channel of {table.partner.label} is the input."
            )
    records: list[Signal] = []
    if not outputs:
        if not (found := [each for each in found if each not in inputs]):
            none = f"{table.label} has no signal that varies; it holds {table.contents()}."
            raise LrfError(next((c.fault for c in table.channels if c.fault), none))
        # Structs that each have their own time are records, not channels of one.
        first = next(iter(_records(table, found, found[0])), None)
        pool = [each for each in found if not first or each.channel.group == first.channel.group]
        force, output = guessing.roles(pool, next(iter(inputs), None), doubts)
        inputs, outputs = inputs or ([force] if force else []), [output]
        if first and choice.time is None and choice.input is None and not table.partner:
            records = _records(table, found, output)
    output, force = outputs[0], next(iter(inputs), None)
    readable = all(_readable(each) for each in (*inputs, *outputs))
    if not readable:
        force = None
    sensors = sensors or [guessing.sensor(each, force, doubts) for each in outputs]
    time = choice.time
    untimed = time is None and choice.fs is None and not _timed(table, output.channel, output.rows)
    if untimed and (clock := _ramp(table, output.channel)):
        time = table.key(clock).removeprefix("output:")
        doubts.append(f"{quote(clock.name)} rises steadily, so it is taken for time.")
    gravity = [each.channel for each in (*inputs, *outputs) if fold(each.channel.unit) == "g"]
    keys = [[each.table.key(each.channel) for each in group] for group in (inputs, outputs)]
    if table.partner:  # Within their flags, the channels need no word on their file.
        keys = [[re.sub(r"^output:", "", key) for key in group] for group in keys]
    factors = {table.key(channel): "g" for channel in gravity}
    base = guessing.base(force, output, doubts) if force else None
    if force and not (base or choice.scale or records) and (gain := guessing.gain(force, doubts)):
        factors[table.key(force.channel)] = gain
    scale = choice.scale or factors
    filled = choice._replace(input=keys[0], output=keys[1], time=time, sensor=sensors, scale=scale)
    proposal = Proposal(filled, base=base, doubts=doubts)
    if len(records) > 1 and not scale:
        _several(proposal, records, keys)
    elif readable and not inputs and choice.rows is None:
        _free_rows(proposal, output)
    elif force and force.table is table and choice.rows is None:
        _driven_rows(proposal, force)
    return proposal


def _readable(signal: Signal) -> bool:
    """Whether a channel that the caller named has a shape to look at."""
    try:
        return bool(np.ptp(signal.values))
    except (LrfError, ValueError):
        return False


def _ramp(table: Table, channel: Channel) -> Channel | None:
    """The nearest channel that rises as time does, unless it merely counts the rows."""
    place, options = table.channels.index(channel), []
    for index, other in enumerate(table.channels[:MOST_SEEN]):
        inside = not other.group or f"{channel.group}/".startswith(f"{other.group}/")
        if other.rows != channel.rows or not inside or other is channel or is_counter(other):
            continue
        rises = time_rank(other) is None and is_axis(table, other)
        if rises and np.nanmedian(np.diff(table.column(other).values)) != 1:
            options.append(((index > place, abs(index - place)), other))
    return min(options, key=lambda option: option[0])[1] if options else None


def _records(table: Table, found: list[Signal], output: Signal) -> list[Signal]:
    """The same channel in each of several numbered groups that have their own time."""
    match = re.fullmatch(r"(.*?)(\d+)", output.channel.group)
    if not match:
        return []
    pattern = re.compile(rf"{re.escape(match[1])}\d+/{re.escape(output.channel.leaf)}")
    same = [each for each in found if pattern.fullmatch(each.channel.name)]
    for each in same:
        clock = find_clock(table, each.channel, [each.channel], each.rows) or _ramp(
            table, each.channel
        )
        if not clock or clock.group != each.channel.group:
            return []
    return same if len(same) > 1 else []


def _several(proposal: Proposal, records: list[Signal], keys: list[list[str]]) -> None:
    group = records[0].channel.group
    stem = group.rstrip("0123456789")

    def general(key: object) -> str:
        return re.sub(rf"^{re.escape(stem)}\d+/", lambda _: f"{stem}{{}}/", str(key))

    choice = proposal.choice
    input, output = ([general(key) for key in group] for group in keys)
    if "{}" in output[0]:
        time = None if choice.time is None else general(choice.time)
        proposal.choice = choice._replace(input=input, output=output, time=time)
        proposal.each = [each.channel.group.removeprefix(stem) for each in records]
        proposal.doubts.append(
            f"The {len(records)} groups like {quote(group)} are taken for records of one "
            "specimen; leave some out of --each to test the fit on."
        )


def _driven_rows(proposal: Proposal, force: Signal) -> None:
    """Leave out rows at the ends that have no input, as an oscilloscope writes them."""
    seen = np.flatnonzero(~np.isnan(force.table.column(force.channel).values))
    if len(seen) == seen[-1] - seen[0] + 1 < force.channel.rows:
        text = _slice(range(seen[0], seen[-1] + 1), force.channel.rows)
        proposal.choice = proposal.choice._replace(rows=text)
        proposal.doubts.append(f"{quote(force.channel.name)} has values in rows {text} only.")


def _slice(span: range, rows: int) -> str:
    return f"{span.start or ''}:{span.stop if span.stop < rows else ''}"


def _free_rows(proposal: Proposal, output: Signal) -> None:
    name, rows = quote(output.channel.name), output.channel.rows
    if output.force >= 1:
        proposal.doubts.append(
            f"{name} looks like a force, not a response; inspect the file of the response, with "
            f"--input-file {printable(output.table.label)}."
        )
    elif not output.decays:
        if len(output.rows) >= 128:
            proposal.doubts.append(
                f"{name} does not die away, so something drives it, which a fit without --input "
                "takes for random; if the input is in another file, give --input-file."
            )
    elif (spans := output.decays.spans) != [range(rows)]:
        texts = [_slice(span, rows) for span in spans]
        proposal.each = texts if texts[1:] else []
        proposal.choice = proposal.choice._replace(rows="{}" if texts[1:] else texts[0])
        proposal.doubts.append(
            f"{name} looks free in rows {' and '.join(texts)} only. The rest is taken for the "
            "handling before a release, or the catch after it. Check that with --plot."
        )
