"""Unknown forces, as Gaussian processes in time.

Rogers and Friis, "A Latent Restoring Force Approach to Nonlinear System Identification".
"""

from dataclasses import dataclass

import numpy as np

from lrf_pymc.dynamics.instruments.sensor import NOISE
from lrf_pymc.dynamics.kernels import SHORTEST, Kernel, Matern12
from lrf_pymc.dynamics.parameters import Dimension, Kind, Parameter, Point
from lrf_pymc.dynamics.parts import Assembly, Part, Sizes, Step
from lrf_pymc.dynamics.priors import Prior
from lrf_pymc.dynamics.structures import MASS

VARIANCE = Kind("sigma_f2", "element", Dimension(force=2), positive=True)
LENGTH_SCALE = Kind("ell", "element", Dimension(time=1), positive=True)
RESIDUAL = Kind("residual", "element", Dimension(force=1), positive=True)
#: The residual forces share one length scale.
RESIDUAL_SCALE = LENGTH_SCALE.of()
#: The cycles of a horizon with no end.
FREE = 1_000_000


@dataclass(frozen=True)
class Disturbance(Part):
    """A force in one element. Its kernel's numbers may be parameters, constants or tensors."""

    step = Step.DISTURBANCE
    element: int
    kernel: Kernel

    def apply(self, assembly: Assembly) -> None:
        assembly.disturbances[self.element], states = self.kernel.realise(f"f{self.element}")
        assembly.states += states


class Residual(Part):
    """What a law leaves unexplained: a Matérn 1/2 force in each element.

    It is sized by the square root of omega times its spectral density at omega, which the data
    determine whatever its length scale.
    """

    step = Step.DISTURBANCE

    @property
    def parameters(self) -> list[Parameter]:
        elements = range(len(self.layout.elements))
        return [*(RESIDUAL.at(self.layout, element) for element in elements), RESIDUAL_SCALE]

    def floors(self, dt: float) -> Point:
        return {RESIDUAL_SCALE: SHORTEST * dt}

    def priors(self, sizes: Sizes) -> list[Prior]:
        forces = [Prior("positive", 0.0, 0.5 * force) for force in sizes.spreads[:, 2]]
        return [*forces, Prior("lognormal", 0.5 / sizes.omega, 1.2)]

    def apply(self, assembly: Assembly) -> None:
        *sizes, ell = (parameter.node for parameter in self.parameters)
        cycles = assembly.clock.omega * ell
        for element, size in enumerate(sizes):
            kernel = Matern12(size**2 * (1.0 + cycles**2) / (2.0 * cycles), ell)
            Disturbance(self.layout, element, kernel).apply(assembly)


@dataclass(frozen=True)
class Slack(Part):
    """In place of `Residual`, a force so weak beside the noise that the filter takes about so
    many `cycles` to correct the motion. Until then the law has to predict it alone. At `FREE`
    there is no force, and the likelihood is that of a simulation."""

    step = Step.DISTURBANCE
    cycles: int

    def priors(self, sizes: Sizes) -> list[Prior]:
        return []

    def apply(self, assembly: Assembly) -> None:
        if self.cycles == FREE:
            return
        layout, omega = self.layout, assembly.clock.omega
        # The force that would move a mass by the noise, at the typical frequency.
        gain = MASS.at(layout, 0).node * omega ** (2 - int(layout.sensors[0]))
        noise = NOISE.at(layout, 0).node / assembly.clock.averaged
        variance = gain**2 * noise * omega * assembly.clock.dt
        kernel = Matern12(variance / (np.pi * self.cycles) ** 2, max(1 / omega, assembly.clock.dt))
        for element in range(len(layout.elements)):
            Disturbance(layout, element, kernel).apply(assembly)
