"""A channel that is wired or mounted the wrong way round."""

from collections.abc import Mapping

import numpy as np

from lrf_pymc.dynamics.instruments.base import Channel, Draws, Instrument, Sighting
from lrf_pymc.dynamics.parts import Assembly, Sizes, Step
from lrf_pymc.dynamics.priors import Prior


class Polarity(Instrument):
    """A record shows only that an output is reversed against the input: see `alignment`."""

    step, setting, forecast, settled = Step.FILTER, "polarity", False, True
    static_gain = -1.0

    def priors(self, sizes: Sizes) -> list[Prior]:
        return []

    def apply(self, assembly: Assembly) -> None:
        if self.on_input:
            assembly.inputs[self.channel] *= -1.0
        else:
            assembly.outputs[self.channel].value *= -1.0

    def as_stated(self, channel: Channel) -> Sighting | None:
        return Sighting(self, {}) if channel.stated else None

    def mend(self, x: np.ndarray, sighting: Sighting) -> np.ndarray:
        return -x

    def readings(self, draws: Draws) -> dict[str, np.ndarray | float]:
        return {"polarity": -1}

    def phrase(self, found: Mapping[str, float]) -> str:
        return "has its sign reversed"


class InputPolarity(Polarity):
    on_input = True
