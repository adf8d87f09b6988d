"""Posterior draws for stage 3 by NUTS, started and scaled by the Laplace approximation."""

from collections.abc import Callable

import numpy as np
import xarray as xr
from nutpie.compiled_pyfunc import from_pyfunc

from lrf_pymc.compiled.linking import address_of
from lrf_pymc.latent import chains, mixing
from lrf_pymc.latent.chains import POINT
from lrf_pymc.refinement.importance import Draws
from lrf_pymc.refinement.optimise import Mode, local
from lrf_pymc.refinement.posterior import Posterior
from lrf_pymc.symbolic import adjoint, extended
from lrf_pymc.symbolic.program import Program

CHAINS = 4
_TUNE, _FEWEST, _DEPTH, _RUNS, _CAUTIOUS = 100, 500, 6, 3, 0.97
#: Chains with this R-hat are too far apart for a longer run to bring together.
_HOPELESS = 1.2
#: Instructions of the filter that a fit may spend on NUTS unasked: some minutes of one core.
_WORK = 1e11
#: The gradients that a small model's draw is expected to take, and the fewest draws of a chain.
_LEAPS, _BRIEF = 10, 30
_PLUNGE = 1e6
#: Of a coordinate, for the slope of its prior.
_STEP = np.array([[0.0], [1e-5], [-1e-5]])
_TOO_DEAR = "NUTS would take too long."
_Slope = Callable[[np.ndarray], tuple[float, np.ndarray]]


class Density:
    """The tempered log posterior over the coordinates of a `Posterior`, and its gradient."""

    def __init__(self, posterior: Posterior) -> None:
        self._posterior, self._steps = posterior, posterior.steps(posterior.problem.data.main)
        self._free = [posterior.keys.index(key) for key in posterior.free]
        self._runs = [
            (
                address_of(Program.of(tape, signals, len(columns)).symbol(1)),
                np.array(columns),
                np.array([signals.dt, signals.start]),
                np.ascontiguousarray(signals.pieces.reshape(len(signals.pieces), -1)),
                np.ascontiguousarray(signals.y),
            )
            for tape, signals, columns in posterior.unrolled
        ]
        self._weights = np.array([1 / posterior.inflation])

    def __call__(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        posterior = self._posterior
        values = posterior.values(x)
        point = dict(zip(posterior.free, values[self._free].tolist(), strict=True))
        if not self._steps.admit(posterior.form, point):
            return -np.inf, np.zeros(len(x))
        loglik, slopes = 0.0, np.zeros(len(values))
        for table, columns, timing, u, y in self._runs:
            parameters = np.concatenate([values[columns], timing])
            value, gradient, *_ = adjoint.run(table, parameters, u, y, self._weights)
            loglik += value
            slopes[columns] += gradient[:-2]
        at, above, below = posterior.log_terms(x + _STEP)
        of_prior = (above - below) / (2 * _STEP[1]) + posterior.logged
        value = loglik + at.sum() + x @ posterior.logged
        return value, slopes[self._free] * posterior.slope(x) + of_prior


class _Whitened:
    """Coordinates in which the Laplace approximation is a unit normal.

    The size of a residual force has a half-normal prior and enters by its square. Where the data
    leave it near zero its logarithm has a long tail and a wall, so it is given a sign instead.
    """

    def __init__(self, mode: Mode) -> None:
        posterior, self._centre = mode.posterior, mode.x
        covariance = posterior.inflation * local(posterior, mode.x).covariance()
        self._root = np.linalg.cholesky(covariance)
        priors = (posterior.priors[key] for key in posterior.free)
        self._signed = np.array([p.family == "positive" and p.location == 0 for p in priors])

    def at(self, e: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The posterior's coordinates, and the slope of each in its own unwhitened one."""
        step = e @ self._root.T
        ratio = np.where(self._signed, 1 + step, 1.0)
        return self._centre + np.where(self._signed, np.log(np.abs(ratio)), step), 1 / ratio

    def of(self, density: Density) -> _Slope:
        @np.errstate(all="ignore")
        def whitened(e: np.ndarray) -> tuple[float, np.ndarray]:
            x, slope = self.at(e)
            value, gradient = density(x)
            gradient = ((gradient - self._signed) * slope) @ self._root
            return value + np.log(np.abs(slope)).sum(), gradient

        return whitened


class _Allowance:
    """One chain's density. After so many `calls` it plunges at each, so that every draw diverges
    at its first step, for free. Were it undefined, nutpie might panic while it tunes."""

    def __init__(self, density: _Slope, calls: float) -> None:
        self._density, self.left = density, calls

    def __call__(self, e: np.ndarray) -> tuple[float, np.ndarray]:
        self.left -= 1
        return self._density(e) if self.left >= 0 else (_PLUNGE * self.left, -e)


def affordable(posterior: Posterior) -> float:
    """The gradients that a fit may spend unasked. They are counted and not timed, so that a seed
    gives the same draws on a busy machine."""
    return _WORK / sum(extended.work(tape, signals) for tape, signals, _ in posterior.runs)


def sample(
    mode: Mode,
    count: int,
    rng: np.random.Generator,
    cores: int | None,
    tell: Callable[[int], None],
    gradients: float = np.inf,
) -> Draws:
    """Each chain has half of `count`. If they narrowly fail a check, a run of half their
    length is added; after a divergence, one with shorter steps replaces them.

    With too few `gradients` for that, the chains are cut short. A `RuntimeError` says that they
    would hardly start.
    """
    posterior, size = mode.posterior, len(mode.x)
    allowed, whole = gradients / CHAINS, max(count // 2, _FEWEST)
    leaps = np.clip(size / 2, _LEAPS, 2**_DEPTH)
    if allowed < 2 * _BRIEF * leaps:
        raise RuntimeError(_TOO_DEAR)
    frame = _Whitened(mode)
    density = frame.of(Density(posterior))

    def start(seed: int) -> np.ndarray:
        """Twice as wide as the posterior, so that R-hat has something to test, unless the
        approximation is far out there."""
        e, peak = 2 * np.random.default_rng(seed).standard_normal(size), density(np.zeros(size))[0]
        while not density(e)[0] > peak - 10 * size and e.any():
            e = np.where(np.abs(e) > 1e-3, e / 2, 0.0)
        return e

    def chain() -> _Allowance:
        spending.append(own := _Allowance(density, allowed))
        return own

    spending: list[_Allowance] = []
    model = from_pyfunc(
        size,
        chain,
        lambda *seeds: lambda e: {POINT: e},
        [np.dtype(float)],
        [(size,)],
        [POINT],
        make_initial_point_fn=start,
    )
    settings = {"chains": CHAINS, "cores": cores, "maxdepth": _DEPTH, "target_accept": 0.8}
    settings["tune"] = int(np.clip(allowed / (4 * leaps), _BRIEF, _TUNE))
    runs: list[tuple[np.ndarray, xr.Dataset]] = []
    for attempt in range(_RUNS):
        own = {"seed": rng.integers(2**63), "draws": whole // 2 if runs else whole}
        runs.append(chains.run(model, lambda done, total: tell(done), **own, **settings))
        allowed = min((each.left for each in spending), default=allowed)
        if allowed < 0:
            if attempt:
                break
            runs = [_until_spent(*runs[0])]
        x, slope = frame.at(np.concatenate([points for points, _ in runs], axis=1))
        stats = chains.joined([each for _, each in runs])
        rows = [mixing.mixing(values) for values in np.moveaxis(x, 2, 0)]
        if allowed < 0 or not all(row["r_hat"] < _HOPELESS for row in rows):
            break
        if stats["diverging"].any():
            if settings["target_accept"] == _CAUTIOUS:
                break
            runs, settings = [], settings | {"target_accept": _CAUTIOUS, "tune": 3 * _TUNE}
        elif all(mixing.agree(row) and mixing.enough(row) for row in rows):
            break
    x = x.reshape(-1, size)
    height = (stats["lp"].to_numpy() - np.log(np.abs(slope)).sum(axis=2)).ravel()
    loglik = (height - posterior.log_prior(x)) * posterior.inflation
    ess = float(np.min([row["ess_bulk"] for row in rows]))
    return Draws(x, loglik, np.nan, ess, posterior.inflation, stats, allowed < 0)


def _until_spent(points: np.ndarray, stats: xr.Dataset) -> tuple[np.ndarray, xr.Dataset]:
    """The draws before any chain's `_Allowance` ran out, after which all of its own diverge."""
    moved = ~stats["diverging"].to_numpy()
    kept = int((moved * np.arange(1, moved.shape[1] + 1)).max(axis=1).min())
    if kept < _BRIEF:
        raise RuntimeError(_TOO_DEAR)
    return points[:, :kept], stats.isel(draw=slice(kept))
