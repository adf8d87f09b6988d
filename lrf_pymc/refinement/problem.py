"""What stage 3 is given, and the priors and the first guess that follow from it."""

from typing import NamedTuple

import numpy as np

from lrf_pymc.dynamics import NOISE, OFFSET, Form, Parameter, Point, Prior, Sizes
from lrf_pymc.dynamics.disturbances import RESIDUAL, RESIDUAL_SCALE, SHORTEST
from lrf_pymc.laws import regression
from lrf_pymc.laws.estimate import Estimate, Measurements
from lrf_pymc.laws.regression import rms
from lrf_pymc.laws.stated import Stated


class Problem(NamedTuple):
    data: Measurements
    estimate: Estimate
    masses: Prior  # That of stage 1.
    stated: Stated
    #: The least noise variance of each output; see `selection.select`.
    noise_floor: tuple[float, ...] = ()


def priors(problem: Problem, form: Form) -> dict[Parameter, Prior]:
    """A prior for every parameter. The defaults are in units of the estimated motion and force."""
    data, estimate, count = problem.data, problem.estimate, len(problem.data.records)
    reach = np.abs(np.hstack([estimate.z, estimate.v])).max(axis=0)
    loads = np.sqrt(np.mean(estimate.force**2, axis=0))
    shared = estimate.dt, estimate.omega, problem.masses, reach, estimate.spreads, loads
    found: dict[Parameter, Prior] = {}
    for index, (readings, noise) in enumerate(zip(data.readings, data.noise, strict=True)):
        own = form.priors(Sizes(*shared, estimate.term_size, *readings, noise))
        if data.initial_state is not None:
            own |= {p: Prior("fixed", x) for p, x in initial(form, data.initial_state).items()}
        found |= {parameter.in_record(index, count): prior for parameter, prior in own.items()}
    return {p: problem.stated.of(p) or found[p] for p in form.parameters(count)}


def floor(problem: Problem, parameter: Parameter) -> float:
    """The least value of a parameter. Its prior is on the excess over this."""
    if parameter == RESIDUAL_SCALE:
        return SHORTEST * max(record.dt for record in problem.data.records)
    floored = parameter.kind == NOISE and problem.noise_floor
    return problem.noise_floor[parameter.entry] if floored else 0.0


def blur(problem: Problem) -> np.ndarray:
    """The sd of the filter's first state about the `initial` parameters: a tenth of the noise.

    A chaotic motion would otherwise pin them, and the law with them, to a thread that
    no optimiser or proposal could follow.
    """
    data, estimate = problem.data, problem.estimate
    noise = np.min(np.sqrt(data.noise[data.main]) / data.readings[data.main][1])
    return 0.1 * noise * estimate.sd * (data.initial_state is None)


def initial(form: Form, state: tuple[float, ...] | np.ndarray) -> Point:
    """Memories start from zero."""
    return dict.fromkeys(form.initial, 0.0) | dict(zip(form.initial, state, strict=False))


def first_guess(problem: Problem, form: Form, origin: np.ndarray | float = 0.0) -> Point:
    """By regression on the estimated motion. Other parameters are left to `Posterior`."""
    data, estimate, layout = problem.data, problem.estimate, form.layout
    point = dict(zip(form.body.parameters, estimate.linear["m"], strict=True))
    for element, motion in enumerate(estimate.motions(origin)):
        forces = form.forces(element)
        shaped = regression.settle_shapes([force.term for force in forces], motion)
        fit = regression.regress(regression.design(shaped, motion), motion.force, len(motion.z))
        for force, (_, shape), value in zip(forces, shaped, fit.mean, strict=True):
            point |= {force.coefficient: value, **force.shaped(shape)}
        least = 0.02 * estimate.spreads[element, 2]
        point[RESIDUAL.at(layout, element)] = max(rms(fit.residual), least)
    point[RESIDUAL_SCALE] = 0.5 / estimate.omega + SHORTEST * estimate.dt

    shift, linear = np.full(layout.n_masses, origin), estimate.linear
    for index, state in enumerate(estimate.first_states):
        own = initial(form, state - np.append(shift, 0 * shift))
        for k, mean in enumerate(data.readings[index][0]):
            own[NOISE.at(layout, k)] = max(linear["R"][k], 0.3 * data.noise[index][k])
            if (mass := layout.gauges.get(k)) is not None:
                mean = linear["sensor_offset"][k] - estimate.centre[mass] + shift[mass]
            own[OFFSET.at(layout, k)] = mean
        point |= {p.in_record(index, len(data.records)): x for p, x in own.items()}
    return point
