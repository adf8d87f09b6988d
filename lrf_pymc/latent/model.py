"""Stage 1 of the pipeline as a value: a record, a layout, a kernel and priors."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from lrf_pymc import kalman
from lrf_pymc.dynamics import algebra, hold, scales
from lrf_pymc.dynamics.augment import Augmented, augment, design
from lrf_pymc.dynamics.kernels import KERNELS
from lrf_pymc.dynamics.layout import Layout
from lrf_pymc.dynamics.priors import Prior
from lrf_pymc.dynamics.structures import assemble
from lrf_pymc.latent.guess import Values, sizes
from lrf_pymc.records import Record

#: An unknown initial state has a prior this many times wider than the motion.
INITIAL_WIDTH = 10.0
DIMS = {
    "m": "mass",
    **dict.fromkeys(("c", "k", "sigma_f2", "ell"), "element"),
    **dict.fromkeys(("R", "sensor_offset"), "output"),
    "input_offset": "input",
}


def build(layout: Layout, kernel: str, degree: int, values: Mapping[str, Any]) -> Augmented:
    """The state-space model, from the parameters and `LatentModel.constants`, symbolic or not."""
    count = sizes(layout)
    m, variance, ell = (algebra.vector(values[x], count[x], x) for x in ("m", "sigma_f2", "ell"))
    return augment(
        assemble(layout.elements, m, values["c"], values["k"]),
        [KERNELS[kernel](*pair) for pair in zip(variance, ell, strict=True)],
        layout,
        noise_variance=values["R"],
        input_offset=values["input_offset"],
        sensor_offset=values["sensor_offset"],
        initial_mean=values["initial_mean"],
        initial_variance=values["initial_variance"],
        dt=values["dt"],
        degree=degree,
    )


@dataclass(frozen=True, eq=False)
class LatentModel:
    """`priors` has every parameter of `guess.sizes`, each sized. A known `initial_state` is
    the displacements, then the velocities."""

    record: Record
    layout: Layout
    kernel: str
    hold: str
    priors: Mapping[str, Prior]
    initial_state: tuple[float, ...] | None = None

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
    def coords(self) -> dict[str, list[Any]]:
        return {
            "mass": list(range(1, self.layout.n_masses + 1)),
            "element": self.layout.labels,
            "output": list(self.record.output_names),
            "input": list(self.record.input_names),
        }

    @cached_property
    def constants(self) -> Values:
        size = self.layout.n_masses
        if self.initial_state is None:
            spread = INITIAL_WIDTH * np.repeat([self.motion.z, self.motion.v], size)
            mean = np.zeros(2 * size)
        else:
            mean, spread = np.array(self.initial_state, dtype=float), np.zeros(2 * size)
        return {"dt": np.array(self.record.dt), "initial_mean": mean, "initial_variance": spread**2}

    def system(self, values: Mapping[str, Any]) -> Augmented:
        """The numeric model at one value of the free parameters, for `inputs` and `record.y`."""
        fixed = {name: prior.location for name, prior in self.priors.items()}
        return build(self.layout, self.kernel, self.degree, {**self.constants, **fixed, **values})

    def aliased(self, values: Mapping[str, Any]) -> bool:
        """Whether even the lowest resonance lies above half the sampling rate.

        Such a structure folds onto any frequency that it likes. It can outscore the true one
        on a strongly nonlinear record, and its states mean nothing.
        """
        m, k = (values.get(name, self.priors[name].location) for name in ("m", "k"))
        joints = self.layout.incidence / np.sqrt(m)
        lowest = np.linalg.eigvalsh(joints.T @ (k[:, None] * joints))[0]
        return bool(lowest > (np.pi * self.record.fs) ** 2)

    def loglik(self, values: Mapping[str, Any]) -> float:
        return kalman.loglik(self.system(values).model, self.inputs, self.record.y)

    def thin(self, posterior: xr.Dataset, count: int) -> list[Values]:
        """Evenly spaced draws over all chains, each with every parameter as a vector."""
        total = posterior.sizes["chain"] * posterior.sizes["draw"]
        flat = {name: posterior[name].to_numpy().reshape(total, -1) for name in self.free}
        return [
            {name: flat[name][i] if name in flat else p.location for name, p in self.priors.items()}
            for i in np.linspace(0, total - 1, min(count, total)).round().astype(int)
        ]
