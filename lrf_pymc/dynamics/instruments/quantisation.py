"""Readings in steps. Their error is white to a close approximation (Widrow, 1956), so the
channel's noise holds it, and this part only names it."""

from collections.abc import Mapping

import numpy as np

from lrf_pymc.dynamics.instruments.base import READING, Channel, Draws, Instrument, Sighting
from lrf_pymc.dynamics.instruments.bridging import bridged
from lrf_pymc.dynamics.parameters import Parameter
from lrf_pymc.dynamics.parts import Assembly, Sizes, Step
from lrf_pymc.dynamics.priors import Prior

#: Every digital record has steps. They are named if they make this share of the noise's variance.
_NOTABLE = 0.05


def step_of(x: np.ndarray) -> float | None:
    """The spacing of the levels, if the samples return again and again to evenly spaced ones."""
    levels = np.unique(x[~np.isnan(x)])
    if not 8 <= len(levels) < 0.7 * len(x):
        return None
    gaps = np.diff(levels)
    steps = gaps / np.median(gaps)
    even = np.abs(steps - np.rint(steps)) < 0.05
    return float(gaps[even].sum() / np.rint(steps[even]).sum()) if even.mean() > 0.9 else None


class Quantisation(Instrument):
    step, setting, forecast, recurs, settled = Step.LIMIT, "quantisation", False, False, True

    @property
    def parameters(self) -> list[Parameter]:
        return [self.key("quantisation", READING, per_record=True)]

    def priors(self, sizes: Sizes) -> list[Prior]:
        return [Prior("fixed", 0.0)]

    def apply(self, assembly: Assembly) -> None:
        pass

    def sight(self, channel: Channel) -> Sighting | None:
        if not (step := channel.value or step_of(channel.x)):
            return None
        noise = bridged(channel.x, np.isnan(channel.x))[1].var()
        if channel.stated or step**2 / 12 > _NOTABLE * noise:
            return Sighting(self, {self.parameters[0]: step}, doubt=0.0)
        return None

    def as_stated(self, channel: Channel) -> Sighting | None:
        return None  # Without a step, there is nothing to name.

    def readings(self, draws: Draws) -> dict[str, np.ndarray | float]:
        return {"quantisation": float(draws[self.parameters[0]][0])}

    def phrase(self, found: Mapping[str, float]) -> str:
        return "is quantised in steps of {quantisation:@}"


class InputQuantisation(Quantisation):
    on_input = True
