"""A fitted law as ArviZ data and as a PyMC model, fresh and from each stored format."""

import json
import pickle
from dataclasses import replace
from pathlib import Path

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pymc as pm
import pytest
from scipy import stats

import lrf_pymc as lrf
from lrf_pymc import compat
from lrf_pymc.cli import tables
from lrf_pymc.diagnostics import sampler
from lrf_pymc.latent import entries
from tests.derivatives import interpreted  # noqa: F401

pytestmark = [
    pytest.mark.filterwarnings("ignore::lrf_pymc.errors.LrfWarning"),
    pytest.mark.filterwarnings("ignore:Estimated shape parameter"),
]
FIXTURES = Path(__file__).parents[1] / "fixtures"
STORED = ["1-hysteresis", "1-chain", "1-records", "2-sensor", "2-force-cell", "2-misfit"]
OLD = az.__version__.startswith("0.")
GROUPS = {"posterior", "sample_stats", "log_likelihood", "log_prior", "prior", "observed_data"}
GROUPS |= {"posterior_predictive", "filtered"}


def at_draw(law, model, draw):
    """The model's log-likelihood, and each variable's log prior, at one of the law's draws."""
    plain = pm.model.transform.conditioning.remove_value_transforms(model)
    posterior = law.idata["posterior"].isel(chain=0, draw=draw)
    point = {variable.name: posterior[variable.name].to_numpy() for variable in plain.free_RVs}
    terms = plain.compile_logp(sum=False)(point)
    return sum(np.sum(x) for x in terms[len(point) :]), dict(zip(point, terms, strict=False))


@pytest.mark.parametrize("name", STORED)
@pytest.mark.usefixtures("interpreted")
def test_a_stored_law_has_the_density_that_it_was_sampled_from(name):
    law = lrf.load(FIXTURES / f"format{name}").law
    found = compat.groups(law.idata)
    assert set(found) >= GROUPS
    loglik, priors = at_draw(law, law.model(), 3)
    assert loglik == pytest.approx(float(found["sample_stats"]["loglik"][0, 3]), abs=1e-3)
    for variable, density in priors.items():
        assert density == pytest.approx(float(found["log_prior"][variable][0, 3].sum()), abs=1e-8)
    rows = found["log_likelihood"]["y"]
    assert rows.dims == found["posterior_predictive"]["y"].dims
    assert rows.shape[2:] == found["observed_data"]["y"].shape and np.isfinite(rows).all()


def test_an_unrefined_law_says_why_it_has_no_model():
    result = lrf.load(FIXTURES / "format1-regression")
    with pytest.raises(lrf.LrfError, match="with refinement"):
        result.law.model()


def test_the_readings_add_up_to_what_the_sampler_saw(fitted, truth, monkeypatch):
    idata = fitted.law.idata
    np.testing.assert_array_equal(idata["observed_data"]["y"], truth.record.y[:, 0])
    seen = idata["sample_stats"]["loglik"] * fitted.law.checks["inflation"]
    np.testing.assert_allclose(idata["log_likelihood"]["y"].sum("time"), seen, atol=1e-2)
    error = idata["posterior_predictive"]["y"] - idata["observed_data"]["y"]
    assert float(error.var()) == pytest.approx(2 * 0.05, rel=0.25)
    monkeypatch.setattr(entries, "MOST", 100)
    blocks = pickle.loads(pickle.dumps(replace(fitted.law))).idata["log_likelihood"]["y"]
    assert blocks.sizes["time"] == 100
    np.testing.assert_allclose(blocks.sum("time"), seen, atol=1e-2)


def test_arviz_takes_the_law_with_default_arguments(fitted, truth):
    idata = fitted.law.idata
    quick = {"draws": 10, "tune": 20, "chains": 1, "random_seed": 0, "progressbar": False}
    linear = lrf.identify(truth.record, "duffing", law="z + v", **quick)
    table = az.compare({"linear": linear.law.idata, "cubic": idata})
    assert list(table.index) == ["cubic", "linear"]
    assert abs(table["elpd_diff"]["linear"]) > 4 * table["dse"]["linear"]
    pit = az.loo_pit(idata, y="y") if OLD else az.loo_pit(idata)["y"]
    assert stats.kstest(np.ravel(pit), "uniform").statistic < 0.05


def test_stage_one_has_an_entry_for_every_row_on_request():
    result = lrf.load(FIXTURES / "format1-chain")
    idata, record = result.pointwise, result.model.record
    total = idata["log_likelihood"]["y"].sum("reading")
    np.testing.assert_allclose(total, result.idata["log_likelihood"]["y"].sum("block"), rtol=1e-5)
    assert set(idata["observed_data"]["output"].to_numpy()) == set(record.output_names)
    pit = np.ravel(az.loo_pit(idata, y="y") if OLD else az.loo_pit(idata)["y"])
    assert len(pit) == len(record) and 0.2 < pit.std() < 0.4


@pytest.mark.parametrize("stage", ["latent", "law"])
def test_arviz_scales_and_plots_both_stages(fitted, stage):
    idata = fitted.idata if stage == "latent" else fitted.law.idata
    scaled = az.psens(idata) if OLD else az.psense(idata)
    assert 0 <= float(scaled["R"]) < 0.05 and az.loo(idata).se > 0
    plt.switch_backend("agg")
    for group in ("posterior", "prior"):
        plt.close("all")
        if OLD:
            az.plot_ppc(idata, group=group, num_pp_samples=5)
        else:
            az.plot_ppc_dist(idata, group=f"{group}_predictive", num_samples=5)
        assert plt.gcf().axes[0].has_data()
    plt.close("all")


@pytest.mark.parametrize("stage", ["latent", "law"])
def test_the_plots_that_pair_readings_take_both_stages(stage, monkeypatch):
    monkeypatch.setattr(entries, "MOST", 100)
    result = lrf.load(FIXTURES / "format1-hysteresis")
    idata = result.pointwise if stage == "latent" else result.law.idata
    plots = ["bpv", "loo_pit"] if OLD else ["ppc_pit", "ppc_interval", "ppc_tstat", "loo_pit"]
    plt.switch_backend("agg")
    for name in plots:
        getattr(az, f"plot_{name}")(idata, **{"y": "y"} if OLD and name == "loo_pit" else {})
        assert plt.gcf().axes[0].has_data(), name
        plt.close("all")


@pytest.mark.usefixtures("interpreted")
def test_the_model_can_be_changed(fitted):
    law, model = fitted.law, fitted.law.model({"z": pm.Normal.dist(90, 2), "v": 0.5})
    start = model.initial_point()
    (coefficients,) = model.compile_fn(
        model.replace_rvs_by_values([model["coefficient"]]),
        inputs=model.value_vars,
        on_unused_input="ignore",
    )(start)
    assert coefficients == pytest.approx([100, 0.5, 1000], rel=0.05)
    prior = pm.sample_prior_predictive(200, model, var_names=["coefficient"], random_seed=0).prior
    assert float(prior["coefficient"].sel(term="z").mean()) == pytest.approx(90, abs=0.5)
    assert np.isfinite(
        pm.do(model, {"R": 0.1}).compile_logp()({k: x for k, x in start.items() if k[0] != "R"})
    )
    few = compat.inference_data(
        {"posterior": compat.dataset(law.idata["posterior"]).isel(draw=slice(4))}
    )
    drawn = pm.sample_posterior_predictive(few, law.model(), random_seed=0, progressbar=False)
    assert float((drawn.posterior_predictive["y"] - fitted.records[0].y).var()) < 0.15
    with pytest.raises(lrf.LrfError, match="no parameter 'k'"):
        law.model({"k": 3})


@pytest.fixture(scope="module")
def chained():
    record = lrf.duffing(0, n=500).record
    quick = {"draws": 10, "tune": 20, "chains": 1, "random_seed": 0, "progressbar": False}
    return lrf.identify(record, "duffing", law="z + v + z**3", law_sampler="nuts", **quick)


@pytest.mark.slow
def test_the_chains_reach_the_verdict_the_report_and_the_folder(chained, tmp_path, capsys):
    summary = json.loads((chained.save(tmp_path) / "summary.json").read_text())
    assert "NUTS sampled it in 4 chains: worst R-hat 1.0" in summary["verdict"]
    assert summary["law"]["checks"]["sampler"] == "nuts" and summary["law"]["checks"]["ess"] > 400
    assert summary["law"]["mixing"]["z**3"]["r_hat"] < 1.01
    assert "The law&#39;s chains" in (tmp_path / "report.html").read_text()
    tables.closing(summary)
    assert capsys.readouterr().out.count("R-hat") >= 3
    law = lrf.load(tmp_path).law
    assert law.idata["posterior"]["coefficient"].shape[0] == 4
    assert law.draws.equals(chained.law.draws) and "diverging" in law.idata["sample_stats"]

    stats = law.extras["sample_stats"]
    moved = law.draws.assign(R=law.draws["R"] + (law.draws.index < len(law.draws) // 4))
    extras = law.extras | {
        "sample_stats": stats.assign(diverging=stats["draw"] < 1 + 0 * stats["lp"])
    }
    found = list(sampler.of_law(replace(law, draws=moved, extras=extras)))
    assert {"law_r_hat", "law_modes", "law_divergences"} <= {finding.code for finding in found}
    assert not any("law_draws" in finding.message for finding in found)
