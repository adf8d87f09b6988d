"""A law and its rivals as systems, each with its share of the posterior draws."""

from math import ceil
from typing import NamedTuple

import numpy as np

from lrf_pymc.errors import LrfError
from lrf_pymc.laws.law import Law
from lrf_pymc.laws.periodic.system import Probe, System
from lrf_pymc.laws.periodic.wells import Well, wells
from lrf_pymc.laws.simulation import apportioned

_MOST_DRAWS, _MOST_STEPS = 2000, 4096
#: The radians that the fastest mode may turn in a step.
_TURN = 0.5


class Member(NamedTuple):
    system: System
    wells: list[Well]
    origin: float  # Its displacement where the chosen law's is zero.

    def place(self, well: Well) -> float:
        return float(self.system.gauges(well.rest[:1])[0, 0]) - self.origin

    def nearest(self, place: float) -> Well:
        return min(self.wells, key=lambda well: abs(self.place(well) - place))


def members(law: Law, probe: Probe, draws: int) -> list[Member]:
    """The chosen law comes first."""
    if not isinstance(draws, int | np.integer) or not 1 <= draws <= _MOST_DRAWS:
        raise LrfError(f"A band cannot have {draws} draws: ask for 1 to {_MOST_DRAWS:,}.")
    shares = apportioned(law, draws)
    own = sum(count for rival, count in shares if rival.law is law)
    every = [(law, own, 0.0)]
    every += [(r.law, count, r.origin[probe.mass]) for r, count in shares if r.law is not law]
    systems = [(System(each, probe, n), at) for each, n, at in every]
    return [Member(system, wells(system), origin) for system, origin in systems]


def steps(system: System, well: Well, omega: float, least: int) -> int:
    """Of the integrator in one period. A jump's ramp shrinks with the step, so it gets more."""
    needed = 2 * ceil(np.pi * well.fastest / (omega * _TURN))
    return min(max(least * (2 if system.steep else 1), needed), _MOST_STEPS)


def band(centre: np.ndarray, draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The central 95% of the draws that are not NaN, along the first axis, and no less than takes
    in the `centre`. Weibull's quantiles hold 95% of further draws, however few these are."""
    edges = np.full((2, *np.shape(centre)), np.nan)
    counts = np.isfinite(draws).sum(axis=0)
    # NumPy's `nanquantile` takes one column at a time.
    for count in np.unique(counts[counts > 0]):
        kept = np.sort(draws[:, counts == count], axis=0)[:count]
        edges[:, counts == count] = np.quantile(kept, [0.025, 0.975], axis=0, method="weibull")
    return np.minimum(edges[0], centre), np.maximum(edges[1], centre)
