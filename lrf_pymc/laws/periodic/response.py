"""Amplitude and phase against frequency under a sine, with stability, jumps and bands."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from lrf_pymc.laws.law import Law
from lrf_pymc.laws.periodic import ensemble, matching
from lrf_pymc.laws.periodic.ensemble import Member
from lrf_pymc.laws.periodic.forced import Sweep, Traced
from lrf_pymc.laws.periodic.matching import Line
from lrf_pymc.laws.periodic.system import Probe
from lrf_pymc.laws.periodic.wells import Well, middling

_STEPS = 128
#: The default range, in multiples of the lowest and the highest natural frequency.
_BELOW, _ABOVE = 0.5, 2.0
#: The draws are followed a little farther than the mean, so that each gets to its ends.
_MARGIN = 1.03
#: The integrator's error that is sought, and the one that is worth a warning.
_ACCURATE, _ROUGH = 3e-3, 1e-2
Columns = dict[str, np.ndarray]


class _Curves(NamedTuple):
    """About one well."""

    mean: Traced
    centre: Line
    stable: np.ndarray  # For each of the mean's orbits.
    error: float  # Of the integrator, as a share of an amplitude.
    draws: list[Line]
    closed: np.ndarray  # For each of those draws.


@np.errstate(all="ignore")
def response(
    law: Law,
    probe: Probe,
    force: float,
    band: tuple[float, float] | None = None,
    draws: int = 96,
) -> xr.Dataset:
    """`band` is in hertz. docs/curves.md lists the variables."""
    members = ensemble.members(law, probe, draws)
    wells, found, notes = members[0].wells, {}, []
    for number, well in enumerate(wells, 1):
        curves = _traced(members, well, force, band)
        where = f" in well {number}" * (len(wells) > 1)
        doubts = _doubts(curves, draws) if curves else [_NONE]
        notes += [f"At an input of {force:g}{where}, {doubt}" for doubt in doubts]
        if curves:
            found[number] = curves
    points, jumps = _Table(_POINT), _Table(_JUMP)
    for number, curves in found.items():
        columns = _points(curves)
        columns["branch"] += 1 + max(points.column("branch"), default=0)
        points.add(columns, well=number)
        jumps.add(_jumps(curves), well=number)
    data = {name: ("point", points.column(name)) for name in _POINT}
    data |= {f"jump_{name}": ("jump", jumps.column(name)) for name in _JUMP}
    return xr.Dataset(data | _peak(list(found.values())), {"force": force}, {"warnings": notes})


def _banded(*names: str) -> dict[str, type]:
    return {name + suffix: float for name in names for suffix in ("", "_lower", "_upper")}


_EDGES = [f"edge{side}_{name}" for side in "12" for name in ("frequency", "amplitude")]
_POINT = _banded("frequency", "amplitude", "phase") | {"stable": bool, "extrapolated": bool}
_POINT |= {"branch": int, "well": int} | dict.fromkeys(_EDGES, float)
_JUMP = _banded("frequency", "amplitude")
_JUMP |= {"sweep": str, "direction": str, "probability": float, "well": int}
_NONE = (
    "no steady motion at the input's period was found: the law drifts, blows up or is chaotic "
    "there. Try a smaller input, or simulate it."
)


class _Table:
    def __init__(self, kinds: dict[str, type]) -> None:
        self._pieces: dict[str, list[np.ndarray]]
        self._pieces = {name: [np.empty(0, kind)] for name, kind in kinds.items()}

    def add(self, columns: Columns, well: int) -> None:
        for name, x in (columns | {"well": np.full(len(columns["frequency"]), well)}).items():
            self._pieces[name].append(x)

    def column(self, name: str) -> np.ndarray:
        return np.concatenate(self._pieces[name])


def _range(member: Member, well: Well, band: tuple[float, float] | None) -> tuple[float, float]:
    """In rad/s. A linearisation far from that of middling motions is of a corner of the law."""
    natural = [
        [mode.omega for mode in guesses if 0.6 < mode.omega / middling(guesses).omega < 1.6]
        for guesses in well.modes
    ]
    if band is None:
        natural = natural or [[member.system.law.clock.omega]]
        return _BELOW * min(map(min, natural)), _ABOVE * max(map(max, natural))
    # The resonance below may lean over the band, and a start beneath it would never see it.
    low, high = 2 * np.pi * np.array(band)
    return max((0.9 * min(each) for each in natural if min(each) < low), default=low), high


def _traced(
    members: list[Member], well: Well, force: float, band: tuple[float, float] | None
) -> _Curves | None:
    own = members[0]
    low, high = _range(own, well, band)

    def sweep(member: Member, finer: int) -> Sweep:
        near = member.nearest(own.place(well))
        steps = finer * ensemble.steps(member.system, near, low, _STEPS)
        return Sweep(member.system, near, force, steps)

    for finer in (1, 2, 4, 8):
        (mean,) = sweep(own, finer).trace(low, high, np.zeros(1, dtype=int))
        if not mean.paths:
            return None
        centre = matching.line(mean.paths)
        stable, changes = zip(*map(sweep(own, finer).checked, mean.paths), strict=True)
        if (error := max(changes)) < _ACCURATE:
            break
    ends = low / _MARGIN, _MARGIN * max(high, 2 * np.pi * centre.frequency[-1])
    sweeps = (sweep(member, finer) for member in members)
    drawn = [x for s in sweeps for x in s.trace(*ends, np.arange(1, len(s.system.values)), mean)]
    lines = [matching.line(each.paths) for each in drawn if each.paths]
    closed = np.array([each.closed for each in drawn if each.paths], dtype=bool)
    return _Curves(mean, centre, np.concatenate(stable), error, lines, closed)


def _with_band(name: str, centre: np.ndarray, draws: np.ndarray) -> Columns:
    return dict(zip(_banded(name), (centre, *ensemble.band(centre, draws)), strict=True))


def _points(curves: _Curves) -> Columns:
    """A band is at one frequency wherever every draw gets there, and else along the curve."""
    paths, centre = curves.mean.paths, curves.centre
    knots = matching.knots(paths)
    own = np.array([np.concatenate([path[k] for path in paths]) for k in range(3)])
    pairs = [matching.paired(centre, knots, line) for line in curves.draws]
    along, fixed = np.swapaxes(pairs or np.full((1, 2, *own.shape), np.nan), 0, 1)
    fixed[:, 0] += own[0] - fixed[:, 0]
    drawn = np.where(np.isfinite(fixed).all(axis=(0, 1)), fixed, along)
    columns = _with_band("frequency", own[0], drawn[:, 0])
    columns |= _with_band("amplitude", own[1], drawn[:, 1])
    columns |= _with_band("phase", np.degrees(own[2]), np.degrees(drawn[:, 2]))
    columns |= zip(_EDGES, _edges(centre, knots, along[:, :2] - own[:2], own[:2]), strict=True)
    return columns | {
        "stable": curves.stable,
        "extrapolated": np.concatenate([path.excess > 1 for path in paths]),
        "branch": np.repeat(np.arange(len(paths)), [len(path.frequency) for path in paths]),
    }


def _edges(centre: Line, knots: np.ndarray, offsets: np.ndarray, own: np.ndarray) -> np.ndarray:
    """The two curves between which 95% of the draws pass. Each point is where draws typically lie
    that are so far to that side of the mean's curve."""
    table = np.array([centre.frequency, centre.amplitude])
    tangent = table[:, knots + centre.joined[knots]] - table[:, knots - centre.joined[knots - 1]]
    aside = offsets[:, 1] * tangent[0] - offsets[:, 0] * tangent[1]
    slopes = np.nan_to_num(np.sum(offsets * aside[:, None], axis=0) / np.sum(aside**2, axis=0))
    return np.vstack([own + slopes * side for side in ensemble.band(0 * own[0], aside)])


def _jumps(curves: _Curves) -> Columns:
    """The folds at which a stable motion ends."""
    centre, knots = curves.centre, matching.knots(curves.mean.paths)
    folds, falls = [], []
    for fold in centre.folds:
        after = int(np.searchsorted(knots, fold))
        near = curves.stable[max(after - 3, 0) : after + 3]
        if near.any() and not near.all():
            folds.append(fold)
            # The jump is taken to lead to the next place where the curve has that frequency.
            passing = np.flatnonzero(np.diff(np.sign(centre.frequency - centre.frequency[fold])))
            others = passing[centre.joined[passing] & (np.abs(passing - fold) > 2)]
            landing = others[np.argmin(np.abs(others - fold))] if len(others) else None
            falls.append("" if landing is None else _direction(centre, fold, landing))
    own = np.reshape([centre.vertex("frequency", fold) for fold in folds], (-1, 2))
    drawn = np.full((max(len(curves.draws), 1), *own.shape), np.nan)
    for row, line in zip(drawn, curves.draws, strict=False):
        row[:] = np.reshape([matching.fold_like(centre, fold, line) for fold in folds], (-1, 2))
    return {
        **_with_band("frequency", own[:, 0], drawn[..., 0]),
        **_with_band("amplitude", own[:, 1], drawn[..., 1]),
        "sweep": np.where(centre.rising[folds], "falling", "rising"),
        "direction": np.array(falls, dtype=str),
        "probability": np.isfinite(drawn[..., 0]).mean(axis=0),
    }


def _direction(centre: Line, fold: int, landing: int) -> str:
    return "down" if centre.amplitude[landing] < centre.amplitude[fold] else "up"


def _peak(wells: list[_Curves]) -> dict[str, tuple[tuple, float]]:
    """The largest amplitude. A curve that was not followed to its end may lack it."""

    def top(line: Line) -> tuple[float, float]:
        return line.vertex("amplitude", int(np.argmax(line.amplitude)))

    own, drawn = np.full(2, np.nan), np.full((1, 2), np.nan)
    if wells and all(curves.mean.closed for curves in wells):
        highest = max(wells, key=lambda curves: curves.centre.amplitude.max())
        tops = np.reshape([top(line) for line in highest.draws], (-1, 2))
        own, drawn = np.array(top(highest.centre)), np.vstack([drawn, tops[highest.closed]])
    found = _with_band("peak_frequency", own[0], drawn[:, 0])
    found |= _with_band("peak_amplitude", own[1], drawn[:, 1])
    return {name: ((), float(value)) for name, value in found.items()}


def _doubts(curves: _Curves, draws: int) -> list[str]:
    paths, notes = curves.mean.paths, []
    excess = max(path.excess.max() for path in paths)
    if not curves.mean.closed:
        stops = " and at ".join(
            f"{path.frequency[k]:.4g} Hz (amplitude {path.amplitude[k]:.3g})"
            for path in paths
            for k in [int(np.argmax(path.amplitude))]
        )
        notes.append(
            f"the curve could not be followed from end to end: it gets as high as {stops}. The "
            "response may be unbounded or leave its well, so no peak is given. Try a smaller input."
        )
    elif lost := draws - int(curves.closed.sum()):
        notes.append(
            f"the curves of {lost} of {draws} posterior draws could not be followed from end to "
            "end, so the intervals are too narrow. Try a smaller input."
        )
    if not excess:
        notes.append("friction holds the system still. Try a larger input.")
    elif excess > 1.1 and curves.mean.closed:
        notes.append(
            f"the response extrapolates: it reaches {excess:.2g} times the measured range, where "
            "the law is untested. Fit on a record that is driven harder."
        )
    if curves.error > _ROUGH:
        notes.append(
            f"the amplitudes may be off by {curves.error:.0%}, since the law is too abrupt for the "
            "integrator. Check them by simulation."
        )
    folding = np.mean([len(line.folds) > 0 for line in curves.draws] or [False])
    if not len(curves.centre.folds) and folding > 0.05:
        notes.append(f"the mean's curve has no jump, but {folding:.0%} of the draws' curves fold.")
    return notes
