"""Figures for the page. Each panel is its own image, so that a narrow screen can stack them."""

import base64
import io
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure

from lrf_pymc.report.canvas import DOT, SMALL, Size

_POINTS = 9
_STYLE = {
    "font.size": _POINTS,
    "axes.edgecolor": "#777777",
    "axes.linewidth": 0.6,
    "xtick.labelsize": 8.5,
    "ytick.labelsize": 8.5,
    "xtick.major.size": 2.5,
    "ytick.major.size": 2.5,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "font.sans-serif": ["DejaVu Sans"],
    # The browser sets the text, so that names in any script show.
    "svg.fonttype": "none",
    "svg.hashsalt": "lrf",
}
#: Inches, for an average letter of a title, and of a label.
_LETTER, _LIGHT = 0.082, 0.07
_BLANK = dict.fromkeys(("Date", "Creator", "Format", "Type"))
_COORDINATES = re.compile(r' d="[^"]{200,}"')
_DOT = re.compile(
    r'<use [^>]* x="(\S+)" y="(\S+)" style="fill: (#\w+); fill-opacity: ([\d.]+)"/>\s*'
)
_CLOUD = re.compile(f"(?:{_DOT.pattern}){{10,}}")
_DIGITS = re.compile(r"(?<=\.\d)\d+")


class Image(NamedTuple):
    source: str
    description: str
    small: bool
    width: int
    height: int


@contextmanager
def house_style() -> Iterator[None]:
    """The page's look, whatever the user's own settings are; those return afterwards."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def separate(count: int, size: Size) -> list[Axes]:
    """Axes that each have a figure of their own, unknown to pyplot."""
    return [Figure((size.width, size.height)).add_axes((0, 0, 1, 1)) for _ in range(count)]


def together(count: int, size: Size) -> np.ndarray:
    """Axes in one figure, unknown to pyplot."""
    rows = -(-count // size.columns)
    figure = Figure((size.width * size.columns, size.height * rows), layout="constrained")
    return figure.subplots(rows, size.columns, squeeze=False).ravel()


def image(ax: Axes) -> Image:
    figure = ax.figure
    assert isinstance(figure, Figure)
    width, height = figure.get_size_inches()
    # Fixed margins, in inches: measuring the labels would double the time.
    left = 0.74 if ax.axison and ax.yaxis.get_visible() else 0.2
    bottom = 0.42 if ax.axison else 0.05
    across, up = width - left - 0.2, height - bottom - 0.25
    ax.set_position((left / width, bottom / height, across / width, up / height))
    ax.xaxis.set_label_coords(0.5, -0.23 / up)
    ticks = ax.yaxis.get_major_formatter().format_ticks(list(ax.yaxis.get_majorticklocs()))
    reach = min(0.14 + 0.07 * max(map(len, ticks), default=0), 0.6)
    ax.yaxis.set_label_coords(-reach / across, 0.5)
    # A long label shrinks to the image's height, about whose middle it is then set.
    if (needed := _LIGHT * len(ax.get_ylabel())) > up:
        ax.yaxis.label.set_fontsize(_POINTS * min((height - 0.1) / needed, 1))
        ax.yaxis.set_label_coords(-reach / across, (height / 2 - bottom) / up)
    # A long title moves over the margin, and then shrinks. Its end may be all that tells it apart.
    if (needed := _LETTER * len(title := ax.get_title("left"))) > width - left:
        start, size = max(width - needed, 0.05), _POINTS * min((width - 0.05) / needed, 1)
        ax.set_title(title, loc="left", x=(start - left) / across, y=1.0, size=size, weight="bold")
    buffer = io.StringIO()
    FigureCanvasSVG(figure).print_svg(buffer, metadata=_BLANK)
    svg = _compact(buffer.getvalue()).replace("'DejaVu Sans'", "system-ui, 'DejaVu Sans'")
    parts = ax.get_title("left"), ax.get_ylabel(), ax.get_xlabel()
    return Image(
        "data:image/svg+xml;base64," + base64.b64encode(svg.encode()).decode(),
        "; ".join(filter(None, parts)).replace(r"\$", "$") or "Key",
        width == SMALL.width,
        round(100 * width),
        round(100 * height),
    )


def _compact(svg: str) -> str:
    """A third of the size: each cloud of dots as one path, and paths to a tenth of a point."""

    def cloud(found: re.Match[str]) -> str:
        moves = "".join(f"M{x} {y}h0" for x, y, _, _ in _DOT.findall(found[0]))
        stroke = f"stroke: {found[3]}; stroke-width: {DOT / 2}; stroke-linecap: round"
        return f'<path d="{moves}" style="{stroke}; opacity: {found[4]}"/>'

    svg = _CLOUD.sub(cloud, svg[svg.index("<svg") :])
    return _COORDINATES.sub(lambda found: _DIGITS.sub("", found[0]).replace(" \nL ", " "), svg)
