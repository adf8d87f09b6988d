"""Equations in which a term or two take over from what an element of the leader has added.

They are too far away for a quadratic forecast: several polynomials may stand in for one pendulum,
or an even term and a constant for a shift of origin. The leader's own filtered motion is cleaner
than stage 1's, so regression on it finds them.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from lrf_pymc.dynamics import NOISE, OFFSET, Force, Form, Instrument
from lrf_pymc.dynamics.library import FOLLOWS, IN_PLACE_OF
from lrf_pymc.dynamics.scales import busiest
from lrf_pymc.dynamics.terms import CONSTANT, DAMPING, LINEAR, STIFFNESS, Term
from lrf_pymc.laws import regression
from lrf_pymc.laws.regression import Motion
from lrf_pymc.refinement.optimise import Mode
from lrf_pymc.refinement.problem import Problem, first_guess, modal_values
from lrf_pymc.refinement.proposals import Candidate
from lrf_pymc.refinement.space import Space

#: The most rows that are regressed on: unbroken ones for a memory, and else scattered ones.
_ROWS, _SAMPLES = 3000, 1500
#: A substitute is worth a fit if it explains this share of what the terms that it replaces do.
_LIKENESS = 0.7
#: A term acts as a spring if it keeps less than this share of the energy that passes through it.
_IDLE = 0.1


def candidates(
    leader: Mode, space: Space, wanted: Callable[[Form], bool] = lambda form: True
) -> Iterator[Candidate]:
    now, point = leader.form, leader.point
    if not any(force in space.terms and force.term not in LINEAR for force in now.forces()):
        return
    problem = _along(leader)
    # A new motion says nothing of the noise, or of any instrument but the offsets.
    flaws = {p.kind for part in now.having(Instrument) for p in part.parameters}
    same = {p: x for p, x in point.items() if p.kind in {NOISE, *flaws} - {OFFSET}}
    same |= modal_values(now, point)
    for element, motion in enumerate(problem.estimate.motions()):
        own, offered = now.forces(element), space.library(element)
        added = [force for force in own if force in space.terms and force.term not in LINEAR]
        pushes = {force: regression.push(force, point, motion) for force in added}
        for group, linear in _groups(pushes, motion.v):
            kept = [force for force in added if force not in group]
            # About a false origin the spring's term can vanish, so it is always offered back.
            have = [force.term for force in own if force not in added]
            have += [term for term in linear if term in offered and term not in have]
            further = (term for term, before in FOLLOWS.items() if before not in have)
            taken = (*LINEAR, CONSTANT, *further, *(force.term for force in kept))
            library = [term for term in offered if term not in taken]
            left = motion._replace(force=motion.force - sum(pushes[force] for force in kept))
            shifts = not kept and now.layout.single and problem.data.initial_state is None
            old = {force.term: pushes[force] for force in group}
            for terms, origin in _choices(have, old, library, left, shifts):
                new = [Force(now.layout, element, term) for term in terms]
                form = now.changed([*new, *kept], [f for f in own if f not in (*new, *kept)])
                if form.key != now.key and wanted(form):
                    yield form, [first_guess(problem, form, origin) | same]


def _groups(
    pushes: dict[Force, np.ndarray], v: np.ndarray
) -> Iterator[tuple[list[Force], Sequence[Term]]]:
    """All the terms; and if they are of both kinds, those that act as springs apart from those that
    dissipate. Each group comes with the linear terms of its kind."""
    varying = {force: x - x.mean() for force, x in pushes.items() if force.term != CONSTANT}
    springs = [force for force, x in varying.items() if abs(x @ v) < _IDLE * np.abs(x * v).sum()]
    dampers = [force for force in varying if force not in springs]
    if pushes:
        yield list(pushes), LINEAR
    if springs and dampers:
        yield springs, [STIFFNESS]
        yield dampers, [DAMPING]


def _choices(
    have: list[Term], old: dict[Term, np.ndarray], library: list[Term], motion: Motion, shifts: bool
) -> Iterator[tuple[list[Term], float]]:
    """Sets of terms, each with its origin, to replace the `old` terms and their forces."""

    def joined(*new: Term) -> list[Term]:
        replaced = [IN_PLACE_OF.get(term) for term in new]
        return [term for term in have if term not in replaced] + list(new)

    def bar(rows: np.ndarray) -> float:
        """The most misfit that a substitute may have."""
        some, force = motion.at(rows), sum(push[rows] for push in old.values())
        X = regression.design(regression.settle_shapes([*have, CONSTANT], some), some)
        without, own = (
            regression.rms(regression.regress(columns, some.force, len(X)).residual)
            for columns in (X, np.column_stack([X, force]))
        )
        return float(np.sqrt(_LIKENESS * own**2 + (1 - _LIKENESS) * without**2))

    library = [term for term in library if [term] != list(old)]
    several, rows = len(old) > 1, np.flatnonzero(motion.moving(list(old)))
    rows, shifts = rows[:: 1 + len(rows) // _SAMPLES], shifts and several
    some = motion.at(rows)
    fits = {t: _placed(joined(t), some, shifts) for t in library if not t.memory}
    ranked, most = sorted(fits, key=fits.__getitem__), np.inf if shifts else bar(rows)
    # A term with a shape always fits a little better, so the best without one is tried too.
    plain = [term for term in ranked if not term.shape]
    for term in dict.fromkeys(ranked[: 1 + several] + plain[: any(t.shape for t in old)]):
        if fits[term][0] < most:
            yield joined(term), fits[term][1]
    if len(old) > 2 and ranked[1:]:
        pairs = {t: _placed(joined(ranked[0], t), some, shifts) for t in ranked[1:]}
        second = min(pairs, key=pairs.__getitem__)
        yield joined(ranked[0], second), pairs[second][1]

    # A memory needs unbroken rows. It has no origin, so a constant stays beside it.
    rows = np.arange(len(motion.z))[busiest(motion.v[:, None] ** 2, _ROWS)]
    some = motion.at(rows)
    misfits = {t: _misfit([*have, CONSTANT, t], some) for t in library if t.memory}
    # The leader's force favours a memory like its own, so only a fit can rank the likely ones.
    count, most = None if several or any(term.memory for term in old) else 1, bar(rows)
    for term in sorted(misfits, key=misfits.__getitem__)[:count]:
        if misfits[term] < most:
            yield joined(*[CONSTANT] * (CONSTANT in old), term), 0.0


def _misfit(terms: Sequence[Term], motion: Motion, polish: bool = False) -> float:
    shaped = regression.settle_shapes(terms, motion, polish)
    X = np.hstack([regression.columns(term, [shape], motion) for term, shape in shaped])
    if not np.isfinite(X).all():
        return np.inf
    fit = regression.regress(X, motion.force, len(X))
    wrong = any(term.positive and x <= 0 for term, x in zip(terms, fit.mean, strict=True))
    return np.inf if wrong else regression.rms(fit.residual)


def _placed(terms: Sequence[Term], motion: Motion, shifts: bool) -> tuple[float, float]:
    """The least rms misfit of the terms over any `shifts` of the origin, and that shift."""

    def misfit(origin: float, polish: bool = False) -> float:
        return _misfit(terms, motion._replace(z=motion.z - origin), polish)

    best, origin, width = misfit(0.0), 0.0, 0.5 * motion.z.std()
    for _ in range(3 * shifts):
        trials = origin + width * np.array([-2.0, -1.0, 1.0, 2.0])
        misfits = [misfit(trial) for trial in trials]
        if min(misfits) < 0.9 * best:
            best, origin = min(misfits), float(trials[np.argmin(misfits)])
        width /= 4
    return misfit(origin, polish=True) if any(term.shape for term in terms) else best, origin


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
