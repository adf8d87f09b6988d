"""Which channel is the input, which the output, and what the sensor measures."""

import dataclasses
import itertools
import re
from functools import cached_property

import numpy as np

from lrf_pymc.records import motion
from lrf_pymc.records.messages import quote
from lrf_pymc.records.names import QUANTITIES, fold, squeeze
from lrf_pymc.records.record import SENSORS
from lrf_pymc.records.table import Channel, Table

_RESPONSE = r"output|resp|^y\d?$"
_BASE = r"base|table|ground|shaker|input|excit"
# What turns a volt or an ampere into a force. Drives call theirs Kt, Kf, Bl or Gτ.
_GAIN = r"k[tf]|bl|g(?:tau|τ)|(?:force|torque|drive|motor|input)(?:gain|constant|scale|factor)"
# Pairs grow as the square, and each signal is held in memory.
_MOST_COMPARED = 12


@dataclasses.dataclass(eq=False)
class Signal:
    """These rows of a channel, with what its labels and its shape say."""

    table: Table
    channel: Channel
    rows: range

    def looks(self, quantity: str) -> int:
        """4 if a code in the header fits, plus 2 if the unit does, plus 1 if a name does."""
        channel, (name, unit) = self.channel, QUANTITIES[quantity]
        fits = bool(re.fullmatch(unit, fold(channel.unit)))
        return 4 * (channel.quantity == quantity) + 2 * fits + self._named(name)

    def _named(self, pattern: str) -> bool:
        channel = self.channel
        names = channel.leaf, channel.alias, channel.holder.rpartition("/")[2]
        return any(re.search(pattern, fold(name)) for name in names)

    @cached_property
    def response(self) -> int:
        return max(*map(self.looks, SENSORS), self._named(_RESPONSE))

    @cached_property
    def shakes(self) -> bool:
        """Whether the labels are of a motion that is imposed."""
        return any(map(self.looks, SENSORS)) and self._named(_BASE) and self.looks("force") < 2

    @cached_property
    def force(self) -> float:
        """Positive if the labels are of an input, most so of a force; negative for a response."""
        return 0.5 if self.shakes else self.looks("force") - self.response

    @cached_property
    def values(self) -> np.ndarray:
        return motion.standard(
            self.table.column(self.channel).values[self.rows.start : self.rows.stop]
        )

    @cached_property
    def blow(self) -> bool:
        return motion.is_blow(self.values)

    @cached_property
    def decays(self) -> motion.Decays | None:
        return None if self.blow else motion.decays(self.values)

    @cached_property
    def spectrum(self) -> np.ndarray:
        return motion.spectrum(self.values)

    def misfits(self, output: "Signal") -> dict[str, float]:
        """By sensor, how badly this signal serves as the force behind another."""
        if len(self.rows) != len(output.rows) or len(self.rows) < 128:
            return dict.fromkeys(SENSORS, 1.0)
        # A command and the motion that follows it are one signal twice, not cause and effect.
        if abs(np.corrcoef(self.values, output.values)[0, 1]) > 0.999:
            return dict.fromkeys(SENSORS, 1.0)
        if self.blow:  # A window would all but remove it, and the decay needs none.
            first = max(int(np.abs(self.values).argmax()) - 100, 0)
            return motion.misfit(*(motion.spectrum(x.values, first) for x in (self, output)))
        # One frequency says little of the law, but it is the structure that adds harmonics.
        if motion.is_purer_sine(self.spectrum, output.spectrum):
            return dict.fromkeys(SENSORS, 0.1)
        return motion.misfit(self.spectrum, output.spectrum)

    def misfit(self, output: "Signal") -> float:
        return min(self.misfits(output).values())


def roles(
    signals: list[Signal], given: Signal | None, doubts: list[str]
) -> tuple[Signal | None, Signal]:
    """An input, unless one is `given` or there is none, and an output. Guesses go in `doubts`."""
    if len({each.channel.name.rstrip("0123456789") for each in signals}) == 1:
        # ch1 before ch2, in whatever order they were saved.
        signals = sorted(signals, key=lambda each: (len(each.channel.name), each.channel.name))
    anchor = given or max(
        signals, key=lambda each: (len(each.rows) > 32, each.force > 0, max(each.force, 0))
    )
    peers = _peers(signals, anchor)
    force = given or (anchor if anchor.force > 0 and len(peers) > 1 else None)
    others = [each for each in peers if each is not force]
    labelled = max(each.response for each in others)
    # Single letters are no sign that a channel matters more than the rest.
    outputs = [each for each in others if each.response == labelled or labelled < 2]
    outputs = sorted(outputs[:_MOST_COMPARED], key=lambda each: -each.response)
    ringing = max(outputs, key=lambda each: each.decays.clarity if each.decays else 0)
    if force:
        output = ringing if force.blow else outputs[0]
        idle = not force.blow and not force.decays and _is_noise(force, ringing)
        if given or not idle:
            return force, output
        doubts.append(
            f"{quote(force.channel.name)} looks like noise while {quote(ringing.channel.name)} "
            "dies away, so this is taken for a free decay."
        )
        return None, ringing

    inputs = [each for each in others if each.response < 2][:_MOST_COMPARED]
    pairs = [(u, y) for u, y in itertools.product(inputs, outputs) if u is not y]
    if struck := [(u, y) for u, y in pairs if u.blow and y is ringing and y.decays]:
        doubts.append(f"{_unlabelled(*struck[0])} is a blow, after which the other rings.")
        return struck[0]
    misfits = {(u, y): u.misfit(y) for u, y in pairs if not (u.decays and y.decays)}
    best = min(misfits, key=misfits.__getitem__, default=None)
    # A sweep through a resonance leaves a response that dies away too.
    if ringing.decays and not any(y is ringing and x < 0.5 for (_, y), x in misfits.items()):
        if len(others) > 1:
            doubts.append(
                f"No channel looks like a force, and {quote(ringing.channel.name)} dies away most "
                "clearly, so this is taken for a free decay."
            )
        return None, ringing
    if best and misfits[best] < 0.7 * misfits.get(best[::-1], 1.0):
        doubts.append(f"{_unlabelled(*best)} best explains the other as the motion of a mass.")
        return best
    # Only responses: one motion seen by several sensors.
    if ordered := [(u, y) for u, y in pairs if u.force >= 0]:
        doubts.append(
            "No name or unit says which channel is the input, so the choice below is by order."
        )
        return ordered[0]
    return None, outputs[0]


def _peers(signals: list[Signal], anchor: Signal) -> list[Signal]:
    """The signals that were most plainly recorded with `anchor`, which is among them."""
    rest = [each for each in signals if each is not anchor]
    alike = [each for each in rest if each.channel.rows == anchor.channel.rows]
    group = [each for each in rest if each.channel.group == anchor.channel.group]
    # Channels of other lengths need a rate each.
    near = [each for each in group if each in alike or each.channel.stretches]
    if anchor not in signals:
        return [anchor, *(near or alike or rest)]
    return [each for each in signals if each is anchor or each in (near or alike)]


def _is_noise(force: Signal, output: Signal) -> bool:
    """Whether a force stays alike throughout, and has nothing to do with a decay."""
    if not output.decays or len(force.rows) != len(output.rows) or len(force.rows) < 128:
        return False
    sizes = [part.std() for part in np.array_split(force.values, 8)]
    return max(sizes) < 1.5 * min(sizes) and force.misfit(output) > 0.95


def _unlabelled(u: Signal, y: Signal) -> str:
    return (
        f"No name or unit says which channel is the input. Of {quote(u.channel.name)} and "
        f"{quote(y.channel.name)}, the first"
    )


def sensor(output: Signal, force: Signal | None, doubts: list[str]) -> str:
    """What an output measures: by its labels, or else by how it follows the force."""
    kind = max(SENSORS, key=output.looks)
    if output.looks(kind) > (len(output.channel.leaf) < 3):
        return kind
    why = "by its letter" if output.looks(kind) else "for want of any sign, so check --sensor"
    if force:
        misfits = force.misfits(output)
        best, second, _ = sorted(misfits, key=misfits.__getitem__)
        if misfits[best] < 0.9 * misfits[second]:
            kind, why = best, "by how it follows the input"
    doubts.append(
        f"No name or unit says what {quote(output.channel.name)} measures; {kind} is a guess, "
        f"{why}."
    )
    return kind


def gain(force: Signal, doubts: list[str]) -> str | None:
    """The number, stored beside an input that is in no unit of force, that makes it one."""
    group = force.channel.group and f"{force.channel.group}/"
    beside = (name.removeprefix(group) for name in force.table.scalars)
    gains = [name for name in beside if "/" not in name and re.fullmatch(_GAIN, squeeze(name))]
    if force.looks("force") >= 2 or len(gains) != 1:
        return None
    doubts.append(
        f"The stored number {quote(gains[0])} is named like a gain, so it is taken to turn "
        f"{quote(force.channel.name)} into a force; leave out --scale if that is one already."
    )
    return gains[0]


def base(source: Signal, output: Signal, doubts: list[str]) -> str | None:
    """What the input measures, if it is a motion: that of the base, then."""
    kind = max(SENSORS, key=source.looks)
    # Textbooks call the base y and the mass x.
    textbook = (source.channel.leaf, output.channel.leaf) == ("y", "x")
    if not (source.shakes or textbook or source.looks(kind) > max(source.looks("force"), 1)):
        return None
    doubts.append(
        f"The input {quote(source.channel.name)} looks like a motion, so it is taken for that of "
        "the base; if the output is measured from the base, give --response relative."
    )
    return kind
