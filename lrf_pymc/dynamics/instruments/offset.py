"""What a channel reads when its quantity is zero."""

from dataclasses import dataclass

from lrf_pymc.dynamics.instruments.base import Instrument
from lrf_pymc.dynamics.parameters import Dimension, Kind, Parameter
from lrf_pymc.dynamics.parts import Assembly, Part, Sizes, Step
from lrf_pymc.dynamics.priors import Prior

_READING = Dimension(channel=1)
OFFSET = Kind("sensor_offset", "output", _READING, per_record=True, sparse_axis="offset_output")
INPUT_OFFSET = Kind("input_offset", "input", _READING)


class Offset(Instrument):
    step, setting = Step.OUTPUT, "offsets"

    @property
    def sets_origin(self) -> bool:
        """Whether it can trade with the law: see `dynamics.origin`."""
        return self.channel in self.layout.origins

    @property
    def parameters(self) -> list[Parameter]:
        return [OFFSET.at(self.layout, self.channel)]

    def priors(self, sizes: Sizes) -> list[Prior]:
        return [Prior("normal", 0.0, abs(sizes.mean[self.channel]) + sizes.sd[self.channel])]

    def apply(self, assembly: Assembly) -> None:
        assembly.outputs[self.channel].value += self.parameters[0].node

    def __str__(self) -> str:
        return "sensor offset"


@dataclass(frozen=True)
class InputOffset(Part):
    """Of the linear model. In a law, the constant term stands for it."""

    step = Step.INPUT
    channel: int

    @property
    def parameters(self) -> list[Parameter]:
        return [INPUT_OFFSET.at(self.layout, self.channel)]

    def apply(self, assembly: Assembly) -> None:
        assembly.inputs[self.channel] -= self.parameters[0].node
