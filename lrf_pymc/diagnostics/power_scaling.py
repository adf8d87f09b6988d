"""Power-scaling: what one fit's draws say about a slightly stronger prior or likelihood.

The method is that of Kallioinen, Paananen, Bürkner and Vehtari (2024), as ArviZ implements it.
"""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from lrf_pymc import compat
from lrf_pymc.dynamics import Parameter, Prior
from lrf_pymc.latent.model import LatentFit
from lrf_pymc.laws.law import Law
from lrf_pymc.plain import Json
from lrf_pymc.refinement.importance import RELIABLE

#: The powers are 1 / STEP and STEP.
STEP = 1.01
#: The usual threshold on the sensitivity.
THRESHOLD = 0.05


class Densities(NamedTuple):
    """Log densities at each draw, each up to a constant."""

    prior: np.ndarray
    likelihood: np.ndarray


def _on_log_scale(marginals: Iterable[tuple[Prior, np.ndarray]]) -> np.ndarray | int:
    """What turns log-normal densities into normal ones of the logarithm.

    Otherwise a power would tilt even the vaguest of them, through its factor 1 / x.
    """
    return sum(np.log(x) for prior, x in marginals if prior.family.lower() == "lognormal")


def of_latent(latent: LatentFit) -> Densities:
    marginals = [(latent.prior(key), x.ravel()) for key, x in latent.draws().items()]
    density = sum(prior.log_density(x) for prior, x in marginals)
    jacobian = sum(prior.from_line(prior.to_line(x))[1] for prior, x in marginals)
    # The sampler's own density has every draw, where `log_likelihood` may be thinned.
    likelihood = latent.stats["lp"].to_numpy().ravel() - density - jacobian
    return Densities(np.asarray(density) + _on_log_scale(marginals), likelihood)


def of_law(law: Law) -> Densities:
    stats = law.extras["sample_stats"]
    tilt = _on_log_scale((law.priors[str(key)], x) for key, x in law.free.items())
    return Densities(
        stats["log_prior"].to_numpy().ravel() + tilt, stats["loglik"].to_numpy().ravel()
    )


def power_scale(
    draws: Mapping[Parameter, np.ndarray], densities: Densities
) -> tuple[dict[Parameter, Json], Json]:
    """Each parameter's sensitivity to both components, and the check on the weights."""
    rows: dict[Parameter, Json] = {name: {} for name in draws}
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
