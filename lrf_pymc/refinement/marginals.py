"""The parameters of one kind as one PyMC variable, each entry under its own prior.

PyMC starts a chain up to one unit from a variable's centre, in its transformed coordinates. A law's
likelihood is far too sharp for that in its own units, so the transform makes the unit a posterior
sd, and the centre the posterior's.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import Transform
from pytensor.tensor import TensorVariable

from lrf_pymc.dynamics import Prior
from lrf_pymc.dynamics.families import HALVED
from lrf_pymc.latent.responses import Variable


class Entry(NamedTuple):
    prior: Prior  # Of the excess over the floor.
    floor: float
    draws: np.ndarray


@dataclass(frozen=True, eq=False)
class Marginals(Transform):
    """It leaves out the entries that are fixed."""

    entries: list[Entry]
    scalar: bool
    name = "standardised"

    @property
    def _free(self) -> list[int]:
        return [i for i, entry in enumerate(self.entries) if entry.prior.family != "fixed"]

    @cached_property
    def _frame(self) -> tuple[np.ndarray, np.ndarray]:
        """The posterior's centre and a root of its covariance, on unconstrained coordinates."""
        free = (self.entries[i] for i in self._free)
        x = np.array([prior.to_line(prior.inside(draws - floor)) for prior, floor, draws in free])
        widths = (self.entries[i].prior for i in self._free)
        # A parameter that the fit held fixed has no spread of its own.
        spare = [0.1 if prior.logged else 0.1 * prior.scale for prior in widths]
        spread = np.ptp(x, axis=1)
        covariance = np.atleast_2d(np.cov(x)) * np.outer(spread > 0, spread > 0)
        covariance += np.diag(np.where(spread > 0, 1e-9 * np.diag(covariance), np.square(spare)))
        return np.median(x, axis=1), np.linalg.cholesky(covariance)

    def _vector(self, value: TensorVariable) -> TensorVariable:
        return pt.as_tensor(value)[..., None] if self.scalar else pt.as_tensor(value)

    def _unwhitened(self, value: TensorVariable) -> list[tuple[TensorVariable, TensorVariable]]:
        centre, root = self._frame
        x = centre + (root * self._vector(value)[..., None, :]).sum(axis=-1)
        return [self.entries[i].prior.from_line(x[..., j], pt) for j, i in enumerate(self._free)]

    def forward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        (centre, root), value = self._frame, self._vector(value)
        free = ((self.entries[i], value[..., i]) for i in self._free)
        x = pt.stack([entry.prior.to_line(x - entry.floor, pt) for entry, x in free], axis=-1)
        e = (np.linalg.inv(root) * (x - centre)[..., None, :]).sum(axis=-1)
        return e[..., 0] if self.scalar else e

    def backward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        found = dict(zip(self._free, self._unwhitened(value), strict=True))
        like = found[self._free[0]][0]
        columns = [
            found[i][0] + floor if i in found else pt.full_like(like, prior.location)
            for i, (prior, floor, _) in enumerate(self.entries)
        ]
        return columns[0] if self.scalar else pt.stack(columns, axis=-1)

    def log_jac_det(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        stretch = np.log(np.diag(self._frame[1])).sum()
        return sum(slope for _, slope in self._unwhitened(value)) + stretch

    def log_density(self, value: TensorVariable) -> TensorVariable:
        total, value = 0.0, self._vector(value)
        for index in self._free:
            prior, floor, _ = self.entries[index]
            own, x = prior.general(), value[..., index] - floor
            # As arrays, since PyMC 5 would work on a Python float in single precision.
            numbers = {name: np.array(x, dtype=float) for name, x in own.numbers.items()}
            whole = getattr(pm, own.family).dist(**numbers)
            # PyMC's half t is already twice the t that `mass` is a share of.
            total += pm.logp(whole, x) - np.log(own.mass * (1 + (own.family == HALVED)))
            if own.logged:
                total += pt.switch((own.ends[0] <= x) & (x <= own.ends[1]), 0.0, -np.inf)
        return total

    def register(self, name: str, dims: tuple[str, ...]) -> TensorVariable:
        op = _Drawn(self, signature="()->()" if self.scalar else "(n)->(n)")
        centre = dict(zip(self._free, self._frame[0], strict=True))
        values = [
            prior.from_line(centre[i])[0] + floor if i in centre else prior.location
            for i, (prior, floor, _) in enumerate(self.entries)
        ]
        start = np.array(values[0] if self.scalar else values, dtype=float)
        model = pm.modelcontext(None)
        return model.register_rv(op.of(start), name, dims=dims or None, default_transform=self)


class _Drawn(Variable):
    """Its one argument is where a sampler starts it."""

    name = "lrf_prior"
    _print_name = ("Prior", r"\operatorname{Prior}")
    spec: Marginals

    def draw(self, rng: np.random.Generator, *arguments: np.ndarray) -> np.ndarray:
        values = [
            prior.location if prior.family == "fixed" else floor + prior.draw(rng, ())
            for prior, floor, _ in self.spec.entries
        ]
        return np.reshape(values, arguments[0].shape)

    def logp(self, value: TensorVariable, *arguments: TensorVariable) -> TensorVariable:
        return self.spec.log_density(value)

    def centre(self, variable: TensorVariable) -> TensorVariable:
        return pt.zeros(variable.shape) + variable.owner.inputs[-1]
