"""Stage 2 from end to end: a regression on each trajectory, mixed into one `Law`."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from lrf_pymc.dynamics import CONSTANT, NOISE, Force, Form, Offset, Point
from lrf_pymc.laws import regression, stepping
from lrf_pymc.laws.estimate import Estimate, ranges
from lrf_pymc.laws.formula import Formula
from lrf_pymc.laws.law import Law, Regressed
from lrf_pymc.laws.measurements import Measurements

_ORDER_DRAWS = 12
_BUDGET = 1_300_000  # Values of the force, over all the trajectories.


class Source(NamedTuple):
    """`trajectories(count)` draws from stage 1, each draw an estimate like `estimate`."""

    data: Measurements
    estimate: Estimate
    trajectories: Callable[[int], Iterable[Estimate]]
    rng: np.random.Generator


def regress(source: Source, formula: Formula | None, hold: str) -> Law:
    """With no formula, the BIC picks a polynomial in z."""
    data, estimate, trajectories, _ = source
    layout, elements = estimate.layout, range(len(estimate.layout.elements))
    if formula is None:
        draws = (each.motions() for each in trajectories(_ORDER_DRAWS))
        bic = np.mean([list(map(regression.order_criterion, each)) for each in draws], axis=0)
        orders = bic.argmin(axis=1) + 1
        forces = [Force(layout, e, t) for e in elements for t in regression.polynomial(orders[e])]
    else:
        forces = estimate.forces(formula)
        forces += [Force(layout, e, CONSTANT) for e in elements if formula.constant is None]
    form = Form(layout, tuple(sorted(forces, key=lambda force: force.element)), hold)

    def settle(origin: np.ndarray) -> tuple[float, Point]:
        misfit, shapes = 0.0, Point()
        for element, motion in enumerate(estimate.motions(origin)):
            own = form.forces(element)
            shaped = regression.settle_shapes([force.term for force in own], motion)
            fit = regression.regress(regression.design(shaped, motion), motion.force)
            misfit += np.log(regression.rms(fit.residual))
            for force, (_, shape) in zip(own, shaped, strict=True):
                shapes |= force.shaped(shape)
        return misfit, shapes

    # A displacement sensor's zero is the origin, unless the law fits clearly better about the mean.
    (misfit, shapes), (about_mean, others) = settle(0 * estimate.centre), settle(estimate.centre)
    centred = about_mean < misfit - 0.05 and data.initial_state is None
    offsets = [offset for offset in Offset.candidates(layout) if centred or not offset.sets_origin]
    known = data.survey.point
    flaws = [
        part
        for part in sorted(data.survey.parts(sure=True), key=lambda part: part.rank)
        if all(key.in_record(data.main, len(data.records)) in known for key in part.parameters)
    ]
    form, origin = replace(form, parts=(*form.parts, *offsets, *flaws)), estimate.centre * centred
    law = Law(
        form,
        stepping.for_fit(estimate, form, known, estimate.dt, 2).clock,
        mix(source, form, others if centred else shapes, origin),
        ranges(layout, estimate.z - origin, estimate.v),
        data.output_range,
        Regressed(origin.tolist()),
    )
    return law if formula else _ranked(law, bic - bic.min(axis=1, keepdims=True))


def _ranked(law: Law, bic: np.ndarray) -> Law:
    """With the choice of each element's order described."""
    orders, weights = np.arange(1, regression.MAX_ORDER + 1), special.softmax(-bic / 2, axis=1)
    coords = {"element": law.form.layout.labels, "order": orders}
    ranking = [
        {"formula": f"polynomial of order {n}", "score": -value / 2, "weight": weight}
        for value, n, weight in sorted(zip(bic[0], orders, weights[0], strict=True))
    ]
    return replace(
        law,
        ranking=ranking if len(bic) == 1 else [],
        element_support=(1 - weights[:, 0]).tolist(),
        extras={"order": xr.Dataset({"bic": (("element", "order"), bic)}, coords)},
    )


def mix(source: Source, form: Form, shapes: Point, origin: np.ndarray) -> pd.DataFrame:
    """About 1,000 draws of a form's parameters, an equal number from each trajectory's fit."""
    data, estimate, trajectories, rng = source
    layout, y = form.layout, data.aligned(form, data.main)[estimate.rows]
    known, own = (
        data.survey.point,
        {p.in_record(data.main, len(data.records)): p for p in form.parameters()},
    )
    shapes = shapes | {key: known[each] for each, key in own.items() if each in known}
    count = int(np.clip(_BUDGET // estimate.force.size, 20, 100))
    repeats, tables = -(-1000 // count), []
    for each in trajectories(count):
        row = shapes | dict(zip(form.body.parameters, each.linear["m"], strict=True))
        for element, motion in enumerate(each.motions(origin)):
            forces = form.forces(element)
            X = regression.design([(f.term, f.shape_at(shapes)) for f in forces], motion)
            draws = regression.regress(X, motion.force).draw(rng, repeats)
            row |= zip((force.coefficient for force in forces), draws.T, strict=True)
        row |= {NOISE.at(layout, k): variance for k, variance in enumerate(each.linear["R"])}
        for offset in form.having(Offset):
            k, mass = offset.channel, layout.gauges.get(offset.channel)
            zero = form.static_gain(k) * each.linear["sensor_offset"][k]
            if mass is not None:
                zero = np.nanmean(y[:, k] - form.static_gain(k) * (each.z[:, mass] - origin[mass]))
            row[offset.parameters[0]] = zero
        kept = (p for p in form.parameters() if p not in form.initial)
        tables.append(pd.DataFrame({str(parameter): row[parameter] for parameter in kept}))
    return pd.concat(tables, ignore_index=True)
