"""Priors, as plain values that can be printed, stored and rescaled."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np

from lrf_pymc.symbolic.expression import Value

if TYPE_CHECKING:
    from scipy.stats.distributions import rv_frozen

Family = Literal["fixed", "normal", "positive", "lognormal"]


@dataclass(frozen=True)
class Prior:
    """One family for a parameter, with a `location` and a `scale` for each of its entries.

    "positive" is a normal of mean `location` and sd `scale`, truncated at zero. "lognormal"
    has median `location`, and `scale` is the sd of its logarithm. Both are sampled as logs.
    """

    family: Family
    location: Value
    scale: Value = 0.0

    @property
    def logged(self) -> bool:
        return self.family in ("positive", "lognormal")

    def sized(self, size: int) -> "Prior":
        location, scale = (np.full(size, x, dtype=float) for x in (self.location, self.scale))
        return Prior(self.family, location, scale)

    def entry(self, index: int) -> "Prior":
        return Prior(self.family, float(self.location[index]), float(self.scale[index]))

    def distribution(self) -> "rv_frozen":
        """The frozen SciPy distribution of a parameter that is not fixed."""
        from scipy import stats  # Slow to import, and a study is checked before any fit.

        if self.family == "lognormal":
            return stats.lognorm(self.scale, scale=self.location)
        if self.family == "positive":
            return stats.truncnorm(-self.location / self.scale, np.inf, self.location, self.scale)
        return stats.norm(self.location, self.scale)

    def log_density(self, value: Value) -> Value:
        """Of the value itself. `distribution` gives the same, far more slowly."""
        if self.family == "lognormal":
            height = -0.5 * (np.log(value / self.location) / self.scale) ** 2 - np.log(value)
        else:
            height = -0.5 * ((value - self.location) / self.scale) ** 2
        if self.family == "positive":
            from scipy import special

            height = height - special.log_ndtr(self.location / self.scale)
        return height - np.log(self.scale * np.sqrt(2 * np.pi))

    def to_dict(self) -> dict[str, object]:
        location, scale = (np.asarray(x).tolist() for x in (self.location, self.scale))
        return {"family": self.family, "location": location, "scale": scale}

    def __str__(self) -> str:
        location, scale = (_numbers(x) for x in (self.location, self.scale))
        return {
            "fixed": f"fixed at {location}",
            "normal": f"Normal(mean {location}, sd {scale})",
            "positive": f"Normal(mean {location}, sd {scale}), above 0",
            "lognormal": f"LogNormal(median {location}, log sd {scale})",
        }[self.family]


def _numbers(values: Value) -> str:
    texts = [f"{x:.4g}" for x in np.atleast_1d(values)]
    return texts[0] if len(set(texts)) == 1 else f"[{', '.join(texts)}]"
