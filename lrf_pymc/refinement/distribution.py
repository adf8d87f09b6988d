"""A record under a nonlinear law, as an observed variable of a PyMC model."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import ceil
from numbers import Integral
from typing import NamedTuple

import numpy as np
import pymc as pm
from pytensor.tensor import TensorLike, TensorVariable

from lrf_pymc.dynamics import Clock, Form, Kernel, Parameter, Structure, Term, algebra, scales
from lrf_pymc.dynamics.algebra import Numbers
from lrf_pymc.dynamics.disturbances import Disturbance
from lrf_pymc.dynamics.instruments.delay import Delay, breaks
from lrf_pymc.dynamics.layout import chain_elements, place
from lrf_pymc.errors import LrfError
from lrf_pymc.latent import responses
from lrf_pymc.latent.batches import Batch, Records
from lrf_pymc.latent.containers import Interpolation, container
from lrf_pymc.latent.distribution import channel_values, reach
from lrf_pymc.latent.form import offsets
from lrf_pymc.laws import stepping
from lrf_pymc.records import Record
from lrf_pymc.refinement import naming, readings
from lrf_pymc.refinement.readings import BLOCKS, Opening, Readings, Spec
from lrf_pymc.symbolic import tape
from lrf_pymc.symbolic.expression import Node, apply, ordered, variable
from lrf_pymc.symbolic.maps import Plan
from lrf_pymc.symbolic.program import Program
from lrf_pymc.symbolic.tape import TIME, Equations

#: An unknown first state has a prior this many times wider than the motion.
_WIDTH = 2.0
#: It is then found over so many cycles, in which the readings are doubted by a share of their sd.
_CYCLES, _DOUBT = 2.0, 0.5
#: With no output to go by, the motion is taken to turn by this many radians in a sample.
_BLIND = 1.2


def RestoringForce(
    name: str,
    formula: str | Mapping[tuple[int, int], str],
    *,
    coefficients: Mapping[str, Numbers],
    noise_variance: Numbers,
    record: Records,
    mass: Numbers = None,
    residual: Kernel | Mapping[tuple[int, int], Kernel] | None = None,
    terms: Sequence[Term] = (),
    structure: Structure | None = None,
    instrument: Mapping[str, Numbers] | None = None,
    hold: str = "bandlimited",
    forced: Sequence[int] | None = None,
    measured: Sequence[int] | None = None,
    absolute: bool = False,
    input_offset: Numbers = 0.0,
    sensor_offset: Numbers = 0.0,
    initial_state: Numbers = None,
    initial_sd: Numbers = None,
    u: TensorLike | None = None,
    steps: int | None = None,
    blocks: int | None = BLOCKS,
    dim: str = "record",
) -> TensorVariable:
    """The response of `m z'' + sum(coefficient * term) = u`, observed in `record`.

    Any number below may be a PyMC variable, but for `steps`, `blocks` and a filter's order.

    Parameters
    ----------
    name
        The variable's name. Its data are `{name}_inputs` and `{name}_outputs`, for `pm.set_data`.
    formula
        Such as `"z + v + z**3"`, for every joint of a chain; or a mapping from joints such as
        `(0, 1)` to the formula of each.
    coefficients
        By term, and each shape as `"clearance.gap"`. With several joints a name has a value for
        each that has the term, or `"1-2:z**3"` names one joint's.
    noise_variance
        One value, or one for each output.
    record
        The measured inputs and outputs; or a list or a dict of records, as a batch. Any number may
        then have a leading axis over the records. With no output, the variable can still be drawn.
    mass, structure
        The mass, by default 1, or those of a chain. Or else an `Oscillator` or a `Structure`, whose
        linear forces add to the law. In a batch, a vector of masses has one for each record.
    residual
        A kernel for the force that the law leaves unexplained in each joint, or a mapping of them.
    terms
        Terms of your own, added to the library.
    instrument
        Flaws by their parameters, such as `{"high_pass": corner, "delay": lag}`.
    hold, forced, measured, absolute, input_offset, sensor_offset, u, dim
        As for `LatentForce`.
    initial_state, initial_sd
        Displacements, velocities, and perhaps memories, at the first row. By default they are
        unknown and integrated out. A given state is exact unless `initial_sd` widens it.
    steps
        Runge-Kutta steps in a sample. By default, enough for the frequencies in the output.
    blocks
        The log-likelihood has an entry for each of so many blocks of rows, or with None one for
        each record.
    """
    structure = _structure(mass, structure, formula, isinstance(record, Record))
    batch, flawed = Batch.of(record, len(measured or range(structure.n_masses))), instrument or {}
    if isinstance(formula, str):
        formula = dict.fromkeys(chain_elements(structure.n_masses), formula)
    counts = structure.n_masses, tuple(formula), batch.records[0].u.shape[1]
    layout = place(*counts, batch.records[0].sensors, forced, measured, absolute)
    forces = naming.forces(layout, list(formula.values()), terms)
    flaws, values = naming.flaws(flawed, layout)
    values |= naming.coefficients(coefficients, forces)
    values |= channel_values(layout, noise_variance, input_offset, sensor_offset)
    batch = replace(batch, records=[naming.mended(flawed, layout, x) for x in batch.records])
    form = Form(layout, (*forces, *flaws, *offsets(layout)), hold, structure)
    if unsuited := [part for part in flaws if not part.suits(hold)]:
        raise LrfError(f'The {unsuited[0]} needs hold="bandlimited".')

    timing = _timing(batch, form, values, steps)
    kernels = residual if isinstance(residual, Mapping) else dict.fromkeys(formula, residual)
    if stray := set(kernels) - set(formula):
        raise LrfError(f"The residual names the joint {min(stray)}, which has no formula.")
    stride, own = timing.dt / timing.linearisations, map(kernels.get, formula)
    unknown = [Disturbance(layout, e, x.followed(stride)) for e, x in enumerate(own) if x]
    form = replace(form, parts=(*form.parts, *unknown))
    given = dict(values.items()) | _first_state(batch, form, initial_state, initial_sd)
    system = _equations(form, timing, given)
    numbers = [given[key] if key in given else variable(key) for key in system.parameters]
    batch.check(numbers)

    interpolation = Interpolation.enough(batch, system.inputs, hold, bool(form.having(Delay)))  # type: ignore[arg-type]
    sizes = len(numbers), interpolation.degree, interpolation.spare
    numbers += [timing.dt, timing.start]
    known = tuple(index for index, number in enumerate(numbers) if number.op == "const")
    plan = Plan(timing.substeps, timing.linearisations, breaks(form.parts, hold), *sizes, known)
    spec = Spec(Program(tape.assemble(system), plan), responses.checked_blocks(blocks))
    if initial_state is None and initial_sd is None:
        spec = spec._replace(opening=_opening(form, system, plan, timing.settling))
    dims = batch.dims(pm.modelcontext(None), name, dim)
    inputs = interpolation.inputs(name, batch, u)
    y = container(f"{name}_outputs", batch.stacked([x.y for x in batch.records]), dims=dims)
    parameters = algebra.pack(np.array(numbers))
    return responses.observed(name, Readings(spec).of(parameters, inputs, y, 1.0), y, dims)


def _structure(
    mass: Numbers, structure: Structure | None, formula: str | Mapping, lone: bool
) -> Structure:
    if structure is not None:
        if mass is not None:
            raise LrfError("A structure has its own masses: give mass or structure, not both.")
        return structure
    mass = 1.0 if mass is None else mass
    size = algebra.length(mass, "mass") if lone or len(algebra.shape_of(mass, "mass")) > 1 else 1
    size = size if isinstance(formula, str) else max(size, *map(max, formula))
    masses = algebra.diagonal(algebra.vector(mass, size, "mass"))
    return Structure(masses, 0 * masses, 0 * masses)


class _Timing(NamedTuple):
    """The expressions have a value for each record."""

    clock: Clock
    substeps: int
    linearisations: int
    dt: Node
    start: Node  # The time of the first row, from the middle of the record.
    settling: int  # The rows over which an unknown first state is found.


def _timing(
    batch: Batch, form: Form, values: Mapping[Parameter, Node], steps: int | None
) -> _Timing:
    records, pairs = batch.records, list(zip(batch.records, batch.measured, strict=True))
    motions = [
        scales.measure(record) if seen else scales.Scales(_BLIND / record.dt, 0, 0, 0, np.empty(0))
        for record, seen in pairs
    ]
    sides = zip(*((record.y, record.u) for record in records), strict=True)
    bounds = (np.abs(np.nan_to_num(np.vstack(side))).max(axis=0) for side in sides)
    longest = max(record.dt for record in records)
    clock = Clock(longest, omega=motions[0].omega, reach=tuple(tuple(x.tolist()) for x in bounds))
    # A corner that is a variable may be as high as a fit would let it go.
    near = {key: x.value if x.op == "const" else 0.5 / longest for key, x in values.items()}
    for part in (part for part in form.parts if not part.admits(near, clock)):
        near |= {key: 0.0 for key in part.parameters if values[key].op != "const"}
    turn = max(scales.highest(record) * record.dt if seen else _BLIND for record, seen in pairs)
    substeps, linearisations = stepping.counts(turn / longest, form, near, longest)
    if steps is not None:
        if not (isinstance(steps, Integral) and 1 <= steps <= 10_000):
            raise LrfError(f"steps is {steps}: give a whole number from 1 to 10,000.")
        wanted = ceil(steps * linearisations / substeps)
        substeps, linearisations = steps, next(n for n in range(wanted, steps + 1) if not steps % n)
    dt, duration = (batch.each([x.dt * len(x) ** power for x in records]) for power in (0, 1))
    rates = (
        batch.each([x.v for x in motions]),
        batch.each([x.acceleration + 1e-200 for x in motions]),
    )
    own: dict[str, Numbers] = {"dt": dt, "step": dt / substeps, "duration": duration}
    own["rates"] = (rates,) * len(form.layout.elements)
    rows = (_CYCLES * 2 * np.pi / (x.omega * r.dt) for x, r in zip(motions, records, strict=True))
    settling = ceil(min(max(rows), min(map(len, records)) / 4))
    start = batch.each([-record.dt * (len(record) - 1) / 2 for record in records])
    return _Timing(clock._replace(**own), substeps, linearisations, dt, start, settling)


def _first_state(batch: Batch, form: Form, state: Numbers, sd: Numbers) -> dict[object, Node]:
    """Its means under their parameters, each sd under `("sd", state)`, and if it is unknown each
    output's first doubt under `("doubt", output)`. A memory is taken for a displacement."""
    size, moving = len(form.motion), len(form.body.memories)

    def each(value: Numbers, name: str) -> list[Node]:
        whole = algebra.length(value, name) == size
        return [
            *algebra.vector(value, size if whole else moving, name),
            *[batch.each([0.0])] * size,
        ]

    means = each(0.0 if state is None else state, "initial_state")
    sds = each(0.0 if sd is None else sd, "initial_sd")
    found: dict[object, Node] = dict(zip(form.initial, means, strict=False))
    if state is None and sd is None:
        sizes = np.array([reach(form.body.structure, form.layout, x) for x in batch.measured]).T
        sds = [batch.each(list(x)) for x in (*_WIDTH * sizes, *[0.5 * sizes[0]] * (size - moving))]
        blank = np.zeros(len(form.layout.sensors))
        spreads = np.array([np.nanstd(x.y, axis=0) if x else blank for x in batch.measured]).T
        found |= {("doubt", k): batch.each(list(_DOUBT * x)) for k, x in enumerate(spreads)}
    return found | {("sd", name): x for name, x in zip(form.motion, sds, strict=False)}


def _equations(form: Form, timing: _Timing, given: Mapping[object, Node]) -> Equations:
    """Its parameters are those `given`, and the tensors in the structure and the kernels.

    Linearised about a poor guess, the filter would grow sure of a wrong state, and bias the law.
    So it gives the first readings little weight, as in Zanetti, DeMars and Bishop (2010),
    "Underweighting nonlinear measurements".
    """
    system = form.equations(timing.clock, [variable(("sd", name)) ** 2 for name in form.motion])
    gone = (variable(TIME) - timing.start) / (timing.dt * timing.settling)
    for k, output in enumerate(system.outputs):
        if ("doubt", k) in given:
            output.doubt = (variable(("doubt", k)) * apply("max", 1.0 - gone, 0.0) ** 4) ** 2
    roots = [x for state in system.states for x in (state.rate, state.diffusion, state.variance)]
    roots += [system.delay, *(x for output in system.outputs for x in (output.value, output.doubt))]
    tensors = [node.value for node in ordered(roots) if algebra.symbolic(node.value)]
    return system._replace(parameters=[*given, *tensors])


def _opening(form: Form, system: Equations, plan: Plan, settling: int) -> Opening:
    at = {key: index for index, key in enumerate(system.parameters)}
    doubts = [
        *(("sd", name) for name in form.motion),
        *(("doubt", k) for k in range(len(system.outputs))),
    ]
    program = Program(tape.assemble(readings.remembering(system, len(form.motion))), plan)
    return Opening(
        program, 2 * settling, *(tuple(at[x] for x in keys) for keys in (form.initial, doubts))
    )
