"""An ideal sensor on one mass, with white noise."""

from dataclasses import dataclass

from lrf_pymc.dynamics.parameters import Dimension, Kind, Parameter
from lrf_pymc.dynamics.parts import Assembly, Part, Sizes, Step
from lrf_pymc.dynamics.priors import Prior
from lrf_pymc.symbolic.tape import Output

NOISE = Kind("R", "output", Dimension(channel=2), positive=True, per_record=True)


@dataclass(frozen=True)
class Sensor(Part):
    step = Step.SENSOR
    output: int

    @property
    def parameters(self) -> list[Parameter]:
        return [NOISE.at(self.layout, self.output)]

    def priors(self, sizes: Sizes) -> list[Prior]:
        return [Prior("lognormal", sizes.averaged * sizes.noise[self.output], 2.5)]

    def apply(self, assembly: Assembly) -> None:
        layout, motion = self.layout, (assembly.z, assembly.v, assembly.acceleration)
        reading = motion[layout.sensors[self.output]][layout.measured[self.output] - 1]
        modal = assembly.modal
        reading = reading * modal.gains.get(self.output, 1.0) + modal.readings[self.output]
        reading += assembly.ground * layout.absolute
        assembly.ideal.append(reading)
        assembly.outputs.append(Output(reading, self.parameters[0].node / assembly.clock.averaged))
