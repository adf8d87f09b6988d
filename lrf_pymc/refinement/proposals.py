"""Candidate equations from regression on an estimated motion, each with a point to start from."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lrf_pymc.dynamics.terms import CONSTANT, LINEAR, Term, plain
from lrf_pymc.laws import regression
from lrf_pymc.laws.equation import Form, Placed, for_record
from lrf_pymc.laws.regression import Motion
from lrf_pymc.refinement.moves import Feature, changed
from lrf_pymc.refinement.optimise import Mode
from lrf_pymc.refinement.problem import Point, Problem

Candidate = tuple[Form, list[Point]]


@dataclass(frozen=True)
class Space:
    """Where to search: `base` with any of the `optional` features, under any of the `holds`."""

    base: Form
    optional: tuple[Feature, ...]
    holds: tuple[str, ...]

    def library(self, element: int) -> list[Term]:
        return [f[1] for f in self.optional if isinstance(f, tuple) and f[0] == element]

    @property
    def offsets(self) -> list[int]:
        return [feature for feature in self.optional if isinstance(feature, int)]


def first(problem: Problem, space: Space) -> list[Candidate]:
    """The simplest equation, and what stepwise regression on stage 1's motion adds to it.

    A motion that is off centre is tried about its mean too: the sensor may have an offset.
    """
    base = space.base
    far = np.any(np.abs(problem.centre) > 0.3 * problem.z.std(axis=0))
    candidates = {}
    for centred in (False, True)[: 1 + int(far and problem.initial_state is None)]:
        origin = problem.centre * centred
        least = changed(base, add=space.offsets if centred else [])
        steps: list[tuple[float, Placed]] = []
        for element, motion in enumerate(problem.motions(origin)):
            have = [term for where, term in base.terms if where == element]
            fall = np.inf
            for term, own in regression.stepwise(have, space.library(element), motion, 3):
                fall = min(fall, own)
                steps.append((fall, (element, term)))
            loaded = abs(motion.force.mean()) > 0.02 * motion.force.std()
            if loaded and (element, CONSTANT) in space.optional:
                least = least.adding((element, CONSTANT))
        path = [placed for fall, placed in sorted(steps, key=lambda s: -s[0])[:3] if fall > 0]
        forms = [least.adding(*path[:count]) for count in range(len(path) + 1)]
        if len(base.layout.elements) == 1:
            cubic = [(0, term) for term in (CONSTANT, plain("z**2"), plain("z**3"))]
            forms.append(least.adding(*(placed for placed in cubic if placed in space.optional)))
        for form in forms:
            candidates[form.key, centred] = form, [problem.start(form, origin)]
    return list(candidates.values())


def simpler(leader: Mode, space: Space) -> list[Candidate]:
    """Equations in which one or two terms replace all that an element of the leader has added.

    They are too far away for a quadratic forecast: several polynomials may stand in for one
    clearance, or an even term and a constant for a shift of origin. The leader's own filtered
    motion is cleaner than stage 1's, so regression on it finds them.
    """
    now, point = leader.posterior.form, leader.point
    problem = _along(leader)
    movable = now.layout.single and problem.initial_state is None
    candidates = []
    for element, motion in enumerate(problem.motions()):
        added = [
            p for p in now.terms if p[0] == element and p in space.optional and p[1] not in LINEAR
        ]
        if not added:
            continue
        have = [
            term for where, term in now.terms if where == element and (where, term) not in added
        ]
        # About a false origin the spring's term can vanish, so it is always offered back.
        restored = [term for term in LINEAR if term in space.library(element) and term not in have]
        have += restored
        library = [term for term in space.library(element) if term not in (*LINEAR, CONSTANT)]
        step = 1 + len(motion.z) // 3000
        sparse = motion._replace(z=motion.z[::step], v=motion.v[::step], force=motion.force[::step])
        choices = [[term] for term in library if term.memory]
        if len(added) > 1:
            plain_terms = [term for term in library if not term.memory]
            ranked = sorted(
                plain_terms, key=lambda term: _origin([*have, term], sparse, movable)[0]
            )
            choices += [[term] for term in ranked[:2]]
            if len(added) > 2 and ranked:
                pairs = [[ranked[0], term] for term in ranked[1:]]
                choices += sorted(pairs, key=lambda pair: _origin(have + pair, sparse, movable)[0])[
                    :1
                ]
        for choice in choices:
            memory = any(term.memory for term in choice)
            kept = [p for p in added if memory and p[1] == CONSTANT]
            origin = 0.0 if memory else _origin(have + choice, sparse, movable)[1]
            shifted = [k for k in space.offsets if origin and k not in now.offsets]
            form = changed(
                now, added, [*kept, *shifted, *((element, term) for term in restored + choice)]
            )
            if form.key != now.key:
                start = problem.start(form, origin)
                same = {n: x for n, x in point.items() if n == "delay" or n.startswith("R")}
                candidates.append((form, [start | same]))
    return candidates


def _along(mode: Mode) -> Problem:
    """The problem with a fitted equation's motion in place of stage 1's."""
    posterior, point = mode.posterior, mode.point
    problem, form = posterior.problem, posterior.form
    trace = posterior.trace(mode.x, problem.main)
    rows = problem.rows if len(trace["z"]) > len(problem.z) else slice(None)
    count, d = len(problem.records), form.layout.n_masses
    starts = [
        np.array(
            [point[for_record(f"initial[{name}]", index, count)] for name in form.motion[: 2 * d]]
        )
        for index in range(count)
    ]
    linear = {**problem.linear, "m": np.array([point[form.mass(i)] for i in range(d)])}
    z, v, force = (trace[name][rows] for name in ("z", "v", "restoring_force"))
    return replace(problem, z=z, v=v, force=force, starts=starts, linear=linear)


def _origin(terms: Sequence[Term], motion: Motion, movable: bool) -> tuple[float, float]:
    """The least rms misfit of the terms over shifts of the origin, and that shift."""

    def misfit(origin: float) -> float:
        moved = motion._replace(z=motion.z - origin)
        X = regression.design(regression.settle_shapes(terms, moved, polish=False), moved)
        return regression.rms(regression.regress(X, motion.force, len(X)).residual)

    best, origin = misfit(0.0), 0.0
    if not movable:
        return best, origin
    width = 0.5 * motion.z.std()
    for _ in range(3):
        trials = origin + width * np.array([-2.0, -1.0, 1.0, 2.0])
        misfits = [misfit(trial) for trial in trials]
        if min(misfits) < 0.9 * best:
            best, origin = min(misfits), float(trials[np.argmin(misfits)])
        width /= 4
    return best, origin
