"""The sampling rate that a source states, in a header or in a number stored beside the data."""

import itertools
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from lrf_pymc.errors import LrfError
from lrf_pymc.records.grid import IGNORE_TIME
from lrf_pymc.records.messages import quote
from lrf_pymc.records.names import fold, seconds_per, squeeze, words
from lrf_pymc.records.table import Channel, Stretch, Table, scopes

# Two statements of a rate agree within this, which forgives 610 for 610.35.
AGREEMENT = 1e-3
_RATE = r"(?:sample|sampling|scan)(?:rate|freq|frequency)"
_STEP = r"timestep|(?:sample|sampling)(?:time|period|interval)"
#: The names of a rate and of a step: beyond doubt, then usual, then possible.
_NAMES = (
    (rf"fs|fsamp|sr|sfreq|{_RATE}", rf"dt|ts|deltat|{_STEP}"),
    (
        rf".*{_RATE}|srate|samprate|samplespersec(?:ond)?|(?:data|acquisition)rate|abtastrate",
        rf".*(?:{_STEP})|(?:x|t|time|wf)?(?:increment|interval)|[xt](?:inc|incr|delta|step)|deltax",
    ),
    (r"rate|.+ fs|fs .+", r".+ dt|dt .+"),
)
_STARTS = re.compile(r"[xt]?start(?:value)?|[xt]0|xorg|xorigin|xzero")
_HERTZ = re.compile(r"([kmg]?)(?:hz|sa?/s|sps|samples/s(?:ec)?)|1/s|")
# Converters divide a clock by twos and fives, and at times by three.
_USUAL = np.outer(np.outer(2.0 ** np.arange(21), 5.0 ** np.arange(9)), [1, 3]).ravel()


class Stated(NamedTuple):
    """A rate, the time of row 0, and the share by which a rounded step may be out.

    Only a `firm` one can contradict. `doubts` are warnings that a rate from the caller settles.
    """

    fs: float
    start: float = 0.0
    rounding: float = 0.0
    firm: bool = True
    notes: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()


def stated(
    table: Table, channel: Channel, rows: range, fs: float | None, timed: bool
) -> Stated | None:
    """The rate of these rows of a channel, checked against `fs`. It is `timed` by a column."""
    headed = _from_header(table, channel, rows)
    found = [headed] if headed else stored(table, channel)
    if not found:
        return None
    first, low, high = found[0], min(each.fs for each in found), max(each.fs for each in found)
    if high > low * (1 + max(AGREEMENT, *(each.rounding for each in found))):
        if timed or (fs and not first.firm):
            return None
        raise LrfError(
            f"{table.label} states both {low:.8g} Hz and {high:.8g} Hz for "
            f"{quote(channel.name)}; keep one, or overrule them by {IGNORE_TIME}."
        )
    if fs and abs(fs / first.fs - 1) > max(AGREEMENT, first.rounding) and not channel.clock:
        clash = f"--fs {fs:.8g} contradicts the rate of {first.fs:.8g} Hz stored in {table.label}"
        if first.firm:
            raise LrfError(f"{clash}; drop --fs, or overrule the file by adding --time none.")
        return first._replace(notes=(f"{clash}, and was used.",))
    return first


def remark(channel: Channel) -> str:
    """Why a channel's header gives no rate, to follow a message."""
    unset = any(stretch.step == 1 for stretch in channel.stretches)
    return " The header's step of 1 is the default of a recorder that was given no rate." * unset


def _from_header(table: Table, channel: Channel, rows: range) -> Stated | None:
    ends = [stretch.first for stretch in channel.stretches[1:]] + [channel.rows]
    pairs = zip(channel.stretches, ends, strict=False)
    used = [s for s, end in pairs if s.first < rows.stop and end > rows.start]
    if not used:
        return None
    first, notes = used[0], list[str]()
    for before, after in itertools.pairwise(used):
        if abs(after.step / first.step - 1) > 1e-6:
            raise LrfError(
                f"{quote(channel.name)} in {table.label} has segments at {1 / first.step:.8g} Hz "
                f"and, from row {after.first}, at {1 / after.step:.8g} Hz; keep one rate, as "
                f"with --rows {rows.start}:{after.first}."
            )
        if not notes and not _follows(before, after):
            notes.append(
                f"The segments of {table.label} were joined end to end, though by their headers "
                f"the one from row {after.first} does not follow on; keep one with --rows."
            )
    if first.step == 1 or not 1e-15 < first.step < 1e12:
        return None
    # Twelve digits undo the rounding of 1 / step.
    rate, rounding, doubts = float(f"{1 / first.step:.12g}"), _rounding(first.step), []
    usual = _USUAL[np.abs(_USUAL * first.step - 1) <= rounding]
    rate = float(usual[0]) if len(usual) == 1 else rate
    if rounding > 1e-4:
        doubts.append(
            f"The step of {first.step:.6g} s in {table.label} has few digits, so the rate of "
            f"{rate:.6g} Hz may be out by {100 * rounding:.2g}%; give the true rate with --fs."
        )
    start = first.start - first.first / rate
    return Stated(rate, start, 2 * rounding, True, tuple(notes), tuple(doubts))


def _follows(before: Stretch, after: Stretch) -> bool:
    length = (after.first - before.first) * before.step
    return abs(after.start - before.start - length) <= before.step / 2 + length * 1e-4


def _rounding(step: float) -> float:
    """The share by which a step may be out, unless its digits look exact."""
    digits, _, power = f"{step:.11e}".partition("e")
    count = len(digits.rstrip("0")) - 1
    last = int(power) + 1 - count
    # Steps such as 0.003 are chosen so, but 0.000098 has met the limit of six decimals.
    if count > 7 or (count < 3 and last != -6) or 10**15 % round(step / 10.0**last) == 0:
        return 0.0
    return 0.5001 * 10.0**last / step


def stored(table: Table, channel: Channel) -> list[Stated]:
    """The statements nearest to a channel among a source's single numbers."""
    own, near = scopes(channel), set(words(channel.name))
    others = {scope for other in table.channels for scope in scopes(other)[:2]}.difference(own)
    numbers = [(path, x, table.scalar_units.get(path, "")) for path, x in table.scalars.items()]
    ranked = []
    for path, value, unit in [*numbers, *_constant_columns(table)]:
        group, slash, name = path.rpartition("/")
        group += slash
        # An axis in hertz has an increment too.
        against = table.texts.get(f"{group}quantity/label", "s")
        if not (meant := _meaning(name, unit)) or not seconds_per(against):
            continue
        doubt, is_step, size = meant
        # A step of 1 or more without a unit is as likely in milliseconds as in seconds.
        if not 1e-12 < value < 1e15 or (is_step and not size and value >= 1):
            continue
        depth = next(n for n, scope in enumerate(own) if group.startswith(scope))
        firm = not doubt and group in own and path in table.scalars
        if not firm and any(group.startswith(scope) for scope in others):
            continue  # It belongs to another channel or record.
        size = size or 1.0
        found = Stated(1 / (value * size) if is_step else value * size, firm=firm)
        if is_step:
            starts = (x for p, x, _ in numbers if _STARTS.fullmatch(squeeze(p.removeprefix(group))))
            found = found._replace(start=next(starts, 0.0) * size, rounding=_rounding(value * size))
        if doubt > 1:
            note = f"The rate of {found.fs:.8g} Hz is from {quote(path)}; if wrong, give --fs."
            found = found._replace(doubts=(note,))
        shared = 0 if firm else len(near.intersection(words(path)))
        ranked.append(((not firm, depth, doubt > 1, -shared), found))
    best = min((rank for rank, _ in ranked), default=None)
    return [found for rank, found in ranked if rank == best]


def _constant_columns(table: Table) -> Iterator[tuple[str, float, str]]:
    """Columns that are named as a rate or a step, and hold one value."""
    for channel in table.channels:
        if not channel.stamps and _meaning(channel.leaf, channel.unit):
            with suppress(LrfError):
                values = table.column(channel).values
                if len(seen := values[np.isfinite(values)]) and seen.min() == seen.max():
                    yield channel.name, float(seen[0]), channel.unit


def _meaning(name: str, unit: str) -> tuple[int, bool, float | None] | None:
    """If a name is of a rate or a step: how doubtfully, whether of a step, and its unit's size."""
    parts = words(name)
    while parts[1:] and (parts[-1].isdigit() or parts[-1] in ("run", "ch", "channel", "in")):
        parts.pop()
    if parts[1:] and not unit and (seconds_per(parts[-1]) or _HERTZ.fullmatch(parts[-1])):
        unit = parts.pop()
    plain = squeeze(name).removesuffix("hz")
    for doubt, (rate, step) in enumerate(_NAMES):
        texts = [plain] if not doubt else ["".join(parts), " ".join(parts)]
        # With a run number or a unit, a sure name is a usual one.
        rate, step = (f"{x}|{y}" for x, y in zip((rate, step), _NAMES[0], strict=True))
        if any(re.fullmatch(rate, x) for x in texts) and (hertz := _HERTZ.fullmatch(fold(unit))):
            return doubt, False, {"k": 1e3, "m": 1e6, "g": 1e9}.get(hertz[1], 1.0)
        if any(re.fullmatch(step, x) for x in texts) and (not unit or seconds_per(unit)):
            return doubt, True, seconds_per(unit)
    return None
