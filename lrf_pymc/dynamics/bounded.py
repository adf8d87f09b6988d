"""Priors of any family, between any bounds."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np

from lrf_pymc.dynamics import families
from lrf_pymc.dynamics.priors import Prior, written
from lrf_pymc.errors import LrfError
from lrf_pymc.plain import Json
from lrf_pymc.symbolic.expression import Value

if TYPE_CHECKING:
    from scipy.stats.distributions import rv_frozen

#: The levels of the median, and of a normal's mean less and plus its sd.
_LEVELS = 0.158655, 0.5, 0.841345
#: A start outside the bounds goes to the quantile that is this far inside.
_INSIDE = 1e-3


def from_line(x: Value, lower: Value, upper: Value, xp: ModuleType = np) -> tuple[Value, Value]:
    """A value between bounds, either of which may be None, and the log of its slope in `x`."""
    if lower is None and upper is None:
        return x, 0.0 * x
    if lower is None or upper is None:
        return upper - xp.exp(x) if lower is None else lower + xp.exp(x), x
    rise, fall = -xp.logaddexp(0.0, -x), -xp.logaddexp(0.0, x)
    return lower + (upper - lower) * xp.exp(rise), xp.log(upper - lower) + rise + fall


@dataclass(frozen=True)
class Bounded(Prior):
    """One of `families.FAMILIES`. Its `location` is its median, and its `scale` half the width of
    its central 68%. The bounds are those of its support, and None where there is none."""

    numbers: Mapping[str, Value] = field(default_factory=dict)
    lower: Value = None
    upper: Value = None

    @staticmethod
    def of(
        family: str, numbers: Mapping[str, Value], lower: Value = None, upper: Value = None
    ) -> "Bounded":
        if len({np.size(x) for x in (*numbers.values(), lower, upper)} - {1}) > 1:
            raise LrfError(f"give the numbers of a {family} prior the same length")
        low, high = families.frozen(family, numbers).support()
        low = np.maximum(low, 0.0) if family == families.HALVED else low
        low = low if lower is None else np.maximum(low, lower)
        high = high if upper is None else np.minimum(high, upper)
        ends = [x if np.isfinite(x).any() else None for x in (low, high)]
        draft = Bounded(family, np.nan, np.nan, numbers, *ends)
        below, median, above = map(draft.quantile, _LEVELS)
        if not np.all((low < high) & (below < above) & np.isfinite(above - below)):
            raise LrfError(
                f"{draft} is no distribution, or has no mass within its bounds: check its numbers"
            )
        return Bounded(family, median, (above - below) / 2, numbers, *ends)

    @property
    def logged(self) -> bool:
        return self.lower is not None or self.upper is not None

    def _each(self, size: int, index: int | slice) -> "Bounded":
        def pick(x: Value) -> Value:
            return None if x is None else np.full(size, x, dtype=float)[index]

        numbers = {name: pick(x) for name, x in self.numbers.items()}
        given = pick(self.location), pick(self.scale), numbers, pick(self.lower), pick(self.upper)
        return type(self)(self.family, *given)

    def sized(self, size: int) -> "Bounded":
        return self._each(size, slice(None))

    def entry(self, index: int) -> "Bounded":
        return self._each(len(self.location), index)

    def within(self, lower: Value, upper: Value = None) -> Prior:
        if self.lower is not None:
            lower = self.lower if lower is None else np.maximum(lower, self.lower)
        if self.upper is not None:
            upper = self.upper if upper is None else np.minimum(upper, self.upper)
        return Bounded.of(self.family, self.numbers, lower, upper)

    def above_zero(self) -> Prior:
        return self.within(0.0)

    def moved(self, location: Value, scale: Value) -> Prior:
        """A normal, between the same bounds."""
        numbers = {"mu": np.clip(location, *self.ends), "sigma": scale}
        return Bounded.of("Normal", numbers, self.lower, self.upper)

    @property
    def ends(self) -> tuple[Value, Value]:
        lower, upper = self.lower, self.upper
        return -np.inf if lower is None else lower, np.inf if upper is None else upper

    @cached_property
    def _whole(self) -> "rv_frozen":
        return families.frozen(self.family, self.numbers)

    @cached_property
    def _tails(self) -> tuple[Value, Value, Value]:
        """The mass below the bounds, between them, and above them."""
        lower, upper = self.ends
        below, above = self._whole.cdf(lower), self._whole.sf(upper)
        # From whichever side keeps its digits.
        inside = np.where(
            below < 0.5, self._whole.cdf(upper) - below, self._whole.sf(lower) - above
        )
        return below, inside, above

    @property
    def mass(self) -> Value:
        """The share of its family's that lies between its bounds."""
        return self._tails[1]

    @np.errstate(all="ignore")
    def quantile(self, level: Value) -> Value:
        below, inside, above = self._tails
        low, high = below + level * inside, above + (1 - level) * inside
        return np.where(low < high, self._whole.ppf(low), self._whole.isf(high))[()]

    def standardised(self, value: Value) -> Value:
        """The unit normal's quantile at the same level."""
        from scipy import special

        below, inside, above = self._tails
        low, high = self._whole.cdf(value) - below, self._whole.sf(value) - above
        tail = np.where(self._whole.cdf(value) < 0.5, low, -high) / inside
        return np.sign(tail + 1e-300) * special.ndtri(np.clip(np.abs(tail), 1e-300, 1 - 1e-16))

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        return self.quantile(rng.random(shape))

    def log_density(self, value: Value) -> Value:
        lower, upper = self.ends
        height = self._whole.logpdf(value) - np.log(self.mass)
        return np.where((lower <= value) & (value <= upper), height, -np.inf)

    def from_line(self, x: Value, xp: ModuleType = np) -> tuple[Value, Value]:
        return from_line(x, self.lower, self.upper, xp)

    def to_line(self, value: Value, xp: ModuleType = np) -> Value:
        above = 0.0 if self.lower is None else xp.log(value - self.lower)
        below = 0.0 if self.upper is None else xp.log(self.upper - value)
        return (below if self.lower is None else above - below) if self.logged else value

    def inside(self, value: Value) -> Value:
        lower, upper = self.ends
        if np.all((lower < value) & (value < upper)):
            return value
        value = np.where(value <= lower, self.quantile(_INSIDE), value)
        return np.where(value >= upper, self.quantile(1 - _INSIDE), value)

    def general(self) -> "Bounded":
        return self

    def to_dict(self) -> dict[str, object]:
        numbers = {name: np.asarray(x).tolist() for name, x in self.numbers.items()}
        ends = {name: np.asarray(getattr(self, name)).tolist() for name in ("lower", "upper")}
        return super().to_dict() | {"numbers": numbers, **ends}

    def __str__(self) -> str:
        numbers = ", ".join(f"{name} {written(x)}" for name, x in self.numbers.items())
        own = zip(("above", "below"), self.ends, self._whole.support(), strict=True)
        limits = [f"{side} {written(x)}" for side, x, end in own if np.any(x != end)]
        return ", ".join([f"{self.family}({numbers})", *limits])


class Bounds(Bounded):
    """Bounds alone. They cut whichever prior the parameter would have had."""

    def above_zero(self) -> Prior:
        return self

    def over(self, default: Prior) -> Prior:
        if default.family == "fixed":
            raise LrfError(
                "A parameter that the data cannot settle has only bounds for a prior: name a "
                "family, such as Uniform."
            )
        try:
            return default.general().within(self.lower, self.upper)
        except LrfError:
            raise LrfError(
                f"The default prior, {default}, has no mass within the bounds that were given: "
                "check their units, or name a family, such as Uniform."
            ) from None


def restore(data: Json) -> Prior:
    """The inverse of `to_dict`."""
    return Bounded(**data) if "numbers" in data else Prior(**data)
