"""A lag of the outputs behind the inputs, in seconds."""

from lrf_pymc.dynamics.parameters import Dimension, Kind, Parameter
from lrf_pymc.dynamics.parts import Assembly, Instrument, Sizes, Step
from lrf_pymc.dynamics.priors import Prior

DELAY = Kind("delay", "", Dimension(time=1)).of()
#: How far from its own sample the input's polynomial must hold, to allow a fractional delay.
MARGIN = 0.6


class Delay(Instrument):
    step, setting, per_output = Step.INPUT, "delay", False

    @property
    def parameters(self) -> list[Parameter]:
        return [DELAY]

    def suits(self, hold: str) -> bool:
        return hold == "bandlimited"

    def priors(self, sizes: Sizes) -> list[Prior]:
        return [Prior("normal", 0.0, 2 * sizes.dt)]

    def apply(self, assembly: Assembly) -> None:
        assembly.delay = DELAY.node / assembly.clock.dt
