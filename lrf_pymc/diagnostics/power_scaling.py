"""Power-scaling: what one fit's draws say about a slightly stronger prior or likelihood.

The method is that of Kallioinen, Paananen, Bürkner and Vehtari, as ArviZ implements it.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from lrf_pymc import compat
from lrf_pymc.diagnostics.priors import latent_entries
from lrf_pymc.dynamics.priors import Prior
from lrf_pymc.laws.law import Law
from lrf_pymc.refinement.importance import RELIABLE
from lrf_pymc.workflow.result import Result

#: The powers are 1 / STEP and STEP.
STEP = 1.01
#: The usual threshold on the sensitivity.
THRESHOLD = 0.05


class Densities(NamedTuple):
    """Log densities at each draw, each up to a constant."""

    prior: np.ndarray
    likelihood: np.ndarray


def _on_log_scale(draws: Mapping[str, np.ndarray], priors: Mapping[str, Prior]) -> Any:
    """What turns log-normal densities into normal ones of the logarithm.

    Otherwise a power would tilt even the vaguest of them, through its factor 1 / x.
    """
    return sum(np.log(x) for name, x in draws.items() if priors[name].family == "lognormal")


def of_latent(result: Result) -> Densities:
    draws = {name: x.ravel() for name, x in result.latent_draws().items()}
    priors = latent_entries(result)
    prior = sum(priors[name].log_density(x) for name, x in draws.items())
    jacobian = sum(np.log(x) for name, x in draws.items() if priors[name].logged)
    # The sampler's own density has every draw, where `log_likelihood` may be thinned.
    likelihood = result.idata["sample_stats"]["lp"].to_numpy().ravel() - prior - jacobian
    return Densities(prior + _on_log_scale(draws, priors), likelihood)


def of_law(law: Law) -> Densities:
    stats = law.extras["sample_stats"]
    draws = {name: law.draws[name].to_numpy() for name in law.priors}
    prior = stats["log_prior"].to_numpy().ravel() + _on_log_scale(draws, law.priors)
    return Densities(prior, stats["loglik"].to_numpy().ravel())


def power_scale(
    draws: Mapping[str, np.ndarray], densities: Densities
) -> tuple[dict[str, dict[str, Any]], dict[str, Any]]:
    """Each parameter's sensitivity to both components, and the check on the weights."""
    rows: dict[str, dict[str, Any]] = {name: {} for name in draws}
    worst = {}
    for component, density in densities._asdict().items():
        centred = density - density.mean()
        (lower, k_lower), (upper, k_upper) = (
            compat.psis((power - 1) * centred) for power in (1 / STEP, STEP)
        )
        worst[component] = max(k_lower, k_upper)
        for name, x in draws.items():
            # Standardised, because the distance is sensitive to rounding in x.
            x = (x - x.mean()) / x.std()
            rows[name][f"{component}_scaling"] = compat.power_scale_sense(x, lower, upper, STEP)
    for row in rows.values():
        row["diagnosis"] = diagnose(row["prior_scaling"], row["likelihood_scaling"])
    return rows, {"pareto_k": worst, "reliable": all(k <= RELIABLE for k in worst.values())}


def diagnose(prior: float, likelihood: float) -> str:
    if prior < THRESHOLD:
        return "the data decide"
    return "prior and data both pull" if likelihood >= THRESHOLD else "the prior decides"
