"""A channel that reads nothing beyond a limit. The samples at the limit count as missing."""

from collections.abc import Mapping

import numpy as np

from lrf_pymc.dynamics.instruments.base import READING, Channel, Draws, Instrument, Sighting
from lrf_pymc.dynamics.instruments.bridging import bridged
from lrf_pymc.dynamics.parameters import Parameter
from lrf_pymc.dynamics.parts import Assembly, Sizes, Step
from lrf_pymc.dynamics.priors import Prior
from lrf_pymc.errors import LrfError
from lrf_pymc.records.health import limits
from lrf_pymc.symbolic.expression import variable

#: Stands for no limit, and unlike infinity can be stored and averaged.
_NONE = 1e300


class Clipping(Instrument):
    step, setting, forecast, settled = Step.LIMIT, "clipping", False, True

    @property
    def parameters(self) -> list[Parameter]:
        levels = (self.key(f"clipping_{x}", READING, per_record=True) for x in ("lower", "upper"))
        return [self.key("clipping", None, per_record=True), *levels]

    def priors(self, sizes: Sizes) -> list[Prior]:
        return [Prior("fixed", x) for x in (0.0, -_NONE, _NONE)]

    def apply(self, assembly: Assembly) -> None:
        pass

    def limit(self, reading: np.ndarray, draws: Draws) -> np.ndarray:
        return np.clip(reading, *(draws[key][0] for key in self.parameters[1:]))

    def _levels(self, x: np.ndarray) -> dict[int, float]:
        """Coarse steps blur a limit, so any pile at an end counts until the law has judged it."""
        levels, counts = np.unique(x, return_counts=True)
        ends = ((-1, 0, 1), (1, -1, -2))[: 2 * (len(levels) >= 8)]
        piled = {s: levels[i] for s, i, j in ends if max(5, counts[j]) <= counts[i] < 0.2 * len(x)}
        return piled | limits(x)

    def borne_out(self, sighting: Sighting, errors: np.ndarray, x: np.ndarray) -> bool:
        """Whether the law overshoots a limit, by more than the noise."""
        _, lower, upper = sighting.values.values()
        beyond = np.append(errors[x <= lower], -errors[x >= upper])
        return bool(np.mean(np.nan_to_num(beyond) ** 3) > 2.0)

    def sight(self, channel: Channel) -> Sighting | None:
        x, level = channel.x, channel.value
        found = {-1: -level, 1: level} if level else self._levels(x[~np.isnan(x)])
        lower, upper = found.get(-1, -_NONE), found.get(1, _NONE)
        rows = (x <= lower) | (x >= upper)
        nearly_all = np.mean(rows[~np.isnan(x)]) > 0.9
        if level and nearly_all:
            raise LrfError(
                f"In [instrument], clipping at {level:g} would leave out nearly every sample: "
                "give the limit in the channel's own units, or give true to have it found."
            )
        if not found or nearly_all:
            return None
        values = dict(zip(self.parameters, [float(rows.sum()), lower, upper], strict=True))
        return Sighting(self, values, np.where(rows, np.nan, 0.0), doubt=0.0)

    def as_stated(self, channel: Channel) -> Sighting | None:
        return None  # Only the samples can tell which of them to leave out.

    def readings(self, draws: Draws) -> dict[str, np.ndarray | float]:
        count, *levels = (float(draws[key][0]) for key in self.parameters)
        named = zip(("clipping_lower", "clipping_upper"), levels, strict=True)
        return {"clipping": int(count), **{name: x for name, x in named if abs(x) < _NONE}}

    def phrase(self, found: Mapping[str, float]) -> str:
        levels = " and ".join(f"{{{name}:@}}" for name in found if name != "clipping")
        done = "bridged" if self.on_input else "left out"
        return f"clips at {levels}, in {{clipping}} samples, which were {done}"


class InputClipping(Clipping):
    """It may be the actuator that saturates, so the response decides."""

    on_input, recurs, settled = True, False, False

    def apply(self, assembly: Assembly) -> None:
        self.add(assembly, variable(self.signal))

    def _levels(self, x: np.ndarray) -> dict[int, float]:
        return limits(x)

    def sight(self, channel: Channel) -> Sighting | None:
        if not (seen := super().sight(channel)):
            return None
        error = channel.x - bridged(channel.x, np.isnan(seen.error))[0]  # type: ignore[arg-type]
        return seen._replace(error=error, sure=bool(channel.stated))
