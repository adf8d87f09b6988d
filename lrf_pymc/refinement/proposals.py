"""The first candidates, from regression on stage 1's motion, each with a point to start from."""

from collections.abc import Iterator

import numpy as np

from lrf_pymc.dynamics import Force, Form, Point
from lrf_pymc.dynamics.library import NAMED
from lrf_pymc.dynamics.terms import CONSTANT, STIFFNESS, plain
from lrf_pymc.laws import regression
from lrf_pymc.refinement.problem import first_guess
from lrf_pymc.refinement.space import Space

Candidate = tuple[Form, list[Point]]
#: The share of its samples that a joint with friction is found at rest: several times a noise's.
_RESTING = 0.1


def first(space: Space) -> list[Candidate]:
    """The simplest equation, what stepwise regression on stage 1's motion adds to it, a cubic, and
    friction where the motion rests.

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
            library = [t for t in space.library(element) if not (t in NAMED or t.memory)]
            for term, own in regression.stepwise(have, library, motion, 3):
                fall = min(fall, own)
                steps.append((fall, Force(layout, element, term)))
            if abs(motion.force.mean()) > 0.02 * motion.force.std():
                loads.append(Force(layout, element, CONSTANT))
        path = [force for fall, force in sorted(steps, key=lambda s: -s[0])[:3] if fall > 0]
        grown = [base.changed(path[:count]) for count in range(len(path) + 1)]
        if len(layout.elements) == 1:
            cubic = (Force(layout, 0, plain(text)) for text in ("z**2", "z**3"))
            grown.append(base.changed(force for force in cubic if force in space.terms))
        grown += [base.changed([force]) for force in _holding(space)]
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


def _holding(space: Space) -> Iterator[Force]:
    """Regression overlooks a friction that mostly sticks, since it then has any force at all."""
    motions = space.problem.estimate.motions()
    for force in space.terms:
        dry = force.term.jumps and not (force.term.shape or force.term.memory)
        if dry and motions[force.element].moving([force.term]).mean() < 1 - _RESTING:
            yield force
