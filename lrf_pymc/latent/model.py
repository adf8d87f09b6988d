"""Stage 1 of the pipeline as a value: a record, a layout, a kernel and priors."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
import xarray as xr

from lrf_pymc import kalman
from lrf_pymc.dynamics import Layout, Parameter, Prior, hold, scales
from lrf_pymc.dynamics.algebra import Numbers
from lrf_pymc.dynamics.linear import LinearModel, design
from lrf_pymc.latent.form import INITIAL_WIDTH, KINDS, Values, latent_form
from lrf_pymc.records import Record


@lru_cache(maxsize=16)
def linear_model(layout: Layout, kernel: str, degree: int) -> LinearModel:
    return LinearModel(latent_form(layout, kernel), degree)


def bind(layout: Layout, values: Mapping[str, Numbers]) -> dict[Parameter, Numbers]:
    """From a vector of each kind, symbolic or not, to a scalar for each parameter."""
    return {
        kind.at(layout, entry): values[name][entry] if values[name].ndim else values[name]
        for name, kind in KINDS.items()
        for entry in range(len(layout.axes[kind.axis]))
    }


@dataclass(frozen=True, eq=False)
class LatentModel:
    """`priors` has every parameter of `form.KINDS`, each sized. A known `initial_state` is
    the displacements, then the velocities."""

    record: Record
    layout: Layout
    kernel: str
    hold: str
    priors: Mapping[str, Prior]
    initial_state: tuple[float, ...] | None = None
    averaged: int = 1  # The readings that a row stands for. `R` is the noise variance of one.

    @cached_property
    def inputs(self) -> np.ndarray:
        return design(hold.pieces(self.record.u, self.hold))

    @cached_property
    def motion(self) -> scales.Scales:
        return scales.measure(self.record)

    @property
    def degree(self) -> int:
        return max((self.inputs.shape[1] - 1) // max(len(self.layout.forced), 1) - 1, 0)

    @property
    def free(self) -> list[str]:
        return [name for name, prior in self.priors.items() if prior.family != "fixed"]

    @property
    def coords(self) -> dict[str, list]:
        return {
            "mass": list(range(1, self.layout.n_masses + 1)),
            "element": self.layout.labels,
            "output": list(self.record.output_names),
            "input": list(self.record.input_names),
        }

    @cached_property
    def first_state(self) -> tuple[np.ndarray, np.ndarray]:
        """The prior mean and variance of the displacements and velocities at the first row."""
        size = self.layout.n_masses
        if self.initial_state is not None:
            return np.array(self.initial_state, dtype=float), np.zeros(2 * size)
        spread = INITIAL_WIDTH * np.repeat([self.motion.z, self.motion.v], size)
        return np.zeros(2 * size), spread**2

    @property
    def linear(self) -> LinearModel:
        return linear_model(self.layout, self.kernel, self.degree)

    def system(self, values: Values) -> kalman.StateSpace:
        """The numeric model at one value of the free parameters, for `inputs` and `record.y`."""
        values = {name: prior.location for name, prior in self.priors.items()} | values
        values["R"] = values["R"] / self.averaged
        return self.linear.at(bind(self.layout, values), self.record.dt, *self.first_state)

    def parameters(self, name: str) -> list[Parameter]:
        """The entries of one kind, labelled by `coords`."""
        kind, labels = KINDS[name], self.coords[KINDS[name].axis]
        entries = (kind.at(self.layout, entry) for entry in range(len(labels)))
        return [p._replace(label=p.label and str(labels[p.entry])) for p in entries]

    def aliased(self, values: Values) -> bool:
        """Whether even the lowest resonance lies above half the sampling rate.

        Such a structure folds onto any frequency that it likes. It can outscore the true one
        on a strongly nonlinear record, and its states mean nothing.
        """
        m, k = (np.asarray(values.get(name, self.priors[name].location)) for name in "mk")
        joints = self.layout.incidence / np.sqrt(m)
        lowest = np.linalg.eigvalsh(joints.T @ (k[:, None] * joints))[0]
        return bool(lowest > (np.pi * self.record.fs) ** 2)

    def thin(self, posterior: xr.Dataset, count: int) -> list[Values]:
        """Evenly spaced draws over all chains, each with every parameter as a vector."""
        total = posterior.sizes["chain"] * posterior.sizes["draw"]
        flat = {name: posterior[name].to_numpy().reshape(total, -1) for name in self.free}
        return [
            {name: flat[name][i] if name in flat else p.location for name, p in self.priors.items()}
            for i in np.linspace(0, total - 1, min(count, total)).round().astype(int)
        ]


class LatentFit(NamedTuple):
    """Stage 1 once it is sampled."""

    model: LatentModel
    posterior: xr.Dataset
    stats: xr.Dataset

    def draws(self) -> dict[Parameter, np.ndarray]:
        """Each free scalar as (chain, draw)."""
        return {
            parameter: np.atleast_3d(self.posterior[name].to_numpy())[..., parameter.entry]
            for name in self.model.free
            for parameter in self.model.parameters(name)
        }

    def prior(self, parameter: Parameter) -> Prior:
        return self.model.priors[parameter.kind.name].entry(parameter.entry)

    def medians(self) -> Values:
        sample = self.model.thin(self.posterior, 200)
        return {name: np.median([each[name] for each in sample], axis=0) for name in sample[0]}
