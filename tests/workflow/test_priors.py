"""Priors of any family: against PyMC's own densities, and through a fit."""

import json

import numpy as np
import pymc as pm
import pytest
from scipy import integrate, stats

import lrf_pymc as lrf
from lrf_pymc.dynamics import bounded, families
from lrf_pymc.workflow.prior_specs import to_prior
from lrf_pymc.workflow.study import Study
from tests.derivatives import differences, interpreted  # noqa: F401

NUMBERS = {"mu": 1.5, "sigma": 0.7, "alpha": 3.0, "beta": 2.0, "nu": 4.0, "lam": 2.0, "b": 0.5}
NUMBERS |= {"s": 0.4, "m": 1.2, "c": 1.0, "lower": 0.5, "upper": 4.0}
DISTRIBUTIONS = {
    name: lambda name=name, family=family: getattr(pm, name).dist(
        **{key: NUMBERS[key] for key in family.numbers}
    )
    for name, family in families.FAMILIES.items()
} | {
    "by moments": lambda: pm.InverseGamma.dist(mu=2.0, sigma=0.5),
    "chi squared": lambda: pm.ChiSquared.dist(3.0),
    "truncated normal": lambda: pm.TruncatedNormal.dist(1.0, 2.0, upper=-3.0),
    "truncated gamma": lambda: pm.Truncated.dist(pm.Gamma.dist(3.0, 2.0), lower=1.0, upper=2.5),
}


def stated(value, name="z"):
    return to_prior(Study().override(law_priors={name: value}).law.priors[name], positive=False)


@pytest.mark.parametrize("name", DISTRIBUTIONS)
@pytest.mark.usefixtures("interpreted")
def test_a_distribution_of_pymc_keeps_its_density(name):
    distribution = DISTRIBUTIONS[name]()
    prior = stated(distribution)
    x = prior.quantile(np.array([0.01, 0.3, 0.5, 0.9]))
    # PyMC 5 works on these numbers in single precision.
    np.testing.assert_allclose(prior.log_density(x), pm.logp(distribution, x).eval(), atol=1e-5)
    mass = integrate.quad(lambda x: np.exp(prior.log_density(x)), x[1], x[3])[0]
    assert mass == pytest.approx(0.6) and prior.location == pytest.approx(x[2])
    np.testing.assert_allclose(
        prior.standardised(x), stats.norm.ppf([0.01, 0.3, 0.5, 0.9]), atol=1e-8
    )
    value, slope = prior.from_line(line := prior.to_line(x))
    np.testing.assert_allclose(value, x)
    rise = differences(lambda x: prior.from_line(x)[0], line[0], 1e-4)
    assert np.log(abs(rise)) == pytest.approx(slope[0], abs=1e-7)
    again = bounded.restore(json.loads(json.dumps(prior.sized(2).to_dict()))).sized(2).entry(1)
    assert str(again) == str(prior) and again.log_density(x[0]) == prior.log_density(x[0])


def test_preliz_and_a_study_say_the_same(tmp_path):
    preliz = pytest.importorskip("preliz")
    (tmp_path / "s.toml").write_text(
        '[priors]\nk = {family = "gamma", mu = 100, sigma = 20, lower = 50}'
    )
    own = to_prior(Study.load(tmp_path / "s.toml").priors["k"], positive=True)
    assert str(own) == "Gamma(alpha 25, beta 0.25), above 50"
    with pm.Model() as model:
        assert str(stated(preliz.Truncated(preliz.Gamma(mu=100, sigma=20), lower=50))) == str(own)
        assert str(stated(preliz.HalfStudentT(3, 2))) == "HalfStudentT(nu 3, sigma 2), above 0"
    assert not model.named_vars


BAD = {
    "is no family": {"family": "gama", "mu": 1, "sigma": 1},
    "its alpha and beta, or mu and sigma": {"family": "gamma", "alpha": 1},
    "is no distribution": {"family": "normal", "mu": 1, "sigma": -1},
    "no mass within": {"family": "beta", "alpha": 1, "beta": 1, "lower": 2},
    "under the upper": {"lower": 2, "upper": 1},
    "or a family with its numbers": {"mu": 1, "sigma": 1},
    "same length": {"family": "normal", "mu": [1, 2], "sigma": [1, 2, 3]},
    "use lrf.RestoringForce": pm.Poisson.dist(3),
    "plain numbers": pm.Normal.dist(pm.Normal.dist()),
}


@pytest.mark.parametrize("message", BAD)
def test_a_bad_prior_is_named(message):
    with pytest.raises(lrf.LrfError, match=message):
        stated(BAD[message])


def test_a_prior_predictive_check_needs_no_output():
    truth = lrf.duffing(0, n=300, force_rms=0.1)
    blind = lrf.Record(truth.record.u, None, 100.0, "acceleration")
    priors = {"c": 0.4, "k": pm.Gamma.dist(mu=100, sigma=0.1)}
    idata = lrf.prior_predictive(blind, mass=1.0, priors=priors, draws=200, random_seed=0)
    assert float(idata["prior"]["k"].std()) == pytest.approx(0.1, rel=0.15)
    error = idata["prior_predictive"]["y"].to_numpy()[0, ..., 0] - truth.acceleration
    assert 0 < error.std() < 0.02 * truth.acceleration.std()
    with pytest.raises(lrf.LrfError, match="default prior of c"):
        lrf.prior_predictive(blind, mass=1.0, priors={"k": 100})


def test_with_an_output_the_check_has_the_priors_of_a_fit():
    record = lrf.duffing(0, n=300).record
    idata = lrf.prior_predictive(record, priors={"k": {"lower": 90, "upper": 95}}, random_seed=0)
    assert set(idata["prior"]) == {"m", "c", "k", "sigma_f2", "ell", "R", "sensor_offset"}
    assert 90 < idata["prior"]["k"].min() < 91 < 94 < idata["prior"]["k"].max() < 95
    np.testing.assert_array_equal(idata["observed_data"]["y"], record.y)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::lrf_pymc.errors.LrfWarning")
def test_any_prior_and_any_bound_reach_both_stages(truth, tmp_path, monkeypatch):
    monkeypatch.setattr("lrf_pymc.report.render", lambda *_: "")
    priors = {"k": pm.Gamma.dist(mu=100, sigma=20), "c": {"lower": 0.6, "upper": 2.0}}
    of_law = {"v": pm.Uniform.dist(0.2, 0.395), "z**3": {"lower": 0}, "z": pm.Laplace.dist(100, 5)}
    settings = {"chains": 1, "draws": 100, "tune": 150, "law_draws": 400, "progressbar": False}
    with pm.Model() as callers:
        result = lrf.identify(
            truth.record, mass=1, priors=priors, law_priors=of_law, random_seed=0, **settings
        )
    assert not callers.named_vars
    law, c = result.law, result.posterior["c"]
    assert law.terms == ["z", "v", "z**3"] and 0.6 < c.min() < c.max() < 2
    assert 0.37 < law.draws["coefficient[v]"].min() < law.draws["coefficient[v]"].max() < 0.395
    assert law.parameters["z**3"]["mean"] == pytest.approx(1000, rel=0.05)

    # What the sampler saw is the likelihood, these priors and their Jacobians.
    idata, model = result.idata, result.model
    total = idata["log_likelihood"]["y"].sum("block") + sum(idata["log_prior"].values())
    jacobians = [np.log(result.posterior[name]) for name in ("k", "sigma_f2", "ell", "R")]
    total = total + sum(jacobians) + np.log((c - 0.6) * (2 - c))
    assert np.ptp((total - idata["sample_stats"]["lp"]).to_numpy()) < 1e-6

    loaded = lrf.load(result.save(tmp_path))
    assert str(loaded.model.priors["k"]) == str(model.priors["k"]) == "Gamma(alpha 25, beta 0.25)"
    assert str(loaded.law.priors["coefficient[v]"]) == "Uniform(lower 0.2, upper 0.395)"
    assert set(lrf.sensitivity(loaded, sets=0).table().loc["law"].index) == {"z", "v", "z**3"}
