"""Single samples that are far off: dropped from an output, and bridged in an input."""

from collections.abc import Mapping

import numpy as np
from scipy import ndimage

from lrf_pymc.dynamics.instruments.base import Channel, Draws, Instrument, Sighting
from lrf_pymc.dynamics.instruments.bridging import bridged
from lrf_pymc.dynamics.parameters import Parameter
from lrf_pymc.dynamics.parts import Assembly, Sizes, Step
from lrf_pymc.dynamics.priors import Prior
from lrf_pymc.symbolic.expression import variable

#: In sds. Normal noise goes this far once in 26 million samples.
FAR = 5.5
#: Before a fit, only outliers of over this share of the signal's sd are worth the risk.
_GROSS = 0.05
_BLOCK = 48


def spread(errors: np.ndarray) -> np.ndarray:
    """A robust sd about each sample, and never less than that of all. Zeros are gaps."""
    sizes = np.ma.masked_equal(np.abs(np.pad(errors, (0, -len(errors) % _BLOCK))), 0.0)
    local = np.ma.median(sizes.reshape(-1, _BLOCK), axis=1).filled(0.0)
    local = ndimage.maximum_filter1d(np.maximum(local, np.median(local)), 3)
    return np.repeat(local, _BLOCK)[: len(errors)] / 0.6745


def spikes(x: np.ndarray) -> np.ndarray:
    """How far each outlier lies from where its neighbours put it, and zero elsewhere.

    A spike leaves no trace in its neighbours once it is gone, unlike a step or a corner.
    """
    gaps, marked = np.isnan(x), np.zeros(len(x), dtype=bool)
    for _ in range(12):
        smooth, surprise = bridged(x, gaps | marked)
        size = np.where(gaps | marked, 0.0, np.abs(surprise))
        sd = spread(size)
        limit = np.maximum(FAR * sd, _GROSS * smooth.std())
        new = (size > limit) & (size == ndimage.maximum_filter1d(size, 9))
        if not new.any():
            break
        marked |= new
    crowded = ndimage.convolve1d(marked * 1, np.ones(7)) > 3
    clear = ndimage.maximum_filter1d(size, 5) < 4 * sd
    error = np.where(marked & clear & ~crowded, x - smooth, 0.0)
    return np.where(np.abs(error) > limit, error, 0.0)


class Outliers(Instrument):
    """Its parameter is their number. The chosen law has the last word on which they are."""

    step, setting, forecast, recurs, settled = Step.LIMIT, "outliers", False, False, True

    @property
    def parameters(self) -> list[Parameter]:
        return [self.key("outliers", None, per_record=True)]

    def priors(self, sizes: Sizes) -> list[Prior]:
        return [Prior("fixed", 0.0)]

    def apply(self, assembly: Assembly) -> None:
        pass

    def at(self, rows: np.ndarray) -> Sighting:
        hidden = np.where(rows, np.nan, 0.0)
        return Sighting(self, {self.parameters[0]: float(rows.sum())}, hidden, doubt=0.0)

    def sight(self, channel: Channel) -> Sighting | None:
        return self.at(error != 0) if (error := spikes(channel.x)).any() else None

    def as_stated(self, channel: Channel) -> Sighting | None:
        return None  # Only the samples can tell which of them to leave out.

    def readings(self, draws: Draws) -> dict[str, np.ndarray | float]:
        return {"outliers": int(draws[self.parameters[0]][0])}

    def phrase(self, found: Mapping[str, float]) -> str:
        done = "bridged" if self.on_input else "left out"
        return (
            "has 1 outlier, " + done
            if found["outliers"] == 1
            else "has {outliers} outliers, " + done
        )


class InputOutliers(Outliers):
    """They may be real blows, so the response decides."""

    on_input, settled = True, False

    def apply(self, assembly: Assembly) -> None:
        self.add(assembly, variable(self.signal))

    def sight(self, channel: Channel) -> Sighting | None:
        if not (error := spikes(channel.x)).any():
            return None
        return self.at(error != 0)._replace(error=error, sure=bool(channel.stated))
