"""Figures of how a law vibrates: freely, and under a sine."""

from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_rgb

from lrf_pymc.dynamics import GROUND
from lrf_pymc.errors import LrfError
from lrf_pymc.report import canvas
from lrf_pymc.report.canvas import CYCLE, GREY, INK, TALL, Target, quantity
from lrf_pymc.report.typeset import number
from lrf_pymc.report.units import SECOND, Units
from lrf_pymc.workflow import curves, figure_data
from lrf_pymc.workflow.result import Result

_BEYOND = "beyond the record"
_EDGES = "edge1_frequency edge1_amplitude edge2_frequency edge2_amplitude"


def _split(found: xr.Dataset, key: str) -> Iterator[xr.Dataset]:
    for value in np.unique(found[key]):
        yield found.isel(point=(found[key] == value).to_numpy())


def _stroke(ax: Axes, x: np.ndarray, y: np.ndarray, part: xr.Dataset, colour: str) -> None:
    """Dashed where it is unstable, and grey where it extrapolates."""
    beyond = part["extrapolated"].to_numpy()
    stable = part["stable"].to_numpy() if "stable" in part else np.ones(len(x), dtype=bool)
    kinds = 2 * (beyond[1:] | beyond[:-1]) + ~(stable[1:] | stable[:-1])
    starts = np.flatnonzero(np.diff(kinds, prepend=-1))
    for start, stop in zip(starts, [*starts[1:], len(kinds)], strict=False):
        far, unstable = divmod(kinds[start], 2)
        rows, style = slice(start, stop + 1), "--" if unstable else "-"
        ax.plot(x[rows], y[rows], style, color=GREY if far else colour, linewidth=1.3)


def _key(ax: Axes, name: str, colour: str, style: str = "-") -> None:
    ax.plot([], [], style, color=colour, linewidth=1.3, label=name)


def _amplitude(result: Result, found: xr.Dataset) -> str:
    at = "" if result.model.layout.single else f" of mass {found.attrs['mass']}"
    return quantity(f"amplitude{at}", Units(result).z)


def backbone(
    result: Result, axes: Target = None, *, mode: int | None = None, curve: xr.Dataset | None = None
) -> np.ndarray:
    """Frequency and damping ratio against amplitude, with 95% bands: two panels for each mode.

    Dots are read from any free decay in the records, cycle by cycle.
    """
    found = figure_data.backbone(result) if curve is None else curve
    if not found.sizes["point"]:
        raise LrfError(found.attrs["warnings"][-1])
    modes, read = list(_split(found, "mode")), curves.decays(result, found)
    numbers = [int(each["mode"][0]) for each in modes]
    shown = modes if mode is None else [modes[canvas.pick(mode, numbers, "mode")]]
    made = canvas.panels(axes, 2 * len(shown), TALL)
    for pair, own in zip(made.reshape(-1, 2), shown, strict=True):
        which = int(own["mode"][0])
        cycles = read.isel(cycle=(read["mode"] == which).to_numpy())
        wells = list(_split(own, "well"))
        panels = ("frequency", "Frequency", "Hz", 1), ("damping_ratio", "Damping ratio", "%", 100)
        for ax, (name, title, unit, factor) in zip(pair, panels, strict=True):
            for index, part in enumerate(wells):
                colour, x = CYCLE[index % len(CYCLE)], part["amplitude"].to_numpy()
                y, *edges = (factor * part[name + s].to_numpy() for s in ("", "_lower", "_upper"))
                ax.fill_between(x, *edges, color=colour, alpha=0.28, linewidth=0)
                _stroke(ax, x, y, part, colour)
                _key(ax, f"well {int(part['well'][0])}" if wells[1:] else "law", colour)
            if own["extrapolated"].any():
                _key(ax, _BEYOND, GREY)
            if cycles.sizes["cycle"]:
                dots = cycles["amplitude"].to_numpy(), factor * cycles[name].to_numpy()
                canvas.dots(ax, *dots, INK, "cycles of the decay")
            title += f" of mode {which}" * (numbers != [1])
            what = quantity(name.replace("_", " "), unit)
            canvas.label(ax, title, _amplitude(result, found), what)
            _frame(ax, own, name, factor, factor * cycles[name].to_numpy())
    return made


def _frame(ax: Axes, found: xr.Dataset, name: str, factor: float, dots: np.ndarray) -> None:
    """Friction's damping has no bound in the smallest motions, and must not flatten the rest. Nor
    is a flat curve magnified until its rounding shows."""
    values = factor * np.array([found[name + suffix] for suffix in ("", "_lower", "_upper")])
    main = values[:, found["amplitude"] >= 0.1 * found["amplitude"].max()]
    shown = np.concatenate([main.ravel(), values[0], dots])
    shown = shown[np.abs(shown) <= 3 * np.nanmax(np.abs(main))]
    spare = 0.05 * np.ptp(shown) + max(4e-3 * np.abs(shown).max() + 1e-4 - np.ptp(shown), 0) / 2
    ax.set_ylim(shown.min() - spare, shown.max() + spare)
    ax.set_xlim(left=0)
    canvas.legend(ax, 3)


def response(
    result: Result,
    axes: Target = None,
    *,
    force: float | Sequence[float] | None = None,
    curves: Sequence[xr.Dataset] | None = None,
) -> np.ndarray:
    """Amplitude and phase against the frequency of a sine, with 95% bands.

    Unstable motions are dashed. A triangle marks each jump, and a bar its frequency's interval.
    """
    if curves is None:
        forces = [None] if force is None else np.ravel(force).tolist()
        curves = [result.response(each) for each in forces]
    if not any(found.sizes["point"] for found in curves):
        raise LrfError(curves[0].attrs["warnings"][-1] if curves else "Give at least one force.")
    made = size, phase = canvas.panels(axes, 2, TALL)
    for index, found in enumerate(curves):
        colour = CYCLE[index % len(CYCLE)]
        for part in _split(found, "branch"):
            _quads(size, part, _EDGES, colour)
            # Near a fold the doubt is in the frequency, and elsewhere in the phase.
            _quads(phase, part, "frequency phase_lower frequency phase_upper", colour)
            _quads(phase, part, "frequency_lower phase frequency_upper phase", colour)
            frequency = part["frequency"].to_numpy()
            for ax, name in zip(made, ("amplitude", "phase"), strict=True):
                _stroke(ax, frequency, part[name].to_numpy(), part, colour)
        for jump in (found.isel(jump=k) for k in range(found.sizes["jump"])):
            x, y = jump["jump_frequency"], float(jump["jump_amplitude"])
            size.hlines(y, jump["jump_frequency_lower"], jump["jump_frequency_upper"], INK, lw=0.9)
            marker = {"down": "v", "up": "^"}.get(jump["jump_direction"].item(), "o")
            size.plot(x, y, marker, color=INK, markersize=4)
        name = f"{number(float(found['force']))} {_input_unit(result, found)}".strip()
        _key(size, canvas.literal(name, 24), colour)
    if not all(found["stable"].all() for found in curves):
        _key(phase, "unstable", INK, "--")
    if any(found["extrapolated"].any() for found in curves):
        _key(phase, _BEYOND, GREY)
    canvas.label(size, "Response to a sine", "frequency (Hz)", _amplitude(result, curves[0]))
    canvas.label(phase, "Its phase", "frequency (Hz)", "lead over the input (°)")
    size.set_ylim(bottom=0)
    for ax in made:
        if ax.get_legend_handles_labels()[1]:
            canvas.legend(ax, 3)
    return made


def _input_unit(result: Result, found: xr.Dataset) -> str:
    """Of a response's `force`. A base's is that of its motion as it was measured."""
    units, layout, channel = Units(result), result.model.layout, found.attrs["input"] - 1
    if not layout.forced:
        return str(units.force)
    times = (2 - curves.probe(result).base) * (layout.forced[channel] == GROUND)
    return str(units.inputs[channel] * SECOND**times)


def _quads(ax: Axes, part: xr.Dataset, names: str, colour: str) -> None:
    """Between two curves, each an x and a y by name. Where they fold the pieces overlap, so these
    are pale and opaque."""
    first, second = np.hsplit(np.column_stack([part[name] for name in names.split()]), 2)
    corners = np.stack([first[:-1], first[1:], second[1:], second[:-1]], axis=1)
    pale = tuple(0.72 + 0.28 * np.array(to_rgb(colour)))
    kept = list(corners[np.isfinite(corners).all(axis=(1, 2))])
    ax.add_collection(PolyCollection(kept, color=pale, linewidth=0.3, zorder=1))
