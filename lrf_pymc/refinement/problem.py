"""What stage 3 is given: the records, what stage 1 made of them, and the default priors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from lrf_pymc.dynamics import hold, scales
from lrf_pymc.dynamics.layout import Layout
from lrf_pymc.dynamics.priors import Prior
from lrf_pymc.dynamics.terms import Term, surface
from lrf_pymc.laws import regression
from lrf_pymc.laws.equation import Clock, Form, for_record
from lrf_pymc.laws.formula import Formula
from lrf_pymc.laws.regression import Motion, rms
from lrf_pymc.records import Record
from lrf_pymc.symbolic.extended import Signals

Point = dict[str, float]
#: The shortest length scale of the residual force, in samples, that one step can follow.
SHORTEST = 0.65
#: How far from its own sample the input's polynomial holds, to allow a fractional delay.
DELAY_MARGIN = 0.6


def ranges(layout: Layout, z: np.ndarray, v: np.ndarray) -> np.ndarray:
    """(elements, 2, 2): the lowest and highest stretch, then rate, of each element."""
    motion = np.stack([z @ layout.incidence.T, v @ layout.incidence.T], axis=2)
    return np.stack([motion.min(axis=0), motion.max(axis=0)], axis=2)


@dataclass(eq=False)
class Problem:
    """`z`, `v` (N, masses) and `force` (N, elements) are stage 1's smoothed means on `rows`
    of record `main`. `starts` holds its displacements and velocities at each record's first row,
    `linear` its posterior medians, and `given` the user's priors by parameter or variable."""

    records: Sequence[Record]
    layout: Layout
    main: int
    rows: slice
    z: np.ndarray
    v: np.ndarray
    force: np.ndarray
    dt: float
    starts: Sequence[np.ndarray]
    linear: Mapping[str, np.ndarray]
    mass_prior: Prior
    given: Mapping[str, Prior] = field(default_factory=dict)
    initial_state: tuple[float, ...] | None = None
    #: The least noise variance of each output; see `selection.select`.
    noise_floor: tuple[float, ...] = ()
    _pieces: dict[tuple[int, str], np.ndarray] = field(default_factory=dict, init=False)
    _sizes: dict[tuple[int, Term], float] = field(default_factory=dict, init=False)

    @property
    def centre(self) -> np.ndarray:
        return self.z.mean(axis=0)

    def motions(self, origin: np.ndarray | float = 0.0) -> list[Motion]:
        joints, z = self.layout.incidence.T, self.z - origin
        columns = zip((z @ joints).T, (self.v @ joints).T, self.force.T, strict=True)
        return [Motion(z, v, force, self.dt) for z, v, force in columns]

    @cached_property
    def _motions(self) -> list[Motion]:
        return self.motions(self.centre)

    @cached_property
    def spreads(self) -> np.ndarray:
        """(elements, 3): the sd of each element's stretch, its rate and its force."""
        return np.array([[x.std() for x in motion[:3]] for motion in self._motions])

    @cached_property
    def rates(self) -> tuple[tuple[float, float], ...]:
        return tuple((rms(m.v), rms(np.diff(m.v)) / self.dt) for m in self._motions)

    @cached_property
    def omega(self) -> float:
        """The typical frequency of the motion."""
        return float(np.exp(np.mean([np.log(a / v) for v, a in self.rates])))

    @cached_property
    def fastest(self) -> float:
        """The highest frequency that the integrator must follow."""
        joints = self.layout.incidence
        stiffness = joints.T @ (self.linear["k"][:, None] * joints) / self.linear["m"][:, None]
        return max(float(np.sqrt(np.abs(np.linalg.eigvals(stiffness)).max())), self.omega)

    @cached_property
    def noise(self) -> list[np.ndarray]:
        return [scales.measure(record).noise for record in self.records]

    @cached_property
    def readings(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """The mean and sd of each output of each record."""
        return [(np.nanmean(r.y, axis=0), np.nanstd(r.y, axis=0)) for r in self.records]

    @cached_property
    def observations(self) -> int:
        return sum(int(np.isfinite(record.y).sum()) for record in self.records)

    @cached_property
    def blur(self) -> np.ndarray:
        """The sd of the filter's first state about the `initial` parameters: a tenth of the noise.

        A chaotic motion would otherwise pin them, and the law with them, to a thread that
        no optimiser or proposal could follow.
        """
        noise = np.min(np.sqrt(self.noise[self.main]) / self.readings[self.main][1])
        motion = np.concatenate([self.z.std(axis=0), self.v.std(axis=0)])
        return 0.1 * noise * motion * (self.initial_state is None)

    @property
    def output_range(self) -> list[float]:
        spans = [np.nanmax(r.y, axis=0) - np.nanmin(r.y, axis=0) for r in self.records]
        return np.max(spans, axis=0).tolist()

    def stated(self, formula: Formula, element: int) -> list[Term]:
        """A formula's terms in one element, whose motion sets the span of a surface."""
        z, v = ranges(self.layout, self.z, self.v)[element]
        extra = surface(formula.surface, tuple(z), tuple(v)) if formula.surface else []
        return [*formula.terms, *extra]

    def signals(self, index: int, form: Form, effort: int) -> tuple[Signals, Clock]:
        """`effort` multiplies the integrator's steps."""
        record = self.records[index]
        if (index, form.hold) not in self._pieces:
            self._pieces[index, form.hold] = hold.pieces(record.u, form.hold, DELAY_MARGIN, 9)
        turn = self.fastest * record.dt
        linearisations = int(np.ceil(turn / 1.0))
        needed = max(turn / 0.3, min(turn / 0.02, 3) if form.jumps else 0)
        substeps = linearisations * int(np.ceil(needed / linearisations)) * effort
        signals = Signals(
            self._pieces[index, form.hold], record.y, record.dt, substeps, linearisations
        )
        return signals, Clock(record.dt, record.dt / substeps, self.omega, self.rates)

    def term_size(self, element: int, term: Term) -> float:
        """The term's rms over the motion, at the starting shape that makes it largest."""
        if (element, term) not in self._sizes:
            motion = self._motions[element]
            if term.rate is None:
                step = 1 + len(motion.z) // 4000
                motion = motion._replace(z=motion.z[::step], v=motion.v[::step])
            X = regression.columns(term, term.starts(*self.spreads[element, :2]), motion)
            sizes = np.sqrt(np.mean(np.nan_to_num(X) ** 2, axis=0))
            typical = float(np.median(sizes) if term.rate else sizes.max())
            self._sizes[element, term] = typical if 0 < typical < np.inf else 1.0
        return self._sizes[element, term]

    def priors(self, form: Form) -> dict[str, Prior]:
        """A prior for every parameter, in units of the motion and force that stage 1 found."""
        priors = {form.mass(i): self.mass_prior.entry(i) for i in range(self.layout.n_masses)}
        for placed in form.terms:
            z, v, force = self.spreads[placed[0]]
            force = max(force, rms(self.force[:, placed[0]]))
            priors[form.coefficient(placed)] = Prior(
                "normal", 0.0, 10 * force / self.term_size(*placed)
            )
            for key, name in form.shapes(placed).items():
                shape = placed[1].shape[key]
                starts = np.array(shape.starts) * shape.size(z, v)
                priors[name] = (
                    Prior("lognormal", float(np.exp(np.log(starts).mean())), 1.5)
                    if shape.positive
                    else Prior("normal", starts.mean(), 2 * max(np.ptp(starts), shape.size(z, v)))
                )
        if form.delay:
            priors["delay"] = Prior("normal", 0.0, 2 * self.dt)
        for element, force in enumerate(self.spreads[:, 2]):
            priors[form.residual(element)] = Prior("positive", 0.0, 0.5 * force)
        priors["ell"] = Prior("lognormal", 0.5 / self.omega, 1.2)

        d = self.layout.n_masses
        reach = [*np.abs(self.z).max(axis=0), *np.abs(self.v).max(axis=0)]
        for index in range(len(self.records)):
            own = {}
            for k, (mean, sd) in enumerate(zip(*self.readings[index], strict=True)):
                own[form.per_output("R", k)] = Prior("lognormal", self.noise[index][k], 2.5)
                if k in form.offsets:
                    own[form.per_output("sensor_offset", k)] = Prior("normal", 0.0, abs(mean) + sd)
            for i, state in enumerate(form.motion):
                size = reach[i] if i < 2 * d else self.spreads[:, 0].max()
                own[f"initial[{state}]"] = Prior("normal", 0.0, 3 * size)
                if self.initial_state is not None:
                    own[f"initial[{state}]"] = Prior(
                        "fixed", self.initial_state[i] if i < 2 * d else 0.0
                    )
            own = {name: self.given.get(name, prior) for name, prior in own.items()}
            priors |= {for_record(name, index, len(self.records)): p for name, p in own.items()}
        return {name: self.given.get(name, prior) for name, prior in priors.items()}

    def start(self, form: Form, origin: np.ndarray | float = 0.0) -> Point:
        """A first guess at every parameter, by regression on the smoothed motion."""
        layout = self.layout
        point = {form.mass(i): m for i, m in enumerate(self.linear["m"])}
        for element, motion in enumerate(self.motions(origin)):
            terms = [term for where, term in form.terms if where == element]
            shaped = regression.settle_shapes(terms, motion)
            fit = regression.regress(regression.design(shaped, motion), motion.force, len(motion.z))
            for (term, shape), value in zip(shaped, fit.mean, strict=True):
                point[form.coefficient((element, term))] = value
                point |= {name: shape[key] for key, name in form.shapes((element, term)).items()}
            point[form.residual(element)] = max(rms(fit.residual), 0.02 * self.spreads[element, 2])
        point |= {"delay": 0.0, "ell": 0.5 / self.omega + SHORTEST * self.dt}

        shift = np.full(layout.n_masses, origin)
        for index, state in enumerate(self.starts):
            values = np.concatenate(
                [state - np.append(shift, 0 * shift), np.zeros(len(form.motion))]
            )
            own = {f"initial[{name}]": x for name, x in zip(form.motion, values, strict=False)}
            for k, mean in enumerate(self.readings[index][0]):
                own[form.per_output("R", k)] = max(self.linear["R"][k], 0.3 * self.noise[index][k])
                if layout.sensors[k] == "displacement":
                    mean = (
                        self.linear["sensor_offset"][k] - self.z[:, layout.measured[k] - 1].mean()
                    )
                    mean += shift[layout.measured[k] - 1]
                own[form.per_output("sensor_offset", k)] = mean
            point |= {for_record(name, index, len(self.records)): x for name, x in own.items()}
        return point
