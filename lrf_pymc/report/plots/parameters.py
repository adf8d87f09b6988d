"""Figures with a small panel for each parameter."""

from collections.abc import Mapping, Sequence
from typing import Literal

import numpy as np

from lrf_pymc.dynamics import Prior
from lrf_pymc.errors import LrfError
from lrf_pymc.plain import Json
from lrf_pymc.report import canvas, thinning
from lrf_pymc.report.canvas import BLUE, CYCLE, INK, RED, SMALL, Target
from lrf_pymc.report.units import Units
from lrf_pymc.workflow import figure_data
from lrf_pymc.workflow.result import Result

Stage = Literal["latent", "law"]
Names = Sequence[str] | None
_CHAINS = 8
_DASHES = ("-", "--", ":", "-.")


def _chosen(available: Mapping[str, object], names: Names) -> list[str]:
    for name in names or ():
        canvas.pick(name, list(available), "parameter")
    if not available:
        raise LrfError("There is no free parameter to show.")
    return list(names or available)


def _worded(unit: str) -> str:
    return "no unit" if unit == "1" else unit or "force per unit of the term"


def _free(result: Result, stage: Stage) -> dict[str, tuple[np.ndarray, Prior | None, str]]:
    """The draws, prior and unit of each parameter that is not fixed."""
    units, latent = Units(result), result.latent
    if canvas.pick(stage, ["latent", "law"], "stage") == 0:
        return {
            str(p): (x.ravel(), latent.prior(p), units.of(p)) for p, x in latent.draws().items()
        }
    law = figure_data.final_law(result)
    shown = {p: x for p, x in law.columns.items() if p.kind.mechanical and np.ptp(x) > 0}
    return {p.short: (x, law.priors.get(str(p)), units.of(p)) for p, x in shown.items()}


def posteriors(
    result: Result, axes: Target = None, *, stage: Stage = "latent", names: Names = None
) -> np.ndarray:
    """Each posterior as a histogram, under its prior as a line that is scaled to the same peak."""
    free = _free(result, stage)
    names = _chosen(free, names)
    made = canvas.panels(axes, len(names), SMALL)
    for ax, name in zip(made, names, strict=True):
        draws, prior, unit = free[name]
        # A long tail would squeeze the bulk into one bar.
        low, high = np.quantile(draws, [0.002, 0.995])
        peak = canvas.histogram(ax, draws[(low <= draws) & (draws <= high)], BLUE)
        if prior is not None and high > low:
            x = np.linspace(1.3 * low - 0.3 * high, 1.3 * high - 0.3 * low, 100)
            x = x[x == prior.inside(x)]
            height = prior.log_density(x)
            ax.plot(x, peak * np.exp(height - height.max()), color=RED, linewidth=1.3)
        ax.set_ylim(0, 1.08 * peak)
        canvas.label(ax, name, _worded(unit))
    return made


def traces(
    result: Result, axes: Target = None, *, names: Names = None, stage: Stage = "latent"
) -> np.ndarray:
    """The chains of NUTS, a colour each, with a black tick under each divergence."""
    units, traced, stats = Units(result), result.latent.draws(), result.idata["sample_stats"]
    if canvas.pick(stage, ["latent", "law"], "stage"):
        law = figure_data.final_law(result)
        if not (traced := law.traces):
            raise LrfError("The law has no chains: fit again with --law-sampler nuts.")
        stats = law.extras["sample_stats"]
    keys = {key.short: key for key in traced}
    names = _chosen(keys, names)
    made = canvas.panels(axes, len(names), SMALL)
    diverged = np.flatnonzero(stats["diverging"].to_numpy().any(axis=0))
    diverged = diverged[:: 1 + len(diverged) // 100]
    for ax, name in zip(made, names, strict=True):
        chains = traced[keys[name]]
        for i, chain in enumerate(chains[:_CHAINS]):
            points = thinning.envelope(np.arange(len(chain)), chain, 100)
            ax.plot(*points, color=CYCLE[i % len(CYCLE)], linewidth=0.6, alpha=0.8)
        if len(diverged):
            ax.plot(diverged, np.full(len(diverged), chains.min()), "|", color=INK)
        ax.margins(x=0)
        canvas.label(ax, name, "draw", _worded(units.of(keys[name])))
    return made


def sensitivity(
    result: Result,
    study: Json,
    axes: Target = None,
    *,
    stage: Stage = "latent",
    names: Names = None,
) -> np.ndarray:
    """Each posterior under the fit's own priors, in black, and under each other set.

    The last panel is the key.
    """
    rows = study["parameters"].get(stage) or {}
    names, units = _chosen(rows, names), Units(result)
    made = canvas.panels(axes, len(names) + 1, SMALL)
    looks = {
        name: {"color": CYCLE[i % len(CYCLE)], "linestyle": _DASHES[i // len(CYCLE) % 4], "lw": 1.0}
        for i, name in enumerate(study["sets"])
    }
    looks = {**looks, "base": {"color": INK, "lw": 1.5}}
    for ax, name in zip(made, names, strict=False):
        for key, look in looks.items():
            quantiles = np.array(rows[name].get("quantiles", {}).get(key) or [np.nan], dtype=float)
            if np.isfinite(quantiles).all():
                ax.plot(*thinning.density(quantiles), **look)
        ax.set_ylim(bottom=0)
        unit = units.law(result.law, name) if stage == "law" and result.law else units.latent(name)
        canvas.label(ax, name, _worded(unit))
    keys = ["base", *study["sets"]][:8]
    made[-1].set_axis_off()
    made[-1].legend(
        [made[-1].plot([], [], **looks[key])[0] for key in keys],
        [" " + canvas.literal("this fit" if key == "base" else key, 24) for key in keys],
        loc="center",
        frameon=False,
        fontsize="small",
    )
    return made
