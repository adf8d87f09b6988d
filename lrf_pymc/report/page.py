"""The report: one page, with nothing outside it."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from functools import cache, partial
from typing import TYPE_CHECKING, Any, NamedTuple

import jinja2
import numpy as np

from lrf_pymc.errors import LrfError, LrfWarning
from lrf_pymc.laws.law import nonlinear
from lrf_pymc.report import typeset
from lrf_pymc.report.units import Unit, Units

if TYPE_CHECKING:
    from lrf_pymc.workflow.result import Result

#: The page shows at most this many records, masses, elements or outputs, and parameters.
_FEW, _PARAMETERS = 3, 24
_LEVELS = ("failure", "warning", "note")


class Section(NamedTuple):
    """`key` names the section's heading and text in the template."""

    key: str
    images: list[Any]
    notes: list[str]


@cache
def _templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("lrf_pymc.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        number=typeset.number,
        estimate=typeset.estimate,
        percent=typeset.percent,
        equation=typeset.equation,
    )
    return environment


def _opening(result: "Result") -> dict[str, Any]:
    """What the page and the notebook's summary both start with."""
    units, law = Units(result), result.law
    if not result.converged:
        verdict = "failure", "Not converged"
    elif result.warnings:
        verdict = "warning", "Converged, with warnings"
    else:
        verdict = "good", "Converged"
    return {
        "law": law,
        "law_unit": lambda name, of=law: units.law(of, name),
        "latent_unit": units.latent,
        "verdict": verdict,
        "findings": sorted(result.findings, key=lambda finding: _LEVELS.index(finding.level)),
    }


def notebook(result: "Result") -> str:
    """A short summary for a notebook: the equation, its intervals and the verdict."""
    return _templates().get_template("notebook.html").render(_opening(result))


def render(result: "Result", sensitivity: Mapping[str, Any] | None = None) -> str:
    """The whole report. `sensitivity` is the content of `sensitivity.json`, if it was run."""
    # Matplotlib takes a while to import, and a notebook's summary has no use for it.
    from lrf_pymc.report import images

    sections = []
    with images.house_style(), np.errstate(all="ignore"):
        for key, figures, notes in _plan(result, sensitivity):
            images: list[images.Image] = []
            for figure in figures:
                try:
                    images += map(images.image, figure(axes=images.separate))
                except LrfError as error:
                    notes.append(str(error))
                except Exception as error:
                    # Saving a fit renders this page, and one figure must not cost the fit.
                    notes.append(f"A figure could not be drawn ({type(error).__name__}: {error}).")
                    warnings.warn(f"In the report's {key}: {notes[-1]}", LrfWarning, stacklevel=2)
            sections.append(Section(key, images, notes))
    record = result.model.record
    named = zip(
        record.input_units + record.output_units,
        record.input_names + record.output_names,
        strict=True,
    )
    return (
        _templates()
        .get_template("page.html")
        .render(
            _opening(result),
            result=result,
            summary=result.summary,
            layout=result.model.layout,
            sections=sections,
            sensitivity=sensitivity,
            placeholders=[str(Unit.of(unit, name)) for unit, name in named if not unit],
        )
    )


def _plan(
    result: "Result", sensitivity: Mapping[str, Any] | None
) -> Iterator[tuple[str, list[Callable[..., np.ndarray]], list[str]]]:
    """Each section in order: its key, its figures, and what it has to leave out."""
    from lrf_pymc.report import plots

    model, law = result.model, result.law
    layout, labels = model.layout, model.layout.labels

    def each(plot: Callable[..., Any], key: str, chosen: list[Any], total: int) -> tuple[Any, Any]:
        shown = chosen[:_FEW]
        note = (
            f"Shown: {key} {', '.join(map(str, shown))}, of {total}. "
            f"lrf.plots.{plot.__name__}(result, {key}=...) draws any other."
        )
        return [partial(plot, result, **{key: x}) for x in shown], [note] * (len(shown) < total)

    def by_element(plot: Callable[..., Any]) -> tuple[Any, Any]:
        return each(plot, "element", [labels[e] for e in active], len(labels))

    def one(plot: Callable[..., Any], **options: Any) -> Callable[..., np.ndarray]:
        return partial(plot, result, **options)

    active = list(range(len(labels)))
    if law:
        active.sort(key=lambda e: -law.element_support[e] if law.element_support else e)
        active = [e for e in active if nonlinear(law.form, e)] or active[:1]
    table = result.summary["latent"]["parameters"]
    worst = sorted(table, key=lambda name: -(table[name].get("r_hat") or 0))[:_PARAMETERS]
    names = [name for name in result.latent_draws() if name in worst]
    cut = [f"Shown: the {len(names)} parameters of highest R-hat."] * (len(names) < len(table))

    if not layout.single:
        yield "structure", [one(plots.structure)], []
    count = len(result.records)
    channels = model.record.u.shape[1] + model.record.y.shape[1]
    yield (
        "data",
        *each(plots.data, "record", [*range(1, count + 1)][: max(8 // channels, 1)], count),
    )
    yield "priors", [one(plots.posteriors, names=names)], [*cut]
    yield "traces", [one(plots.traces, names=names)], [*cut]
    # A mass without a sensor is the one whose motion the reader has not seen.
    masses = sorted(model.coords["mass"], key=lambda mass: mass in layout.measured)
    yield "states", *each(plots.states, "mass", sorted(masses[:_FEW]), len(masses))
    yield "latent", *by_element(plots.latent_force)
    yield "restoring", *by_element(plots.restoring_force)
    yield "force", *by_element(plots.force_law)
    if law:
        surfaces = [labels[e] for e in active if _has_surface(law, e)]
        if surfaces:
            yield "surface", *each(plots.force_surface, "element", surfaces, len(surfaces))
        if "filtered" in law.extras:
            yield "residual", *by_element(plots.residual_force)
        yield "ranking", [one(plots.ranking)], []
        outputs = model.coords["output"]
        yield "simulation", *each(plots.simulation, "output", outputs, len(outputs))
    if sensitivity:
        figures: list[Callable[..., np.ndarray]] = []
        for stage, rows in sensitivity["parameters"].items():
            moved = sorted(rows or (), key=lambda name: -abs(rows[name].get("largest_shift") or 0))
            if moved and sensitivity["sets"]:
                shown = [name for name in rows if name in moved[: _PARAMETERS // 2]]
                figures.append(
                    partial(plots.sensitivity, result, sensitivity, stage=stage, names=shown)
                )
        yield "sensitivity", figures, []


def _has_surface(law: Any, element: int) -> bool:
    terms = [term for where, term in law.form.terms if where == element]
    return any(term.in_surface for term in terms) and not any(term.memory for term in terms)
