"""Noise that is correlated from one sample to the next: a Matérn 1/2 process, beside the white."""

from collections.abc import Iterator, Mapping

import numpy as np

from lrf_pymc.dynamics.instruments.base import READING, SECONDS, Clues, Draws, Instrument, Proposal
from lrf_pymc.dynamics.instruments.sensor import NOISE
from lrf_pymc.dynamics.kernels import SHORTEST, Matern12
from lrf_pymc.dynamics.parameters import Parameter
from lrf_pymc.dynamics.parts import Assembly, Sizes, Step
from lrf_pymc.dynamics.priors import Prior


class ColouredNoise(Instrument):
    step, setting, forecast = Step.OUTPUT, "coloured_noise", False
    random = True

    @property
    def parameters(self) -> list[Parameter]:
        size = self.key("coloured_noise", READING, positive=True)
        return [size, self.key("coloured_noise_time", SECONDS, positive=True)]

    def floors(self, dt: float) -> dict[Parameter, float]:
        return {self.parameters[1]: SHORTEST * dt}

    def priors(self, sizes: Sizes) -> list[Prior]:
        size = Prior("lognormal", 2 * np.sqrt(sizes.noise[self.channel]), 2.0)
        return [size, Prior("lognormal", 5 * sizes.dt, 2.0)]

    def apply(self, assembly: Assembly) -> None:
        size, scale = (parameter.node for parameter in self.parameters)
        level, states = Matern12(size**2, scale).realise(str(self.parameters[0]))
        assembly.states += states
        self.add(assembly, level)

    def proposals(self, clues: Clues) -> Iterator[Proposal]:
        if clues.strained and not clues.own(self):
            size, scale = self.parameters
            sd = np.nanstd(clues.errors[0][:, self.channel])
            white = clues.each({NOISE.at(self.layout, self.channel): 0.2 * sd**2 * clues.averaged})
            shapes = (1.0, 1.5), (1.3, 5.0), (2.0, 20.0), (3.0, 200.0)
            starts = [white | {size: k * sd, scale: rows * clues.dt} for k, rows in shapes]
            yield Proposal((self,), starts)

    def readings(self, draws: Draws) -> dict[str, np.ndarray | float]:
        return {key.kind.name: draws[key] for key in self.parameters}

    def phrase(self, found: Mapping[str, float]) -> str:
        return (
            "has coloured noise, with an sd of {coloured_noise:@} and a time scale of "
            "{coloured_noise_time:s}"
        )
