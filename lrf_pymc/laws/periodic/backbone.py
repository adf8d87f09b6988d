"""Frequency and damping against amplitude, for each mode of each well, with bands."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from lrf_pymc.laws.law import Law
from lrf_pymc.laws.periodic import ensemble
from lrf_pymc.laws.periodic.ensemble import Member
from lrf_pymc.laws.periodic.free import Family
from lrf_pymc.laws.periodic.system import Probe
from lrf_pymc.laws.periodic.wells import Mode, middling

#: How far a curve goes, in measured ranges.
REACH = 1.25
#: A mode moves the displacement that is read if it does so by this share of the measured range.
_FELT = 1e-4
#: A damping ratio above which a motion is near to having no swing at all.
_HEAVY = 0.45
NO_MOTION = (
    "The law has no free oscillation, and so no backbone: it has no spring, no position of rest, "
    "or too much damping. Simulate it instead."
)


class Detail(NamedTuple):
    draws: int
    points: int  # Within the measured range.
    steps: int  # Of the integrator in a period, at the least.


FULL, SKETCH = Detail(96, 48, 256), Detail(40, 20, 64)


class Curve(NamedTuple):
    """The first row of `frequency` and `damping_ratio` is the posterior mean's. Draws follow."""

    well: int  # Counts from 1, like `mode`.
    mode: int
    amplitude: np.ndarray
    frequency: np.ndarray
    damping_ratio: np.ndarray
    extrapolated: np.ndarray
    drive: float  # As in `Mode`.
    complete: bool  # Whether it spans the measured range.
    escapes: bool  # Whether it ends within that, at the rim of its well.


class Backbones(NamedTuple):
    curves: list[Curve]
    warnings: list[str]

    def name(self, curve: Curve) -> str:
        """Empty if it is the only one."""
        several = {x: any(getattr(c, x) > 1 for c in self.curves) for x in ("mode", "well")}
        return " of ".join(f"{x} {getattr(curve, x)}" for x in several if several[x])

    def force(self) -> float | None:
        """An input under which the liveliest resonance about fills the measured range."""
        forces = []
        for curve in self.curves:
            # Near the rim of a well, the linear mode is no guide.
            share = 0.5 if curve.escapes else 0.9
            top = share * curve.amplitude[~curve.extrapolated].max(initial=0)
            k = int(np.argmin(np.abs(curve.amplitude - top)))
            loss = abs(curve.damping_ratio[0, k]) * (2 * np.pi * curve.frequency[0, k]) ** 2
            if curve.drive > 0 and 1e-6 < abs(curve.damping_ratio[0, k]) < _HEAVY:
                forces.append(curve.amplitude[k] * loss / curve.drive)
        return float(f"{min(forces):.2g}") if forces else None

    def dataset(self) -> xr.Dataset:
        def joined(pieces: list[np.ndarray], kind: type = float) -> tuple[str, np.ndarray]:
            return "point", np.concatenate([np.empty(0, kind), *pieces])

        curves = self.curves
        data = {"amplitude": joined([curve.amplitude for curve in curves])}
        for name in ("frequency", "damping_ratio"):
            tables = [getattr(curve, name) for curve in curves]
            bands = [(x[0], *ensemble.band(x[0], x[1:])) for x in tables]
            for index, suffix in enumerate(("", "_lower", "_upper")):
                data[name + suffix] = joined([each[index] for each in bands])
        data["extrapolated"] = joined([curve.extrapolated for curve in curves], bool)
        for name in ("mode", "well"):
            data[name] = joined([np.full(len(c.amplitude), getattr(c, name)) for c in curves], int)
        return xr.Dataset(data, attrs={"warnings": list(self.warnings)})


@np.errstate(all="ignore")
def backbones(
    law: Law, probe: Probe, detail: Detail = FULL, amplitudes: np.ndarray | None = None
) -> Backbones:
    """At these `amplitudes`, or else from near rest to a little beyond the measured range."""
    own, *rivals = ensemble.members(law, probe, detail.draws)
    curves, notes = [], []
    wanted = (REACH, 0.0) if amplitudes is None else (0.0, float(amplitudes.max()))
    for number, well in enumerate(own.wells, 1):
        for index, guesses in enumerate(well.modes):
            name = f"mode {index + 1}" + f" of well {number}" * (len(own.wells) > 1)
            if not _felt(own, guesses):
                notes.append(f"Mass {probe.mass + 1} is at a node of {name}: read another mass.")
                continue
            family = Family(own.system, well, guesses, detail.steps, *wanted)
            if not family.stretches:
                notes.append(f"No periodic motion was found in {name}: simulate the law instead.")
                continue
            grid = _grid(family, detail.points) if amplitudes is None else amplitudes
            *tables, excess = family.at(grid)
            for rival in rivals:
                more = _of_rival(rival, own.place(well), index, family, detail, grid)
                tables = [np.vstack(pair) for pair in zip(tables, more, strict=True)]
            if (kept := np.isfinite(tables[0][0])).any():
                columns = (x[..., kept] for x in (grid, *tables, excess > 1.001))
                amplitude, frequency, damping, beyond = columns
                complete, drive = family.stretches[-1][-1].excess >= 1, middling(guesses).drive
                rest = beyond, drive, complete, family.escapes and not complete
                curves.append(Curve(number, index + 1, amplitude, frequency, damping, *rest))
            notes += _doubts(name, family, grid, tables, amplitudes is not None)
    return Backbones(curves, notes if curves or notes else [NO_MOTION])


def _felt(member: Member, guesses: list[Mode]) -> bool:
    return guesses[0].gain > _FELT * member.system.ranges[:, 0].std(axis=1).min()


def _grid(family: Family, points: int) -> np.ndarray:
    """Closer at small amplitudes, where joints change most. One is at the measured range's end."""
    stops = [stop for stretch in family.stretches for stop in stretch]
    amplitude, excess = np.maximum.accumulate([(stop.amplitude, stop.excess) for stop in stops]).T
    edge, top = np.interp([1.0, REACH], [0, *excess], [0, *amplitude])
    grid = edge * (np.arange(1, 10 * points) / points) ** 1.5
    return grid[grid <= max(top, min(family.shortest, amplitude[-1]))]


def _of_rival(
    rival: Member, place: float, index: int, like: Family, detail: Detail, grid: np.ndarray
) -> list[np.ndarray]:
    """Its draws in the nearest well, and in the same mode or else the nearest in frequency."""
    well = rival.nearest(place)
    modes, omega = well.modes, like.well.modes[index][0].omega
    if len(modes) != len(like.well.modes):
        modes, index = sorted(modes, key=lambda each: abs(np.log(each[0].omega / omega))), 0
    if not modes or not _felt(rival, modes[index]):
        return [np.full((len(rival.system.values) - 1, len(grid)), np.nan)] * 2
    family = Family(rival.system, well, modes[index], detail.steps, 0.0, float(grid.max()))
    return [table[1:] for table in family.at(grid)[:2]]


def _doubts(
    name: str, family: Family, grid: np.ndarray, tables: list[np.ndarray], asked: bool
) -> list[str]:
    """Friction's lack of small oscillations is no doubt, unless they were `asked` for."""
    frequency, damping = tables
    notes, found = [], np.isfinite(frequency[0])
    top = family.stretches[-1][-1]
    if family.escapes:
        notes.append(
            f"The backbone of {name} ends near an amplitude of {top.amplitude:.3g}, where the "
            "motion leaves its well."
        )
    elif not family.complete and top.unknowns[-1] > _HEAVY:
        notes.append(
            f"The backbone of {name} ends near an amplitude of {top.amplitude:.3g}, where the "
            "motion is too damped to swing."
        )
    elif not family.complete:
        notes.append(
            f"The backbone of {name} could not be followed beyond an amplitude of "
            f"{top.amplitude:.3g}. Simulate a decay to see what the law does there."
        )
    missing = grid[~found & (grid <= top.amplitude) & (asked | (np.cumsum(found) > 0))]
    if len(missing):
        notes.append(
            f"No periodic motion was found in {name} at {len(missing)} of the amplitudes from "
            f"{missing[0]:.3g} to {missing[-1]:.3g}, which are left out."
        )
    lost = np.isnan(frequency[1:]).mean(axis=0) * (damping[0] < _HEAVY)
    # Where the motion itself comes to an end, that of each draw ends a little sooner or later.
    ends = np.flatnonzero(np.diff(found, prepend=True, append=not family.escapes))
    lost[np.abs(np.arange(len(grid))[:, None] + 0.5 - ends).min(axis=1, initial=9) < 2] = 0.0
    if (thin := grid[lost > 0.025]).size:
        notes.append(
            f"Up to {lost.max():.0%} of the posterior draws have no periodic motion in {name} at "
            f"amplitudes from {thin[0]:.3g} to {thin[-1]:.3g}, so the band is too narrow there."
        )
    return notes
