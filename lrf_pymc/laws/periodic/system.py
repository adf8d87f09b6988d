"""A law's mechanics alone, under a sine and a negative damper, ready for shooting."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from enum import Enum
from typing import NamedTuple, cast

import numpy as np

from lrf_pymc.dynamics import GROUND, Clock, Form, Instrument, Quantity
from lrf_pymc.dynamics.disturbances import Residual, Slack
from lrf_pymc.dynamics.parts import Assembly
from lrf_pymc.dynamics.signals import Signal
from lrf_pymc.laws.law import Law
from lrf_pymc.symbolic.cycle import COS, SIN, Cycle, Orbits
from lrf_pymc.symbolic.expression import (
    ZERO,
    Bindings,
    Node,
    derivative,
    evaluator,
    substitute,
    variable,
    variables,
)

#: What each orbit sets for itself. FEED is the negative damping, per unit mass.
Knob = Enum("Knob", "OMEGA FORCE FEED STEP SIZE")


class Probe(NamedTuple):
    """Where the system is read and driven. Both count from 0."""

    mass: int = 0
    channel: int = 0
    base: Quantity = Quantity.acceleration  # What the amplitude of a shaken base is of.


class System:
    """Its states are in units of `scale`, about the size that each had in the record. A rate of a
    coordinate is also divided by the frequency, so that an orbit is about round.

    `values` has the parameters at their posterior mean, then at each of so many `draws`.
    """

    def __init__(self, law: Law, probe: Probe, draws: int) -> None:
        form = _mechanics(law.form, probe.mass)
        self.law, self.steep = law, form.steep
        built = form.assemble(_clock(law))
        rates = {state.name: _driven(state.rate, form, probe) for state in built.states}
        stretches, speeds, self.ranges = _measured(law, built)
        gauges = [_driven(x, form, probe) for x in (_read(form, built, probe), *stretches, *speeds)]
        rates = _felt(rates, gauges)
        self.names = list(rates)
        own = {name for force in form.forces() for name in force.memories}
        self.q, self.p = np.array(_pairs(rates, own), dtype=int).reshape(-1, 2).T
        for name in (self.names[index] for index in self.p):
            rates[name] += variable(Knob.FEED) * variable(name)

        table = dict.fromkeys(form.parameters(), np.zeros(len(law.draws))) | law.in_record()
        used = set().union(*map(variables, [*rates.values(), *gauges]))
        self._keys: list[Hashable] = [key for key in table if key in used]
        every = np.column_stack([x for key, x in table.items() if key in used])
        picks = np.linspace(0, len(every) - 1, draws).astype(int)
        self.values = np.vstack([every.mean(axis=0), every[picks]])
        self._cycle = Cycle(rates, gauges, [*self._keys, *Knob])
        # Friction that sticks would hold the system still anywhere, and hide its springs.
        loose = form.assemble(law.clock._replace(step=1e-6 / law.clock.omega, sticks=False))
        driven = [_driven(x.rate, form, probe) for x in loose.states if x.name in rates]
        self._loose = evaluator(driven)
        self._pushes = evaluator([derivative(rate, Knob.FORCE) for rate in driven])
        self._gauges = evaluator(gauges)

        #: Half the measured range of each element's stretch, then of each one's rate.
        self.reach = np.ptp(self.ranges, axis=2).T.ravel() / 2
        self.scale = self._scales(len(stretches))
        self.is_rate = np.isin(np.arange(len(self.names)), self.p)

    def _scales(self, elements: int) -> np.ndarray:
        """A coordinate's is as much of it as takes some element to the end of its range."""
        size, stretches = len(self.names), self.reach[:elements]
        scale, unit = np.full(size, stretches.max()), np.vstack([np.zeros(size), np.eye(size)])
        moved = self.gauges(unit)
        effect = np.abs(moved[1:] - moved[0])[:, : 1 + elements] / [stretches.sum(), *stretches]
        felt = effect.max(axis=1) > 0
        scale[felt] = 1 / effect.max(axis=1)[felt]
        scale[self.p] = scale[self.q] / np.abs(self.rates(unit)[1 + self.p, self.q])
        return scale

    def _at(self, x: np.ndarray, rows: np.ndarray | int, omega: float = 1.0) -> Bindings:
        names: list[Hashable] = [*self.names, *self._keys, Knob.OMEGA, Knob.FORCE, COS, SIN]
        return dict(zip(names, [*x.T, *self.values[rows].T, omega, 0.0, 1.0, 0.0], strict=True))

    @np.errstate(all="ignore")
    def rates(self, x: np.ndarray, rows: np.ndarray | int = 0) -> np.ndarray:
        """At each unscaled state, with no input and no friction at rest."""
        return _table(self._loose(self._at(x, rows)), len(x))

    @np.errstate(all="ignore")
    def pushes(self, x: np.ndarray, omega: float) -> np.ndarray:
        """What a sine of amplitude 1 and of this frequency adds to the rates at one state."""
        at, total = self._at(x[None], 0, omega), np.zeros(len(x), dtype=complex)
        for cos, sin in ((1.0, 0.0), (0.0, 1.0)):
            total += (cos - 1j * sin) * _table(self._pushes({**at, COS: cos, SIN: sin}), 1)[0]
        return np.nan_to_num(total)

    def gauges(self, x: np.ndarray) -> np.ndarray:
        """The displacement that is read, each element's stretch, then each one's rate."""
        return _table(self._gauges(self._at(x, 0)), len(x))

    def units(self, omega: np.ndarray | float) -> np.ndarray:
        return self.scale * np.where(self.is_rate, np.asarray(omega)[..., None], 1.0)

    def shoot(
        self,
        y: np.ndarray,
        rest: np.ndarray,
        rows: np.ndarray,
        omega: np.ndarray,
        size: np.ndarray,
        steps: int,
        force: float = 0.0,
        damping_ratio: np.ndarray | float = 0.0,
        read: int | None = None,
    ) -> Orbits:
        """One period from each scaled state `y` about its `rest`, under those `rows` of `values`.
        The `end` and `mean` are scaled too. `size` is roughly that of the scaled orbit, and the
        negative damper cancels this `damping_ratio`. It will `read` so many gauges, or all."""
        units, h = self.units(omega), 2 * np.pi / (omega * steps)
        knobs = [omega, np.full(len(y), force), 2 * damping_ratio * omega, h, size]
        values = np.column_stack([self.values[rows], *knobs])
        orbits = self._cycle.run(rest + y * units, values, h, steps, read)
        return orbits._replace(end=(orbits.end - rest) / units, mean=(orbits.mean - rest) / units)

    def excess(self, orbits: Orbits) -> np.ndarray:
        """How many times the measured range each orbit spans. The stretches of a structure show
        mostly its lowest mode, so there the rates count too."""
        shares = (orbits.high - orbits.low)[:, 1:] / (2 * self.reach)
        return shares[:, : None if len(self.q) > 1 else len(self.reach) // 2].max(axis=1)


def amplitude(orbits: Orbits) -> np.ndarray:
    return (orbits.high[:, 0] - orbits.low[:, 0]) / 2


def _table(columns: Sequence[np.ndarray | float], rows: int) -> np.ndarray:
    table = np.empty((rows, len(columns)))
    for index, column in enumerate(columns):
        table[:, index] = column
    return table


def _mechanics(form: Form, mass: int) -> Form:
    """Without flaws or unknown forces, and with every sensor reading a displacement. If it has no
    input, a force acts on this `mass`."""
    sensors, forced = (Quantity.displacement,) * len(form.layout.sensors), form.layout.forced
    layout = replace(form.layout, forced=forced or (mass + 1,), sensors=sensors, absolute=False)
    parts = [p for p in form.parts if not isinstance(p, Instrument | Residual | Slack)]
    return replace(form, layout=layout, parts=tuple(replace(p, layout=layout) for p in parts))


def _read(form: Form, built: Assembly, probe: Probe) -> Node:
    """The displacement at the first sensor on the probe's mass, or else that of the mass."""
    sensed = dict(zip(form.layout.measured[::-1], built.ideal[::-1], strict=True))
    return sensed.get(probe.mass + 1, built.z[probe.mass])


def _measured(law: Law, built: Assembly) -> tuple[list[Node], list[Node], np.ndarray]:
    """The motions whose range in the records is known, their rates, and those ranges, laid out as
    `law.ranges`. Every mode must move one of them."""
    joints, further = law.form.layout.incidence, [m for m in law.form.modes if not m.own]
    z, v = ([built.modal.motions[mode.name][k] for mode in further] for k in (0, 1))
    # A further mode is taken to have reached three times its rms.
    sizes = np.reshape([(m.amplitude, m.amplitude * m.omega) for m in further], (-1, 2, 1))
    ranges = np.vstack([law.ranges, sizes * [-3, 3]])
    return [*(joints @ np.array(built.z)), *z], [*(joints @ np.array(built.v)), *v], ranges


def _clock(law: Law) -> Clock:
    """A jump's ramp is as wide as the motion in one step, and each orbit has its own of both."""
    knobs = Knob.STEP, Knob.SIZE, Knob.OMEGA
    step, size, omega = (cast(float, variable(knob)) for knob in knobs)
    speeds = [size * omega * float(reach) for reach in np.ptp(law.ranges[:, 0], axis=1) / 2]
    return law.clock._replace(step=step, rates=tuple((v, v * omega) for v in speeds), sticks=True)


def _driven(rate: Node, form: Form, probe: Probe) -> Node:
    """With a cosine for the probe's input, and nothing for the others."""
    cos, sin, inputs = variable(COS), variable(SIN), {}
    shaken = form.layout.forced[probe.channel] == GROUND
    for signal in (key for key in variables(rate) if isinstance(key, Signal)):
        order = signal.order + (2 - probe.base) * shaken
        wave = variable(Knob.OMEGA) ** order * (cos, -sin, -cos, sin)[order % 4]
        inputs[signal] = variable(Knob.FORCE) * wave if signal.channel == probe.channel else ZERO
    return substitute(rate, inputs)


def _felt(rates: dict[str, Node], gauges: list[Node]) -> dict[str, Node]:
    """Those of the states that have any effect on the gauges."""
    nodes, reached = gauges, set[Hashable]()
    while new := (set().union(*map(variables, nodes)) & set(rates)) - reached:
        nodes, reached = [rate for name, rate in rates.items() if name in new], reached | new
    return {name: rate for name, rate in rates.items() if name in reached}


def _pairs(rates: dict[str, Node], memories: set[str]) -> list[tuple[int, int]]:
    """Each coordinate and its rate: a state whose own rate reads one later state and no other."""
    names, pairs = list(rates), []
    for index, name in enumerate(names):
        used = variables(rates[name])
        read = [i for i, other in enumerate(names) if other in used]
        if len(read) == 1 and read[0] > index and not {name, names[read[0]]} & memories:
            pairs.append((index, read[0]))
    return pairs
