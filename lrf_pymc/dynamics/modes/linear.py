"""The linear parts of a structure of modes."""

from dataclasses import dataclass
from math import pi

from lrf_pymc.dynamics.layout import GROUND
from lrf_pymc.dynamics.modes.peak import ModalPart
from lrf_pymc.dynamics.parameters import Dimension, Parameter, Point
from lrf_pymc.dynamics.parts import OWN, Assembly, Sizes, Step
from lrf_pymc.dynamics.priors import Prior
from lrf_pymc.dynamics.structures import MASS
from lrf_pymc.symbolic.expression import ONE, ZERO, Bindings, Node, Value
from lrf_pymc.symbolic.tape import State

#: A mode with more damping has no peak, and would stand in for a filter or a delay.
MOST_DAMPING = 0.2
_PLAIN = Dimension()


class _Seen(ModalPart):
    """A part with a gain at the outputs."""

    @property
    def sensor_gains(self) -> dict[int, Parameter]:
        others = (k for k in range(len(self.layout.sensors)) if k != self.mode.output)
        return {k: self.key("sensor_gain", k + 1, unit=_PLAIN) for k in others}

    @property
    def reference(self) -> float:
        """Its gain at the mode's own output, which is fixed."""
        return 1.0

    def shape(self, values: Bindings) -> list[Value]:
        """Its gain at every output."""
        keys, outputs = self.sensor_gains, range(len(self.layout.sensors))
        return [values[keys[k]] if k in keys else self.reference for k in outputs]

    def _as_large_as(self, output: int, sizes: Sizes) -> Prior:
        """For a gain: wide enough for the mode to make all of that output."""
        reading = self.mode.amplitude * self.mode.omega ** int(self.layout.sensors[output])
        return Prior("normal", 0.0, max(3 * sizes.sd[output] / reading, 3.0))


@dataclass(frozen=True)
class Gains(_Seen):
    """Of the lone mass's own mode. Two are fixed: that of the first force, which sets the mass, and
    that of the first output, which sets the coordinate."""

    setting = "gains"
    push: float = 1.0
    seen: float = 1.0

    @property
    def reference(self) -> float:
        return self.seen

    @property
    def input_gains(self) -> dict[int, Parameter]:
        """Relative to that force; or for base motion, the participation factor."""
        others = (j for j in range(len(self.layout.forced)) if j != self.layout.first_force)
        return {j: self.key("input_share", j + 1, unit=_PLAIN) for j in others}

    @property
    def parameters(self) -> list[Parameter]:
        return [*self.input_gains.values(), *self.sensor_gains.values()]

    def priors(self, sizes: Sizes) -> list[Prior]:
        first, sd = self.layout.first_force, sizes.input_sd
        scales = (1.0 if first is None else max(sd[first] / sd[j], 1.0) for j in self.input_gains)
        inputs = [Prior("normal", 0.0, 5 * scale * max(abs(self.push), 1.0)) for scale in scales]
        return inputs + [self._as_large_as(k, sizes) for k in self.sensor_gains]

    def apply(self, assembly: Assembly) -> None:
        """The body adds each input once, so this adds the rest."""
        shares = {j: key.node for j, key in self.input_gains.items()}
        for j, (at, value) in enumerate(zip(self.layout.forced, assembly.inputs, strict=False)):
            push = -value if at == GROUND else value / MASS.at(self.layout, 0).node
            assembly.modal.loads[OWN] += (shares.get(j, ONE * self.push) - 1.0) * push
        assembly.modal.gains = {k: key.node for k, key in self.sensor_gains.items()}
        assembly.modal.gains[0] = ONE * self.seen
        assembly.modal.show(assembly.z[0], self.mode.shape)


@dataclass(frozen=True)
class Resonance(_Seen):
    """A further mode."""

    step, setting = Step.MODE, "mode"

    @property
    def frequency(self) -> Parameter:
        return self.key("frequency", unit=Dimension(time=-1), positive=True)

    @property
    def damping_ratio(self) -> Parameter:
        return self.key("damping_ratio", unit=_PLAIN, positive=True)

    @property
    def input_gains(self) -> dict[int, Parameter]:
        """Its acceleration per unit of each input."""
        return {j: self.key("input_gain", j + 1) for j in range(len(self.layout.forced))}

    @property
    def parameters(self) -> list[Parameter]:
        gains = [*self.input_gains.values(), *self.sensor_gains.values()]
        return [self.frequency, self.damping_ratio, *gains]

    @property
    def memories(self) -> list[str]:
        return self.mode.states

    @property
    def resonance(self) -> float:
        return self.mode.omega

    @property
    def amplitude(self) -> float:
        return self.mode.amplitude

    def lost(self, point: Point) -> bool:
        """Whether it has left its peak, and so stands in for something else."""
        ratio = point[self.frequency] / self.mode.frequency
        return abs(ratio - 1) > 0.3 or point[self.damping_ratio] > MOST_DAMPING

    def priors(self, sizes: Sizes) -> list[Prior]:
        mode = self.mode
        pushes = 3 * mode.amplitude * mode.omega**2 / sizes.input_sd
        return [
            Prior("lognormal", mode.frequency, 0.1),
            Prior("lognormal", mode.damping_ratio, 1.0),
            *(Prior("normal", 0.0, float(push)) for push in pushes),
            *(self._as_large_as(k, sizes) for k in self.sensor_gains),
        ]

    def apply(self, assembly: Assembly) -> None:
        mode, modal, (z, v) = self.mode, assembly.modal, self.mode.motion(assembly)
        omega = self.frequency.node * (2 * pi)
        pushes = (key.node * assembly.inputs[j] for j, key in self.input_gains.items())
        stiffness, damping = -(omega * omega), omega * self.damping_ratio.node * -2.0
        load = modal.loads[mode.name] + modal.reactions.get(mode.name, ZERO) * modal.joint
        a = modal.accelerations[mode.name] = sum(pushes, load) + stiffness * z + damping * v
        (first, second), modal.motions[mode.name] = mode.states, (z, v)
        noise = modal.diffusions.get(mode.name, ZERO)
        assembly.states += [State(first, v), State(second, a * (1 / mode.omega), noise)]
        gains = {k: key.node for k, key in self.sensor_gains.items()} | {mode.output: ONE}
        for k, sensor in enumerate(self.layout.sensors):
            modal.readings[k] += gains[k] * (z, v, a)[sensor]
        modal.show(z, mode.shape)


@dataclass(frozen=True)
class Phase(_Seen):
    """The part of a mode that one output reads a quarter of a cycle early, as where damping is
    not in proportion to mass and stiffness."""

    setting = "phase"
    output: int = 0

    @property
    def parameters(self) -> list[Parameter]:
        return [self.key("quadrature_gain", self.output + 1, unit=_PLAIN)]

    def priors(self, sizes: Sizes) -> list[Prior]:
        return [self._as_large_as(self.output, sizes)]

    def apply(self, assembly: Assembly) -> None:
        (z, v), omega = self.mode.motion(assembly), self.mode.omega
        early = (v * (1 / omega), z * -omega, v * -omega)[self.layout.sensors[self.output]]
        assembly.modal.readings[self.output] += self.parameters[0].node * early


@dataclass(frozen=True)
class Stirring(ModalPart):
    """A white force on a further mode that was not measured, sized by the rms that it would give
    the mode at its rough frequency and damping."""

    step, setting = Step.DISTURBANCE, "stirring"

    @property
    def parameters(self) -> list[Parameter]:
        size = self.key("stirring", unit=Dimension(length=1), positive=True)
        return [size._replace(kind=size.kind._replace(mechanical=False))]

    def priors(self, sizes: Sizes) -> list[Prior]:
        return [Prior("lognormal", 0.3 * self.mode.amplitude, 2.0)]

    def apply(self, assembly: Assembly) -> None:
        rate = 4 * self.mode.damping_ratio * self.mode.omega
        assembly.modal.diffusions[self.mode.name] = self.parameters[0].node ** 2 * rate


@dataclass(frozen=True)
class OutOfBand(ModalPart):
    """What one input gives one output through the modes that are left out: those above the band
    act as a spring, and those below it as a mass. Its `mode` is the lone mass's."""

    setting = "out_of_band"
    output: int = 0
    input: int = 0
    above: bool = False

    @property
    def order(self) -> int:
        """How many times it differentiates the input."""
        return int(self.layout.sensors[self.output]) - 2 * (not self.above)

    @property
    def parameters(self) -> list[Parameter]:
        key = self.key("upper_residual" if self.above else "lower_residual")
        return [key._replace(label=f"{self.output + 1}:{self.input + 1}")]

    def suits(self, hold: str) -> bool:
        return hold == "bandlimited" or self.order <= 0

    def priors(self, sizes: Sizes) -> list[Prior]:
        signal = sizes.input_sd[self.input] * self.mode.omega**self.order
        return [Prior("normal", 0.0, 3 * sizes.sd[self.output] / signal)]

    def apply(self, assembly: Assembly) -> None:
        value: Node = assembly.inputs[self.input]
        value = assembly.integral(value, -self.order) if self.order else value
        assembly.modal.readings[self.output] += self.parameters[0].node * value
