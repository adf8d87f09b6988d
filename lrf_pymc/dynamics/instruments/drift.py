"""A zero that moves slowly: at order 1 steadily, and at order 2 as a smooth random process."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import pairwise
from typing import ClassVar

import numpy as np
from numpy.polynomial import Legendre
from scipy import special

from lrf_pymc.dynamics.instruments.base import (
    READING,
    SECONDS,
    Channel,
    Clues,
    Draws,
    Instrument,
    Proposal,
    Sighting,
)
from lrf_pymc.dynamics.kernels import Matern32
from lrf_pymc.dynamics.layout import Quantity
from lrf_pymc.dynamics.parameters import Parameter, Point
from lrf_pymc.dynamics.parts import Assembly, Clock, Sizes, Step
from lrf_pymc.dynamics.priors import Prior
from lrf_pymc.dynamics.scales import filled
from lrf_pymc.symbolic.expression import variable
from lrf_pymc.symbolic.tape import TIME

#: Stage 1 is spared a drift of over this share of the motion about it.
_HARMFUL = 0.1
#: It would integrate a rate's drift into the motion, so there it is spared one of this share,
#: if noise has less than this chance of making it.
_INTEGRATED, _CHANCE = 0.01, 1e-4
#: A trend is told from the motion if each of its polynomial's degrees spans this many cycles.
_CYCLES = 8


def trend(x: np.ndarray) -> tuple[np.ndarray, float]:
    """The slow part of a signal that oscillates, about its mean; zero if it hardly oscillates.
    Then the chance of one so large, by an F test against as many further degrees."""
    rows, step = np.arange(len(x)), 1 + len(x) // 20_000
    rest = x - Legendre.fit(rows[::step], x[::step], 3)(rows)
    power = np.cumsum(np.abs(np.fft.rfft(rest)) ** 2)
    degree = min(int(np.searchsorted(power, 0.7 * power[-1])) // _CYCLES, 12)
    blocks = np.array_split(rows, 8 * degree + 2)
    if degree < 1 or len(blocks) > len(x):
        return 0 * x, 1.0
    # A plain mean would keep a part of a cycle, and hide a drift of a few percent.
    spans = [np.concatenate(pair) for pair in pairwise(blocks)]
    means = [np.average(x[span], weights=np.hanning(len(span) + 2)[1:-1]) for span in spans]
    places = np.array([span.mean() for span in spans])
    slow, finer = (Legendre.fit(places, means, n * degree, domain=(0, len(x))) for n in (1, 2))
    ratio = slow(places).var() / max((finer - slow)(places).var(), 1e-300)
    values = slow(rows.clip(places[0], places[-1]))
    return values - values.mean(), float(special.fdtrc(degree, degree, ratio))


class Drift(Instrument):
    step, setting, pliable = Step.OUTPUT, "drift", True
    orders: ClassVar[tuple[int, ...]] = (1, 2)

    @property
    def forecast(self) -> bool:  # type: ignore[override]
        return self.order == 1

    @property
    def recurs(self) -> bool:  # type: ignore[override]
        return self.order > 1

    @property
    def random(self) -> bool:  # type: ignore[override]
        return self.order > 1

    @property
    def parameters(self) -> list[Parameter]:
        if self.order == 1:
            return [self.key("drift_total", READING, per_record=True)]
        return [self.key("drift_sd", READING, True), self.key("drift_time", SECONDS, True)]

    def priors(self, sizes: Sizes) -> list[Prior]:
        sd = sizes.spread(self.on_input, self.channel)
        if self.order == 1:
            return [Prior("normal", 0.0, 4 * sd)]
        return [Prior("lognormal", 0.3 * sd, 2.0), Prior("lognormal", 0.3 * sizes.duration, 1.5)]

    def admits(self, point: Point, clock: Clock) -> bool:
        """What wanders within a cycle of the motion is noise, or a part of the motion."""
        return self.order == 1 or point.get(self.parameters[1], np.inf) > 2 * np.pi / clock.omega

    def apply(self, assembly: Assembly) -> None:
        size, *scale = (parameter.node for parameter in self.parameters)
        if not scale:
            return self.add(assembly, size * (1 / assembly.clock.duration) * variable(TIME))
        level, states = Matern32(size**2, scale[0]).realise(str(self.parameters[0]))
        assembly.states += states
        return self.add(assembly, level)

    def sight(self, channel: Channel) -> Sighting | None:
        """A velocity or an acceleration has no slow part. A displacement may: it follows a slow
        force, or hops between wells, and then the motion about the trend has a slow part too."""
        if channel.quantity is None:
            return None
        x = filled(channel.x[:, None])[:, 0]
        slow, chance = trend(x)
        distinct = channel.quantity != Quantity.displacement and chance < _CHANCE
        if not slow.std() > (_INTEGRATED if distinct else _HARMFUL) * (x - slow).std():
            return None
        means = [block.mean() for block in np.array_split(x - slow, 16)]
        driven = any(trend(u)[0].std() > _HARMFUL * u.std() for u in channel.inputs.T)
        rough = np.std(means) > min(0.3 * slow.std(), _HARMFUL * (x - slow).std())
        if channel.quantity != Quantity.acceleration and (driven or (rough and not distinct)):
            return None
        line = np.polyfit(channel.time, slow, 1)
        duration = len(x) * channel.dt
        if (slow - np.polyval(line, channel.time)).std() < 0.2 * slow.std():
            part = replace(self, order=1)
            return Sighting(part, {part.parameters[0]: line[0] * duration}, slow)
        part, scale = replace(self, order=2), 2 * slow.std() / np.diff(slow).std() * channel.dt
        return Sighting(part, dict(zip(part.parameters, [slow.std(), scale], strict=True)), slow)

    def proposals(self, clues: Clues) -> Iterator[Proposal]:
        own, part = clues.own(self), replace(self, order=2)
        if own == part:
            yield Proposal((replace(self, order=1),), [{}])
        elif clues.strained and not self.on_input:
            size, duration = np.nanstd(clues.errors[0][:, self.channel]), np.ptp(clues.times[0])
            starts = [(k * size, share * duration) for k in (1, 10) for share in (0.05, 0.5)]
            yield Proposal((part,), [dict(zip(part.parameters, x, strict=True)) for x in starts])

    def readings(self, draws: Draws) -> dict[str, np.ndarray | float]:
        size, *scale = (draws[key] for key in self.parameters)
        if scale:
            return {"drift": size, "drift_time": scale[0]}
        return {"drift": np.abs(size) / 12**0.5, "drift_total": size}

    def phrase(self, found: Mapping[str, float]) -> str:
        if self.order == 1:
            return "drifts by {drift_total:@} over the record"
        return "drifts, with an sd of {drift:@} and a time scale of {drift_time:s}"

    def __str__(self) -> str:
        return super().__str__() if self.order == 1 else "wandering drift"


class InputDrift(Drift):
    on_input, orders = True, (1,)
