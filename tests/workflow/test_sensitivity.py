import json
from dataclasses import replace

import numpy as np
import pytest

from lrf_pymc import LrfError, compat
from lrf_pymc.diagnostics import power_scaling
from lrf_pymc.latent import nuts
from lrf_pymc.workflow import refits
from lrf_pymc.workflow.sensitivity import sensitivity
from lrf_pymc.workflow.study import Study


def listing(result, *sets, **settings):
    study = Study.from_dict({**result.study.to_dict(), "sensitivity": list(sets)})
    return replace(result, study=study.override(**settings))


def run(result, *arguments, **options):
    return sensitivity(result, *arguments, **{"workers": 1, "progressbar": False, **options})


@pytest.fixture(scope="module")
def drawn(fitted, tmp_path_factory):
    """Two drawn sets, their folder, and how many models they had to compile."""
    nuts.Target(fitted.model)
    folder, before = tmp_path_factory.mktemp("sensitivity"), nuts._compile.cache_info().misses
    found = run(fitted, folder, sets=2)
    return found, folder, nuts._compile.cache_info().misses - before


def test_the_duffing_law_is_robust(drawn, fitted):
    table = drawn[0].table()
    assert table.loc["latent"].index.tolist() == fitted.model.free
    assert table.loc["law", "verdict"].to_dict() == dict.fromkeys(["z", "v", "z**3"], "robust")
    assert table.loc["law", "largest_shift"].between(1e-6, 0.5).all()
    assert table.loc[("latent", "ell"), "prior_scaling"] > 0.05
    assert table.loc[("latent", "k"), "prior_scaling"] < 0.05
    assert "z**3" in repr(drawn[0])


def test_refits_compile_nothing(drawn):
    assert drawn[2] == 0


def test_the_file_holds_what_an_overlay_needs(drawn, fitted):
    found, folder, _ = drawn
    text = (folder / "sensitivity.json").read_text()
    content = json.loads(text, parse_constant=pytest.fail)
    assert content == found.to_dict()
    assert (content["format_version"], content["sets"]) == (1, ["set 1", "set 2"])
    cubic = content["parameters"]["law"]["z**3"]
    assert {k: len(q) for k, q in cubic["quantiles"].items()} == dict.fromkeys(
        ["base", "set 1", "set 2"], 99
    )
    median = fitted.law.draws["coefficient[z**3]"].median()
    assert cubic["quantiles"]["base"][49] == pytest.approx(median)


def test_a_rerun_resumes_even_from_the_saved_fit(drawn, fitted, tmp_path):
    found, folder, _ = drawn
    stamps = {path: path.stat().st_mtime_ns for path in (folder / "refits").iterdir()}
    again = run(fitted.save(tmp_path / "fit"), folder, sets=2)
    assert len(stamps) == 2
    assert stamps == {path: path.stat().st_mtime_ns for path in stamps}
    assert again.to_dict() == found.to_dict()


def test_another_process_gives_the_same_numbers(drawn, fitted):
    here, there = (x.to_dict()["parameters"] for x in (drawn[0], run(fitted, sets=1, workers=2)))
    for stage, name in (("latent", "k"), ("law", "z**3")):
        assert there[stage][name]["quantiles"]["set 1"] == here[stage][name]["quantiles"]["set 1"]


def test_drawn_sets_scale_means_or_else_widths(fitted):
    sets = [refits.drawn(fitted, np.random.default_rng(seed)) for seed in range(200)]
    cubic = "coefficient[z**3]"
    means = np.log([s.latent["k"].location[0] / 96.68 for s in sets])
    widths = np.log([s.law[cubic].scale / fitted.law.priors[cubic].scale for s in sets])
    for logs in (means, widths):
        assert (logs.mean(), logs.std()) == pytest.approx((0, 1), abs=0.2)
    first = sets[0]
    assert (first.latent["k"].scale, first.latent["m"].location) == (10, 1)
    assert first.law["R"] == first.latent["R"].entry(0)


def test_listed_priors_that_pull_are_found_in_both_stages(fitted):
    stiff = {"name": "stiff", "priors": {"k": {"mean": 110, "sd": 0.3}}}
    soft = {"name": "soft", "law_priors": {"z**3": {"mean": 900, "sd": 10}}}
    content = run(listing(fitted, stiff, soft)).to_dict()
    k, cubic = content["parameters"]["latent"]["k"], content["parameters"]["law"]["z**3"]
    assert content["sets"] == ["stiff", "soft"]
    assert k["verdict"] == cubic["verdict"] == "sensitive"
    assert k["shifts"]["stiff"] > 3 and abs(k["shifts"]["soft"]) < 0.3
    # The product of two normals.
    share = cubic["sd"] ** 2 / (cubic["sd"] ** 2 + 10**2)
    expected = share * (900 - cubic["mean"]) / cubic["sd"]
    assert cubic["shifts"]["soft"] == pytest.approx(expected, rel=0.25)
    # A set that is silent about the law still varies its priors.
    widths = [content["priors"][x]["law"]["coefficient[z]"]["scale"] for x in content["sets"]]
    assert widths[0] != widths[1] == fitted.law.priors["coefficient[z]"].scale


def test_a_regression_is_refitted_and_an_unconverged_refit_flagged(fitted):
    result = listing(replace(fitted, law=fitted.regression), chains=2, draws=50, tune=60)
    found = run(result, sets=1)
    content, law = found.to_dict(), found.table().loc["law"]
    assert set(law.index) == set(fitted.regression.terms)
    assert law["prior_scaling"].isna().all() and (law["largest_shift"] < 0.5).all()
    assert content["unconverged"] == ["set 1"]
    assert not law["converged"].any()
    assert "'set 1' has not converged" in found.warnings[0]


def test_several_masses_are_refitted_entry_by_entry(fitted_chain):
    table = run(listing(fitted_chain, chains=1, draws=20, tune=30), sets=1).table()
    assert table.loc["latent"].index.tolist() == list(fitted_chain.latent_draws())
    assert set(fitted_chain.law.terms) <= set(table.loc["law"].index)
    assert table.loc["law", "largest_shift"].max() < 1


def test_too_few_draws_to_smooth_are_flagged(fitted):
    few = {
        name: compat.dataset(fitted.idata[name]).isel(chain=[0], draw=slice(10))
        for name in ("posterior", "sample_stats")
    }
    found = run(replace(fitted, idata=compat.inference_data(few)), sets=0)
    assert "Power-scaling of stage 1 has a Pareto k above 0.7" in found.warnings[0]


def test_no_sets_is_power_scaling_alone(fitted):
    content = run(fitted, sets=0).to_dict()
    k = content["parameters"]["latent"]["k"]
    assert (content["sets"], k["largest_shift"], k["diagnosis"]) == ([], None, "the data decide")
    assert all(check["reliable"] for check in content["power_scaling"].values())


def test_the_likelihood_that_is_scaled_is_the_stored_one(fitted):
    stored = fitted.idata["log_likelihood"]["y"].sum("block").to_numpy().ravel()
    assert np.ptp(power_scaling.of_latent(fitted.latent).likelihood - stored) < 1e-6


@pytest.mark.parametrize(
    ("prior", "likelihood", "expected"),
    [
        ((0, 30), (1, 1), "the data decide"),
        ((0, 1), (1, 30), "the prior decides"),
        ((0, 1), (6, 1), "prior and data both pull"),
    ],
)
def test_power_scaling_of_a_conjugate_normal(prior, likelihood, expected):
    (a, s), (b, t) = prior, likelihood
    precision = s**-2 + t**-2
    x = np.random.default_rng(0).normal((a / s**2 + b / t**2) / precision, precision**-0.5, 4000)
    densities = power_scaling.Densities(-0.5 * ((x - a) / s) ** 2, -0.5 * ((x - b) / t) ** 2)
    rows, check = power_scaling.power_scale({"x": x}, densities)
    assert (rows["x"]["diagnosis"], check["reliable"]) == (expected, True)


def test_wild_weights_are_flagged(fitted):
    stats = fitted.law.extras["sample_stats"]
    wild = 200 * np.random.default_rng(0).exponential(size=stats["loglik"].shape)
    extras = {**fitted.law.extras, "sample_stats": stats.assign(loglik=stats["loglik"] + wild)}
    found = run(replace(fitted, law=replace(fitted.law, extras=extras)), sets=0)
    assert found.warnings == [
        "Power-scaling of the law has a Pareto k above 0.7: rely on the refits."
    ]


@pytest.mark.parametrize(
    ("sets", "options", "message"),
    [
        ([], {"sets": -1}, "Cannot draw -1"),
        ([], {"random_seed": -1}, "seed is -1"),
        ([], {"workers": 0}, "0 workers"),
        ([{"name": "a"}, {"name": "a"}], {}, "name of its own"),
        ([{"name": "base"}], {}, "name of its own"),
        ([{"name": "a", "law_priors": {"k3": 1.0}}], {}, "k3.*not a parameter"),
    ],
)
def test_bad_requests_are_refused(fitted, sets, options, message):
    with pytest.raises(LrfError, match=message):
        run(listing(fitted, *sets), **options)
