"""High-pass and low-pass filters, with the poles of Butterworth (1930) and a gain of 1."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from math import comb, pi, sin
from typing import ClassVar

import numpy as np

from lrf_pymc.dynamics.instruments.base import HERTZ, Clues, Draws, Instrument, Proposal
from lrf_pymc.dynamics.instruments.delay import DELAY, Delay
from lrf_pymc.dynamics.parameters import Parameter, Point
from lrf_pymc.dynamics.parts import Assembly, Clock, Sizes, Step
from lrf_pymc.dynamics.priors import Prior
from lrf_pymc.symbolic.expression import ZERO, Node, variable
from lrf_pymc.symbolic.tape import State

#: A high-pass on an input cannot be undone at 0 Hz, only down to this share of its corner.
_LEAK = 0.05


def butterworth(order: int) -> list[float]:
    """The denominator's coefficients, in powers of `s / corner`. They read the same both ways."""
    poles = np.exp(1j * pi * (2 * np.arange(order) + order + 1) / (2 * order))
    return np.poly(poles).real.tolist()


def _spread(order: int) -> float:
    """The coefficient of the first power: a low-pass delays by this over its corner in rad/s,
    and a high-pass advances the phase by this times its corner over the frequency."""
    return 1 / sin(pi / (2 * order))


class _Filter(Instrument):
    step, forecast, orders = Step.FILTER, False, (1, 2, 3, 4)
    pliable = True
    name: ClassVar[str]

    @property
    def parameters(self) -> list[Parameter]:
        return [self.key(self.setting, HERTZ, positive=True)]

    @property
    def corner(self) -> Node:
        return self.parameters[0].node * (2 * pi)

    def fastest(self, point: Point) -> float:
        return 2 * pi * point.get(self.parameters[0], 0.0)

    def _states(self, assembly: Assembly, rates: list[Node]) -> None:
        """They are unknown at first, but no larger than the filter would have made them: a slow
        one's transient would otherwise pass for a drift."""
        clock = assembly.clock
        passed = self.corner / (self.corner + clock.omega / 4)
        reach = passed * (clock.reach[self.on_input][self.channel] if clock.reach else 0.0)
        for x, rate in zip(self._x, rates, strict=True):
            assembly.states.append(State(x.value, self.corner * rate, variance=reach**2))

    @property
    def _x(self) -> list[Node]:
        return [variable(f"{self.parameters[0]}.{j}") for j in range(self.order)]

    def _passes(self, assembly: Assembly) -> tuple[Node, Node]:
        """The output through the low-pass, and through the high-pass of the same poles."""
        x, a = self._x, butterworth(self.order)
        top = assembly.outputs[self.channel].value - sum(map(Node.__mul__, x, a), ZERO)
        self._states(assembly, [*x[1:], top])
        return x[0], top

    def readings(self, draws: Draws) -> dict[str, np.ndarray | float]:
        return {self.setting: draws[self.parameters[0]], f"{self.setting}_order": self.order}

    def phrase(self, found: Mapping[str, float]) -> str:
        return f"has a {self.name} at {{{self.setting}:Hz}}, of order {self.order}"

    def __str__(self) -> str:
        return f"{'input ' * self.on_input}{self.name} of order {self.order}"


class HighPass(_Filter):
    setting, name = "high_pass", "high-pass"
    static_gain = 0.0

    def priors(self, sizes: Sizes) -> list[Prior]:
        return [Prior("lognormal", 0.03 * sizes.omega / (2 * pi), 2.0)]

    def admits(self, point: Point, clock: Clock) -> bool:
        """One that took away the resonance itself would pass for a part of the structure."""
        return point.get(self.parameters[0], 0.0) < clock.omega / (2 * pi)

    def apply(self, assembly: Assembly) -> None:
        assembly.outputs[self.channel].value = self._passes(assembly)[1]

    def proposals(self, clues: Clues) -> Iterator[Proposal]:
        key = self.parameters[0]
        if not (own := clues.own(self)):
            corners = np.array([0.003, 0.015, 0.06, 0.2]) * clues.omega / (2 * pi)
            yield Proposal((self,), [{key: corner} for corner in corners])
            return
        for order in self.orders:
            same_phase = clues.point[key] * _spread(own.order) / _spread(order)
            yield Proposal((replace(self, order=order),), [{key: same_phase}])


class InputHighPass(HighPass):
    on_input = True

    def apply(self, assembly: Assembly) -> None:
        """The inverse is a polynomial in `corner / s`, here a series in `corner / (s + leak)`."""
        x, a, measured = self._x, butterworth(self.order), assembly.inputs[self.channel]
        self._states(assembly, [fed - _LEAK * own for fed, own in zip([measured, *x], x)])  # noqa: B905
        for j, state in enumerate(x, 1):
            share = sum(a[i] * comb(j - 1, i - 1) * _LEAK ** (j - i) for i in range(1, j + 1))
            assembly.inputs[self.channel] += share * state


class LowPass(_Filter):
    setting, name = "low_pass", "low-pass"

    def priors(self, sizes: Sizes) -> list[Prior]:
        return [Prior("lognormal", 0.2 / sizes.dt, 1.5)]

    def admits(self, point: Point, clock: Clock) -> bool:
        """As for a high-pass; and above the sampling rate it is only a delay."""
        if (corner := point.get(self.parameters[0])) is None:
            return True
        return (clock.omega / (2 * pi) < corner) & (corner < 1 / clock.dt)

    def apply(self, assembly: Assembly) -> None:
        assembly.outputs[self.channel].value = self._passes(assembly)[0]

    def proposals(self, clues: Clues) -> Iterator[Proposal]:
        """A low-pass first shows as a delay. Each proposal keeps the whole delay as it is."""
        key, own, sign = self.parameters[0], clues.own(self), -1 if self.on_input else 1
        delays = tuple(part for part in clues.parts if isinstance(part, Delay))
        whole = sign * clues.point.get(DELAY, 0.0)
        whole += _spread(own.order) / (2 * pi * clues.point[key]) if own else 0.0
        for order in self.orders if whole > 0 else ():
            corner = _spread(order) / (2 * pi * whole)
            if clues.omega / (2 * pi) < corner < 0.7 / clues.dt and (own or order != 3):
                yield Proposal((replace(self, order=order),), [{key: corner}], delays)
        if own:
            corner = clues.point[key]
            orders = [n for n in self.orders if abs(n - own.order) == 1]
            orders *= bool(delays or not self.layout.forced)
        else:
            corner = min(0.3 / clues.dt, clues.omega)
            # Joining samples by straight lines is a low-pass too.
            suspect = clues.strained or clues.hold == "linear" or (delays and not self.on_input)
            # With no input to show its phase, it would only hide the errors of the first samples.
            orders = [1, 2] * bool(suspect and self.layout.forced)
        for order in orders:
            start = {key: corner, DELAY: sign * (whole - _spread(order) / (2 * pi * corner))}
            lag = delays or tuple(Delay.candidates(self.layout))
            yield Proposal((replace(self, order=order), *lag), [start])


class InputLowPass(LowPass):
    on_input = True

    def fastest(self, point: Point) -> float:
        return 0.0

    def suits(self, hold: str) -> bool:
        return hold == "bandlimited"

    def apply(self, assembly: Assembly) -> None:
        slope = assembly.inputs[self.channel]
        for power, a in enumerate(butterworth(self.order)[1:], 1):
            slope = assembly.slope(slope)
            assembly.inputs[self.channel] += slope * (a / self.corner**power)
