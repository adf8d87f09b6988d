"""Which point of one response curve answers to which of another.

Two draws fold at different frequencies, so near a fold they cannot be compared at one frequency.
There, points are paired by their nearness in the logarithms of frequency and amplitude, and phase.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import interpolate, spatial

from lrf_pymc.laws.periodic.forced import Path

#: Points for each stride of a path, on a spline through it.
_FINE = 8
#: A fold of another curve that lies farther off than this is a different one.
_SAME = 1.0
#: It stands for an amplitude of zero, which has no logarithm.
_NIL = 1e-200


class Line(NamedTuple):
    """A curve, finely drawn. Its pieces are end to end."""

    frequency: np.ndarray
    amplitude: np.ndarray
    phase: np.ndarray
    #: Counts the runs along which the frequency only rises or only falls.
    run: np.ndarray
    joined: np.ndarray  # Whether each point is in one piece with the next.
    folds: np.ndarray  # The points at which the frequency turns back.

    @property
    def places(self) -> np.ndarray:
        logs = np.log([self.frequency, self.amplitude + _NIL])
        return np.column_stack([*logs, np.cos(self.phase), np.sin(self.phase)])

    @property
    def rising(self) -> np.ndarray:
        """Whether the frequency rises from each point to the next."""
        return np.diff(self.frequency, append=np.inf) > 0

    def vertex(self, name: str, index: int) -> tuple[float, float]:
        """The frequency and amplitude where the one that is named has its extreme, near a point."""
        if not (index and self.joined[index - 1] and self.joined[index]):
            return self.frequency[index], self.amplitude[index]
        near = np.s_[index - 1 : index + 2]
        a, b, c = getattr(self, name)[near]
        s = np.clip((a - c) / (2 * (a - 2 * b + c) or 1.0), -1, 1)
        weights = [s * (s - 1) / 2, 1 - s * s, s * (s + 1) / 2]
        return self.frequency[near] @ weights, self.amplitude[near] @ weights


def line(paths: Sequence[Path]) -> Line:
    pieces, joined, runs, folds, start = [], [], [], [], 0
    for path in paths:
        # A mass that sticks has no amplitude.
        size = np.maximum(path.amplitude, 1e-6 * path.amplitude.max() + _NIL)
        table = np.column_stack([np.log(path.frequency), np.log(size), path.phase])
        steps = np.linalg.norm(np.diff(table, axis=0), axis=1) + 1e-9
        along = np.append(0.0, np.cumsum(steps))
        count = _FINE * len(steps) + 1
        fine = np.interp(np.arange(count) / _FINE, np.arange(len(along)), along)
        # A cubic spline is the more accurate, but would ring where a mass breaks free.
        spline = interpolate.CubicSpline if path.amplitude.all() else interpolate.PchipInterpolator
        pieces.append(spline(along, table)(fine))
        # A fold counts only if the orbits themselves turn back, and not just the spline.
        way, turns = np.sign(np.diff(table[:, 0])), []
        for k in np.flatnonzero(way[1:] != way[:-1]):
            near = way[k] * pieces[-1][_FINE * k : _FINE * (k + 2) + 1, 0]
            turns.append(_FINE * k + int(np.argmax(near)))
        runs.append(start + np.searchsorted(sorted(turns), np.arange(count), side="right"))
        folds += [start + turn for turn in turns]
        joined.append(np.arange(count) < count - 1)
        start += count
    logs = np.vstack(pieces).T
    whole = np.concatenate(runs), np.concatenate(joined), np.array(folds, dtype=int)
    return Line(np.exp(logs[0]), np.exp(logs[1]) * (logs[1] > np.log(2 * _NIL)), logs[2], *whole)


def knots(paths: Sequence[Path]) -> np.ndarray:
    """Where in their `line` the orbits themselves are."""
    sizes = [len(path.frequency) for path in paths]
    piece = np.repeat(np.arange(len(paths)), sizes)
    return _FINE * (np.arange(sum(sizes)) - piece) + piece


def paired(centre: Line, points: np.ndarray, other: Line) -> tuple[np.ndarray, np.ndarray]:
    """For those `points` of the centre, (3, points) frequencies, amplitudes and phases of the other
    curve: its nearest point; and that at the same frequency, if the same run of it gets there."""
    own, places = centre.places[points], other.places
    nearest = spatial.KDTree(places).query(own)[1]
    before = nearest - other.joined[nearest - 1]
    after = nearest + other.joined[nearest]
    chord = places[after] - places[before]
    share = np.sum((own - places[nearest]) * chord, axis=1) / np.sum(chord**2, axis=1)
    share = np.clip(np.nan_to_num(share), -0.5, 0.5)
    table = np.array([other.frequency, other.amplitude, other.phase])
    along = table[:, nearest] + share * (table[:, after] - table[:, before])
    fixed, frequency = np.full_like(along, np.nan), centre.frequency[points]
    alike = centre.rising[points] == other.rising[nearest]
    for run in np.unique(other.run[nearest]):
        rows, part = alike & (other.run[nearest] == run), table[:, other.run == run]
        part = part[:, np.argsort(part[0])]
        fixed[:, rows] = [np.interp(frequency[rows], part[0], x, np.nan, np.nan) for x in part]
    for found in (along, fixed):
        found[2] -= 2 * np.pi * np.rint((found[2] - centre.phase[points]) / (2 * np.pi))
    return along, fixed


def fold_like(centre: Line, fold: int, other: Line) -> tuple[float, float]:
    """The frequency and amplitude of the other curve's nearest fold that turns the same way."""
    folds = other.folds[other.rising[other.folds] == centre.rising[fold]]
    gaps = np.linalg.norm(other.places[folds] - centre.places[fold], axis=1)
    if not len(gaps) or gaps.min() > _SAME:
        return np.nan, np.nan
    return other.vertex("frequency", folds[np.argmin(gaps)])
