"""Whether the draws can be trusted: by NUTS, or in stage 3 by importance sampling."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import xarray as xr

from lrf_pymc import compat
from lrf_pymc.diagnostics.findings import Finding
from lrf_pymc.latent.mixing import BULK_ESS, R_HAT, TAIL_ESS, agree, enough, mixing
from lrf_pymc.latent.model import LatentFit
from lrf_pymc.laws.law import Law, Refined
from lrf_pymc.refinement import importance

BFMI = 0.3
_CURES = {
    "modes": "More draws will not help: give priors that rule out the wrong mode, or the mass if "
    "it is known.",
    "r_hat": "Raise draws and tune.",
    "ess": "Raise draws.",
    "divergences": "Raise target_accept, or narrow the priors of sigma_f2, ell and R.",
    "bfmi": "Raise tune, or narrow the priors of sigma_f2, ell and R.",
}
_NAMED = 12
#: The law's sampler has already tried longer chains and shorter steps, where they could help.
_SIMPLER = "State a simpler law (--law), or give priors for its parameters."


def chains(latent: LatentFit) -> Iterator[Finding]:
    draws = {str(key): x for key, x in latent.draws().items()}
    for fault in _faults(draws, latent.stats):
        yield replace(fault, message=f"{fault.message} {_CURES[fault.code]}")
    if latent.stats.sizes["chain"] == 1:
        message = "One chain cannot reveal a second mode, and its R-hat compares its halves."
        yield Finding("one_chain", f"{message} Run 4 chains to be sure.", "note")


def _faults(draws: Mapping[str, np.ndarray], stats: xr.Dataset) -> Iterator[Finding]:
    """Of NUTS, without their cures."""
    rows = {name: mixing(x) for name, x in draws.items()}
    if apart := [name for name, x in draws.items() if _apart(x)]:
        heights = stats["lp"].mean("draw").to_numpy()
        yield Finding(
            "modes",
            f"The chains sit in different modes of {_listed(apart)}; chain {heights.argmax()} "
            f"has the highest log posterior, by up to {np.ptp(heights):.3g}.",
            "failure",
        )
    if bad := [f"{name} ({row['r_hat']:.3f})" for name, row in rows.items() if not agree(row)]:
        message = f"The chains disagree: R-hat is above {R_HAT} for {_listed(bad)}."
        yield Finding("r_hat", message, "failure")
    if bad := [
        f"{name} ({row['ess_bulk']:.0f} and {row['ess_tail']:.0f})"
        for name, row in rows.items()
        if not enough(row)
    ]:
        yield Finding(
            "ess",
            f"There are too few effective draws: the bulk ESS is under {BULK_ESS} or the tail ESS "
            f"under {TAIL_ESS} for {_listed(bad)}.",
            "failure",
        )
    if count := int(stats["diverging"].sum()):
        yield Finding(
            "divergences",
            f"{count} of {stats['diverging'].size} transitions diverged, so part of the posterior "
            "may be missed.",
            "failure",
        )
    if (lowest := compat.bfmi(stats["energy"].to_numpy()).min()) < BFMI:
        yield Finding(
            "bfmi",
            f"The sampler is slow to reach the posterior's tails: BFMI is {lowest:.2f}, under "
            f"{BFMI}.",
        )


def _listed(names: list[str]) -> str:
    return ", ".join(names[:_NAMED]) + f" and {len(names) - _NAMED} more" * (len(names) > _NAMED)


def _apart(draws: np.ndarray) -> bool:
    """Whether the central 90% of two chains do not overlap."""
    lower, upper = np.quantile(draws, [0.05, 0.95], axis=1)
    return bool(lower.max() > upper.min())


_BRIEF = (
    "The chains were cut short for their cost, so the intervals are rough. --law-sampler nuts runs "
    "them in full, which takes far longer."
)
_NO_CHAINS = (
    "NUTS could not start, or would take long: --law-sampler nuts runs it at any cost. Or state a "
    "simpler law (--law), or give priors for its parameters."
)


def of_law(law: Law | None) -> Iterator[Finding]:
    if law is None or not isinstance(fitting := law.fitting, Refined):
        return
    if not fitting.mode_found:
        message = "The refinement did not reach a mode, so the law's coefficients may be off."
        yield Finding("law_mode", f"{message} {_SIMPLER}", "failure")
    if fitting.sampler == "nuts":
        draws = {key.short: x for key, x in law.traces.items()}
        cure = _BRIEF if fitting.brief else _SIMPLER
        for fault in _faults(draws, law.extras["sample_stats"]):
            message = f"In the law's NUTS: {fault.message} {cure}"
            yield Finding(f"law_{fault.code}", message, fault.level)
        return
    if not (k := fitting.pareto_k) <= importance.RELIABLE:
        yield Finding(
            "pareto_k",
            f"The law's intervals cannot be trusted: its importance weights have a Pareto k of "
            f"{k:.2f}, above {importance.RELIABLE}. {_NO_CHAINS}",
            "failure",
        )
    if not importance.enough(fitting.ess, len(law.draws)):
        message = f"The law's intervals rest on only {fitting.ess:.0f} effective draws."
        yield Finding("law_ess", f"{message} {_NO_CHAINS}", "failure")
