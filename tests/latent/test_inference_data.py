import warnings
from dataclasses import replace

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

from lrf_pymc import compat
from lrf_pymc.dynamics.priors import Prior
from lrf_pymc.kalman.arrays import loglik_and_grad
from lrf_pymc.latent import fit, inference_data, pointwise
from lrf_pymc.latent.model import LatentFit


@pytest.fixture(scope="module")
def saved(fitted, tmp_path_factory):
    folder = fitted.save(tmp_path_factory.mktemp("groups") / "run")
    return az.from_netcdf(folder / "posterior.nc")


def complete(model, posterior):
    latent = LatentFit(model, posterior, xr.Dataset())
    return inference_data.complete(latent, np.random.default_rng(0), None)


def loglik(model, values, rows=None):
    return loglik_and_grad(model.system(values), model.inputs[:rows], model.record.y[:rows])[0]


def loo(idata):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Estimated shape parameter")
        return az.loo(idata, pointwise=True)


def test_the_file_has_the_standard_groups_with_named_dims(saved):
    found = compat.groups(saved)
    sample, signal = ("chain", "draw"), ("time", "output")
    expected = {
        "prior": ("k", sample),
        "posterior": ("k", sample),
        "log_prior": ("k", sample),
        "sample_stats": ("energy", sample),
        "prior_predictive": ("y", sample + signal),
        "posterior_predictive": ("y", sample + signal),
        "log_likelihood": ("y", (*sample, "block")),
        "observed_data": ("y", signal),
        "constant_data": ("u", ("time", "input")),
    }
    assert {group: (n, found[group][n].dims) for group, (n, _) in expected.items()} == expected
    assert found["log_likelihood"]["y"].shape[:2] == found["posterior"]["k"].shape


def test_arviz_summarises_both_stages(saved, fitted):
    assert az.summary(saved).index.tolist() == fitted.model.free
    with np.errstate(invalid="ignore"):
        assert "coefficient[z**3]" in az.summary(fitted.law.idata).index


@pytest.mark.parametrize("plot", ["plot_trace", "plot_rank", "plot_pair", "plot_energy"])
def test_arviz_plots_the_file(saved, plot):
    plt.switch_backend("agg")
    plt.close("all")
    getattr(az, plot)(saved, **({} if plot == "plot_energy" else {"var_names": ["c", "k"]}))
    assert any(ax.has_data() for ax in plt.gcf().axes)
    plt.close("all")


def test_the_blocks_and_the_prior_add_up_to_what_the_sampler_saw(fitted):
    found = compat.groups(fitted.idata)
    logged = [name for name in fitted.model.free if fitted.model.priors[name].logged]
    total = found["log_likelihood"]["y"].sum("block") + sum(found["log_prior"].values())
    total = total + sum(np.log(found["posterior"][name]) for name in logged)
    assert np.ptp((total - found["sample_stats"]["lp"]).to_numpy()) < 1e-6


def test_a_block_is_predicted_from_the_rows_before_it(fitted):
    model, blocks = fitted.model, fitted.idata["log_likelihood"]["y"]
    rows = np.searchsorted(model.record.time, blocks["block_start"][[7, 8]])
    before, after = (loglik(model, model.thin(fitted.posterior, 1)[0], n) for n in rows)
    assert float(blocks[0, 0, 7]) == pytest.approx(after - before)


def test_no_block_falls_wholly_in_a_gap():
    y = np.ones((1000, 1))
    y[:100] = y[300:700] = np.nan
    counts = np.add.reduceat(np.isfinite(y[:, 0]).astype(int), pointwise.block_starts(y))
    assert (len(counts), set(counts)) == (40, {12, 13})


def test_several_masses_have_labelled_groups_and_exact_blocks(fitted_chain):
    model, found = fitted_chain.model, compat.groups(fitted_chain.idata)
    assert found["prior"]["k"]["element"].to_numpy().tolist() == model.layout.labels
    assert found["posterior_predictive"]["z"].sizes["mass"] == 3
    first = loglik(model, model.thin(fitted_chain.posterior, 1)[0])
    assert float(found["log_likelihood"]["y"][0, 0].sum()) == pytest.approx(first)


@pytest.mark.parametrize("kernel", ["matern12", "matern52"])
def test_a_free_decay_with_gaps_has_exact_blocks(fitted, kernel):
    y = fitted.model.record.y.copy()
    y[200:260] = np.nan
    record = replace(
        fitted.model.record, u=np.empty((1500, 0)), y=y, input_names=(), input_units=()
    )
    priors = {**fitted.model.priors, "input_offset": Prior("fixed", 0.0).sized(0)}
    layout = replace(fitted.model.layout, forced=())
    model = replace(fitted.model, record=record, layout=layout, kernel=kernel, priors=priors)
    posterior = fitted.posterior.isel(draw=slice(2))
    found = complete(model, posterior)
    exact = [loglik(model, values) for values in model.thin(posterior, 8)]
    np.testing.assert_allclose(found["log_likelihood"]["y"].sum("block").to_numpy().ravel(), exact)
    assert "constant_data" not in found


def test_the_prior_is_the_studys(fitted):
    prior = fitted.idata["prior"]
    assert float(prior["k"].mean()) == pytest.approx(96.68, abs=1.2)
    assert float(prior["k"].std()) == pytest.approx(10, rel=0.1)
    assert float(prior["ell"].min()) > 0


def test_replicates_resemble_the_record_and_trajectories_the_truth(fitted, truth):
    predicted = fitted.idata["posterior_predictive"]
    spread = float(predicted["y"].std("time").median())
    assert spread == pytest.approx(truth.record.y.std(), rel=0.3)
    v = predicted["v"].to_numpy()[..., 0]
    assert np.mean((v - truth.v) ** 2) < 0.01 * truth.v.var()
    assert v.std(axis=(0, 1)).min() > 0


def test_a_prior_that_overflows_does_not_lose_the_fit(fitted):
    priors = {**fitted.model.priors, "k": Prior("lognormal", 1e200, 50.0).sized(1)}
    found = complete(replace(fitted.model, priors=priors), fitted.posterior.isel(draw=slice(2)))
    assert np.isnan(found["prior_predictive"]["y"]).any()
    assert np.isfinite(found["posterior_predictive"]["y"]).all()


def test_a_long_record_is_windowed_and_thinned(fitted, monkeypatch):
    monkeypatch.setattr(inference_data, "WINDOW", 500)
    monkeypatch.setattr(inference_data, "SMALL_INPUT", 1000)
    monkeypatch.setattr(pointwise, "BUDGET", 1)
    found = complete(fitted.model, fitted.posterior)
    assert "constant_data" not in found
    assert {found[f"{x}_predictive"].sizes["time"] for x in ("prior", "posterior")} == {500}
    thinned, full = found["log_likelihood"], fitted.idata["log_likelihood"]["y"]
    assert (thinned.attrs["thinning"], thinned["y"].shape) == (16, (4, 50, 40))
    np.testing.assert_allclose(thinned["y"], full.sel(draw=thinned["draw"]))
    idata = compat.inference_data({x: found[x] for x in ("posterior", "log_likelihood")})
    assert loo(idata).n_samples == 200
    assert loo(idata.sel(draw=thinned["draw"].to_numpy())).n_samples == 200


def test_matern_orders_can_be_compared(fitted, saved):
    model = replace(fitted.model, kernel="matern32")
    start = model.thin(fitted.posterior, 1)[0]
    settings = {"chains": 2, "draws": 150, "tune": 100}
    posterior = fit.sample(model, start, 0, lambda *_: None, 0.85, **settings).posterior
    smooth = compat.inference_data(complete(model, posterior))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Estimated shape parameter")
        table = az.compare({"matern12": saved, "matern32": smooth})
    elpd = table["elpd" if "elpd" in table else "elpd_loo"]
    for name, idata in (("matern12", saved), ("matern32", smooth)):
        fitted_score = float(idata["log_likelihood"]["y"].sum("block").mean())
        assert fitted_score - 25 < float(elpd[name]) < fitted_score + 1
