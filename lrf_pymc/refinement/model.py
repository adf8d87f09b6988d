"""The posterior of stage 3 as a PyMC model."""

from dataclasses import replace

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorLike

from lrf_pymc.dynamics import Parameter
from lrf_pymc.dynamics.instruments.delay import advanced, lags
from lrf_pymc.dynamics.linear import design
from lrf_pymc.latent import responses
from lrf_pymc.latent.batches import Batch
from lrf_pymc.latent.containers import Interpolation, container
from lrf_pymc.laws.law import Law, by_kind
from lrf_pymc.refinement.marginals import Entry, Marginals
from lrf_pymc.refinement.posterior import Posterior
from lrf_pymc.refinement.problem import floors
from lrf_pymc.refinement.readings import BLOCKS, Readings, Spec
from lrf_pymc.symbolic.program import Program


def build(posterior: Posterior, law: Law) -> pm.Model:
    """Its variables are those of the law's `idata`, whose draws also centre and scale them."""
    form, data = posterior.form, posterior.problem.data
    with pm.Model(model=None) as model:
        values = _variables(posterior, law)
        free = {key: values[key] for key in posterior.free}
        # No value that a fit would not admit has any density.
        admitted = posterior.steps(data.main).admit(form, free)  # type: ignore[arg-type]
        inflation = pm.Data("inflation", np.array(float(posterior.inflation)))
        for index, (tape, signals, columns) in enumerate(posterior.unrolled):
            name, record = "y" + f"{index + 1}" * (law.records > 1), data.records[index]
            program = Program.of(tape, signals, len(columns))
            read = form.equations(posterior.steps(index).clock).inputs
            recipe = Interpolation(tuple(read), form.hold, (record.fs,), True, program.plan.degree)  # type: ignore[arg-type]
            late = tuple(lags(form.parts, record.y.shape[1]))
            measured = np.column_stack(list(map(advanced, signals.y.T, np.negative(late))))
            if lead := data.lead(form, index):
                start = record.start - lead * record.dt
                record = replace(record, u=data.led[index].u, y=measured, start=start)
            dims = Batch([record], None).dims(model, name, "")
            inputs = container(f"{name}_inputs", design(signals.pieces), recipe)
            y = container(f"{name}_outputs", measured, dims=dims)
            own = [
                *(values[posterior.keys[column]] for column in columns),
                signals.dt,
                signals.start,
            ]
            parameters = pt.stack([pt.as_tensor(x, dtype="float64") for x in own])
            parameters = (
                parameters if admitted is np.True_ else pt.switch(admitted, parameters, np.nan)
            )
            variable = Readings(Spec(program, BLOCKS, lags=late)).of(
                parameters, inputs, y, inflation
            )
            responses.observed(name, variable, y, dims)
    return model


def _variables(posterior: Posterior, law: Law) -> dict[Parameter, TensorLike]:
    least, drawn = floors(posterior.problem, posterior.form), law.columns
    values: dict[Parameter, TensorLike] = {}
    for name, axis, keys in by_kind(posterior.keys):
        priors = [posterior.priors[key] for key in keys]
        if all(prior.family == "fixed" for prior in priors):
            values |= {key: np.float64(p.location) for key, p in zip(keys, priors, strict=True)}
            continue
        entries = [
            Entry(
                prior, least.get(key, 0.0), drawn.get(key, np.full(len(law.draws), prior.location))
            )
            for key, prior in zip(keys, priors, strict=True)
        ]
        if axis:
            pm.modelcontext(None).add_coord(axis, [key.coordinate for key in keys])
        variable = Marginals(entries, not axis).register(name, (axis,) if axis else ())
        values |= {key: variable[i] if axis else variable for i, key in enumerate(keys)}
    return values
