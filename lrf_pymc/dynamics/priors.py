"""Priors, as plain values that can be printed, stored and rescaled."""

from dataclasses import dataclass, replace
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np

from lrf_pymc.symbolic.expression import Value

if TYPE_CHECKING:
    from scipy.stats.distributions import rv_frozen

    from lrf_pymc.dynamics.bounded import Bounded


@dataclass(frozen=True)
class Prior:
    """One family for a parameter, with a `location` and a `scale` for each of its entries.

    It is "fixed", "normal", "positive" or "lognormal"; `bounded` has all other families. A
    "positive" one is a normal of mean `location` and sd `scale`, truncated at zero. A "lognormal"
    one has median `location`, and `scale` is the sd of its logarithm. Both are sampled as logs.
    """

    family: str
    location: Value
    scale: Value = 0.0

    @property
    def logged(self) -> bool:
        """Whether it has a bound, so that its coordinate is a logarithm and has no unit."""
        return self.family in ("positive", "lognormal")

    def sized(self, size: int) -> "Prior":
        location, scale = (np.full(size, x, dtype=float) for x in (self.location, self.scale))
        return Prior(self.family, location, scale)

    def entry(self, index: int) -> "Prior":
        return Prior(self.family, float(self.location[index]), float(self.scale[index]))

    def above_zero(self) -> "Prior":
        """For a parameter that must be positive."""
        return replace(self, family="positive") if self.family == "normal" else self

    def over(self, default: "Prior") -> "Prior":
        """What stating it makes of a parameter's `default` prior."""
        return self

    def moved(self, location: Value, scale: Value) -> "Prior":
        return Prior(self.family, location, scale)

    def general(self) -> "Bounded":
        """The same distribution under PyMC's names, unless it is fixed."""
        from lrf_pymc.dynamics.bounded import Bounded

        if self.family == "lognormal":
            return Bounded.of("LogNormal", {"mu": np.log(self.location), "sigma": self.scale})
        lower = 0.0 if self.family == "positive" else None
        return Bounded.of("Normal", {"mu": self.location, "sigma": self.scale}, lower)

    def from_line(self, x: Value, xp: ModuleType = np) -> tuple[Value, Value]:
        """The value at an unconstrained coordinate, and the log of its slope there."""
        return (xp.exp(x), x) if self.logged else (x, 0.0 * x)

    def to_line(self, value: Value, xp: ModuleType = np) -> Value:
        return xp.log(value) if self.logged else value

    def inside(self, value: Value) -> Value:
        """The value, or if it is impossible one to start from."""
        if not (self.logged and np.any(value <= 0)):
            return value
        return np.where(value <= 0, self.quantile(0.5), value)

    def quantile(self, level: Value) -> Value:
        return self.distribution().ppf(level)

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        return self.distribution().rvs(shape, random_state=rng)

    def distribution(self) -> "rv_frozen":
        """The frozen SciPy distribution of one of these families, but for "fixed"."""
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
        location, scale = (written(x) for x in (self.location, self.scale))
        return {
            "fixed": f"fixed at {location}",
            "normal": f"Normal(mean {location}, sd {scale})",
            "positive": f"Normal(mean {location}, sd {scale}), above 0",
            "lognormal": f"LogNormal(median {location}, log sd {scale})",
        }[self.family]


def written(values: Value) -> str:
    texts = [f"{x:.4g}" for x in np.atleast_1d(values)]
    return texts[0] if len(set(texts)) == 1 else f"[{', '.join(texts)}]"
