"""Figures of the restoring force, and of the law that explains it."""

import numpy as np
from matplotlib.axes import Axes

from lrf_pymc.errors import LrfError
from lrf_pymc.laws import curves
from lrf_pymc.laws.law import Law
from lrf_pymc.plain import Json
from lrf_pymc.report import canvas, thinning
from lrf_pymc.report.canvas import BLUE, GREEN, GREY, INK, ORANGE, RED, TALL, Target, quantity
from lrf_pymc.report.plots.signals import TIME, element_index, in_element, mark, smoothed
from lrf_pymc.report.typeset import number
from lrf_pymc.report.units import Units
from lrf_pymc.workflow import figure_data
from lrf_pymc.workflow.result import Result

_LOOKS = {"regression": (ORANGE, "stage 2 law"), "refined": (BLUE, "refined law")}


def restoring_force(
    result: Result, axes: Target = None, *, element: str | None = None
) -> np.ndarray:
    """An element's whole force, and its residual from the law: in time, frequency and size.

    Without a law, the residual is from stage 1's spring and damper.
    """
    index, unit, law = element_index(result, element), Units(result).force, result.law
    made, rows, close = canvas.panels(axes, 4), figure_data.window(result), figure_data.zoom(result)
    path, time = figure_data.motion(result, index, law), result._smoothed["time"].to_numpy()
    if law is None:
        residual = result._smoothed["latent_force"].to_numpy()[rows, index]
    else:
        residual = path.force - curves.force_along(law, index, path)
    titles = "Restoring force" + in_element(result, index), "Enlarged"
    inner = figure_data.within(close, rows)
    extents = ((slice(None), rows, residual), (close, close, residual[inner]))
    for ax, title, (shown, part, values) in zip(made, titles, extents, strict=False):
        smoothed(ax, result, "restoring_force", index, shown)
        canvas.line(ax, time[part], values, ORANGE, "residual")
        canvas.label(ax, title, TIME, quantity("force", unit))
    mark(made[0], result, close)
    canvas.spectrum(made[2], path.force, 1 / path.dt, BLUE, "restoring force")
    canvas.spectrum(made[2], residual, 1 / path.dt, ORANGE, "residual")
    canvas.label_spectrum(made[2], "Spectra", unit**2)
    canvas.against_normal(made[3], residual, residual.mean(), residual.std(), ORANGE)
    canvas.label(made[3], "The residual against a normal", quantity("residual", unit))
    for ax in made[:3]:
        canvas.legend(ax)
    return made


def _cloud(ax: Axes, x: np.ndarray, y: np.ndarray) -> None:
    rows = thinning.scatter(x)
    canvas.dots(ax, x[rows], y[rows], GREY, "stage 1")


def _curve(ax: Axes, law: Law, cut: curves.Section, slope: float = 0.0, shift: float = 0.0) -> None:
    """A law's section, moved along by `shift` and less a spring of stiffness `slope`."""
    (colour, name), x = _LOOKS[law.stage], cut.x + shift
    if np.any(cut.law.upper > cut.law.lower):
        canvas.band(ax, x, cut.law.lower - slope * x, cut.law.upper - slope * x, colour)
    ax.plot(x, cut.law.mean - slope * x, color=colour, linewidth=1.4, label=name)


def force_law(result: Result, axes: Target = None, *, element: str | None = None) -> np.ndarray:
    """Force against displacement and velocity, with 95% bands on the laws.

    The last two panels take a linear spring away: first stage 1's, which is biased, then the
    law's own. Without a law there are only the first two.
    """
    index, units, law = element_index(result, element), Units(result), result.law
    made = canvas.panels(axes, 4 if law else 2, TALL)
    force, z = quantity("force", units.force), quantity("displacement", units.z)
    canvas.label(made[0], "Against displacement" + in_element(result, index), z, force)
    canvas.label(made[1], "Against velocity", quantity("velocity", units.v), force)
    if law is None:
        path = figure_data.motion(result, index)
        _cloud(made[0], path.z, path.force)
        _cloud(made[1], path.v, path.force)
        return made

    cuts = [figure_data.section(result, law, index, along) for along in "zv"]
    for ax, cut in zip(made, cuts, strict=False):
        _cloud(ax, cut.samples_x, cut.samples)
        _curve(ax, law, cut)
    cut, earlier = cuts[0], result.regression or law
    first = cut if earlier is law else figure_data.section(result, earlier, index, "z")
    shift = float(np.mean(cut.samples_x - first.samples_x))
    slopes = [curves.stiffness(x, index) for x in (figure_data.linear_law(result), law)]
    for ax, when, slope in zip(made[2:], ("Before", "After"), slopes, strict=True):
        _cloud(ax, cut.samples_x, cut.samples - slope * cut.samples_x)
        _curve(ax, earlier, first, slope, shift)
        if earlier is not law:
            _curve(ax, law, cut, slope)
        title = f"{when} the stiffness correction: k = {number(slope)}"
        canvas.label(ax, title, z, quantity("force − k·z", units.force))
    for ax in made:
        canvas.legend(ax)
    return made


def force_surface(result: Result, axes: Target = None, *, element: str | None = None) -> np.ndarray:
    """The law's nonlinear force over displacement and velocity, and the width of its 95% band."""
    index, units = element_index(result, element), Units(result)
    z, v, force = curves.surface(figure_data.final_law(result), index)
    made, path = canvas.panels(axes, 2, TALL), figure_data.motion(result, index, result.law)
    rows, reach = thinning.scatter(path.z, 600), float(np.nanmax(np.abs(force.mean))) or 1.0
    maps: tuple[tuple[str, np.ndarray, Json], ...] = (
        ("Nonlinear force", force.mean, {"cmap": "PuOr_r", "vmin": -reach, "vmax": reach}),
        ("Width of its 95% band", force.upper - force.lower, {"cmap": "Blues"}),
    )
    for ax, (title, values, colours) in zip(made, maps, strict=True):
        if np.ptp(values) > 0:
            filled = ax.contourf(z, v, values, 8, alpha=0.6, **colours)
            lines = ax.contour(filled, colors=INK, linewidths=0.4)
            ax.clabel(lines, fmt=lambda level: number(level, 3), fontsize="small")
        canvas.dots(ax, path.z[rows], path.v[rows], GREY)
        title = quantity(title, units.force) + in_element(result, index)
        canvas.label(ax, title, quantity("displacement", units.z), quantity("velocity", units.v))
    return made


def residual_force(
    result: Result, axes: Target = None, *, element: str | None = None
) -> np.ndarray:
    """The force that a refined law leaves unexplained, and its prediction errors.

    A law that was fitted as a free simulation has no such force, so its errors are shown in time.
    """
    law = figure_data.final_law(result)
    if "filtered" not in law.extras:
        raise LrfError("Only a refined law has a residual force: fit again with refinement on.")
    index, filtered = element_index(result, element), law.extras["filtered"]
    made = canvas.panels(axes, 2)
    time, errors = filtered["time"].to_numpy(), filtered["innovation"].to_numpy()
    if law.form.free:
        for each in errors.T:
            canvas.line(made[0], time, each, GREEN)
        canvas.label(made[0], "Simulation errors", TIME, "error (predicted sds)")
    else:
        canvas.line(made[0], time, filtered["residual_force"].to_numpy()[:, index], RED)
        title = "Residual force" + in_element(result, index)
        canvas.label(made[0], title, TIME, quantity("force", Units(result).force))
    canvas.against_normal(made[1], np.clip(errors[np.isfinite(errors)], -6, 6), 0.0, 1.0, GREEN)
    error = "error" if law.form.horizon else "one-step error"
    canvas.label(made[1], "Prediction errors against a normal", f"{error} (predicted sds)")
    return made
