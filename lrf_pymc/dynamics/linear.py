"""A form whose equations are linear, as a discrete linear-Gaussian model.

The matrices are the slopes of the form's own equations. The model's inputs are the polynomial
coefficients of each step (see `hold`), then a constant 1 that carries the offsets.
"""

from collections.abc import Callable, Hashable, Iterable, Sequence

import numpy as np

from lrf_pymc.dynamics import algebra
from lrf_pymc.dynamics.algebra import Numbers
from lrf_pymc.dynamics.discretise import discretise
from lrf_pymc.dynamics.exponential import held_last, transition
from lrf_pymc.dynamics.form import Form
from lrf_pymc.dynamics.parts import Clock
from lrf_pymc.kalman import StateSpace
from lrf_pymc.symbolic import expression
from lrf_pymc.symbolic.expression import ZERO, Bindings, Node, variable, variables


def design(pieces: np.ndarray) -> np.ndarray:
    """The model's input matrix, from the coefficients of `hold.pieces`."""
    return np.column_stack([pieces.reshape(len(pieces), -1), np.ones(len(pieces))])


class LinearModel:
    """For inputs that are polynomials of this `degree`. Values may be numbers or tensors."""

    def __init__(self, form: Form, degree: int) -> None:
        self._degree, self._initial = degree, form.initial
        self._variances = [("variance", name) for name in form.motion]
        self.assembly = form.assemble(Clock(), [variable(key) for key in self._variances])
        states, outputs = self.assembly.states, self.assembly.outputs
        self._states, self._inputs = [state.name for state in states], form.inputs
        n = len(states)
        rates = self._slopes([state.rate for state in states])
        readings = self._rows([output.value for output in outputs])
        P0 = algebra.diagonal([state.variance for state in states])
        P0 += [[state.covariances.get(name, ZERO) for name in self._states] for state in states]
        self._matrices = algebra.packer(
            *np.split(rates, [n], axis=1),
            algebra.diagonal([state.diffusion for state in states]),
            *np.split(readings, [n], axis=1),
            algebra.diagonal([output.variance for output in outputs]),
            np.array([state.mean for state in states]),
            P0,
        )

    def _slopes(self, nodes: Sequence[Node]) -> np.ndarray:
        """Each expression as a row over the states, the inputs and a constant."""
        names: list[Hashable] = [*self._states, *self._inputs]
        rows = np.full((len(nodes), len(names) + 1), ZERO)
        for row, node in zip(rows, nodes, strict=True):
            for name in variables(node).intersection(names):
                row[names.index(name)] = slope = expression.derivative(node, name)
                if variables(slope).intersection(names):
                    raise ValueError(f"A part of the linear model is not linear in {name}.")
            row[-1] = expression.substitute(node, dict.fromkeys(names, 0.0))
        return rows

    def _rows(self, nodes: Sequence[Node]) -> np.ndarray:
        """The same over the discrete model's states and inputs."""
        higher = [-1] * len(self._inputs) * self._degree
        return np.insert(self._slopes(nodes), higher, np.array(ZERO), axis=1)

    def reader(self, nodes: Sequence[Node]) -> Callable[[Bindings], Numbers]:
        """From values to the rows over `[state, inputs]` of some expressions of `assembly`."""
        fill = algebra.packer(self._rows(nodes))
        return lambda values: fill(values)[0]

    def at(self, values: Bindings, dt: Numbers, mean: Iterable, variance: Iterable) -> StateSpace:
        """With a `mean` and a `variance` for the first value of each of the form's `motion`."""
        first = zip([*self._initial, *self._variances], [*mean, *variance], strict=True)
        F, G, W, C, D, R, m0, P0 = self._matrices({**values, **dict(first)})
        if any(map(algebra.symbolic, (F, G, W, dt))):
            A, B, Q = discretise(F, G, W, dt, self._degree, constant=True)
        else:
            A, B, Q = transition(F, G, W, dt, self._degree)
            B = held_last(B, self._degree, False)
        return StateSpace(A, B, C, D, Q, R, m0, P0)
