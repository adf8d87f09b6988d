"""The equations of a structure of modes, against SciPy."""

import json
import re

import numpy as np
import pytest
from scipy import integrate, stats

from lrf_pymc.compiled.lanes import WIDTH
from lrf_pymc.compiled.linking import address_of
from lrf_pymc.dynamics import Force
from lrf_pymc.dynamics.library import LIBRARY
from lrf_pymc.dynamics.modes import ModalPart, ModalTerm, Peak, nonlinear
from lrf_pymc.dynamics.signals import Drive
from lrf_pymc.laws import export
from lrf_pymc.storage import modes as stored
from lrf_pymc.symbolic import adjoint, extended, tape
from lrf_pymc.symbolic.expression import evaluate
from lrf_pymc.symbolic.program import Program
from tests.derivatives import differences
from tests.modes import structures as s


@pytest.fixture(scope="module")
def filtering():
    (form, point), (t, _, y) = s.structure(), s.simulated()
    measured = y + np.sqrt([0.5, 0.01]) * np.random.default_rng(0).standard_normal(y.shape)
    measured[40:50, 1] = np.nan
    system = form.equations(s.CLOCK)
    pieces = Drive(s.force(t)[:, None], s.FS).pieces(system.inputs, form.hold)
    values = np.array([point[key] for key in form.parameters()])
    return tape.assemble(system), extended.Signals(pieces, measured, 1 / s.FS, 8, 1), values, y


def test_with_no_disturbance_the_likelihood_is_that_of_a_simulation(filtering):
    program, signals, values, y = filtering
    (run,) = extended.run(program, signals, values[None])
    assert program.certain
    assert np.all((run.mean[..., 0] - y).std(axis=0) < 1e-3 * y.std(axis=0))
    expected = np.nansum(stats.norm.logpdf(signals.y, run.mean[..., 0], np.sqrt([0.5, 0.01])))
    assert run.loglik[0] == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("term", ["z**3", "sign(v)", "clearance", "dahl"])
def test_every_lane_gives_what_the_scalar_filter_does(filtering, term):
    (form, point), signals = s.structure(), filtering[1]
    force = Force(s.LAYOUT, 0, next(each for each in LIBRARY if each.name == term))
    form = form.changed([force])
    point = dict(zip(force.parameters, (3.0, 0.01), strict=False)) | point
    program = tape.assemble(form.equations(s.CLOCK))
    values = np.array([point.get(key, 0.0) for key in form.parameters()])
    values = values * np.random.default_rng(0).uniform(0.9, 1.1, (WIDTH, len(values)))
    (run,) = extended.run(program, signals, values)
    table = address_of(Program.of(program, signals, values.shape[1]).symbol(0))
    u = np.ascontiguousarray(signals.pieces.reshape(len(signals.pieces), -1))
    each = (np.append(row, [1 / s.FS, 0]) for row in values)
    alone = [adjoint.run(table, row, u, signals.y, np.ones(1))[0] for row in each]
    assert run.loglik == pytest.approx(alone, rel=1e-8)


def test_its_compiled_gradient_agrees_with_differences(filtering):
    program, signals, values, _ = filtering

    def loglik(x):
        return next(extended.run(program, signals, x[None])).loglik[0]

    table = address_of(Program.of(program, signals, len(values)).symbol(1))
    u = np.ascontiguousarray(signals.pieces.reshape(len(signals.pieces), -1))
    value, slope, *_ = adjoint.run(
        table, np.append(values, [1 / s.FS, 0]), u, signals.y, np.ones(1)
    )
    assert value == pytest.approx(loglik(values), rel=1e-10)
    assert slope[:-2] == pytest.approx(differences(loglik, values, 1e-5 * np.abs(values)), rel=1e-5)


def test_the_exported_function_moves_every_mode():
    (form, point), (t, x, _) = s.structure(), s.simulated()
    rate, first = export.function(form, s.CLOCK, point, s.force), [point[k] for k in form.initial]
    found = integrate.odeint(rate, first, t[:60], tfirst=True, rtol=1e-9, atol=1e-11)
    assert form.motion == ["z", "v", *s.LOW.states, *s.HIGH.states]
    assert found[:, ::2] == pytest.approx(x[::2, :60].T, abs=1e-7)


def test_the_printed_equations_are_those_that_are_integrated():
    (form, point), (t, x, y) = s.structure(), s.simulated()
    names = {"u": s.force(t), "du": 540 * np.cos(27 * t) - 915 * np.sin(61 * t + 1)}
    for number, at in ((2, 0), (1, 1), (3, 2)):
        motion = x[2 * at], x[2 * at + 1], s.accelerations(x, t)[at]
        names |= zip((f"{d}q{number}" for d in ("", "d", "dd")), motion, strict=True)
    text = re.sub(r"(q\d|u)('+)", lambda x: "d" * len(x[2]) + x[1], export.text(form, point))
    *lines, law = text.splitlines()
    force, stretch = law.removeprefix("F = ").split(", with z = ")
    names |= {"F": eval(force, {"z": eval(stretch, names)}), "y1": y[:, 0], "y2": y[:, 1]}
    assert len(lines) == 5
    for line in lines:
        left, right = (eval(side, names) for side in line.split(" = "))
        assert left == pytest.approx(right, abs=1e-3 * np.abs(right).max()), line


def test_the_parts_come_back_from_json():
    form, _ = s.structure()
    parts = form.having(ModalPart)
    text = json.dumps(stored.describe(form.modes, parts))
    assert stored.restore(json.loads(text), s.LAYOUT) == parts


@pytest.mark.parametrize(("frequency", "coupled"), [(10.1, True), (15.2, True), (12.3, False)])
def test_modes_are_coupled_only_near_a_whole_ratio(frequency, coupled):
    other = Peak("other", frequency, 0.01, 1.0, 0)
    terms = nonlinear.products([s.OWN, other])
    assert any(x.mode != mode for mode, factors in terms for x in factors) == coupled


def test_a_further_modes_friction_is_one_law_at_any_step():
    friction = ModalTerm(s.LAYOUT, s.HIGH, (nonlinear.Factor(s.HIGH, "sign(v)"),))
    form, speed = s.structure()[0].changed([friction]), s.HIGH.amplitude * s.HIGH.omega
    for step in (1e-3, 1e-5):
        value = friction.factors[0].value(form.assemble(s.CLOCK._replace(step=step)))
        rates = np.array([-0.2, 0.05, 0.2]) * speed / s.HIGH.omega
        assert evaluate(value, {s.HIGH.states[1]: rates}) == pytest.approx([-1, 11 / 16, 1])
