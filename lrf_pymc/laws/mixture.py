"""Stage 2 from end to end: a regression on each trajectory, mixed into one `Law`."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from lrf_pymc.dynamics.terms import CONSTANT, Term
from lrf_pymc.laws import regression
from lrf_pymc.laws.equation import Form
from lrf_pymc.laws.formula import Formula
from lrf_pymc.laws.law import Law
from lrf_pymc.refinement.problem import Point, Problem, ranges

#: A parameter draw of stage 1, and its trajectory: z and v (N, masses), force (N, elements).
Trajectory = tuple[Mapping[str, np.ndarray], np.ndarray, np.ndarray, np.ndarray]
#: Makes that many of them.
Trajectories = Callable[[int], Iterable[Trajectory]]
_ORDER_DRAWS = 12
_BUDGET = 1_300_000  # Values of the force, over all the trajectories.


def regress(
    problem: Problem,
    trajectories: Trajectories,
    formula: Formula | None,
    hold: str,
    rng: np.random.Generator,
) -> Law:
    """With no formula, the BIC picks a polynomial in z."""
    layout = problem.layout
    choice: dict[str, Any] = {}
    if formula is None:
        terms, choice = _polynomials(problem, trajectories)
    else:
        constant = [CONSTANT] * (formula.constant is None)
        terms = [problem.stated(formula, e) + constant for e in range(len(layout.elements))]
    placed = tuple((element, term) for element, own in enumerate(terms) for term in own)
    form = Form(layout, placed, hold)

    def settle(origin: np.ndarray) -> tuple[float, Point]:
        misfit = 0.0
        shapes: Point = {}
        for element, motion in enumerate(problem.motions(origin)):
            shaped = regression.settle_shapes(terms[element], motion)
            fit = regression.regress(regression.design(shaped, motion), motion.force)
            misfit += np.log(regression.rms(fit.residual))
            for term, shape in shaped:
                shapes |= {name: shape[key] for key, name in form.shapes((element, term)).items()}
        return misfit, shapes

    # A displacement sensor's zero is the origin, unless the law fits clearly better about the mean.
    (misfit, shapes), (about_mean, others) = settle(0 * problem.centre), settle(problem.centre)
    centred = about_mean < misfit - 0.05 and problem.initial_state is None
    offsets = [k for k in range(len(layout.sensors)) if centred or k not in layout.origins]
    form, origin = replace(form, offsets=tuple(offsets)), problem.centre * centred
    return Law(
        form,
        problem.signals(problem.main, form, 2)[1],
        "regression",
        mix(problem, trajectories, form, others if centred else shapes, origin, rng),
        ranges(layout, problem.z - origin, problem.v),
        checks={"output_range": problem.output_range, "origin": origin.tolist()},
        **choice,
    )


def _polynomials(
    problem: Problem, trajectories: Trajectories
) -> tuple[Sequence[Sequence[Term]], dict[str, Any]]:
    """The terms of each element, and the `Law` fields that describe the choice."""
    each = [
        [
            regression.order_criterion(motion)
            for motion in replace(problem, z=z, v=v, force=force).motions()
        ]
        for _, z, v, force in trajectories(_ORDER_DRAWS)
    ]
    bic = np.mean(each, axis=0)
    bic -= bic.min(axis=1, keepdims=True)
    orders, weights = np.arange(1, regression.MAX_ORDER + 1), special.softmax(-bic / 2, axis=1)
    coords = {"element": problem.layout.labels, "order": orders}
    ranking = [
        {
            "formula": f"polynomial of order {orders[i]}",
            "score": -bic[0, i] / 2,
            "weight": weights[0, i],
        }
        for i in np.argsort(bic[0])
    ]
    return [regression.polynomial(orders[row.argmin()]) for row in bic], {
        "ranking": ranking if len(bic) == 1 else [],
        "element_support": (1 - weights[:, 0]).tolist(),
        "extras": {"order": xr.Dataset({"bic": (("element", "order"), bic)}, coords)},
    }


def mix(
    problem: Problem,
    trajectories: Trajectories,
    form: Form,
    shapes: Point,
    origin: np.ndarray,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """About 1,000 draws of a form's parameters, an equal number from each trajectory's fit."""
    layout, y = problem.layout, problem.records[problem.main].y[problem.rows]
    count = int(np.clip(_BUDGET // problem.force.size, 20, 100))
    repeats, tables = -(-1000 // count), []
    for values, z, v, force in trajectories(count):
        row: dict[str, Any] = {form.mass(i): np.full(repeats, m) for i, m in enumerate(values["m"])}
        for element, motion in enumerate(replace(problem, z=z, v=v, force=force).motions(origin)):
            own = [placed for placed in form.terms if placed[0] == element]
            shaped = [
                (p[1], {key: shapes[name] for key, name in form.shapes(p).items()}) for p in own
            ]
            fit = regression.regress(regression.design(shaped, motion), motion.force)
            for placed, draws in zip(own, fit.draw(rng, repeats).T, strict=True):
                row[form.coefficient(placed)] = draws
                row |= {name: shapes[name] for name in form.shapes(placed).values()}
        for k, mass in enumerate(layout.measured):
            row[form.per_output("R", k)] = values["R"][k]
            if k in form.offsets:
                offset = values["sensor_offset"][k]
                if layout.sensors[k] == "displacement":
                    offset = np.nanmean(y[:, k] - z[:, mass - 1]) + origin[mass - 1]
                row[form.per_output("sensor_offset", k)] = offset
        tables.append(pd.DataFrame(row))
    return pd.concat(tables, ignore_index=True)
