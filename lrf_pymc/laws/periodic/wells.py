"""Where a system can rest, and its linear modes there."""

from typing import NamedTuple

import numpy as np

from lrf_pymc.laws.periodic import newton
from lrf_pymc.laws.periodic.system import System

_STARTS, _MOST = 48, 6
#: The motions over which the system is linearised, as shares of the measured one. Friction allows
#: no small oscillation, and a clearance has no stiffness in one.
_SIZES = (1e-4, 1e-3, 0.01, 0.03, 0.1, 0.3, 0.6, 1.0, 3.0, 10.0)


class Mode(NamedTuple):
    """Of the system as linearised over motions of some `size`."""

    size: float
    omega: float
    damping_ratio: float
    shape: np.ndarray  # The scaled state at a turning point, of length 1.
    gain: float  # The amplitude that is read, for each unit of `shape`.
    drive: float  # At resonance, that amplitude is the input's times this, over ζω².


def middling(guesses: list[Mode]) -> Mode:
    """Of a mode's linearisations, that of a motion like most of the record, with joints sliding."""
    return min(guesses, key=lambda mode: (abs(np.log(mode.size / 0.3)), mode.omega))


class Well(NamedTuple):
    rest: np.ndarray  # The unscaled state, for each row of the system's `values`.
    #: For each mode, by rising frequency, its linearisations from the smallest size up.
    modes: list[list[Mode]]
    fastest: float  # The highest rate that an integrator must follow.
    barriers: np.ndarray  # What the displacement reads at each unstable equilibrium.


def wells(system: System) -> list[Well]:
    """The stable equilibria within the measured range, by rising displacement. If there is none,
    the nearest one, or else the middle of that range."""
    elements = len(system.ranges)
    stretching = system.gauges(np.diag(system.scale))[system.q, 1 : 1 + elements]
    middle, reach = system.ranges[:, 0].mean(axis=1), system.reach[:elements]
    spread = np.linspace(-1.5, 1.5, _STARTS)[:, None] + np.zeros(elements)
    spread = np.vstack([0 * reach, np.random.default_rng(0).permuted(spread, axis=0)])
    starts = np.zeros((len(spread), len(system.names)))
    starts[:, system.q] = (middle + reach * spread) @ np.linalg.pinv(stretching)
    starts *= system.scale
    x, found = _settled(system, starts, np.zeros(len(starts), dtype=int))
    places = _distinct(system, x[found])
    stable = [place for place in places if _holds(system, place)]
    barriers = np.array([_read(system, x) for x in places if not any(x is y for y in stable)])

    def distance(place: np.ndarray) -> float:
        stretches = system.gauges(place[None])[0, 1 : 1 + elements]
        return float(np.max(np.abs(stretches - middle) / reach))

    stable.sort(key=distance)
    kept = [x for x in stable[:_MOST] if distance(x) < 1.1] or stable[:1] or [starts[0]]
    return [_well(system, x, barriers) for x in sorted(kept, key=lambda x: _read(system, x))]


def _read(system: System, x: np.ndarray) -> float:
    return float(system.gauges(x[None])[0, 0])


def _imbalance(system: System, x: np.ndarray, rows: np.ndarray | int = 0) -> np.ndarray:
    omega = system.law.clock.omega
    return system.rates(x, rows) / (omega * system.units(omega))


def _settled(system: System, x: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Equilibria near `x`. A memory that holds any value at rest stays at zero."""
    somewhere = np.random.default_rng(0).normal(size=(8, x.shape[1])) * system.scale
    free = system.rates(somewhere * ~system.is_rate).any(axis=0) & ~system.is_rate
    free[system.q] = True
    basis = np.diag(system.scale)[free]
    roots = newton.solve(
        lambda d, i: _imbalance(system, x[i] + d @ basis, rows[i]),
        np.zeros((len(x), len(basis))),
        rounds=40,
    )
    return x + roots.x @ basis * roots.found[:, None], roots.found


def _distinct(system: System, x: np.ndarray) -> list[np.ndarray]:
    """Equilibria with no force between them, as within a clearance, are one."""
    places = []
    while len(x):
        between = x[0] + np.array([0.21, 0.47, 0.83])[:, None, None] * (x - x[0])
        force = _imbalance(system, between.reshape(-1, x.shape[1])).reshape(between.shape)
        same = np.abs(force).max(axis=(0, 2)) < 1e-5
        same[0] = True
        places.append((x[same].min(axis=0) + x[same].max(axis=0)) / 2)
        x = x[~same]
    return places


def _slopes(system: System, x: np.ndarray, size: float) -> np.ndarray:
    """The secant Jacobian, in scaled states. A memory may saturate soon, so it moves little."""
    units = system.units(system.law.clock.omega)
    moves = np.full(len(x), 1e-6)
    moves[system.q] = moves[system.p] = size
    ahead, behind = (system.rates(x + np.diag(way * moves * units)) for way in (1, -1))
    return np.nan_to_num((ahead - behind).T / np.outer(units, 2 * moves), posinf=0, neginf=0)


def _holds(system: System, x: np.ndarray) -> bool:
    """Whether no small displacement pushes the system farther away."""
    pushes = _slopes(system, x, 0.01)[np.ix_(system.p, system.q)]
    return bool(np.linalg.eigvals(pushes).real.max() < 1e-9 * system.law.clock.omega)


def _well(system: System, x: np.ndarray, barriers: np.ndarray) -> Well:
    slopes = {size: _slopes(system, x, size) for size in _SIZES}
    moving = np.isin(np.arange(len(x)), [*system.q, *system.p])
    # In a large motion a hysteretic joint slides, and its memory is no longer a spring.
    slid = [] if moving.all() else [(s, J * np.outer(moving, moving)) for s, J in slopes.items()]
    # An orbit lingers near a barrier, so it is best shot from that side.
    way = np.sign(min(barriers - _read(system, x), key=abs, default=1.0)) or 1.0
    found = [_modes(system, x, size, J, way) for size, J in [*slopes.items(), *slid]]
    count = max(map(len, found))
    complete = sorted((each for each in found if len(each) == count > 0), key=lambda m: m[0].size)
    widest = slopes[1.0]
    fastest = max(
        np.abs(np.linalg.eigvals(widest).imag).max(),
        np.abs(np.linalg.eigvals(widest[np.ix_(moving, moving)])).max(),
    )
    rows = np.arange(len(system.values))
    rest = _settled(system, np.tile(x, (len(rows), 1)), rows)[0]
    return Well(rest, [list(each) for each in zip(*complete, strict=True)], fastest, barriers)


def _modes(system: System, x: np.ndarray, size: float, J: np.ndarray, way: float) -> list[Mode]:
    """Each shape moves the displacement that is read this `way`."""
    typical, modes = system.law.clock.omega, []
    roots, right = np.linalg.eig(J)
    reading = system.gauges(np.diag(system.scale))[:, 0]
    for root, vector, left in zip(roots, right.T, np.linalg.pinv(right), strict=True):
        if root.imag > max(0.3 * abs(root), 1e-3 * typical):
            turned = vector * np.exp(-0.5j * np.angle(np.sum(vector[system.q] ** 2)))
            shape = turned.real * ~system.is_rate
            shape /= np.linalg.norm(shape) * (np.sign(reading @ shape) or 1.0) * way
            share = left @ (system.pushes(x, abs(root)) / system.units(typical))
            drive = abs(reading @ vector * share) * root.imag
            damping = -root.real / abs(root)
            modes.append(Mode(size, abs(root), damping, shape, abs(reading @ shape), drive))
    return sorted(modes, key=lambda mode: mode.omega)
