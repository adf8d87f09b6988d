"""The paper's sampler, random-walk Metropolis, on the posterior that NUTS has sampled."""

from collections.abc import Callable
from typing import Any

import arviz as az
import numpy as np

import lrf_pymc as lrf
from benchmarks.paper import writing
from benchmarks.paper.writing import Page, number
from lrf_pymc.latent.nuts import Target
from lrf_pymc.report import canvas, thinning
from lrf_pymc.report.units import Units

PAPER_ACCEPTANCE = 17.9
#: Means this many Monte Carlo errors apart, or more, disagree.
_DISAGREE = 4.0


def walk(
    log_density: Callable[[np.ndarray], float],
    start: np.ndarray,
    covariance: np.ndarray,
    steps: int,
    rng: np.random.Generator,
) -> tuple[np.ndarray, float]:
    """A chain and its acceptance rate, with the step that is best for a normal of `covariance`."""
    jumps = rng.standard_normal((steps, len(start))) @ np.linalg.cholesky(covariance).T
    jumps *= 2.38 / np.sqrt(len(start))
    chain, x, height, accepted = np.empty_like(jumps), start, log_density(start), 0
    for i, threshold in enumerate(np.log(rng.random(steps))):
        proposed = log_density(x + jumps[i])
        if proposed - height > threshold:
            x, height, accepted = x + jumps[i], proposed, accepted + 1
        chain[i] = x
    return chain, accepted / steps


def write(page: Page, result: lrf.Result) -> None:
    model, nuts, rng = result.model, result.latent_draws(), np.random.default_rng(0)
    target, (chains, steps) = Target(model), (2, 1000) if page.quick else (4, 20_000)
    burn = steps // 10
    sample = np.array([target.flatten(each) for each in model.thin(result.posterior, 1000)])
    walks = [
        walk(lambda x: target(x)[0], start, np.cov(sample.T), steps, rng)
        for start in rng.choice(sample, chains)
    ]
    kept = np.array([chain[burn:] for chain, _ in walks])
    walked = {
        name: np.exp(kept[..., i]) if model.priors[name].logged else kept[..., i]
        for i, name in enumerate(model.free)
    }
    rows, gaps, sizes = [], [], []
    for name in model.free:
        pair = nuts[name], walked[name]
        sizes.append([float(az.ess(x)) for x in pair])
        error = np.sqrt(sum(x.var() / float(az.ess(x, method="mean")) for x in pair))
        gaps.append(abs(pair[0].mean() - pair[1].mean()) / error)
        rows.append(
            [f"`{name}`", *(f"{number(x.mean(), 4)} ± {number(x.std(), 2)}" for x in pair)]
            + [f"{gaps[-1]:.1f}", *(f"{size:,.0f}" for size in sizes[-1])]
            + [f"{float(az.rhat(pair[1])):.3f}"]
        )
    costs = int(result.idata["sample_stats"]["n_steps"].sum()), chains * (steps - burn)
    yields = 1000 * np.min(sizes, axis=0) / costs
    acceptance = 100 * np.mean([rate for _, rate in walks])

    page.text("## Random-walk Metropolis beside NUTS")
    page.text(
        f"Both sample the Matérn 1/2 posterior of seed 0 through the same compiled function. The "
        f"walk has {chains} chains of {steps:,} steps, less the first {burn:,} of each. It is "
        "given every advantage: it works on log scales, starts inside the posterior, and takes "
        f"its proposal from the covariance that NUTS found. It accepts {acceptance:.1f}% of its "
        f"steps; the paper's accepts {PAPER_ACCEPTANCE}%."
    )
    page.table(
        ["", "NUTS, mean ± sd", "Walk, mean ± sd", "Gap, in Monte Carlo errors"]
        + ["NUTS ESS", "Walk ESS", "Walk R-hat"],
        rows,
    )
    page.text(
        f"The means {'agree' if max(gaps) < _DISAGREE else 'disagree'}: the widest gap is "
        f"{max(gaps):.1f} Monte Carlo errors. After warm-up, a thousand evaluations buy NUTS "
        f"{number(yields[0])} effective draws of its worst parameter, "
        f"{writing.against(*yields)} the walk's {number(yields[1])}. NUTS needs the gradient in "
        "each evaluation, and the walk does not."
    )

    def draw(axes: Any) -> None:
        levels, units = np.arange(1, 100) / 100, Units(result)
        made = canvas.panels(axes, len(walked), canvas.SMALL)
        for ax, name in zip(made, walked, strict=True):
            for draws, colour, dashes in ((nuts, canvas.BLUE, "-"), (walked, canvas.RED, "--")):
                ax.plot(*thinning.density(np.quantile(draws[name], levels)), dashes, color=colour)
            canvas.label(ax, name, units.latent(name))

    page.figure("samplers", "NUTS is the solid line, and the walk the dashed one.", draw)
