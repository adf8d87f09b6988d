"""Colours, axes and strokes that all figures share."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from lrf_pymc.errors import LrfError
from lrf_pymc.report import thinning
from lrf_pymc.report.typeset import number
from lrf_pymc.workflow import figure_data

# Okabe and Ito's palette, which stays distinct under each kind of colour blindness.
BLUE, RED, GREEN = "#0072B2", "#D55E00", "#009E73"
ORANGE, SKY, PINK = "#E69F00", "#56B4E9", "#CC79A7"
INK, GREY = "#222222", "#999999"
CYCLE = (BLUE, ORANGE, GREEN, PINK, SKY, RED)
#: The marker size of a sample. Matplotlib draws a point at half of it.
DOT = 3.6


class Size(NamedTuple):
    """A panel in inches, and how many of them make a row."""

    width: float
    height: float
    columns: int


SMALL, WIDE, TALL = Size(2.35, 1.6, 4), Size(4.7, 2.15, 2), Size(4.7, 3.1, 2)
#: Axes to draw on; or a function that makes them, given a count and a size; or None for new ones.
Target = (
    Axes | Sequence[Axes] | np.ndarray | Callable[[int, Size], Sequence[Axes] | np.ndarray] | None
)


def panels(axes: Target, count: int, size: Size = WIDE) -> np.ndarray:
    """`count` axes, as a flat array."""
    if axes is None:
        axes = _pyplot
    made = np.array(axes(count, size) if callable(axes) else axes).ravel()
    if len(made) < count:
        raise LrfError(f"This figure has {count} panels: give that many axes, not {len(made)}.")
    for ax in made[:count]:
        ax.spines[["top", "right"]].set_visible(False)
        for axis, bins in ((ax.xaxis, 3 if size == SMALL else 5), (ax.yaxis, 5)):
            axis.set_major_locator(ticker.MaxNLocator(bins, steps=[1, 2, 4, 5, 10]))
            axis.set_major_formatter(_plain)
    return made[:count]


def _pyplot(count: int, size: Size) -> np.ndarray:
    from matplotlib import pyplot

    columns = min(count, size.columns)
    rows = -(-count // columns)
    inches = 1.2 * size.width * columns, 1.2 * size.height * rows
    made = pyplot.subplots(rows, columns, figsize=inches, squeeze=False, layout="constrained")[1]
    for spare in made.flat[count:]:
        spare.remove()
    return made.ravel()


def _plain(value: float, position: float) -> str:
    # Whole numbers at each tick: an offset in the corner is easy to miss, and mathtext is slow.
    return number(value, 9)


def literal(text: str, limit: int = 60) -> str:
    """Text that Matplotlib shows as it is, and that is valid in an SVG file."""
    text = "".join(c if c.isprintable() else " " for c in text)
    return (text if len(text) <= limit else text[: limit - 1] + "…").replace("$", r"\$")


def quantity(name: str, unit: object) -> str:
    return f"{name} ({unit})" if str(unit) not in ("", "1") else name


def label(ax: Axes, title: str, x: str, y: str = "") -> None:
    ax.set_title(literal(title), loc="left", y=1.0, fontsize="medium", fontweight="bold")
    ax.set_xlabel(literal(x))
    if y:
        ax.set_ylabel(literal(y, 40))
    else:
        ax.yaxis.set_visible(False)
        ax.spines["left"].set_visible(False)


def legend(ax: Axes, columns: int = 4) -> None:
    """A row of keys, over room that is made for it above the data."""
    count = len(ax.get_legend_handles_labels()[1])
    low, high = ax.get_ylim()
    ax.set_ylim(low, high + 0.17 * (high - low) * -(-count // columns))
    ax.legend(
        loc="upper left",
        ncols=columns,
        frameon=False,
        fontsize="small",
        borderaxespad=0.1,
        handlelength=1.3,
        markerscale=1.5,
        handletextpad=0.5,
        columnspacing=1.1,
    )


def line(
    ax: Axes, x: np.ndarray, y: np.ndarray, colour: str, name: str = "", ls: str = "-"
) -> None:
    """A signal of any length. Samples with a gap on both sides show as dots."""
    x, y = thinning.envelope(x, y)
    ax.plot(x, y, color=colour, label=name, ls=ls, linewidth=0.6 if len(x) > 800 else 1.1)
    seen = np.pad(np.isfinite(y), 1)
    if (alone := seen[1:-1] & ~seen[:-2] & ~seen[2:]).any():
        dots(ax, x[alone], y[alone], colour)
    ax.margins(x=0)


def dots(ax: Axes, x: np.ndarray, y: np.ndarray, colour: str, name: str = "") -> None:
    ax.plot(x, y, ".", color=colour, markersize=DOT, markeredgewidth=0, alpha=0.6, label=name)


def band(
    ax: Axes, x: np.ndarray, lower: np.ndarray, upper: np.ndarray, colour: str, name: str = ""
) -> None:
    edges = thinning.hull(x, lower, upper)
    ax.fill_between(*edges, color=colour, alpha=0.28, linewidth=0, label=name)


def spectrum(ax: Axes, y: np.ndarray, fs: float, colour: str, name: str = "") -> None:
    ax.plot(*figure_data.spectrum(y, fs), color=colour, linewidth=1.0, label=name)


def label_spectrum(ax: Axes, title: str, squared_unit: object) -> None:
    label(ax, title, "frequency (Hz)", f"dB re 1 {squared_unit} per Hz")
    if np.isfinite(ax.dataLim.x0):
        ax.set_xscale("log")
        ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 3)))
        ax.xaxis.set_minor_locator(ticker.NullLocator())
        ax.xaxis.set_major_formatter(_plain)
        ax.margins(x=0)


def histogram(ax: Axes, values: np.ndarray, colour: str, name: str = "") -> float:
    """Draw a density, and return its peak."""
    heights, edges = np.histogram(values, int(np.clip(np.sqrt(len(values)), 8, 40)), density=True)
    steps = np.repeat(edges, 2)[1:-1], np.repeat(heights, 2)
    ax.fill_between(*steps, color=colour, alpha=0.75, linewidth=0, label=name)
    return float(heights.max())


def against_normal(ax: Axes, values: np.ndarray, mean: float, sd: float, colour: str) -> None:
    if len(values) and sd > 0:
        histogram(ax, values, colour)
        x = np.linspace(-4, 4, 81)
        bell = np.exp(-0.5 * x**2) / (sd * np.sqrt(2 * np.pi))
        ax.plot(mean + sd * x, bell, color=INK, linewidth=1.0)
        ax.set_ylim(bottom=0)


def pick(chosen: object, options: Sequence, what: str) -> int:
    """The position of a user's choice among the options."""
    if chosen not in options:
        listed = ", ".join(map(repr, options))
        raise LrfError(f"There is no {what} {chosen!r}: give one of {listed}.")
    return options.index(chosen)
