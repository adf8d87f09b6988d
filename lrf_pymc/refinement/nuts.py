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
from lrf_pymc.symbolic import adjoint
from lrf_pymc.symbolic.program import Program

CHAINS = 4
_TUNE, _FEWEST, _DEPTH, _RUNS, _CAUTIOUS = 100, 500, 6, 3, 0.97
#: Chains with this R-hat are too far apart for a longer run to bring together.
_HOPELESS = 1.2
#: Instructions in a simulation, times parameters, up to which a whole run takes some minutes.
_WORK = 1e8
_BRIEF = 30
#: Of a coordinate, for the slope of its prior.
_STEP = np.array([[0.0], [1e-5], [-1e-5]])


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
            for tape, signals, columns in posterior.runs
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

    def of(self, density: Density) -> Callable[[np.ndarray], tuple[float, np.ndarray]]:
        @np.errstate(all="ignore")
        def whitened(e: np.ndarray) -> tuple[float, np.ndarray]:
            x, slope = self.at(e)
            value, gradient = density(x)
            gradient = ((gradient - self._signed) * slope) @ self._root
            return value + np.log(np.abs(slope)).sum(), gradient

        return whitened


def affordable(posterior: Posterior) -> float:
    """The share of a whole run that a fit may spend unasked on a simulation of many parameters,
    whose every draw is a long path."""
    if not posterior.form.free:
        return 1.0
    work = sum(len(s.y) * s.substeps * len(tape.drift) for tape, s, _ in posterior.runs)
    return min(_WORK / (work * len(posterior.free)), 1.0)


def sample(
    mode: Mode,
    count: int,
    rng: np.random.Generator,
    cores: int | None,
    tell: Callable[[int], None],
    share: float = 1.0,
) -> Draws:
    """Each chain has half of `count`. If they narrowly fail a check, a run of half their
    length is added; after a divergence, one with shorter steps replaces them. A `share` under 1
    makes one shorter run of it."""
    posterior, size = mode.posterior, len(mode.x)
    frame = _Whitened(mode)
    density = frame.of(Density(posterior))

    def start(seed: int) -> np.ndarray:
        """Twice as wide as the posterior, so that R-hat has something to test, unless the
        approximation is far out there."""
        e, peak = 2 * np.random.default_rng(seed).standard_normal(size), density(np.zeros(size))[0]
        while not density(e)[0] > peak - 10 * size and e.any():
            e = np.where(np.abs(e) > 1e-3, e / 2, 0.0)
        return e

    model = from_pyfunc(
        size,
        lambda: density,
        lambda *seeds: lambda e: {POINT: e},
        [np.dtype(float)],
        [(size,)],
        [POINT],
        make_initial_point_fn=start,
    )
    settings = {"chains": CHAINS, "cores": cores, "maxdepth": _DEPTH, "target_accept": 0.8}
    settings["tune"], whole = _TUNE, max(count // 2, _FEWEST)
    if share < 1:
        settings["tune"], whole = (max(round(share * n), _BRIEF) for n in (_TUNE, whole))
    runs: list[tuple[np.ndarray, xr.Dataset]] = []
    for _ in range(_RUNS if share == 1 else 1):
        own = {"seed": rng.integers(2**63), "draws": whole // 2 if runs else whole}
        runs.append(chains.run(model, lambda done, total: tell(done), **own, **settings))
        x, slope = frame.at(np.concatenate([points for points, _ in runs], axis=1))
        stats = xr.concat([each for _, each in runs], "draw").assign_coords(draw=range(x.shape[1]))
        rows = [mixing.mixing(values) for values in np.moveaxis(x, 2, 0)]
        if not all(row["r_hat"] < _HOPELESS for row in rows):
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
    return Draws(x, loglik, np.nan, ess, posterior.inflation, stats, share < 1)
