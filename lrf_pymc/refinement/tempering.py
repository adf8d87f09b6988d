"""The posterior of a simulation that leaves more than noise.

One factor tempers the likelihood, and the worst fitted band sets it. A faint mode in another band
would be left to its vague prior, though the record shows it clearly. So any parameter that is far
steadier from stretch to stretch than the factor allows gets its own sandwich estimate as a prior:
Müller (2013), "Risk of Bayesian inference in misspecified models, and the sandwich covariance
matrix".
"""

from dataclasses import replace

import numpy as np

from lrf_pymc.dynamics import NOISE, Parameter, Prior
from lrf_pymc.dynamics.parameters import INITIAL
from lrf_pymc.laws.law import Law, Refined
from lrf_pymc.refinement import optimise
from lrf_pymc.refinement.optimise import Mode, local
from lrf_pymc.refinement.posterior import Posterior

#: The share of its tempered variance under which a parameter's own counts.
_STEADIER = 0.25


def _eligible(key: Parameter) -> bool:
    return key.kind.modal or key.kind == INITIAL


def from_the_data(law: Law, key: Parameter) -> bool:
    """Whether its prior may be such an estimate, or that of `horizon.with_inertia`. No check of
    priors should then judge it."""
    if law.form.horizon and law.form.adrift and key in law.form.body.parameters:
        return True
    inflation = law.fitting.inflation if isinstance(law.fitting, Refined) else 1.0
    return law.form.free and inflation > 1 and _eligible(key)


def with_priors(mode: Mode, priors: dict[str, Prior]) -> Mode:
    """The same point, as if the user had stated these."""
    before = mode.posterior
    stated = before.problem.stated._replace(law={**before.problem.stated.law, **priors})
    problem = replace(before.problem, stated=stated)
    posterior = Posterior(problem, mode.form, before.subdivision, like=before)
    return Mode(posterior, posterior.coordinates(mode.point), mode.loglik)


def tempered(mode: Mode) -> Mode:
    """Each `R` of such a simulation is the size of a wrong model's errors, and only weighs the
    records and the outputs. It is fixed, since too few samples would be left to hold it."""
    posterior, point = mode.posterior, mode.point
    if not mode.form.free:
        return optimise.tempered(mode)
    shape = local(posterior, mode.x)
    if (inflation := mode.inflation(shape)) == 1:
        return mode
    covariance, priors = shape.covariance(), {}
    own = np.maximum(np.sum((shape.blocks @ covariance) ** 2, axis=0), np.diag(covariance))
    for index, key in enumerate(posterior.free):
        steady = own[index] < _STEADIER * inflation * covariance[index, index]
        sd = float(own[index] ** 0.5 * posterior.slope(mode.x)[index])
        if posterior.problem.stated.of(key):
            continue
        if key.kind == NOISE:
            priors[str(key)] = Prior("fixed", point[key])
        elif steady and _eligible(key):
            family, scale = ("lognormal", sd / point[key]) if key.kind.positive else ("normal", sd)
            priors[str(key)] = Prior(family, point[key], scale)
    return optimise.tempered(with_priors(mode, priors), inflation)
