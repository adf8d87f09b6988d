"""A backbone in one sentence."""

from math import floor, log10
from typing import NamedTuple

import numpy as np

from lrf_pymc.laws.periodic import ensemble
from lrf_pymc.laws.periodic.backbone import Backbones, Curve

#: Changes of frequency and of damping ratio that are too slight to mention.
_SLIGHT_SHIFT, _SLIGHT_DAMPING = 1e-3, 0.02
#: As friction nears sticking, its damping ratio grows without bound. The sentence starts where
#: that is no more than this above the curve's lowest.
_STICKING = 0.1
_FACTORS = {"halves": 0.5, "doubles": 2.0, "triples": 3.0}


class _Change(NamedTuple):
    """Over the measured range. A slight change is none."""

    frequency: np.ndarray
    damping: np.ndarray
    shift: float  # Of the frequency, as a share of its first value.
    damped: bool  # Whether the damping changes.
    sure: tuple[bool, bool]  # Whether the draws agree on the sign of each change.


def ranked(found: Backbones) -> list[Curve]:
    """First the one whose frequency changes most, or else whose damping does."""

    def size(curve: Curve) -> tuple[float, float]:
        change = _change(curve)
        return round(abs(change.shift), 3), round(float(np.ptp(change.damping)), 4)

    return sorted(found.curves, key=size, reverse=True)


def sentence(found: Backbones) -> str:
    """Of several, it tells the one that changes most."""
    if not found.curves:
        return found.warnings[0]
    curve = ranked(found)[0]
    text = f"{found.name(curve)} {_told(curve)}.".strip()
    return text[0].upper() + text[1:]


def _told(curve: Curve) -> str:
    change = _change(curve)
    if curve.extrapolated[0] or (curve.extrapolated[-1] and _stalls(curve, change)):
        return (
            "barely swings, if at all, within the measured range; at an amplitude of "
            f"{curve.amplitude[-1]:.3g} it has {_hertz(curve.frequency[0, -1])} Hz and "
            f"{_percent(curve.damping_ratio[0, -1])} damping"
        )
    first, last = change.frequency[[0, -1]]
    if curve.escapes:
        # At the rim the period has no bound, so no share of it would mean anything.
        return (
            f"softens from {_hertz(change.frequency.max())} Hz until the motion leaves its well, "
            f"near an amplitude of {curve.amplitude[-1]:.2g}; damping starts at "
            f"{_percent(change.damping[0])}"
        )
    where = "over the measured range" if curve.complete else "as far as it could be followed"
    if change.shift:
        verb = "stiffen" if change.shift > 0 else "soften"
        verb = f"{verb}s" if change.sure[0] else f"may {verb}"
        ends = (_hertz(x, 3 if abs(change.shift) > 0.02 else 4) for x in (first, last))
        stiffness = f"{verb} by {_rounded(change.shift)} {where} ({' to '.join(ends)} Hz)"
    else:
        stiffness = f"stays at {_hertz(last)} Hz {where}"
    return f"{stiffness}; damping {_damping(change)}"


def _stalls(curve: Curve, change: _Change) -> bool:
    """Whether friction keeps it near sticking throughout the measured range."""
    return bool(change.damping.min() > curve.damping_ratio[0, -1] + _STICKING)


def _change(curve: Curve) -> _Change:
    damping = curve.damping_ratio[0]
    last = max(int(np.sum(~curve.extrapolated)) - 1, 0)
    first = int(np.argmax(damping <= np.maximum(damping[: last + 1].min(), 0.0) + _STICKING))
    first = min(first, last)

    def sure(table: np.ndarray) -> bool:
        change = table[:, last] - table[:, first]
        lower, upper = ensemble.band(change[0], change[1:])
        return not lower <= 0 <= upper and not np.isnan(lower)

    frequency, damping = curve.frequency[0, first : last + 1], damping[first : last + 1]
    shift, rise = frequency[-1] / frequency[0] - 1, damping[-1] - damping[0]
    # The negative damper itself moves the frequency, by about half the square of what it adds.
    shifts = abs(shift) > max(_SLIGHT_SHIFT, min(abs(rise), _STICKING) ** 2)
    damped = abs(rise) > _SLIGHT_DAMPING * np.abs(damping).max() + 1e-6
    agreed = sure(curve.frequency), sure(curve.damping_ratio)
    return _Change(frequency, damping, shift * shifts, damped, agreed)


def _damping(change: _Change) -> str:
    damping = change.damping
    first, last = damping[[0, -1]]
    ends = f"{_percent(first)} to {_percent(last)}"
    if damping.max() > 1.2 * max(abs(first), abs(last)) + 1e-6:
        return f"goes from {ends}, and peaks at {_percent(damping.max())} between"
    if not change.damped:
        return f"stays at {_percent(last)}"
    if not change.sure[1]:
        return f"may {'rise' if last > first else 'fall'} from {ends}"
    for verb, factor in _FACTORS.items():
        if first > 0 and abs(last / (first * factor) - 1) < 0.1:
            return f"{verb} ({ends})"
    return f"{'rises' if last > first else 'falls'} from {ends}"


def _hertz(frequency: float, digits: int = 4) -> str:
    return f"{frequency:.{max(digits - 1 - floor(log10(frequency)), 0)}f}"


def _rounded(share: float) -> str:
    return f"{abs(share):.{0 if abs(share) >= 0.02 else 1}%}"


def _percent(ratio: float) -> str:
    return f"{round(100 * ratio, 4) + 0.0:.3g}%"
