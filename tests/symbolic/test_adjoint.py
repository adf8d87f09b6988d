"""The compiled filter and its adjoint, against the interpreted filter and finite differences."""

import pickle

import numpy as np
import pytest

from benchmarks import gradients
from lrf_pymc.compiled.linking import address_of
from lrf_pymc.dynamics import hold
from lrf_pymc.symbolic import adjoint, extended, machine, tape
from lrf_pymc.symbolic.expression import cotangents, derivative, evaluate, variable, wrap
from lrf_pymc.symbolic.program import Program
from lrf_pymc.symbolic.tape import TIME, Equations, Output, State
from tests.derivatives import differences, interpreted  # noqa: F401
from tests.symbolic.test_extended import EXPRESSIONS, graph

PARAMETERS = np.array([90.0, 0.4, 1.3, 0.03, 0.2])  # The last two are the interval and the time.


@pytest.mark.parametrize("text", EXPRESSIONS)
def test_a_sweep_in_reverse_gives_the_forward_slopes(text):
    at = {"z": np.linspace(0.3, 2, 7), "v": np.linspace(-1, 1, 7) + 0.01}
    slopes = cotangents([graph(text)], [wrap(2.0)], list(map(variable, at)))
    for name, slope in zip(at, slopes, strict=True):
        np.testing.assert_allclose(
            evaluate(slope, at), 2 * evaluate(derivative(graph(text), name), at)
        )


def example(rows=60, how="linear", steps=(4, 2), seed=0):
    """Two sensors with gaps, a delayed input, and a force that depends on the time."""
    rng, names = np.random.default_rng(seed), ("z", "v", "f", "u", "a", "r", "lag", TIME)
    acceleration = graph(f"u - 0.8*v - 40*sin(z) - a*z**3 - f + cos(3*{TIME})", names)
    states = [
        State("z", variable("v"), mean=graph("r/4", names), variance=wrap(0.01)),
        State("v", acceleration, variance=wrap(0.1), covariances={"f": wrap(0.05)}),
        State("f", graph("-3*f", names), graph("6*r", names), variance=wrap(1.0)),
    ]
    states[2].covariances = {"v": wrap(0.05)}
    outputs = [Output(graph("tanh(z)"), wrap(0.01)), Output(acceleration, variable("r"))]
    program = tape.assemble(Equations(states, ["u"], ["a", "r", "lag"], outputs, variable("lag")))
    y = rng.standard_normal((rows, 2)) * [0.1, 3]
    y[rng.random(y.shape) < 0.2] = np.nan
    pieces = hold.pieces(3 * rng.standard_normal((rows + 6, 1)), how, 0.6, 3)
    signals = extended.Signals(
        pieces, y, PARAMETERS[3], *steps, PARAMETERS[4], how != "bandlimited"
    )
    return Program.of(program, signals, 3), signals


def run(program, order, signals, weights=(1.0,), **changed):
    u = signals.pieces.reshape(len(signals.pieces), -1)
    given = {"parameters": PARAMETERS, "u": u, "y": signals.y, "weights": np.array(weights)}
    return adjoint.run(address_of(program.symbol(order)), *(given | changed).values())


@pytest.mark.parametrize("how", hold.HOLDS)
@pytest.mark.parametrize("steps", [(1, 1), (6, 2)])
def test_the_compiled_filter_is_the_interpreted_one(how, steps):
    program, signals = example(how=how, steps=steps)
    *_, last = extended.run(program.tape, signals, PARAMETERS[None, :3])
    assert run(program, 0, signals)[0] == pytest.approx(last.loglik[0], rel=1e-11)


@pytest.mark.parametrize("how", ["bandlimited", "zero"])
def test_a_weighted_sum_of_blocks_has_its_gradient_in_everything(how):
    (program, signals), weights = example(how=how), np.array([1.0, -0.5, 2.0])
    total, *slopes, blocks = run(program, 2, signals, weights)
    assert total == pytest.approx(weights @ blocks)
    u = signals.pieces.reshape(len(signals.pieces), -1)
    for (name, x), slope in zip(
        {"parameters": PARAMETERS, "u": u, "y": signals.y}.items(), slopes, strict=True
    ):
        found = differences(
            lambda x, n=name: run(program, 0, signals, weights, **{n: x})[0], x, 1e-5
        )
        np.testing.assert_allclose(slope, found, rtol=1e-6, atol=1e-6)


def test_a_record_too_long_for_one_trail_has_the_same_gradient():
    program, signals = example(rows=50_000)
    at = np.array([0.0, 1e-4, 1e-4, 0.0, 0.0])
    above, below = (run(program, 0, signals, parameters=PARAMETERS + h)[0] for h in (at, -at))
    assert run(program, 1, signals)[1] @ at == pytest.approx((above - below) / 2, rel=1e-6)


def test_code_that_is_cut_into_pieces_gives_the_same_numbers(monkeypatch):
    whole, signals = example(steps=(3, 3))
    expected = run(whole, 2, signals)
    monkeypatch.setattr(machine, "_PIECE", 17)
    renamed = Program(whole.tape._replace(watched=np.zeros(1, np.uint32)), whole.plan)
    for found, wanted in zip(run(renamed, 2, signals), expected, strict=True):
        np.testing.assert_allclose(found, wanted, rtol=1e-9, atol=1e-11)


def test_an_equation_that_blows_up_has_no_density_and_no_slope():
    program, signals = example()
    total, slope, *_ = run(program, 1, signals, parameters=PARAMETERS * [1e12, 1, 1, 1, 1])
    assert total == -np.inf and not slope.any()
    with pytest.raises(ValueError, match="same rows"):
        run(program, 0, signals, y=signals.y[1:])


def test_a_program_is_known_by_its_content():
    program = example()[0]
    assert pickle.loads(pickle.dumps(program)) == program == example(seed=1)[0]
    assert program != example(steps=(2, 2))[0]


@pytest.mark.parametrize("case", gradients.CASES)
@pytest.mark.usefixtures("interpreted")
def test_every_term_and_flaw_has_an_exact_gradient(case):
    assert gradients.disagreement(case) < 1e-5
