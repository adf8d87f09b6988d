"""A lag of the outputs behind the inputs, or of one output behind the first, in seconds.

A part's `order` is the whole number of rows by which the record is realigned. The equations
deal with the rest.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from math import ceil, floor
from typing import Self

import numpy as np

from lrf_pymc.dynamics.instruments.base import (
    SECONDS,
    Channel,
    Clues,
    Instrument,
    Proposal,
    Sighting,
)
from lrf_pymc.dynamics.layout import Layout
from lrf_pymc.dynamics.parameters import Kind, Parameter
from lrf_pymc.dynamics.parts import Assembly, Part, Sizes, Step
from lrf_pymc.dynamics.priors import Prior
from lrf_pymc.errors import LrfError

DELAY = Kind("delay", "", SECONDS).of()


def advanced(x: np.ndarray, rows: int) -> np.ndarray:
    """Row `t + rows` at row `t`, and NaN where there is none."""
    moved = np.roll(x, -rows, axis=0)
    moved[max(len(x) - rows, 0) :] = moved[: max(-rows, 0)] = np.nan
    return moved


def lags(parts: Sequence[Part], outputs: int) -> list[int]:
    """The rows by which each output is to be `advanced`."""
    late = [part for part in parts if isinstance(part, Lag)]
    return [sum(part.order for part in late if k in part.outputs) for k in range(outputs)]


def breaks(parts: Sequence[Part], hold: str) -> bool:
    """Whether a held input's corners fall between the samples of the outputs."""
    return hold != "bandlimited" and any(isinstance(p, Delay) and not p.exactly for p in parts)


class Lag(Instrument):
    @property
    def outputs(self) -> Sequence[int]:
        """Those that it delays."""
        return [self.channel]

    def priors(self, sizes: Sizes) -> list[Prior]:
        return [Prior("normal", self.order * sizes.dt, max(2 * sizes.dt, 0.5 / sizes.omega))]

    def of(self, delay: float, dt: float) -> Sighting:
        return Sighting(replace(self, order=round(delay / dt)), {self.parameters[0]: delay})

    def sight(self, channel: Channel) -> Sighting | None:
        if not channel.value:
            return None
        if abs(channel.value) > channel.time[-1]:
            raise LrfError(
                f"In [instrument], a {self.setting} of {channel.value:g} s is over half the "
                "record: give it in seconds, or give true to have it estimated."
            )
        return self.of(channel.value, channel.dt)._replace(doubt=0.0)


@dataclass(frozen=True)
class Delay(Lag):
    """Of all the outputs together. The equations delay the input instead, which is exact."""

    step, setting = Step.INPUT, "delay"
    exactly: int = 0  # So many samples, as in a digital loop. With 0 the delay is estimated.

    @classmethod
    def candidates(cls, layout: Layout) -> list[Self]:
        return [cls(layout)] if layout.forced else []

    @property
    def outputs(self) -> Sequence[int]:
        return range(len(self.layout.sensors))

    @property
    def parameters(self) -> list[Parameter]:
        return [DELAY]

    def smooth(self, hold: str) -> bool:
        return hold == "bandlimited" and not self.exactly

    def priors(self, sizes: Sizes) -> list[Prior]:
        return [Prior("fixed", self.exactly * sizes.dt)] if self.exactly else super().priors(sizes)

    def apply(self, assembly: Assembly) -> None:
        assembly.delay = DELAY.node / assembly.clock.dt - self.order

    def proposals(self, clues: Clues) -> Iterator[Proposal]:
        """A held input has a corner at each sample, so no slope leads past one."""
        if clues.hold != "bandlimited" and (clues.strained or DELAY in clues.point):
            now, own = clues.point.get(DELAY, 0.0) / clues.dt, clues.own(self)
            part = Delay(self.layout, order=own.order if own else 0)
            halves = round(now) + np.array([-1.5, -0.5, 0.5, 1.5])
            yield Proposal((part,), [{DELAY: x * clues.dt} for x in halves])
            for rows in {floor(now + 1e-6), ceil(now - 1e-6), round(now) + 1} - {0}:
                yield Proposal((replace(part, exactly=rows),), [{}])

    def phrase(self, found: Mapping[str, float]) -> str:
        return "lags the input by {delay:s}" + ", so it leads" * (found["delay"] < 0)


class InputDelay(Delay):
    """The same, where it is the force that acts late, and the motion with it."""

    on_input = True

    def smooth(self, hold: str) -> bool:
        return False

    def proposals(self, clues: Clues) -> Iterator[Proposal]:
        yield from ()

    def phrase(self, found: Mapping[str, float]) -> str:
        return "acts late, by {delay:s}"


class Skew(Lag):
    """Of one output behind the first, by a Taylor series in the fraction of a sample."""

    step, setting = Step.SKEW, "skew"

    @classmethod
    def candidates(cls, layout: Layout) -> list[Self]:
        return super().candidates(layout)[1:]

    @property
    def parameters(self) -> list[Parameter]:
        return [self.key("skew", SECONDS)]

    def apply(self, assembly: Assembly) -> None:
        output = assembly.outputs[self.channel]
        late = self.parameters[0].node - self.order * assembly.clock.dt
        slope = assembly.slope(output.value)
        output.value += late * (0.5 * late * assembly.slope(slope) - slope)

    def phrase(self, found: Mapping[str, float]) -> str:
        return "lags the first output by {skew:s}"
