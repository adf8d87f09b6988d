"""What a flaw of a measurement is, and the two ways in which it comes to light.

Before any fit, `sight` looks for it in a channel's own samples. During the search, `proposals`
looks in what the leading equation leaves unexplained. The score has the last word on both.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Self

import numpy as np

from lrf_pymc.dynamics.layout import Layout, Quantity
from lrf_pymc.dynamics.parameters import Dimension, Kind, Parameter, Point
from lrf_pymc.dynamics.parts import Assembly, Part, Step
from lrf_pymc.dynamics.priors import Prior
from lrf_pymc.dynamics.signals import Signal
from lrf_pymc.symbolic.expression import Node

READING, SECONDS, HERTZ = Dimension(channel=1), Dimension(time=1), Dimension(time=-1)
#: Posterior draws of each parameter of one record.
Draws = Mapping[Parameter, np.ndarray]
#: A kind of flaw by its `setting`, whether it is on an input, and the channel.
Slot = tuple[str, bool, int]


class Channel(NamedTuple):
    """One channel of a record, less the flaws that were seen in it earlier."""

    x: np.ndarray
    time: np.ndarray  # From the middle of the record.
    quantity: Quantity | None  # None for an input.
    inputs: np.ndarray  # All those of the record, like the `outputs`.
    outputs: np.ndarray
    #: What the user says of this flaw: a value, True that it is there, or None.
    stated: float | bool | None = None

    @property
    def dt(self) -> float:
        return float(self.time[1] - self.time[0])

    @property
    def value(self) -> float | None:
        return None if isinstance(self.stated, bool) else self.stated


class Sighting(NamedTuple):
    """A flaw in one record. Unless it is `sure`, it is only offered to the search."""

    part: "Instrument"
    values: Point
    error: np.ndarray | None = None  # What it added to the channel; NaN where it hides a sample.
    sure: bool = True
    #: The sd of the logarithm of `values`, if the channel alone settles them. Zero fixes them.
    doubt: float | None = None
    record: int = 0

    @property
    def priors(self) -> dict[Parameter, Prior]:
        if self.doubt is None:
            return {}
        family = "lognormal" if self.doubt else "fixed"
        return {key: Prior(family, x, self.doubt) for key, x in self.values.items()}


class Clues(NamedTuple):
    """The leading equation, and what it leaves unexplained."""

    parts: tuple[Part, ...]
    point: Point
    hold: str
    dt: float
    omega: float
    errors: list[np.ndarray]  # Of its one-step predictions: (rows, outputs) for each record.
    times: list[np.ndarray]
    #: Whether it leaves more than white noise in the sensors.
    strained: bool
    input_sd: np.ndarray
    periodic: bool  # Whether the response repeats itself, and with it whatever the law lacks.
    averaged: int = 1  # As in `Clock`.

    def own(self, part: "Instrument") -> "Instrument | None":
        """The leader's flaw of the same kind in the same channel, of whatever order."""
        mine = (p for p in self.parts if isinstance(p, Instrument) and p.slot == part.slot)
        return next(mine, None)

    def each(self, values: Point) -> Point:
        """The same values in every record."""
        count = len(self.errors)
        return {p.in_record(i, count): x for p, x in values.items() for i in range(count)}


class Proposal(NamedTuple):
    """Parts to add, each in place of any in its slot, with values to start from."""

    add: tuple["Instrument", ...]
    starts: list[Point]
    drop: tuple[Part, ...] = ()


@dataclass(frozen=True)
class Instrument(Part):
    """A flaw of one channel. On an input, `apply` undoes it."""

    #: Its key in a study's `[instrument]`, and in a stored law.
    setting: ClassVar[str]
    on_input: ClassVar[bool] = False
    #: Whether it vanishes where its first parameter is zero, so that a slope can price it.
    forecast: ClassVar[bool] = True
    #: Whether it will do just the same to another record, so that a simulation should have it.
    recurs: ClassVar[bool] = True
    #: Whether it stays once it is seen, because the likelihood cannot judge it.
    settled: ClassVar[bool] = False
    #: Whether it is a random process, which can take up the errors of a law.
    random: ClassVar[bool] = False
    #: Whether it can stand in for something that the structure lacks.
    pliable: ClassVar[bool] = False
    #: What it multiplies a constant by.
    static_gain: ClassVar[float] = 1.0
    orders: ClassVar[tuple[int, ...]] = ()  # Those that a user may state.
    channel: int = 0
    order: int = 0

    @classmethod
    def candidates(cls, layout: Layout) -> list[Self]:
        """One for each channel that can have it."""
        count = len(layout.forced if cls.on_input else layout.sensors)
        return [cls(layout, channel, *cls.orders[:1]) for channel in range(count)]

    @property
    def slot(self) -> Slot:
        """A form has at most one part in each."""
        return self.setting, self.on_input, self.channel

    @property
    def turn(self) -> tuple[int, ...]:
        return (Step.INPUT, -self.step) if self.on_input else (self.step, 0)

    @property
    def rank(self) -> tuple[int, ...]:
        return *self.turn, self.channel, *self.setting.encode()

    def smooth(self, hold: str) -> bool:
        return self.forecast

    @property
    def signal(self) -> Signal:
        """The error that `sight` found in an input."""
        return Signal(self.channel, self.setting)

    def key(
        self, name: str, unit: Dimension | None, positive: bool = False, per_record: bool = False
    ) -> Parameter:
        axis, name = ("input", f"input_{name}") if self.on_input else ("output", name)
        kind = Kind(name, axis, unit, positive, False, per_record, sparse_axis=f"{name}_{axis}")
        return kind.at(self.layout, self.channel)

    def add(self, assembly: Assembly, error: Node) -> None:
        """For a flaw that adds an `error` to what the channel should read."""
        if self.on_input:
            assembly.inputs[self.channel] -= error
        else:
            assembly.outputs[self.channel].value += error

    def sight(self, channel: Channel) -> Sighting | None:
        return None

    def as_stated(self, channel: Channel) -> Sighting | None:
        """On the user's word alone. A value is that of the first parameter."""
        if channel.value:
            return Sighting(self, {self.parameters[0]: channel.value}, doubt=0.0)
        return Sighting(self, {}) if channel.stated else None

    def borne_out(self, sighting: Sighting, errors: np.ndarray, x: np.ndarray) -> bool:
        """For a `settled` flaw of an output `x`, given the chosen law's errors in sds."""
        return True

    def unit(self, sighting: Sighting) -> float:
        """In which the equations read the error of an input."""
        return 1.0

    def mend(self, x: np.ndarray, sighting: Sighting) -> np.ndarray:
        """The channel as stage 1 should see it."""
        return x if sighting.error is None else x - sighting.error

    def proposals(self, clues: Clues) -> Iterator[Proposal]:
        yield from ()

    def scatter(self, draws: Draws) -> np.ndarray | float:
        """The variance that it adds to a simulated reading, if it does not recur."""
        return 0.0

    def limit(self, reading: np.ndarray, draws: Draws) -> np.ndarray:
        """What it does to a simulated reading and its band, beyond its equations."""
        return reading

    def readings(self, draws: Draws) -> dict[str, np.ndarray | float]:
        """What a user is told of it: draws, or plain numbers."""
        return {self.setting: draws[self.parameters[0]]}

    def phrase(self, found: Mapping[str, float]) -> str:
        """What follows the channel's name in a sentence, given the means of `readings`. A field's
        format is its unit, in which `@` is the channel's."""
        return f"has {self} of {{{self.setting}}}"

    def __str__(self) -> str:
        return "input " * self.on_input + self.setting.replace("_", " ")
