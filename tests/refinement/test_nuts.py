"""The law under NUTS, against importance sampling; and when a fit turns to it."""

import numpy as np
import pytest
import xarray as xr

from lrf_pymc.diagnostics import sampler
from lrf_pymc.refinement import importance, nuts, refine
from tests.derivatives import differences
from tests.refinement import rigs


@pytest.fixture(scope="module")
def mode():
    return rigs.fitted(rigs.problem(rigs.duffing, rows=400), "z + v + z**3")


def test_the_density_is_that_of_importance_sampling(mode):
    posterior, x = mode.posterior, mode.x + 1e-5
    density = nuts.Density(posterior)

    def expected(x):
        return (posterior.loglik(x[None]) + posterior.log_prior(x[None]))[0]

    assert density(x)[0] == pytest.approx(expected(x), rel=1e-10)
    np.testing.assert_allclose(density(x)[1], differences(expected, x, 1e-6), rtol=1e-5, atol=1e-4)


@pytest.mark.slow
def test_a_fit_turns_to_nuts_when_the_weights_fail_and_then_agrees_with_them(mode, monkeypatch):
    rng = np.random.default_rng(0)
    weighted = refine.refine(mode, 12000, rng, None, sampler="auto")
    assert weighted.checks["sampler"] == "importance" and not weighted.traces

    found = importance.sample(mode, 100, rng, None, lambda n: None)._replace(pareto_k=0.9)
    monkeypatch.setattr(importance, "sample", lambda *_: found)
    law = refine.refine(mode, 6000, rng, None, sampler="auto")
    assert (law.checks["sampler"], law.checks["pareto_k"], law.chains) == ("nuts", 0.9, 4)
    assert "pareto_k" not in [finding.code for finding in sampler.of_law(law)]
    for name in law.draws:
        ours, theirs = (np.quantile(x.draws[name], [0.1, 0.5, 0.9]) for x in (law, weighted))
        np.testing.assert_allclose(ours, theirs, atol=0.12 * np.ptp(theirs), err_msg=name)
    x = np.array(
        [
            mode.posterior.coordinates(dict(zip(law.columns, row, strict=True)))
            for row in np.column_stack(list(law.columns.values()))[:5]
        ]
    )
    np.testing.assert_allclose(
        law.extras["sample_stats"]["loglik"][0, :5], mode.posterior.loglik(x)
    )


def test_if_nuts_cannot_start_the_weighted_draws_stay_and_say_so(mode, monkeypatch):
    monkeypatch.setattr(importance, "RELIABLE", -np.inf)
    monkeypatch.setattr(nuts.Density, "__call__", lambda self, x: (-np.inf, 0 * x))
    law = refine.refine(mode, 100, np.random.default_rng(0), None, sampler="auto")
    (finding,) = sampler.of_law(law)
    assert finding.code == "pareto_k" and "NUTS could not start" in finding.message


@pytest.mark.parametrize(
    ("faults", "accepts", "draws"),
    [("", [0.8], 500), ("r", [0.8] * 3, 1000), ("d", [0.8, 0.97], 500), ("dd", [0.8, 0.97], 500)]
    + [("m", [0.8], 500)],
)
def test_what_follows_a_run_that_fails_a_check(mode, monkeypatch, faults, accepts, draws):
    """Each run has an R-hat a little too high (r), a divergence (d), two modes (m), or no fault."""
    rng, asked = np.random.default_rng(0), []

    def run(model, tell, target_accept, draws, **_):
        fault = faults[len(asked) :][:1]
        asked.append(target_accept)
        points = 0.1 * rng.standard_normal((4, draws, len(mode.x)))
        points[0, :, 0] += {"r": 0.05, "m": 1.0}.get(fault, 0.0)
        flags = np.arange(4 * draws).reshape(4, -1) < (fault == "d")
        stats = {"diverging": (("chain", "draw"), flags), "lp": (("chain", "draw"), 0.0 * flags)}
        return points, xr.Dataset(stats, {"draw": range(draws)})

    monkeypatch.setattr(nuts.chains, "run", run)
    found = nuts.sample(mode, 1000, rng, None, lambda n: None)
    assert asked == accepts and len(found.x) == 4 * draws == found.stats["lp"].size
    assert bool(found.stats["diverging"].any()) == (faults == "dd")


def counted(monkeypatch):
    calls, call = [], nuts.Density.__call__
    monkeypatch.setattr(nuts.Density, "__call__", lambda *both: calls.append(1) or call(*both))
    return calls


def test_unasked_chains_stop_when_their_gradients_are_spent(mode, monkeypatch):
    monkeypatch.setattr(importance, "RELIABLE", -np.inf)
    monkeypatch.setattr(nuts, "affordable", lambda posterior: 6000)
    calls = counted(monkeypatch)
    law = refine.refine(mode, 1000, np.random.default_rng(0), None, sampler="auto")
    # A few more go on the chains' starts.
    assert 5000 < len(calls) < 6100
    assert law.checks["brief"] and law.chains == 4 and 120 <= len(law.draws) < 2000
    assert law.checks["divergences"] < 10
    for key in (force.coefficient for force in mode.form.forces()):
        assert abs(law.mean[key] - mode.point[key]) < law.columns[key].std()
    assert any("cut short" in finding.message for finding in sampler.of_law(law))


@pytest.mark.parametrize(("gradients", "most"), [(2000, 0), (4000, 500)])
def test_if_nuts_is_too_dear_the_weighted_draws_stay(mode, monkeypatch, gradients, most):
    """As is plain beforehand, or as the chains find out if each draw costs ten times as much."""
    monkeypatch.setattr(importance, "RELIABLE", -np.inf)
    monkeypatch.setattr(nuts, "affordable", lambda posterior: gradients)
    allowance = nuts._Allowance
    monkeypatch.setattr(nuts, "_Allowance", lambda density, calls: allowance(density, calls / 10))
    calls = counted(monkeypatch)
    law = refine.refine(mode, 100, np.random.default_rng(0), None, sampler="auto")
    (finding,) = sampler.of_law(law)
    assert finding.code == "pareto_k" and "--law-sampler nuts" in finding.message
    assert most / 2 <= len(calls) <= most


def test_failed_weights_still_give_intervals_of_some_width(mode, monkeypatch):
    """A jagged likelihood puts all the weight on one draw."""
    rng, smooth = np.random.default_rng(0), type(mode.posterior).loglik
    sound = importance.sample(mode, 300, rng, None, lambda n: None)

    def jagged(self, x, cores):
        return smooth(self, x, cores) + 30 * rng.standard_normal(len(x))

    monkeypatch.setattr(type(mode.posterior), "loglik", jagged)
    found = importance.sample(mode, 300, rng, None, lambda n: None)
    assert found.ess < 10 and len(np.unique(found.x, axis=0)) > 50
    own = mode.posterior.mechanical
    assert np.all(found.x.std(axis=0)[own] > 0.7 * sound.x.std(axis=0)[own])
