"""Figures of what was chosen: which law, which terms and which element."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle

from lrf_pymc.dynamics import GROUND
from lrf_pymc.errors import LrfError
from lrf_pymc.plain import Json
from lrf_pymc.report import canvas
from lrf_pymc.report.canvas import BLUE, CYCLE, GREY, INK, RED, TALL, Size, Target
from lrf_pymc.report.typeset import percent
from lrf_pymc.workflow import figure_data
from lrf_pymc.workflow.result import Result

_BARS = 8
#: The letters that fit above a bar.
_ROOM = 58
#: Half the height of a mass, where masses are 1 apart.
_HALF = 0.17


def _bars(ax: Axes, title: str, rows: Sequence[tuple[str, float]]) -> None:
    """Labels sit above their bars, since a formula can be as wide as the panel."""
    places = -np.arange(len(rows))
    ax.hlines(places, 0, 100, color="#e8e8e8", linewidth=4)
    ax.hlines(places, 0, [100 * share for _, share in rows], color=BLUE, linewidth=4)
    for place, (name, share) in zip(places, rows, strict=True):
        ax.text(0, place + 0.22, canvas.literal(name, _ROOM), fontsize="small")
        ax.text(100, place + 0.22, percent(share), fontsize="small", ha="right")
    ax.set(xlim=(0, 100), ylim=(0.5 - _BARS, 0.8))
    canvas.label(ax, title, "share of the candidates' weight (%)")


def _told_apart(formulas: Sequence[str]) -> list[str]:
    """Formulas too long for their bars mostly begin alike, so each is told from the first."""
    if all(len(formula) <= _ROOM for formula in formulas):
        return list(formulas)

    def pieces(formula: str) -> list[str]:
        terms, _, notes = formula.partition(" (")
        return [*terms.split(" + "), *filter(None, notes.removesuffix(")").split(", "))]

    first, *others = map(pieces, formulas)
    labels = [formulas[0]]
    for own in others:
        changes = [f" + {x}" for x in own if x not in first]
        changes += [f" − {x}" for x in first if x not in own]
        labels.append("the first" + ("".join(changes) or ", fitted another way"))
    return labels


def ranking(result: Result, axes: Target = None) -> np.ndarray:
    """The best candidate laws, the support for each term, and stage 2's BIC by polynomial order.

    Each panel is there only if the fit made that choice.
    """
    law = figure_data.final_law(result)
    order = (result.regression or law).extras.get("order")
    labels = _told_apart([row["formula"] for row in law.ranking[:_BARS]])
    candidates = [(label, row["weight"]) for label, row in zip(labels, law.ranking, strict=False)]
    lists = {"Candidate laws": candidates, "Support for each term": [*law.support.items()][:_BARS]}
    if not law.form.layout.single:
        # Every joint of a structure keeps its spring and damper.
        optional = [pair for pair in law.support.items() if not pair[0].endswith((":z", ":v"))]
        lists["Support for each term"] = optional[:_BARS]
    lists = {title: rows for title, rows in lists.items() if rows}
    if not lists and order is None:
        raise LrfError("The law was given and not refined, so no candidates were compared.")
    made = canvas.panels(axes, len(lists) + (order is not None), TALL)
    for ax, (title, rows) in zip(made, lists.items(), strict=False):
        _bars(ax, title, rows)
    if order is not None:
        ax, orders = made[-1], order["order"].to_numpy()
        for i, name in enumerate(order["element"].to_numpy()):
            look = {"color": CYCLE[i % len(CYCLE)], "marker": "osD^"[i // len(CYCLE) % 4]}
            ax.plot(orders, order["bic"][i], markersize=4, linewidth=1, label=str(name), **look)
        ax.set_xticks(orders)
        canvas.label(ax, "Stage 2: polynomials in z", "order", "BIC above the lowest")
        if order.sizes["element"] > 1:
            canvas.legend(ax, 6)
    return made


def structure(result: Result, axes: Target = None) -> np.ndarray:
    """The masses, their inputs and sensors, and the support for each element being nonlinear."""
    layout, record = result.model.layout, result.model.record
    elements = result.law.elements if result.law else [{}] * len(layout.elements)
    # The ground is at the bottom, as in a building: a tall drawing also suits a phone.
    made = canvas.panels(axes, 1, Size(4.7, 0.9 + 0.75 * layout.n_masses, 1))
    ax, left = made[0], -0.7
    for (i, j), element in zip(layout.elements, elements, strict=True):
        # An element that skips a mass goes round the left.
        left -= 0.55 * (j > i + 1)
        _spring(ax, i, j, left if j > i + 1 else 0.0, element)
    ground = Rectangle((left - 0.2, -_HALF), 0.9 - left, 2 * _HALF, fc="white", ec=GREY)
    ax.add_patch(ground).set_hatch("////")
    for mass in range(layout.n_masses + 1):
        if mass != GROUND:
            ax.add_patch(Rectangle((-0.7, mass - _HALF), 1.4, 2 * _HALF, fc="#dcebf5", ec=BLUE))
            ax.text(0, mass, f"mass {mass}", ha="center", va="center")
        channels = (
            ("←", record.input_names, layout.forced),
            ("●", record.output_names, layout.measured),
        )
        marks = [
            f"{sign} {canvas.literal(name, 14)}"
            for sign, names, places in channels
            for name, place in zip(names, places, strict=True)
            if place == mass
        ]
        ax.text(0.8, mass, "   ".join(marks), va="center")
    ax.set(xlim=(min(-1.6, left - 0.5), 3.6), ylim=(-0.25, layout.n_masses + 0.3))
    ax.set_axis_off()
    canvas.label(ax, "Support for each element being nonlinear", "")
    return made


def _spring(ax: Axes, i: int, j: int, x: float, element: Json) -> None:
    active = bool(element.get("nonlinear"))
    xs = [0, x, *(x + 0.12 * np.array([0, 1, -1, 1, -1, 1, -1, 0])), x, 0]
    ys = [i, i, *(i + np.linspace(0.28, 0.72, 8)), j, j]
    ax.plot(xs, ys, color=RED if active else GREY, linewidth=2.2 if active else 1.2, zorder=0)
    text, colour = f"{i}-{j}", RED if active else INK
    if element.get("support") is not None:
        text += f": {percent(element['support'])}"
    text += ", nonlinear" * active
    if x:
        ax.text(x - 0.16, i + 0.1, text, rotation=90, ha="right", fontsize="small", color=colour)
    else:
        ax.text(0.3, i + 0.5, text, va="center", color=colour)
