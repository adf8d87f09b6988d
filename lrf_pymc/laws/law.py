"""An identified equation of motion, with posterior draws of everything in it."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from lrf_pymc import compat
from lrf_pymc.dynamics.layout import Layout
from lrf_pymc.dynamics.priors import Prior
from lrf_pymc.dynamics.terms import CONSTANT, LINEAR, Term
from lrf_pymc.errors import LrfError
from lrf_pymc.laws import export
from lrf_pymc.laws.equation import Clock, Form, for_record, parameters, split
from lrf_pymc.symbolic.expression import evaluate

_DIMS = {
    "m": "mass",
    "coefficient": "term",
    "shape": "shape_parameter",
    "residual": "element",
    "R": "output",
    "sensor_offset": "offset_output",
    "initial": "state",
}


def interval(draws: np.ndarray) -> dict[str, float]:
    """The mean, sd and central 95% interval."""
    lower, upper = np.quantile(draws, [0.025, 0.975])
    mean, sd = (draws[0], 0.0) if np.ptp(draws) == 0 else (draws.mean(), draws.std(ddof=1))
    return {"mean": float(mean), "sd": float(sd), "lower": float(lower), "upper": float(upper)}


def nonlinear(form: Form, element: int) -> bool:
    return any(e == element and term not in (*LINEAR, CONSTANT) for e, term in form.terms)


@dataclass(frozen=True, eq=False)
class Law:
    """`m z'' + sum(coefficient * term) = u`, for one mass or for each element of a structure.

    Attributes
    ----------
    stage
        "regression" (stage 2) or "refined" (stage 3).
    draws
        A column for each parameter, named as ArviZ labels it, and a row for each draw.
    ranges
        (elements, 2, 2): the lowest and highest z, then v, that the record reached.
    ranking
        The candidates, best first, each with its `formula`, `score` and `weight`.
    support, element_support
        The candidates' weight for each term, and for each element being nonlinear.
    checks
        Of stage 3: `pareto_k`, `ess`, `mode_found`, `search_finished`; `inflation`, the factor
        by which the likelihood was tempered for model error; `noise_floor`, the part of each
        `R` that stands for model error, if any does; and for each element
        the rms residual force as a share of the whole force, `unexplained`.
    extras
        Further ArviZ groups. After stage 3, `filtered` holds the displacements, velocities,
        residual forces and standardised innovations along the record that stage 1 used.
    """

    form: Form
    clock: Clock
    stage: Literal["regression", "refined"]
    draws: pd.DataFrame
    ranges: np.ndarray
    priors: dict[str, Prior] = field(default_factory=dict)
    ranking: list[dict[str, Any]] = field(default_factory=list)
    support: dict[str, float] = field(default_factory=dict)
    element_support: list[float] = field(default_factory=list)
    checks: dict[str, Any] = field(default_factory=dict)
    extras: dict[str, xr.Dataset] = field(default_factory=dict)
    records: int = 1

    def _named(self, *kinds: str) -> dict[str, str]:
        """The short name of each parameter of these kinds, and its column."""
        columns = [(split(column), column) for column in self.draws]
        return {
            label if kind in ("coefficient", "shape") else column: column
            for (kind, label), column in columns
            if kind in kinds
        }

    def _intervals(self, *kinds: str) -> dict[str, dict[str, float]]:
        return {n: interval(self.draws[c].to_numpy()) for n, c in self._named(*kinds).items()}

    @property
    def parameters(self) -> dict[str, dict[str, float]]:
        """The mass and each term's coefficient: mean, sd and 95% interval."""
        return self._intervals("m", "coefficient")

    @property
    def shapes(self) -> dict[str, dict[str, float]]:
        """The parameters inside terms, such as `clearance.gap`."""
        return self._intervals("shape")

    @property
    def nuisance(self) -> dict[str, dict[str, float]]:
        """Noise, offsets, delay, the residual force and the initial state."""
        return self._intervals("R", "sensor_offset", "delay", "residual", "ell", "initial")

    @property
    def terms(self) -> list[str]:
        return [self.form.label(placed) for placed in self.form.terms]

    @property
    def is_linear(self) -> bool:
        return not any(nonlinear(self.form, e) for e in range(len(self.form.layout.elements)))

    @property
    def elements(self) -> list[dict[str, Any]]:
        """For each joint: whether it is nonlinear, the support for that, and its coefficients."""
        return [
            {
                "between": list(pair),
                "nonlinear": nonlinear(self.form, index),
                "support": self.element_support[index] if self.element_support else None,
                "parameters": {
                    term.name: interval(self.draws[self.form.coefficient((e, term))].to_numpy())
                    for e, term in self.form.terms
                    if e == index
                },
            }
            for index, pair in enumerate(self.form.layout.elements)
        ]

    def single_record(self) -> pd.DataFrame:
        """The draws under the equation's own names, with the first record's noise and offsets."""
        names = parameters(self.form, residual=self.stage == "refined")
        stored = self.draws.reindex(columns=[for_record(n, 0, self.records) for n in names])
        return stored.fillna(0.0).set_axis(names, axis=1)

    def force(self, z: Any, v: Any, element: int = 0) -> np.ndarray:
        """Draws of an element's whole restoring force, with a first axis over the draws."""
        z, v = np.broadcast_arrays(np.asarray(z, dtype=float), np.asarray(v, dtype=float))
        total = np.zeros((len(self.draws), *z.shape))

        def column(name: str) -> np.ndarray:
            return self.draws[name].to_numpy().reshape(-1, *[1] * z.ndim)

        for placed in self.form.terms:
            if placed[0] == element:
                if placed[1].memory:
                    raise LrfError(
                        f"The force of {placed[1].name} depends on the path, not on z and v "
                        "alone: simulate the law instead."
                    )
                shapes = {key: column(name) for key, name in self.form.shapes(placed).items()}
                value = evaluate(placed[1].graph, {"z": z, "v": v, **shapes})
                total += column(self.form.coefficient(placed)) * value
        return total

    def text(self) -> str:
        """The equation at the posterior mean."""
        return export.text(self.form, self.draws.mean().to_dict())

    def latex(self) -> str:
        return export.latex(self.form, self.draws.mean().to_dict())

    def function(
        self, u: Callable[[float], Any] | None = None, draw: int | None = None
    ) -> Callable[[float, np.ndarray], np.ndarray]:
        """`f(t, x)` for `scipy.integrate.solve_ivp`, at the posterior mean or at one draw.

        `u(t)` is the input, zero if left out. `x` is the displacements, the velocities, then
        the memory of any hysteretic term: `law.form.motion` names them.
        """
        draws = self.single_record()
        values = draws.mean() if draw is None else draws.iloc[draw]
        return export.function(self.form, self.clock, values.to_dict(), u)

    def __str__(self) -> str:
        return self.text()

    def __repr__(self) -> str:
        return f"<Law ({self.stage}): {self.text()}>"

    def _repr_latex_(self) -> str:
        return f"$${self.latex()}$$"

    @property
    def idata(self) -> Any:
        """The posterior as ArviZ data."""
        return compat.inference_data(self.groups())

    def groups(self) -> dict[str, xr.Dataset]:
        posterior = xr.Dataset(coords={"chain": [0], "draw": np.arange(len(self.draws))})
        for kind in dict.fromkeys(split(name)[0] for name in self.draws):
            names = [name for name in self.draws if split(name)[0] == kind]
            values = self.draws[names].to_numpy()[None]
            if names == [kind]:
                posterior[kind] = ("chain", "draw"), values[..., 0]
            else:
                posterior[kind] = ("chain", "draw", _DIMS[kind]), values
                posterior.coords[_DIMS[kind]] = [split(name)[1] for name in names]
        return {"posterior": posterior, **self.extras}

    def describe(self) -> dict[str, Any]:
        """Everything but `groups`, as plain data. `restore` is the inverse."""
        form = self.form
        return {
            "stage": self.stage,
            "terms": [{"element": element, **term.to_dict()} for element, term in form.terms],
            "hold": form.hold,
            "offsets": list(form.offsets),
            "delay": form.delay,
            "clock": asdict(self.clock),
            "names": list(self.draws),
            "ranges": self.ranges.tolist(),
            "priors": {name: prior.to_dict() for name, prior in self.priors.items()},
            **{key: getattr(self, key) for key in _PLAIN},
        }

    @staticmethod
    def restore(data: dict[str, Any], groups: dict[str, xr.Dataset], layout: Layout) -> "Law":
        def column(name: str) -> np.ndarray:
            kind, label = split(name)
            array = groups["posterior"][kind]
            return (array.sel({_DIMS[kind]: label}) if label else array).to_numpy().ravel()

        terms = tuple((term["element"], Term.from_dict(term)) for term in data["terms"])
        clock = {**data["clock"], "rates": tuple(map(tuple, data["clock"]["rates"]))}
        return Law(
            Form(layout, terms, data["hold"], tuple(data["offsets"]), data["delay"]),
            Clock(**clock),
            data["stage"],
            pd.DataFrame({name: column(name) for name in data["names"]}),
            np.array(data["ranges"]),
            {name: Prior(**prior) for name, prior in data["priors"].items()},
            extras={name: group for name, group in groups.items() if name != "posterior"},
            **{key: data[key] for key in _PLAIN},
        )


_PLAIN = ("ranking", "support", "element_support", "checks", "records")
