"""The equation of motion with a law in it, and the names of its parameters.

A parameter is named as ArviZ would label it: `m`, `coefficient[z**3]`, `shape[clearance.gap]`.
With several masses an element comes first, as in `coefficient[1-2:z**3]`.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from lrf_pymc.dynamics.layout import GROUND, ORDER, Layout
from lrf_pymc.dynamics.terms import DAMPING, STIFFNESS, Term
from lrf_pymc.symbolic.expression import (
    ZERO,
    Node,
    ordered,
    soften,
    substitute,
    variable,
    wrap,
)
from lrf_pymc.symbolic.tape import System

#: A term, and the index of the element that it acts in.
Placed = tuple[int, Term]


def split(name: str) -> tuple[str, str]:
    """The variable and the label of a parameter; the label of a scalar is empty."""
    kind, _, label = name.partition("[")
    return kind, label[:-1]


def for_record(name: str, record: int, records: int) -> str:
    """With several records each has its own noise, offsets and initial state: `R[2:1]`."""
    kind, label = split(name)
    if records == 1 or kind not in ("R", "sensor_offset", "initial"):
        return name
    return f"{kind}[{record + 1}:{label or 1}]"


@dataclass(frozen=True)
class Form:
    """An equation without its numbers. `offsets` are the outputs that have one."""

    layout: Layout
    terms: tuple[Placed, ...]
    hold: str
    offsets: tuple[int, ...] = ()
    delay: bool = False

    @property
    def key(self) -> Any:
        """Equal for forms that differ only in order."""
        return frozenset(self.terms), frozenset(self.offsets), self.delay, self.hold

    def adding(self, *placed: Placed) -> "Form":
        terms = dict.fromkeys((*self.terms, *placed))
        first = {STIFFNESS: -2, DAMPING: -1}
        order = sorted(terms, key=lambda pair: (pair[0], first.get(pair[1], 0)))
        return replace(self, terms=tuple(order))

    def label(self, placed: Placed) -> str:
        element, term = placed
        return (
            term.name
            if len(self.layout.elements) == 1
            else f"{self.layout.labels[element]}:{term.name}"
        )

    def coefficient(self, placed: Placed) -> str:
        return f"coefficient[{self.label(placed)}]"

    def shapes(self, placed: Placed) -> dict[str, str]:
        return {name: f"shape[{self.label(placed)}.{name}]" for name in placed[1].shape}

    def mass(self, index: int) -> str:
        return "m" if self.layout.single else f"m[{index + 1}]"

    def residual(self, element: int) -> str:
        single = len(self.layout.elements) == 1
        return "residual" if single else f"residual[{self.layout.labels[element]}]"

    def per_output(self, kind: str, output: int) -> str:
        return kind if len(self.layout.sensors) == 1 else f"{kind}[{output + 1}]"

    @property
    def motion(self) -> list[str]:
        """The states: displacements, velocities, then the memory of each term that has one."""
        numbers = [""] if self.layout.single else range(1, self.layout.n_masses + 1)
        memories = [f"h.{self.label(placed)}" for placed in self.terms if placed[1].memory]
        return [f"{letter}{number}" for letter in "zv" for number in numbers] + memories

    @property
    def jumps(self) -> bool:
        graphs = [graph for _, term in self.terms for graph in (term.graph, term.rate or ZERO)]
        return any(node.op == "sign" for node in ordered(graphs))


@dataclass(frozen=True)
class Clock:
    """What the equation must know of time: the sampling period, the integrator's step, the
    frequency at which the residual force is sized, and each element's rms (v, acceleration)."""

    dt: float
    step: float
    omega: float
    rates: tuple[tuple[float, float], ...]


def _forces(form: Form, clock: Clock) -> Iterator[tuple[int, Node, Node | None]]:
    """Each term's element, its force, and the rate of its memory."""
    d = form.layout.n_masses
    states = [variable(name) for name in form.motion]
    z, v = [ZERO, *states[:d]], [ZERO, *states[d : 2 * d]]
    for placed in form.terms:
        element, term = placed
        i, j = form.layout.elements[element]
        names = {key: variable(name) for key, name in form.shapes(placed).items()}
        names |= {"z": z[j] - z[i], "v": v[j] - v[i], "h": variable(f"h.{form.label(placed)}")}
        speed, acceleration = clock.rates[element]
        widths = {"z": 0.6 * clock.step * speed, "v": 0.6 * clock.step * acceleration}
        force = variable(form.coefficient(placed)) * substitute(soften(term.graph, widths), names)
        yield element, force, term.rate and substitute(soften(term.rate, widths), names)


def system(form: Form, clock: Clock, residual: bool = True, watch: bool = False) -> System:
    """The equation as a state-space model, with a Matérn 1/2 residual force in each element.

    That force is sized by `residual`, the square root of omega times its spectral density at
    omega, which the data determine whatever its length scale `ell`. If `watch`, the filter
    records the displacements, velocities, residual forces and whole forces.
    """
    layout, d = form.layout, form.layout.n_masses
    motion = form.motion
    leftovers = [f"f.{label}" for label in layout.labels] if residual else []
    inputs = [f"u{channel}" for channel in range(len(layout.forced))]
    in_element = [variable(name) for name in leftovers] or [ZERO] * len(layout.elements)
    memories = []
    for element, force, memory in _forces(form, clock):
        in_element[element] = in_element[element] + force
        memories += [memory] if memory else []

    on_mass, ground = [ZERO] * (d + 1), ZERO
    for name, mass in zip(inputs, layout.forced, strict=True):
        if mass == GROUND:
            ground = ground + variable(name)
        on_mass[mass] = on_mass[mass] + variable(name)
    for (i, j), force in zip(layout.elements, in_element, strict=True):
        on_mass[i], on_mass[j] = on_mass[i] + force, on_mass[j] - force
    absolute = [on_mass[i + 1] * (1.0 / variable(form.mass(i))) for i in range(d)]
    relative = [acceleration - ground for acceleration in absolute]

    x = [variable(name) for name in motion]
    readings = [x[:d], x[d : 2 * d], absolute if layout.absolute else relative]
    outputs = [
        readings[ORDER[sensor]][mass - 1]
        + (variable(form.per_output("sensor_offset", k)) if k in form.offsets else ZERO)
        for k, (sensor, mass) in enumerate(zip(layout.sensors, layout.measured, strict=True))
    ]
    ell, cycles = variable("ell"), clock.omega * variable("ell")
    variances = [
        variable(form.residual(element)) ** 2 * (1.0 + cycles**2) / (2.0 * cycles)
        for element in range(len(leftovers))
    ]
    still = [ZERO] * len(motion)
    return System(
        states=motion + leftovers,
        inputs=inputs,
        parameters=parameters(form, residual),
        rates=[
            *x[d : 2 * d],
            *relative,
            *memories,
            *(variable(f) * (-1.0 / ell) for f in leftovers),
        ],
        diffusion=still + [2.0 * variance / ell for variance in variances],
        initial_mean=[variable(f"initial[{name}]") for name in motion] + [ZERO] * len(leftovers),
        initial_variance=still + variances,
        outputs=outputs,
        noise_variance=[variable(form.per_output("R", k)) for k in range(len(outputs))],
        delay=variable("delay") / wrap(clock.dt) if form.delay else ZERO,
        watched=[*x[: 2 * d], *map(variable, leftovers), *in_element] if watch else [],
    )


def parameters(form: Form, residual: bool = True) -> list[str]:
    """Every parameter of the equation for one record."""
    layout = form.layout
    names = [form.mass(i) for i in range(layout.n_masses)]
    for placed in form.terms:
        names += [form.coefficient(placed), *form.shapes(placed).values()]
    names += ["delay"] * form.delay
    if residual:
        names += [*map(form.residual, range(len(layout.elements))), "ell"]
    names += [form.per_output("R", k) for k in range(len(layout.sensors))]
    names += [form.per_output("sensor_offset", k) for k in form.offsets]
    return names + [f"initial[{name}]" for name in form.motion]
