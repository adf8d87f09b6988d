"""What stage 3 is given, and the priors and the first guess that follow from it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lrf_pymc.dynamics import NOISE, OFFSET, Force, Form, Parameter, Part, Point, Prior, Sizes
from lrf_pymc.dynamics.disturbances import RESIDUAL, RESIDUAL_SCALE
from lrf_pymc.dynamics.kernels import SHORTEST
from lrf_pymc.dynamics.modes import Resonance
from lrf_pymc.dynamics.parameters import INITIAL
from lrf_pymc.dynamics.scales import busiest
from lrf_pymc.dynamics.terms import DAMPING, STIFFNESS
from lrf_pymc.laws import regression
from lrf_pymc.laws.estimate import Estimate
from lrf_pymc.laws.measurements import Measurements
from lrf_pymc.laws.regression import rms
from lrf_pymc.laws.stated import Stated

_ROWS = 10_000  # Enough for a first guess of the shapes.
#: A blow finds a structure nearly at rest, even if the record misses its start. This scales the
#: prior of the first state.
_BEFORE_A_BLOW = 0.03


@dataclass(frozen=True, eq=False)
class Problem:
    data: Measurements
    estimate: Estimate
    masses: Prior  # That of stage 1.
    stated: Stated

    @cached_property
    def sizes(self) -> list[Sizes]:
        """Of each record. Default priors are in units of the estimated motion and force."""
        data, estimate = self.data, self.estimate
        reach = np.abs(np.hstack([estimate.z, estimate.v])).max(axis=0)
        loads = np.sqrt(np.mean(estimate.force**2, axis=0))
        shared = estimate.omega, self.masses, reach, estimate.spreads, loads, estimate.term_size
        return [
            Sizes(
                estimate.dt,
                *shared,
                *readings,
                noise,
                r.u.std(axis=0),
                len(r) * r.dt,
                data.averaged,
            )
            for readings, noise, r in zip(data.readings, data.noise, data.whole, strict=True)
        ]

    def prior(self, parameter: Parameter, default: Prior) -> Prior:
        default, stated = self.data.survey.priors.get(parameter, default), self.stated.of(parameter)
        return stated.over(default) if stated else default

    def about_zero(self, parameters: Sequence[Parameter]) -> "Problem":
        """Without any stated bounds on these, so that a slope can be taken where they are zero."""
        names = {name for parameter in parameters for name in parameter.names}
        law = {
            k: prior for k, prior in self.stated.law.items() if not (k in names and prior.logged)
        }
        if len(law) == len(self.stated.law):
            return self
        return replace(self, stated=self.stated._replace(law=law))

    def estimated(self, part: Part) -> int:
        """How many of a part's parameters the likelihood has to settle."""
        count, known = len(self.sizes), self.data.survey.priors
        pairs = zip(part.parameters, part.priors(self.sizes[0]), strict=True)
        own = {key.in_record(i, count): prior for key, prior in pairs for i in range(count)}
        free = (k not in known and self.prior(k, p).family != "fixed" for k, p in own.items())
        # A term's memory has a first value in each record. Its states fade together.
        states = bool(part.memories) if isinstance(part, Force) else 2 * bool(part.resonance)
        return sum(free) + count * states


def priors(problem: Problem, form: Form) -> dict[Parameter, Prior]:
    """A prior for every parameter."""
    known, count = problem.data.initial_state, len(problem.sizes)
    found: dict[Parameter, Prior] = {}
    for index, sizes in enumerate(problem.sizes):
        own = form.priors(sizes)
        own |= {key: Prior("lognormal", x, 2.0) for key, x in _modal(problem, form).items()}
        if known is not None:
            own |= {p: Prior("fixed", x) for p, x in initial(form, known).items()}
        elif problem.data.lead(form, index):
            own |= dict.fromkeys(form.initial, Prior("fixed", 0.0))
        elif form.modes and problem.data.pulsed[index]:
            own |= {p: Prior("normal", 0.0, _BEFORE_A_BLOW * own[p].scale) for p in form.initial}
        found |= {parameter.in_record(index, count): prior for parameter, prior in own.items()}
    return {p: problem.prior(p, found[p]) for p in form.parameters(count)}


def _modal(problem: Problem, form: Form) -> Point:
    """The rough spring and damper of a lone mass among modes. Like theirs they are positive: a
    negative damper would trade against a joint's friction, and run away beyond the record. In
    logarithms, a sharp resonance also ties the spring to the mass along a straight line."""
    mass, found = float(np.ravel(problem.masses.location)[0]), Point()
    for mode in (mode for mode in form.modes if mode.own):
        sizes = {STIFFNESS: mode.omega**2, DAMPING: 2 * mode.damping_ratio * mode.omega}
        found = {x.coefficient: mass * sizes[x.term] for x in form.forces() if x.term in sizes}
    return found


def floors(problem: Problem, form: Form) -> Point:
    """The least values of parameters. Their priors are on the excess over these."""
    dt = max(record.dt for record in problem.data.records)
    return {key: x for part in form.parts for key, x in part.floors(dt).items()}


def blur(problem: Problem) -> np.ndarray:
    """The sd of the filter's first state about the `initial` parameters: a tenth of the noise.

    A chaotic motion would otherwise pin them, and the law with them, to a thread that
    no optimiser or proposal could follow.
    """
    data, estimate = problem.data, problem.estimate
    noise = np.min(np.sqrt(data.noise[data.main]) / data.readings[data.main][1])
    return 0.1 * noise * estimate.sd * (data.initial_state is None)


def initial(form: Form, state: tuple[float, ...] | np.ndarray) -> Point:
    """Memories start from zero."""
    return dict.fromkeys(form.initial, 0.0) | dict(zip(form.initial, state, strict=False))


def modal_values(form: Form, point: Point) -> Point:
    """What a point says of the modes, beyond the lone mass."""
    states = {name for part in form.having(Resonance) for name in part.memories}
    return {
        p: x for p, x in point.items() if p.kind.modal or (p.kind == INITIAL and p.label in states)
    }


def first_guess(problem: Problem, form: Form, origin: np.ndarray | float = 0.0) -> Point:
    """By regression on the estimated motion, about an `origin` of that. Flaws are as the survey
    saw them, and other parameters are left to `Posterior`."""
    data, estimate, layout = problem.data, problem.estimate, form.layout
    point = data.survey.point | dict(zip(form.body.parameters, estimate.linear["m"], strict=True))
    for element, whole in enumerate(estimate.motions(origin)):
        forces = form.forces(element)
        terms = [force.term for force in forces]
        motion = whole.telling(terms)
        shaped = regression.settle_shapes(terms, motion.at(busiest(motion.v[:, None] ** 2, _ROWS)))
        fit = regression.regress(regression.design(shaped, motion), motion.force, len(motion.z))
        for force, (_, shape), value in zip(forces, shaped, fit.mean, strict=True):
            value = abs(value) if force.term.positive else value
            point |= {force.coefficient: value, **force.shaped(shape)}
        least = 0.02 * estimate.spreads[element, 2]
        point[RESIDUAL.at(layout, element)] = max(rms(fit.residual), least)
    point[RESIDUAL_SCALE] = 0.5 / estimate.omega + SHORTEST * estimate.dt

    shift = np.full(layout.n_masses, origin)
    for index, state in enumerate(estimate.first_states):
        own = initial(form, state - np.append(shift, 0 * shift))
        for k, mean in enumerate(data.readings[index][0]):
            least = 0.3 * data.averaged * data.noise[index][k]
            own[NOISE.at(layout, k)] = max(estimate.linear["R"][k], least)
            if (mass := layout.gauges.get(k)) is not None:
                moved = form.static_gain(k) * (estimate.centre - shift)[mass]
                mean = data.readings[data.main][0][k] - moved
            own[OFFSET.at(layout, k)] = mean
        point |= {p.in_record(index, len(data.records)): x for p, x in own.items()}
    if data.survey.modes:
        # Stage 1 saw the lone mass alone, about a zero of its own.
        for index, (means, _) in enumerate(data.readings):
            keys = (OFFSET.at(layout, k) for k in range(len(means)))
            point |= zip((x.in_record(index, len(data.records)) for x in keys), means, strict=True)
        point |= {key: max(point[key], 0.1 * x) for key, x in _modal(problem, form).items()}
        point |= data.survey.modes.point
    return point
