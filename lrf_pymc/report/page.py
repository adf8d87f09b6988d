"""The report: one page, with nothing outside it."""

import warnings
from collections.abc import Callable, Iterator
from functools import cache, partial
from itertools import islice
from typing import NamedTuple

import jinja2
import numpy as np

from lrf_pymc.compiled import forks
from lrf_pymc.diagnostics.findings import ranked
from lrf_pymc.errors import LrfError, LrfWarning, reason
from lrf_pymc.laws.law import Law
from lrf_pymc.plain import Json
from lrf_pymc.report import typeset
from lrf_pymc.report.units import Unit, Units
from lrf_pymc.workflow import figure_data
from lrf_pymc.workflow.result import Result

#: The page shows at most this many records, masses, elements or outputs, and parameters.
_FEW, _PARAMETERS = 3, 24
#: Of frequency responses.
_PANELS = 12
Figure = Callable[..., np.ndarray]


class Section(NamedTuple):
    """`key` names the section's heading and text in the template."""

    key: str
    images: list
    notes: list[str]


class _Drawn(NamedTuple):
    """A figure's panels, or why there are none."""

    images: list
    note: str = ""
    broken: bool = False


@cache
def _templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("lrf_pymc.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    for name in ("number", "estimate", "percent", "equation"):
        environment.filters[name] = getattr(typeset, name)
    return environment


def _opening(result: Result) -> Json:
    """What the page and the notebook's summary both start with."""
    units, law = Units(result), result.law
    style = {"good": "good", "rough": "warning", "poor": "failure"}[result.quality]
    if not result.converged:
        verdict = "failure", "Not converged"
    elif result.warnings:
        verdict = style.replace("good", "warning"), "Converged, with warnings"
    else:
        verdict = style, "Converged"
    return {
        "law": law,
        "summary": result.summary,
        "law_unit": lambda name, of=law: units.law(of, name),
        "latent_unit": units.latent,
        "verdict": verdict,
        "findings": ranked(result.findings),
    }


def notebook(result: Result) -> str:
    """A short summary for a notebook: the equation, its intervals and the verdict."""
    return _templates().get_template("notebook.html").render(_opening(result))


def render(result: Result, sensitivity: Json | None = None) -> str:
    """The report of `result`. `sensitivity` is the content of `sensitivity.json`, if any."""
    # Matplotlib takes a while to import, and a notebook's summary has no use for it.
    from lrf_pymc.report import images

    with images.house_style(), np.errstate(all="ignore"):
        plan = list(_plan(result, sensitivity))
        every = iter(forks.mapped(_drawn, [figure for _, figures, _ in plan for figure in figures]))
    sections = []
    for key, figures, notes in plan:
        own = list(islice(every, len(figures)))
        for note in (each.note for each in own if each.broken):
            warnings.warn(f"In the report's {key}: {note}", LrfWarning, stacklevel=2)
        notes += [each.note for each in own if each.note]
        sections.append(Section(key, [image for each in own for image in each.images], notes))
    record = result.model.record
    names = record.input_names + record.output_names
    units = record.input_units + record.output_units
    unnamed = [str(Unit.of("", name)) for name, unit in zip(names, units, strict=True) if not unit]
    template = _templates().get_template("page.html")
    return template.render(
        _opening(result),
        result=result,
        layout=result.model.layout,
        sections=sections,
        sensitivity=sensitivity,
        placeholders=unnamed,
    )


def _drawn(figure: Figure) -> _Drawn:
    from lrf_pymc.report import images

    try:
        return _Drawn(list(map(images.image, figure(axes=images.separate))))
    except LrfError as error:
        return _Drawn([], str(error))
    except Exception as error:
        # Saving a fit renders this page, and one figure must not cost the fit.
        return _Drawn([], f"A figure could not be drawn ({reason(error)}).", broken=True)


def _plan(
    result: Result, sensitivity: Json | None
) -> Iterator[tuple[str, list[Figure], list[str]]]:
    """Each section in order: its key, its figures, and what it has to leave out."""
    from lrf_pymc.report import plots

    model, law = result.model, result.law
    layout, labels = model.layout, model.layout.labels

    def each(plot: Figure, key: str, chosen: list, total: int) -> tuple[list, list[str]]:
        shown = chosen[:_FEW]
        note = (
            f"Shown: {key} {', '.join(map(str, shown))}, of {total}. "
            f"lrf.plots.{plot.__name__}(result, {key}=...) draws any other."
        )
        return [partial(plot, result, **{key: x}) for x in shown], [note] * (len(shown) < total)

    def by_element(plot: Figure) -> tuple[list, list[str]]:
        return each(plot, "element", [labels[e] for e in active], len(labels))

    def one(plot: Figure, **options: object) -> Figure:
        return partial(plot, result, **options)

    active = list(range(len(labels)))
    if law:
        active.sort(key=lambda e: -law.element_support[e] if law.element_support else e)
        active = [e for e in active if law.form.nonlinear(e)] or active[:1]
    table = result.summary["latent"]["parameters"]
    worst = sorted(table, key=lambda name: -(table[name].get("r_hat") or 0))[:_PARAMETERS]
    names = [name for name in result.latent_draws() if name in worst]
    cut = [f"Shown: the {len(names)} parameters of highest R-hat."] * (len(names) < len(table))

    if law:
        modes, doubts = (figure_data.backbone(result).attrs[x] for x in ("liveliest", "warnings"))
        shown, left = each(plots.backbone, "mode", sorted(modes[:_FEW]), len(modes))
        # With no curve at all, the first doubt is the sentence.
        yield "backbone", shown, left + doubts[not modes :]
    if not layout.single:
        yield "structure", [one(plots.structure)], []
    count = len(result.records)
    channels = model.record.u.shape[1] + model.record.y.shape[1]
    records = [*range(1, count + 1)][: max(8 // channels, 1)]
    if law and law.form.modes:
        levels = [*range(1, count + 1)][: max(_PANELS // len(layout.sensors), 1)]
        shown = [f"Shown: the first {len(levels)} records, of {count}."] * (len(levels) < count)
        yield "modes", [one(plots.frequency_response, record=x) for x in levels], shown
    yield "data", *each(plots.data, "record", records, count)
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
        if mixed := result.summary["law"]["mixing"]:
            worst = sorted(mixed, key=lambda name: -mixed[name]["r_hat"])[:_PARAMETERS]
            names = [name for name in mixed if name in worst]
            cut = [f"Shown: the {len(names)} parameters of highest R-hat."] * (
                len(names) < len(mixed)
            )
            yield "chains", [one(plots.traces, names=names, stage="law")], cut
        yield "ranking", [one(plots.ranking)], []
        outputs = model.coords["output"]
        yield "simulation", *each(plots.simulation, "output", outputs, len(outputs))
    if sensitivity:
        figures: list[Figure] = []
        for stage, rows in sensitivity["parameters"].items():
            moved = sorted(rows or (), key=lambda name: -abs(rows[name].get("largest_shift") or 0))
            if moved and sensitivity["sets"]:
                shown = [name for name in rows if name in moved[: _PARAMETERS // 2]]
                figures.append(
                    partial(plots.sensitivity, result, sensitivity, stage=stage, names=shown)
                )
        yield "sensitivity", figures, []


def _has_surface(law: Law, element: int) -> bool:
    terms = [force.term for force in law.form.forces(element)]
    return any(term.in_surface for term in terms) and not any(term.memory for term in terms)
