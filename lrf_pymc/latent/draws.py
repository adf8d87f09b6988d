"""Random variables over a linear-Gaussian model: its outputs, and its states given them."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from pytensor.tensor import TensorVariable

from lrf_pymc import kalman
from lrf_pymc.compiled.native import batched
from lrf_pymc.errors import LrfError
from lrf_pymc.kalman.op import RANKS, KalmanBlocks, KalmanLoglik
from lrf_pymc.latent.responses import Variable
from lrf_pymc.latent.states import started

_MODEL = "(n,n),(n,q),(p,n),(p,q),(n,n),(p,p),(n),(n,n),(t,q)"


class Spec(NamedTuple):
    blocks: int | None
    #: How many states were left to the data at the first row.
    unknown: int
    #: Each hidden quantity, its rows of the readout, and their dimension if it has one.
    hidden: tuple[tuple[str, int, str | None], ...]


class Outputs(Variable):
    """`y` of `kalman_loglik`, given its first nine arguments. Then come the measured outputs, and
    the readout of the hidden quantities over `[state, inputs]`; the density uses neither."""

    name = "lrf_latent_force"
    signature = f"{_MODEL},(s,p),(k,j)->(t,p)"
    _print_name = ("LatentForce", r"\operatorname{LatentForce}")
    spec: Spec

    def draw(self, rng: np.random.Generator, *arguments: np.ndarray) -> np.ndarray:
        system, u, y = kalman.StateSpace(*arguments[:8]), *arguments[8:10]
        if self.spec.unknown:
            system = _started(system, u, y, self.spec.unknown, rng)
        return np.where(u[:, -1:], kalman.simulate(system, u, rng)[1], np.nan)

    def logp(self, value: TensorVariable, *arguments: TensorVariable) -> TensorVariable:
        op = KalmanBlocks(self.spec.blocks) if self.spec.blocks else KalmanLoglik()
        return batched(op, RANKS, *arguments[:9], value)[0]


def _started(
    system: kalman.StateSpace, u: np.ndarray, y: np.ndarray, unknown: int, rng: np.random.Generator
) -> kalman.StateSpace:
    """From a first state that the record bears out, or else from rest."""
    if len(y) == len(u) and not np.isnan(y).all():
        with suppress(LrfError):
            return started(system, u, y, rng)
    kept = np.arange(len(system.P0)) >= unknown
    return system._replace(P0=system.P0 * np.outer(kept, kept))


class States(Variable):
    """The states, given all ten arguments of `kalman_loglik`."""

    name = "lrf_smoothed_states"
    signature = f"{_MODEL},(t,p)->(t,n)"

    def draw(self, rng: np.random.Generator, *arguments: np.ndarray) -> np.ndarray:
        u, y = arguments[8:]
        x = kalman.sample_states(kalman.StateSpace(*arguments[:8]), u, y, rng)[0]
        return np.where(u[:, -1:], x, np.nan)
