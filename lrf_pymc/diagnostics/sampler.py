"""Whether the draws can be trusted: NUTS in stage 1, importance sampling in stage 3."""

from collections.abc import Iterator

import arviz as az
import numpy as np

from lrf_pymc import compat
from lrf_pymc.diagnostics.findings import Finding
from lrf_pymc.latent.model import LatentFit
from lrf_pymc.laws.law import Law, Refined
from lrf_pymc.refinement.importance import RELIABLE

R_HAT, BULK_ESS, TAIL_ESS, BFMI, IMPORTANCE_ESS = 1.01, 400, 200, 0.3, 100


def mixing(draws: np.ndarray) -> dict[str, float]:
    """R-hat and the effective sizes of (chain, draw) values. A lone chain counts as two halves.

    Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021), in their rank-normalised forms.
    """
    if len(draws) == 1:
        draws = draws[0, : draws.size // 2 * 2].reshape(2, -1)
    with np.errstate(all="ignore"):
        return {
            "r_hat": float(az.rhat(draws)),
            "ess_bulk": float(az.ess(draws)),
            "ess_tail": float(az.ess(draws, method="tail", prob=(0.05, 0.95))),
        }


def chains(latent: LatentFit) -> Iterator[Finding]:
    draws, stats = {str(key): x for key, x in latent.draws().items()}, latent.stats
    rows = {name: mixing(x) for name, x in draws.items()}
    if apart := [name for name, x in draws.items() if _apart(x)]:
        heights = stats["lp"].mean("draw").to_numpy()
        yield Finding(
            "modes",
            f"The chains sit in different modes of {', '.join(apart)}; chain {heights.argmax()} "
            f"has the highest log posterior, by up to {np.ptp(heights):.3g}. More draws will not "
            "help: give priors that rule out the wrong mode, or the mass if it is known.",
            "failure",
        )
    # Each test is written so that NaN, from a chain that never moved, fails it.
    if bad := [f"{n} ({r['r_hat']:.3f})" for n, r in rows.items() if not r["r_hat"] <= R_HAT]:
        yield Finding(
            "r_hat",
            f"The chains disagree: R-hat is above {R_HAT} for {', '.join(bad)}. "
            "Raise draws and tune.",
            "failure",
        )
    if bad := [
        f"{name} ({row['ess_bulk']:.0f} and {row['ess_tail']:.0f})"
        for name, row in rows.items()
        if not (row["ess_bulk"] >= BULK_ESS and row["ess_tail"] >= TAIL_ESS)
    ]:
        yield Finding(
            "ess",
            f"There are too few effective draws: the bulk ESS is under {BULK_ESS} or the tail ESS "
            f"under {TAIL_ESS} for {', '.join(bad)}. Raise draws.",
            "failure",
        )
    if count := int(stats["diverging"].sum()):
        yield Finding(
            "divergences",
            f"{count} of {stats['diverging'].size} transitions diverged, so part of the posterior "
            "may be missed. Raise target_accept, or narrow the priors of sigma_f2, ell and R.",
            "failure",
        )
    if (lowest := compat.bfmi(stats["energy"].to_numpy()).min()) < BFMI:
        yield Finding(
            "bfmi",
            f"The sampler is slow to reach the posterior's tails: BFMI is {lowest:.2f}, under "
            f"{BFMI}. Raise tune, or narrow the priors of sigma_f2, ell and R.",
        )
    if stats.sizes["chain"] == 1:
        message = "One chain cannot reveal a second mode, and its R-hat compares its halves."
        yield Finding("one_chain", f"{message} Run 4 chains to be sure.", "note")


def _apart(draws: np.ndarray) -> bool:
    """Whether the central 90% of two chains do not overlap."""
    lower, upper = np.quantile(draws, [0.05, 0.95], axis=1)
    return bool(lower.max() > upper.min())


def importance(law: Law | None) -> Iterator[Finding]:
    if law is None or not isinstance(fitting := law.fitting, Refined):
        return
    if not fitting.mode_found:
        yield Finding(
            "law_mode",
            "The refinement did not reach a mode, so the law's coefficients may be off. State a "
            "simpler law (--law), or give priors for its parameters.",
            "failure",
        )
    cure = "Raise law_draws, or drop the terms that the data do not identify."
    if not (k := fitting.pareto_k) <= RELIABLE:
        yield Finding(
            "pareto_k",
            f"The law's intervals cannot be trusted: its importance weights have a Pareto k of "
            f"{k:.2f}, above {RELIABLE}. {cure}",
            "failure",
        )
    if not fitting.ess >= min(IMPORTANCE_ESS, 0.4 * len(law.draws)):
        yield Finding(
            "law_ess",
            f"The law's intervals rest on only {fitting.ess:.0f} effective draws. {cure}",
            "failure",
        )
