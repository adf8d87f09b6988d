"""Unknown forces, as Gaussian processes in time.

Rogers and Friis, "A Latent Restoring Force Approach to Nonlinear System Identification".
"""

from dataclasses import dataclass

from lrf_pymc.dynamics.kernels import Kernel, Matern12
from lrf_pymc.dynamics.parameters import Dimension, Kind, Parameter, Point
from lrf_pymc.dynamics.parts import Assembly, Part, Sizes, Step
from lrf_pymc.dynamics.priors import Prior

VARIANCE = Kind("sigma_f2", "element", Dimension(force=2), positive=True)
LENGTH_SCALE = Kind("ell", "element", Dimension(time=1), positive=True)
RESIDUAL = Kind("residual", "element", Dimension(force=1), positive=True)
#: The residual forces share one length scale. One step can follow none under `SHORTEST` samples.
RESIDUAL_SCALE, SHORTEST = LENGTH_SCALE.of(), 0.65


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
