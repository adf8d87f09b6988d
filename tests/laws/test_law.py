"""A fitted law: its accuracy, its exports and its simulations."""

from dataclasses import replace

import arviz as az
import numpy as np
import pytest
from matplotlib.mathtext import MathTextParser
from scipy import integrate, interpolate

import lrf_pymc as lrf
from lrf_pymc.workflow import pipeline


@pytest.fixture(scope="module")
def new():
    return lrf.duffing(seed=1, n=800)


def test_the_duffing_law_is_found(fitted):
    law = fitted.law
    assert (law.stage, law.terms, law.is_linear) == ("refined", ["z", "v", "z**3"], False)
    for name, value in {"z": 100, "v": 0.4, "z**3": 1000}.items():
        assert (
            abs(law.parameters[name]["mean"] - value) < 3 * law.parameters[name]["sd"] < 0.1 * value
        )
    assert law.support["z**3"] > 0.95 > 0.2 > law.support["sign(v)"]
    assert "coefficient[z**3]" in az.summary(law.idata).index


def test_stage_two_corrects_the_stiffness(fitted):
    biased = fitted.summary["latent"]["parameters"]["k"]["mean"]
    # The form is given, because on so short a record the BIC barely prefers the cubic.
    cubic = replace(fitted, study=fitted.study.override(formula="z + v + I(z**3)"))
    regression = pipeline.stage_two(cubic, pipeline.problem_of(cubic))
    assert abs(regression.parameters["z"]["mean"] - 100) < 0.5 * abs(biased - 100)


def test_simulation_predicts_new_forcing_within_its_band(fitted, new):
    run = fitted.simulate(new.record)
    y = new.record.y[:, 0]
    assert run.nmse(new.acceleration) < 0.02
    assert 0.92 < np.mean((run.lower < y) & (y < run.upper)) < 0.99
    assert np.abs(run.z.mean - new.z).max() < 0.03 * new.z.std()


def test_the_state_can_be_given_or_settled(fitted, new):
    late, exact = new.record[400:], new.acceleration[400:]
    assert fitted.simulate(late).nmse(exact) > 10
    assert fitted.simulate(late, initial_state=[new.z[400], new.v[400]]).nmse(exact) < 0.02
    assert fitted.simulate(late, settle=late.y[:100]).nmse(exact, skip=100) < 0.1


def test_a_periodic_input_gives_the_steady_response(fitted):
    u = 0.05 * np.sin(2 * np.pi * np.arange(4000) / 100)
    gain = 1 / abs(100 - 4 * np.pi**2 + 0.8j * np.pi)
    assert fitted.simulate(u, periodic=True).z.mean[:200].max() == pytest.approx(
        0.05 * gain, rel=0.01
    )


def test_the_exported_function_runs_under_solve_ivp(fitted, new):
    t = new.record.time[:300]
    rate = fitted.law.function(interpolate.CubicSpline(new.record.time, new.record.u[:, 0]))
    z = integrate.solve_ivp(rate, t[[0, -1]], [0, 0], t_eval=t, rtol=1e-7, atol=1e-9).y[0]
    np.testing.assert_allclose(z, fitted.simulate(new.record).z.mean[:300], atol=2e-3 * z.std())


def test_text_and_latex_state_the_law(fitted):
    left = fitted.law.text().removesuffix(" = u").replace("z''", "a")
    force = fitted.law.force(0.2, 3.0).mean()
    assert eval(left, {"a": 5.0, "z": 0.2, "v": 3.0}) == pytest.approx(5 + force, rel=1e-4)
    assert MathTextParser("path").parse(f"${fitted.law.latex()}$").width > 0
    assert r"\ddot{z}" in fitted.law.latex()


def test_draws_that_blow_up_are_counted(fitted, new):
    draws = fitted.law.draws.iloc[:8].copy()
    draws.loc[:2, "coefficient[z**3]"] = -1e6
    with pytest.warns(lrf.LrfWarning, match="3 of 8 posterior draws blew up"):
        run = replace(fitted, law=replace(fitted.law, draws=draws)).simulate(new.record)
    assert run.diverged == 3
    assert run.nmse(new.acceleration) < 0.05
    with pytest.raises(lrf.LrfError, match="All 3 draws"):
        replace(fitted, law=replace(fitted.law, draws=draws.iloc[:3])).simulate(new.record)


def test_a_fit_to_upsampled_data_holds_its_input_at_the_finer_rate(fitted, new):
    held = replace(fitted, law=replace(fitted.law, form=replace(fitted.law.form, hold="zero")))
    fine = replace(held, study=held.study.override(upsample=8))
    errors = [
        result.simulate(new.record, draws=8).nmse(new.acceleration) for result in (held, fine)
    ]
    assert errors[1] < errors[0] / 10
