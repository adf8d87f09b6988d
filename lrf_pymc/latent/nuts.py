"""The posterior of stage 1, compiled once for each shape of problem and driven by nutpie."""

from functools import lru_cache

import numpy as np
import xarray as xr
from pytensor.compile import Function

from lrf_pymc.compiled.functions import kept
from lrf_pymc.compiled.threads import helped
from lrf_pymc.dynamics import Layout, Prior
from lrf_pymc.dynamics.bounded import Bounded
from lrf_pymc.latent import chains, ridge, walls
from lrf_pymc.latent.chains import Advance
from lrf_pymc.latent.density import Density, Frame, Graph
from lrf_pymc.latent.form import KINDS, Values
from lrf_pymc.latent.model import LatentModel

#: The greatest sd of a frame, in natural steps.
_WIDEST = 2.0


def _layout_of(prior: Prior) -> tuple[str, ...]:
    """A prior's family, then the names of the numbers that the graph takes of it."""
    if not isinstance(prior, Bounded):
        return prior.family, "location", "scale"
    ends = (f"{end} bound" for end in ("lower", "upper") if getattr(prior, end) is not None)
    return prior.family, *prior.numbers, *ends


def _numbers_of(prior: Prior) -> list[np.ndarray]:
    if not isinstance(prior, Bounded):
        return [prior.location, prior.scale]
    return [*prior.numbers.values(), *(x for x in (prior.lower, prior.upper) if x is not None)]


@lru_cache(maxsize=16)
def _compile(
    layout: Layout, kernel: str, degree: int, priors: tuple[tuple[str, ...], ...]
) -> Graph:
    """Each of `priors` is a parameter's name, and then `_layout_of` its prior."""

    def build() -> Function:
        from lrf_pymc.latent import graph  # A kept function has no need of PyMC.

        return graph.build(layout, kernel, degree, priors)

    return Graph(kept(repr((layout, kernel, degree, priors)), build))


class Target:
    """The log posterior of a model, over one flat vector of logs and offsets.

    `degree` may exceed the model's own, so that several holds share one compiled function.
    """

    def __init__(self, model: LatentModel, degree: int | None = None) -> None:
        self.model = model
        degree = model.degree if degree is None else degree
        priors = tuple((name, *_layout_of(prior)) for name, prior in model.priors.items())
        graph = _compile(model.layout, model.kernel, degree, priors)
        u = model.inputs
        if missing := len(model.layout.forced) * (degree - model.degree):
            u = np.hstack([u[:, :-1], np.zeros((len(u), missing)), u[:, -1:]])
        numbers = [np.array([model.record.dt, model.averaged]), *model.first_state]
        numbers += [x for prior in model.priors.values() for x in _numbers_of(prior)]
        self._density = Density(graph, np.hstack(numbers), u, model.record.y)
        self._free = {name: model.priors[name] for name in model.free}
        self._logged = np.concatenate([[p.logged] * len(p.location) for p in self._free.values()])
        #: A natural step in each coordinate.
        self.unit = np.concatenate([np.where(p.logged, 1.0, p.scale) for p in self._free.values()])

    def flatten(self, values: Values) -> np.ndarray:
        return np.concatenate([p.to_line(p.inside(values[n])) for n, p in self._free.items()])

    def unflatten(self, x: np.ndarray) -> Values:
        ends = np.cumsum([len(prior.location) for prior in self._free.values()])
        parts = zip(self._free.items(), np.split(np.array(x), ends[:-1], axis=-1), strict=True)
        return {name: prior.from_line(part)[0] for (name, prior), part in parts}

    def __call__(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """Value and gradient."""
        return self._density(x)

    def axes(self, x: np.ndarray) -> np.ndarray:
        """Rows of one sd each, by the curvature at `x`."""
        steps = list(np.diag(1e-5 * self.unit))
        curvature = np.array(helped(lambda h: self(x - h)[1] - self(x + h)[1], steps))
        curvature *= self.unit / 2e-5
        values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
        return (vectors / np.sqrt(np.maximum(values, _WIDEST**-2))).T * self.unit

    def frame(self, mode: np.ndarray) -> Frame:
        """In which the posterior about its `mode` is roughly a unit normal."""
        axes = self.axes(mode)
        ridges, sds = ridge.find(self.model, mode, axes.T @ axes), np.linalg.norm(axes, axis=0)
        ridges = helped(lambda each: ridge.traced(each, self, mode, sds[each.ell]), ridges)
        mode, slopes = ridge.sheared(ridges, mode, -1)
        axes = axes @ slopes

        def along(x: np.ndarray) -> float:
            return self(ridge.sheared(ridges, x, 1)[0])[0]

        found = walls.find(along, mode, axes.T @ axes, self._logged)
        return Frame(found.coordinates(mode), axes / found.slope(mode), found, ridges)

    def normal(self, frame: Frame) -> bool:
        """Whether it falls as a unit normal does, two sds along each axis of the frame."""
        density, ends = self._density.within(frame), 2 * np.eye(len(frame.origin))
        peak = density(0 * frame.origin)[0]
        return all(1.25 < peak - density(e)[0] < 3.2 for e in (*ends, *-ends))

    def sample(
        self, frame: Frame, advance: Advance, **settings: object
    ) -> tuple[xr.Dataset, xr.Dataset]:
        """The posterior and the sampler's statistics."""

        def start(seed: int) -> np.ndarray:
            """Twice as wide as the posterior, so that R-hat has something to test."""
            return 2 * np.random.default_rng(seed).standard_normal(len(frame.origin))

        whitened = self._density.within(frame).for_nutpie(start)
        points, stats = chains.run(whitened, advance, **settings)
        stats["lp"] = stats["lp"] - np.apply_along_axis(frame.log_jacobian, -1, points)
        posterior = xr.Dataset(coords={name: stats[name].to_numpy() for name in ("chain", "draw")})
        for name, columns in self.unflatten(points).items():
            values = np.array(columns[..., 0] if columns.shape[-1] == 1 else columns)
            axis = KINDS[name].axis
            posterior[name] = (("chain", "draw", axis)[: values.ndim], values)
            if values.ndim == 3:
                posterior.coords[axis] = self.model.coords[axis]
        return posterior, stats
