"""Laws that a search does not offer, however well they fit."""

from collections.abc import Callable

import numpy as np

from lrf_pymc.dynamics import CONSTANT, OFFSET
from lrf_pymc.dynamics.modes import ModalTerm, Reach, Resonance
from lrf_pymc.dynamics.terms import DAMPING, STIFFNESS, plain
from lrf_pymc.laws import regression
from lrf_pymc.laws.estimate import ranges
from lrf_pymc.laws.regression import Motion
from lrf_pymc.refinement.optimise import Mode
from lrf_pymc.refinement.problem import Problem

_CYCLES, _POINTS = 3, 48
_REMOTE = 5.0  # In sds of an offset's default prior, which spans the record.
_REMEMBERED = 0.01  # Of a memory's value, a quarter of a record later.


def faults(problem: Problem) -> list[Callable[[Mode], bool]]:
    return [strays, *[runs_away] * (not self_excited(problem))]


def of_modes(chosen: bool) -> list[Callable[[Mode], bool]]:
    """The further faults of a structure of modes, whose terms may be `chosen` by the search."""
    return [loses_a_mode, *[never_rests, never_forgets] * chosen]


def loses_a_mode(mode: Mode) -> bool:
    point = mode.point
    return any(part.lost(point) for part in mode.form.having(Resonance))


def never_rests(mode: Mode) -> bool:
    """Whether a joint's or a mode's friction is negative, so that any small motion grows."""
    point, speed = mode.point, 1e-9 * mode.posterior.problem.estimate.spreads[0, 1]
    creep = Motion(np.zeros(2), np.array([speed, -speed]), np.zeros(2), 1.0)
    rubbing = (force for force in mode.form.forces() if force.term.jumps and not force.memories)
    joint = sum(regression.push(force, point, creep) @ creep.v for force in rubbing)
    modal = (point[x.parameters[0]] for x in mode.form.having(ModalTerm) if x.name == "sign(v)")
    return bool(min([joint, *modal]) < 0)


def never_forgets(mode: Mode) -> bool:
    """Whether a joint's memory keeps its first value through the strongest record. It is then only
    a spring and a free load in each record, which a new record would lack."""
    form, point, data = mode.form, mode.point, mode.posterior.problem.data
    forces = [force for force in form.forces() if force.memories]
    if not (forces and np.isfinite(mode.loglik)):
        return False
    stretches = {part.mode: point[part.parameters[0]] for part in form.having(Reach)}
    blend = [1.0, *(stretches.get(part.mode, 0.0) for part in form.having(Resonance))]
    z, v = (x @ blend for x in mode.posterior.watch(mode.x, data.main, ("modal_z", "modal_v")))
    motion, half = Motion(z, v, 0 * z, data.records[data.main].dt), len(z) // 2
    for force in forces:
        whole = regression.push(force, point, motion)
        peak = int(np.argmax(np.abs(whole[: half // 2 + 1])))
        afresh = regression.push(force, point, motion.at(np.s_[peak:]))
        if regression.rms((whole[peak:] - afresh)[-half:]) > _REMEMBERED * abs(whole[peak]):
            return True
    return False


def strays(mode: Mode) -> bool:
    """Whether the law's origin lies far outside the record. A faint spring, stretched that far,
    only stands in for a steady load."""
    problem, layout, point = mode.posterior.problem, mode.form.layout, mode.point
    main, count = problem.data.main, len(problem.data.records)
    mean, sd = problem.data.readings[main]
    offsets = {
        k: point.get(OFFSET.at(layout, k).in_record(main, count), 0.0) for k in layout.origins
    }
    return any(abs(x) > _REMOTE * (abs(mean[k]) + sd[k]) for k, x in offsets.items())


def self_excited(problem: Problem) -> bool:
    """Whether the motion keeps itself up with no input, or the joints on the whole drive it."""
    terms, power = [DAMPING, STIFFNESS, CONSTANT, plain("z**3")], 0.0
    for motion in problem.estimate.motions(problem.estimate.centre):
        X = regression.design([(term, {}) for term in terms], motion)
        power += regression.regress(X, motion.force, len(X)).mean[0] * motion.v.var()
    return problem.data.ambient or power < 0


def runs_away(mode: Mode) -> bool:
    """Whether the law gains energy on the widest cycle that the record spans. A gain at smaller
    amplitudes alone leads to a limit cycle, and no farther."""
    problem, form, point = mode.posterior.problem, mode.form, mode.point
    estimate, data = problem.estimate, problem.data
    # The law's first state says where its origin lies, where a sensor fixes stage 1's.
    first = [point[key.in_record(data.main, len(data.records))] for key in form.initial]
    shift = np.zeros(form.layout.n_masses)
    for mass in form.layout.origins.values():
        shift[mass] = estimate.first_states[data.main][mass] - first[mass]
    phase, power, gross = 2 * np.pi * np.arange(_CYCLES * _POINTS) / _POINTS, 0.0, 0.0
    for element, (z, v) in enumerate(ranges(form.layout, estimate.z - shift, estimate.v)):
        reach, speed = np.ptp(z) / 2, np.ptp(v) / 2
        path = z.mean() + reach * np.sin(phase), speed * np.cos(phase)
        cycle = Motion(*path, 0 * phase, phase[1] * reach / speed)
        for force in form.forces(element):
            if not force.term.elastic:
                rates = regression.push(force, point, cycle) * cycle.v
                power, gross = power + rates.mean(), gross + np.abs(rates).mean()
    return not power >= -1e-9 * gross
