"""The readings under a law, as a random variable whose density is the extended filter's."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from lrf_pymc.dynamics.instruments.delay import advanced
from lrf_pymc.latent.responses import Variable
from lrf_pymc.symbolic import extended
from lrf_pymc.symbolic.expression import ZERO, variable
from lrf_pymc.symbolic.op import extended_loglik
from lrf_pymc.symbolic.program import Program
from lrf_pymc.symbolic.tape import Equations, State

#: The blocks of the log-likelihood: enough for a standard error.
BLOCKS = 40


class Opening(NamedTuple):
    """How to find a first state that was left to the data."""

    program: Program  # Of `remembering`.
    rows: int  # That settle it.
    means: tuple[int, ...]  # Where it goes among the parameters,
    doubts: tuple[int, ...]  # and those that are then zero.


class Spec(NamedTuple):
    program: Program
    blocks: int | None
    opening: Opening | None = None
    lags: tuple[int, ...] = ()  # The rows by which each output is later than the equations have it.


def remembering(system: Equations, count: int) -> Equations:
    """With a watched copy of the first value of each of the first `count` states, which makes the
    filter the fixed-point smoother of Anderson and Moore (1979), "Optimal Filtering"."""
    own, names = system.states[:count], [f"first {x.name}" for x in system.states[:count]]
    pairs = list(zip(own, names, strict=True))
    paired = [replace(x, covariances={name: x.variance}) for x, name in pairs]
    copies = [
        State(name, ZERO, ZERO, x.mean, x.variance, {x.name: x.variance}) for x, name in pairs
    ]
    states = [*paired, *system.states[count:], *copies]
    return system._replace(states=states, watched=list(map(variable, names)))


class Readings(Variable):
    """Given the parameters of a `Program`, its inputs, the measured outputs, and an inflation that
    divides the density. The measured outputs serve only to find an unknown first state."""

    name = "lrf_restoring_force"
    signature = "(k),(r,c),(s,p),()->(t,p)"
    _print_name = ("RestoringForce", r"\operatorname{RestoringForce}")
    spec: Spec

    def _supp_shape_from_params(self, dist_params: list, param_shapes: object = None) -> list:
        _, inputs, y, _ = dist_params
        return [inputs.shape[-2] - 2 * self.spec.program.plan.spare, y.shape[-1]]

    def draw(self, rng: np.random.Generator, *arguments: np.ndarray) -> np.ndarray:
        """Each reading given those before it, so that the draws have just the filter's density."""
        (parameters, inputs, y, _), program = arguments, self.spec.program
        spare = program.plan.spare
        blank = np.full((len(inputs) - 2 * spare, y.shape[1]), np.nan)
        if self.spec.opening:
            parameters = _started(self.spec.opening, parameters, inputs, y)
        signals = program.signals(parameters, inputs, blank)
        with np.errstate(invalid="ignore"):
            drawn = extended.draw(program.tape, signals, parameters[None, :-2], rng)[0]
        for output, rows in enumerate(self.spec.lags):
            drawn[:, output] = advanced(drawn[:, output], -rows)
        return np.where(inputs[2 * spare :, -1:], drawn, np.nan)

    def logp(self, value: TensorVariable, *arguments: TensorVariable) -> TensorVariable:
        (parameters, inputs, _, inflation), spec = arguments, self.spec
        if any(spec.lags):
            columns = [_advanced(value[..., k], rows) for k, rows in enumerate(spec.lags)]
            value = pt.stack(columns, axis=-1)
        blocks = extended_loglik(spec.program, parameters, inputs, value, spec.blocks or 1)
        blocks = blocks / pt.squeeze(inflation)
        return blocks if spec.blocks else blocks.sum(axis=-1)


def _advanced(x: TensorVariable, rows: int) -> TensorVariable:
    gap = pt.full_like(x[..., : abs(rows)], np.nan)
    return pt.concatenate([x[..., rows:], gap] if rows >= 0 else [gap, x[..., :rows]], axis=-1)


def _started(
    opening: Opening, parameters: np.ndarray, inputs: np.ndarray, y: np.ndarray
) -> np.ndarray:
    """From the first state that the record bears out, or else from rest."""
    program, started = opening.program, parameters.copy()
    started[list(opening.doubts)] = 0.0
    if len(y) == len(inputs) - 2 * program.plan.spare:
        rows = inputs[: opening.rows + 2 * program.plan.spare]
        signals = program.signals(parameters, rows, y[: opening.rows])
        *_, last = extended.run(program.tape, signals, parameters[None, :-2])
        if np.isfinite(first := last.watched[-1, :, 0]).all():
            started[list(opening.means)] = first
    return started
