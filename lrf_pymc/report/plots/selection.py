"""Figures of what was chosen: which law, which terms and which element."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle

from lrf_pymc.dynamics.layout import GROUND
from lrf_pymc.errors import LrfError
from lrf_pymc.report import canvas
from lrf_pymc.report.canvas import BLUE, CYCLE, GREEN, GREY, INK, RED, TALL, Size, Target
from lrf_pymc.report.typeset import percent
from lrf_pymc.workflow import views

if TYPE_CHECKING:
    from lrf_pymc.workflow.result import Result

_BARS = 8


def _bars(ax: Axes, title: str, rows: Sequence[tuple[str, float]]) -> None:
    """Labels sit above their bars, since a formula can be as wide as the panel."""
    places = -np.arange(len(rows))
    ax.hlines(places, 0, 100, color="#e8e8e8", linewidth=4)
    ax.hlines(places, 0, [100 * share for _, share in rows], color=BLUE, linewidth=4)
    for place, (name, share) in zip(places, rows, strict=True):
        ax.text(0, place + 0.22, canvas.literal(name, 58), fontsize="small")
        ax.text(100, place + 0.22, percent(share), fontsize="small", ha="right")
    ax.set(xlim=(0, 100), ylim=(0.5 - _BARS, 0.8))
    canvas.label(ax, title, "share of the candidates' weight (%)")


def ranking(result: "Result", axes: Target = None) -> np.ndarray:
    """The best candidate laws, the support for each term, and stage 2's BIC by polynomial order.

    Each panel is there only if the fit made that choice.
    """
    law = views.final_law(result)
    order = (result.regression or law).extras.get("order")
    candidates = [(row["formula"], row["weight"]) for row in law.ranking[:_BARS]]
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


def structure(result: "Result", axes: Target = None) -> np.ndarray:
    """The masses, their inputs and sensors, and the support for each element being nonlinear."""
    layout, record = result.model.layout, result.model.record
    elements = result.law.elements if result.law else [{}] * len(layout.elements)
    # The ground is at the bottom, as in a building: a tall drawing also suits a phone.
    made = canvas.panels(axes, 1, Size(4.7, 0.9 + 0.75 * layout.n_masses, 1))
    ax, half, bridges = made[0], 0.17, 0
    ax.add_patch(Rectangle((-1.2, -0.05), 2.4, 0.05 + half, fill=False, hatch="////", color=GREY))
    for (i, j), element in zip(layout.elements, elements, strict=True):
        look = {"color": RED, "lw": 2.2} if element.get("nonlinear") else {"color": GREY, "lw": 1.2}
        # An element that skips a mass goes round the left.
        bridges += j > i + 1
        x, middle = 0.0 if j == i + 1 else -0.95 - 0.4 * bridges, (i + j) / 2
        coil = [0, 1, -1, 1, -1, 1, -1, 0], np.linspace(-0.22, 0.22, 8)
        ends = (i + half, j - half) if j == i + 1 else (i, j)
        xs = [0, x, *(x + 0.12 * np.array(coil[0])), x, 0]
        ax.plot(xs, [ends[0], ends[0], *(middle + coil[1]), ends[1], ends[1]], zorder=0, **look)
        text = f"{i}-{j}"
        if element.get("support") is not None:
            text += f": {percent(element['support'])}"
        text += "  nonlinear" if element.get("nonlinear") else ""
        place = (
            {"x": 0.3, "ha": "left"}
            if j == i + 1
            else {"x": x - 0.2, "ha": "center", "rotation": 90}
        )
        colour = RED if element.get("nonlinear") else INK
        ax.text(y=middle, s=text, va="center", color=colour, **place)
    for mass in range(layout.n_masses + 1):
        if mass != GROUND:
            box = Rectangle((-0.7, mass - half), 1.4, 2 * half, fc="#dcebf5", ec=BLUE)
            ax.add_patch(box)
            ax.text(0, mass, f"mass {mass}", ha="center", va="center")
        edge = 1.3 if mass == GROUND else 0.8
        inputs = [n for n, at in zip(record.input_names, layout.forced, strict=True) if at == mass]
        seen = [n for n, at in zip(record.output_names, layout.measured, strict=True) if at == mass]
        if inputs:
            text = canvas.literal(", ".join(inputs), 16) + " →"
            ax.text(-edge, mass, text, ha="right", va="center", backgroundcolor="white")
        if seen:
            text = "● " + canvas.literal(", ".join(seen), 24)
            ax.text(edge, mass, text, va="center", color=GREEN)
    ax.set(xlim=(min(-2.6, -1.4 - 0.4 * bridges), 3.2), ylim=(-0.2, layout.n_masses + 0.3))
    ax.set_axis_off()
    canvas.label(ax, "Support for each element being nonlinear", "")
    return made
