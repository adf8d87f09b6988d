"""Candidate equations from regression on an estimated motion, each with a point to start from."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lrf_pymc.dynamics import NOISE, OFFSET, Force, Form, Instrument, Point
from lrf_pymc.dynamics.terms import CONSTANT, LINEAR, STIFFNESS, Term, plain
from lrf_pymc.laws import regression
from lrf_pymc.laws.regression import Motion
from lrf_pymc.refinement.optimise import Mode
from lrf_pymc.refinement.problem import Problem, first_guess
from lrf_pymc.refinement.space import Space

Candidate = tuple[Form, list[Point]]


def first(space: Space) -> list[Candidate]:
    """The simplest equation, what stepwise regression on stage 1's motion adds to it, and a cubic.

    Each starts about the sensor's zero, and about the middle of a motion that is off centre.
    """
    problem, base, layout = space.problem, space.base, space.base.layout
    estimate, forms = problem.estimate, []
    far = np.any(np.abs(estimate.centre) > 0.3 * estimate.z.std(axis=0))
    origins: list[np.ndarray | float] = [0.0]
    origins += [estimate.centre] * int(far and problem.data.initial_state is None)
    for origin in origins:
        steps: list[tuple[float, Force]] = []
        loads = []
        for element, motion in enumerate(estimate.motions(origin)):
            have, fall = [force.term for force in base.forces(element)], np.inf
            for term, own in regression.stepwise(have, space.library(element), motion, 3):
                fall = min(fall, own)
                steps.append((fall, Force(layout, element, term)))
            if abs(motion.force.mean()) > 0.02 * motion.force.std():
                loads.append(Force(layout, element, CONSTANT))
        path = [force for fall, force in sorted(steps, key=lambda s: -s[0])[:3] if fall > 0]
        grown = [base.changed(path[:count]) for count in range(len(path) + 1)]
        if len(layout.elements) == 1:
            cubic = (Force(layout, 0, plain(text)) for text in ("z**2", "z**3"))
            grown.append(base.changed(force for force in cubic if force in space.terms))
        loads = [force for force in loads if force in space.terms]
        forms += [both if space.allows(both := form.changed(loads)) else form for form in grown]
    spring, motion = Force(layout, 0, STIFFNESS), estimate.motions()[0]
    if spring in space.terms and abs(np.corrcoef(motion.z, motion.force)[0, 1]) < 0.7:
        forms += [form.changed([Force(layout, 0, CONSTANT)], [spring]) for form in forms]
    distinct = {form.key: form for form in map(space.settle, forms) if space.allows(form)}
    return [
        (form, [first_guess(problem, form, origin) for origin in origins])
        for form in distinct.values()
    ]


def simpler(leader: Mode, space: Space) -> list[Candidate]:
    """Equations in which one or two terms replace all that an element of the leader has added.

    They are too far away for a quadratic forecast: several polynomials may stand in for one
    clearance, or an even term and a constant for a shift of origin. The leader's own filtered
    motion is cleaner than stage 1's, so regression on it finds them.
    """
    now, problem = leader.posterior.form, _along(leader)
    shifts = now.layout.single and problem.data.initial_state is None
    # A new motion says nothing of the noise, or of any instrument but the offsets.
    flaws = {p.kind for part in now.having(Instrument) for p in part.parameters}
    same = {p: x for p, x in leader.point.items() if p.kind in {NOISE, *flaws} - {OFFSET}}
    candidates = []
    for element, motion in enumerate(problem.estimate.motions()):
        added = [f for f in now.forces(element) if f in space.terms and f.term not in LINEAR]
        if not added:
            continue
        have = [force.term for force in now.forces(element) if force not in added]
        # About a false origin the spring's term can vanish, so it is always offered back.
        restored = [term for term in LINEAR if term in space.library(element) and term not in have]
        have += restored
        library = [term for term in space.library(element) if term not in (*LINEAR, CONSTANT)]
        sparse = motion.thinned(3000)
        choices = [[term] for term in library if term.memory]
        if len(added) > 1:
            plain_terms = [term for term in library if not term.memory]
            ranked = sorted(plain_terms, key=lambda t: _origin([*have, t], sparse, shifts)[0])
            choices += [[term] for term in ranked[:2]]
            if len(added) > 2 and ranked:
                pairs = [[ranked[0], term] for term in ranked[1:]]
                pairs.sort(key=lambda pair: _origin(have + pair, sparse, shifts)[0])
                choices += pairs[:1]
        for choice in choices:
            memory = any(term.memory for term in choice)
            kept = [force for force in added if memory and force.term == CONSTANT]
            origin = 0.0 if memory else _origin(have + choice, sparse, shifts)[1]
            new = [Force(now.layout, element, term) for term in restored + choice]
            form = now.changed([*kept, *new], added)
            if form.key != now.key:
                candidates.append((form, [first_guess(problem, form, origin) | same]))
    return candidates


def _along(mode: Mode) -> Problem:
    """The problem with a fitted equation's motion in place of stage 1's."""
    problem, form, point = mode.posterior.problem, mode.posterior.form, mode.point
    estimate, count = problem.estimate, len(problem.data.records)
    trace = mode.posterior.trace(mode.x, problem.data.main)
    rows = estimate.rows if len(trace["z"]) > len(estimate.z) else slice(None)
    moving = form.initial[: 2 * form.layout.n_masses]
    first = [np.array([point[p.in_record(i, count)] for p in moving]) for i in range(count)]
    linear = {**estimate.linear, "m": np.array([point[mass] for mass in form.body.parameters])}
    z, v, force = (trace[name][rows] for name in ("z", "v", "restoring_force"))
    estimate = replace(estimate, z=z, v=v, force=force, first_states=first, linear=linear)
    return replace(problem, estimate=estimate)


def _origin(terms: Sequence[Term], motion: Motion, shifts: bool) -> tuple[float, float]:
    """The least rms misfit of the terms over shifts of the origin, and that shift."""

    def misfit(origin: float) -> float:
        moved = motion._replace(z=motion.z - origin)
        X = regression.design(regression.settle_shapes(terms, moved, polish=False), moved)
        return regression.rms(regression.regress(X, motion.force, len(X)).residual)

    best, origin = misfit(0.0), 0.0
    if not shifts:
        return best, origin
    width = 0.5 * motion.z.std()
    for _ in range(3):
        trials = origin + width * np.array([-2.0, -1.0, 1.0, 2.0])
        misfits = [misfit(trial) for trial in trials]
        if min(misfits) < 0.9 * best:
            best, origin = min(misfits), float(trials[np.argmin(misfits)])
        width /= 4
    return best, origin
