"""Stage 1: find the mode, settle how the input moves between samples, then sample."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import optimize

from lrf_pymc.dynamics import Layout, Prior
from lrf_pymc.dynamics.hold import HOLDS
from lrf_pymc.dynamics.scales import liveliest
from lrf_pymc.errors import LrfError
from lrf_pymc.latent import chains, guess
from lrf_pymc.latent.chains import Advance
from lrf_pymc.latent.form import Values
from lrf_pymc.latent.mixing import mixed
from lrf_pymc.latent.model import LatentFit, LatentModel
from lrf_pymc.latent.nuts import Target
from lrf_pymc.records import Record

_SEARCH_ROWS = 16_384
#: Nats by which another hold must beat the band-limited one. Stage 1 is only an approximate
#: model, so a narrow win means little.
_HOLD_MARGIN = 10.0
#: Starts times coordinates. A larger model's gradient is dearer, and its forces on every joint
#: leave fewer false modes.
_BUDGET = 72
_RENEWALS = 8


class _Run(NamedTuple):
    """Of each chain."""

    tune: int = 500
    draws: int = 1000
    maxdepth: int = 8
    low_rank: bool = True


#: Runs that trust the frame, which a brief warm-up mostly spoils; and runs that learn a better one.
_TRUSTING = [_Run(50, draws, 3, False) for draws in (300, 300, 400)]
_LEARNING = [_Run(100, draws) for draws in (300, 300, 400)]


class Prepared(NamedTuple):
    model: LatentModel
    mode: Values
    height: float  # Of the log posterior there, on at most `_SEARCH_ROWS` rows.


def prepare(
    record: Record,
    layout: Layout,
    kernel: str,
    hold: str,
    given: Mapping[str, Prior],
    initial_state: tuple[float, ...] | None = None,
    averaged: int = 1,
    rows: slice | None = None,
) -> Prepared:
    """With default priors where none is given.

    A `hold` of "auto" is chosen by likelihood. A long record's mode is found on the `rows`
    that `search_rows` gives, unless others are.
    """
    starts = [x | {"R": averaged * x["R"]} for x in guess.guesses(record, layout, given)]
    priors = guess.priors(record, layout, starts[0], given, initial_state is not None)
    holds = HOLDS if hold == "auto" and layout.forced else (HOLDS[0] if hold == "auto" else hold,)
    model = LatentModel(record, layout, kernel, holds[0], priors, initial_state, averaged)
    if not model.free:
        raise LrfError("Every parameter is fixed, so there is nothing to fit: free at least one.")
    stated = {n: p.location for n, p in priors.items() if n in given and np.all(p.location > 0)}
    if stated.keys() & set(model.free):
        starts.insert(1, {**starts[0], **stated})

    excerpt = model
    if len(record) > _SEARCH_ROWS:
        excerpt = replace(model, record=record[rows or search_rows(record)], initial_state=None)
    best, mode = climb(Target(excerpt, max(model.degree, excerpt.degree)), starts)
    best += _HOLD_MARGIN
    for other in holds[1:]:
        target = Target(replace(excerpt, hold=other), max(model.degree, excerpt.degree))
        # Under another hold the mode can be far worse than a guess, and dear to leave.
        value, point = climb(target, [mode, *starts], 1)
        if value > best and not model.aliased(point):
            best, mode, model = value, point, replace(model, hold=other)
    return Prepared(model, mode, best)


def search_rows(record: Record) -> slice:
    return liveliest(record, _SEARCH_ROWS)


def climb(target: Target, starts: Sequence[Values], most: int = 0) -> tuple[float, Values]:
    """The highest mode that L-BFGS reaches from the highest starts, at `most` so many if that is
    given. It is an aliased one only if there is no other."""
    rows = len(target.model.record)

    def ascend(x0: np.ndarray) -> tuple[float, np.ndarray]:
        base = target(x0)[0]
        if not np.isfinite(base):
            return -np.inf, x0

        # Relative to the start and per row, so that tolerances do not depend on the units.
        def cost(step: np.ndarray) -> tuple[float, np.ndarray]:
            value, slope = target(x0 + step * target.unit)
            return min((base - value) / rows, 1e12), -slope * target.unit / rows

        options = {"maxiter": 60, "maxcor": 30, "ftol": 1e-12, "gtol": 0.02 / rows}
        limits = [(-20.0, 20.0)] * len(x0)
        found = optimize.minimize(
            cost, np.zeros(len(x0)), jac=True, method="L-BFGS-B", bounds=limits, options=options
        )
        return base - found.fun * rows, x0 + found.x * target.unit

    points = sorted(map(target.flatten, starts), key=lambda x: -target(x)[0])

    def merit(found: tuple[float, np.ndarray]) -> tuple[bool, float]:
        value, x = found
        return np.isfinite(value) and not target.model.aliased(target.unflatten(x)), value

    rough = max(map(ascend, points[: most or max(3, _BUDGET // len(target.unit))]), key=merit)
    value, x = max([_summit(target, *rough), rough], key=merit)
    if not np.isfinite(value):
        raise LrfError(
            "No starting point gives a finite likelihood: check the sensor, the sampling rate "
            "and any fixed parameters."
        )
    return value, target.unflatten(x)


def _summit(target: Target, value: float, x: np.ndarray) -> tuple[float, np.ndarray]:
    """L-BFGS along the axes of the curvature, which are renewed while it gains.

    A stiffness can be known ten thousand times better than the force in an idle joint. In plain
    coordinates a climb then stalls far from the mode, where no frame fits.
    """

    def cost(e: np.ndarray) -> tuple[float, np.ndarray]:
        found, slope = target(x + e @ axes)
        return min(value - found, 1e12), -axes @ slope

    for _ in range(_RENEWALS if np.isfinite(value) else 0):
        axes, options = target.axes(x), {"maxiter": 60, "maxcor": 30, "gtol": 0.02}
        step = optimize.minimize(cost, 0 * x, jac=True, method="L-BFGS-B", options=options)
        value, x = value - step.fun, x + step.x @ axes
        if step.fun > -0.5:
            break
    return value, x


def sample(
    model: LatentModel,
    start: Values,
    seed: int,
    advance: Advance,
    target_accept: float,
    draws: int | None = None,
    tune: int | None = None,
    **settings: int | None,
) -> LatentFit:
    """NUTS from the mode nearest `start`, with nutpie's own `settings`. Unless the `draws` are
    stated, brief runs are added until the chains pass their checks, and dearer plans replace
    those that fail."""
    target = Target(model)
    frame, caution = target.frame(target.flatten(climb(target, [start])[1])), 1

    def attempt(plan: Sequence[_Run]) -> LatentFit:
        runs, accept = [], 1 - (1 - target_accept) / caution**2
        for number, run in enumerate(plan):
            own = run._replace(tune=tune or min(caution * run.tune, _Run().tune))._asdict()
            # Steps of half the length need twice the leaps.
            own["maxdepth"] = min(run.maxdepth + caution - 1, _Run().maxdepth)
            own |= {"seed": seed + number, "target_accept": accept}
            runs.append(target.sample(frame, advance, **own, **settings))
            found = LatentFit(model, *map(chains.joined, zip(*runs, strict=True)))
            if found.stats["diverging"].any() or mixed(found.draws().values()):
                break
        return found

    first = list(_TRUSTING)
    if not draws and target.normal(frame):
        # A few leaps then cross the posterior. Their number grows as the fourth root of its size.
        first[0] = first[0]._replace(maxdepth=2 + (len(frame.origin) > 10))
    for plan in [[_Run(draws=draws)]] if draws else [first, _LEARNING, [_Run()]]:
        found = attempt(plan)
        # A divergence usually means only that the step was too long for a narrow corner.
        if caution == 1 and found.stats["diverging"].any():
            caution = 2
            found = attempt(plan)
        if not found.stats["diverging"].any() and mixed(found.draws().values()):
            break
        if plan is first:
            caution = 1  # A better mass matrix may be all that it lacked.
    return found
