"""A result's backbones and responses, in its user's terms."""

import warnings
from collections.abc import Iterator, Sequence
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from lrf_pymc.dynamics import Quantity
from lrf_pymc.errors import LrfError, LrfWarning, reason
from lrf_pymc.laws.law import Law
from lrf_pymc.laws.periodic import backbone, cycles, response, words
from lrf_pymc.laws.periodic.backbone import FULL, SKETCH, Backbones
from lrf_pymc.laws.periodic.system import Probe
from lrf_pymc.records import Record
from lrf_pymc.workflow import experiment

if TYPE_CHECKING:
    from lrf_pymc.workflow.result import Result

_MOST_AMPLITUDES = 1000
#: The lowest and the highest of so many draws bound 95%.
_FEWEST_DRAWS = 39
#: An input has ended once it stays within this share of its peak.
_ENDED = 0.03


def _law(result: "Result") -> Law:
    if result.law is None:
        raise LrfError("This result stops at stage 1 and has no law: fit again.")
    return result.law


def probe(result: "Result", mass: int | None = None, channel: str | None = None) -> Probe:
    """By default, at the first output's mass and from the first input."""
    layout, names = _law(result).form.layout, result.model.record.input_names
    mass = layout.measured[0] if mass is None else mass
    if mass not in range(1, layout.n_masses + 1):
        raise LrfError(f"There is no mass {mass!r}: give one from 1 to {layout.n_masses}.")
    if channel is not None and channel not in names:
        cure = f"give one of {', '.join(map(repr, names))}" if names else "the fit had none"
        raise LrfError(f"There is no input {channel!r}: {cure}.")
    base = Quantity[result.study.model.base or "acceleration"]
    return Probe(int(mass) - 1, 0 if channel is None else names.index(channel), base)


def sketch(result: "Result") -> xr.Dataset:
    """A quick backbone for the summary and the report, which no failure here may cost."""
    at = probe(result)
    try:
        return _described(backbone.backbones(_law(result), at, SKETCH), at)
    except Exception as error:
        failure = f"The backbone could not be computed ({reason(error)})."
        return _described(Backbones([], [failure]), at)


def _described(found: Backbones, at: Probe) -> xr.Dataset:
    """`liveliest` lists the modes, those that change most with amplitude first."""
    modes = list(dict.fromkeys(curve.mode for curve in words.ranked(found)))
    told = {"text": words.sentence(found), "liveliest": modes, "mass": at.mass + 1}
    return found.dataset().assign_attrs(told)


def _warned(result: "Result", found: xr.Dataset, draws: int) -> xr.Dataset:
    if draws < _FEWEST_DRAWS:
        found.attrs["warnings"].append(
            f"With so few draws the bands hold less than 95%: ask for at least {_FEWEST_DRAWS}."
        )
    if result.quality == "poor" or not result.converged:
        why = "is poor" if result.converged else "did not converge"
        found.attrs["warnings"].insert(0, f"The fit {why}: do not rely on its curves.")
    for message in found.attrs["warnings"]:
        warnings.warn(message, LrfWarning, stacklevel=4)
    return found


def backbone_of(
    result: "Result", amplitudes: ArrayLike | None, mass: int | None, draws: int
) -> xr.Dataset:
    grid, at = None, probe(result, mass)
    if amplitudes is not None:
        grid = np.unique(_positive(amplitudes, "An amplitude"))
        if not 1 <= len(grid) <= _MOST_AMPLITUDES:
            raise LrfError(f"Give from 1 to {_MOST_AMPLITUDES:,} amplitudes, not {len(grid):,}.")
    found = backbone.backbones(_law(result), at, FULL._replace(draws=draws), grid)
    # The sentence is of the measured range, which other amplitudes need not span.
    data = _described(found, at) if grid is None else found.dataset().assign_attrs(mass=at.mass + 1)
    return _warned(result, data, draws)


def response_of(
    result: "Result",
    force: float | None,
    band: Sequence[float] | None,
    mass: int | None,
    channel: str | None,
    draws: int,
) -> xr.Dataset:
    law, at, ends = _law(result), probe(result, mass, channel), None
    if band is not None:
        given = _positive(band, "A frequency")
        if len(given) != 2 or not given[0] < given[1] <= 1000 * given[0]:
            raise LrfError("A band is two rising frequencies in hertz, at most 1,000 times apart.")
        ends = given[0], given[1]
    if force is None:
        force = _usual_force(result, at)
    if not isinstance(force, Real):
        raise LrfError(f"The force is {force!r}: give one number, the amplitude of the sine.")
    (force,) = _positive(force, "A force")
    found = response.response(law, at, float(force), ends, draws)
    return _warned(result, found.assign_attrs(mass=at.mass + 1, input=at.channel + 1), draws)


def _positive(values: ArrayLike, what: str) -> np.ndarray:
    try:
        numbers = np.asarray(values, dtype=float).ravel()
    except (TypeError, ValueError):
        raise LrfError(f"{what} must be a number: {values!r:.60} will not do.") from None
    if len(bad := numbers[~((numbers > 0) & np.isfinite(numbers))]):
        raise LrfError(f"{what} cannot be {bad[0]:g}: give a positive number.")
    return numbers


def _usual_force(result: "Result", at: Probe) -> float:
    """With no resonance to go by, it is a sine as strong as the record's input."""
    force = backbone.backbones(_law(result), at, SKETCH._replace(draws=1)).force()
    if not force and (u := result.records[experiment.strongest(result.records)].u).size:
        force = float(f"{np.sqrt(2) * u[:, at.channel].std():.2g}")
    if not force:
        raise LrfError("The law has no damped resonance to size a force by: give one (--force).")
    return force


def decays(result: "Result", found: xr.Dataset) -> xr.Dataset:
    """What each record's free decay shows, cycle by cycle, in each mode of the backbone `found`."""
    layout = result.model.layout
    output = next((k for k, m in enumerate(layout.measured) if m == found.attrs["mass"]), None)
    columns: dict[str, list] = {name: [] for name in (*cycles.Cycles._fields, "mode", "record")}
    checked = _law(result).validation
    # Under a force that was not measured, a motion dies away only by chance.
    free = output is not None and not (checked and checked.ambient)
    for index, given in enumerate(result.records) if free else ():
        record = result.survey.mended(experiment.modelled(result.study, layout, given), index)
        y = record.y[_released(record) :, output]
        for mode, band in _bands(found):
            read = cycles.read(y, record.fs, layout.sensors[output or 0], band)
            labels = (np.full(len(read.amplitude), x) for x in (mode, index + 1))
            for column, values in zip(columns.values(), (*read, *labels), strict=True):
                column.extend(values)
    return xr.Dataset({name: ("cycle", np.array(x)) for name, x in columns.items()})


def _released(record: Record) -> int:
    """The row from which no input acts."""
    u = np.abs(record.u - np.median(record.u, axis=0))
    acting = (u > _ENDED * u.max(axis=0, initial=0.0)).any(axis=1)
    return int(np.flatnonzero(acting).max(initial=-1)) + 1


def _bands(found: xr.Dataset) -> Iterator[tuple[int, tuple[float, float]]]:
    """Each mode has the frequencies that are nearer to it than to any other."""
    mode, frequency = found["mode"].to_numpy(), found["frequency"].to_numpy()
    numbers = np.unique(mode).tolist() or [1]
    centres = np.array([np.median(frequency[mode == number]) for number in np.unique(mode)])
    edges = [0.0, *np.sqrt(centres[1:] * centres[:-1]), np.inf]
    yield from zip(numbers, zip(edges, edges[1:], strict=False), strict=True)
