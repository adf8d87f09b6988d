"""`LatentForce` in a user's own model. The examples in the docs sample it."""

import numpy as np
import pymc as pm
import pytest
from scipy import linalg, stats

import lrf_pymc as lrf
from lrf_pymc import compat
from tests.derivatives import interpreted  # noqa: F401

M, C, K, VARIANCE, ELL, NOISE, DT = 2.0, 1.0, 80.0, 0.7, 0.3, 0.01, 0.05
pytestmark = pytest.mark.usefixtures("interpreted")


def dense(u, sensor):
    """The mean and covariance of `[z, y]` for a system at rest, from first principles."""
    F = np.array([[0, 1, 0], [-K / M, -C / M, -1 / M], [0, 0, -1 / ELL]])
    A = linalg.expm(F * DT)
    B = np.linalg.solve(F, (A - np.eye(3)) @ [0, 1 / M, 0])
    stationary = linalg.solve_continuous_lyapunov(F, -np.diag([0, 0, 2 * VARIANCE / ELL]))
    row = {"displacement": [1, 0, 0], "velocity": [0, 1, 0], "acceleration": F[1]}[sensor]
    n, x, P = len(u), np.zeros(3), np.diag([0, 0, VARIANCE])
    mean, cov = np.zeros((n, 3)), np.zeros((n, 3, n, 3))
    for t in range(n):
        mean[t], ahead = x, P
        for s in range(t, n):
            cov[s, :, t], cov[t, :, s] = ahead, ahead.T
            ahead = A @ ahead
        x, P = A @ x + B * u[t], A @ (P - stationary) @ A.T + stationary
    H = np.vstack([np.kron(np.eye(n), [1, 0, 0]), np.kron(np.eye(n), row)])
    through = np.append(np.zeros(n), u / M * (sensor == "acceleration"))
    return H @ mean.ravel() + through, H @ cov.reshape(3 * n, -1) @ H.T + np.diag(
        np.repeat([0, NOISE], n)
    )


def build(sensor, n=40, **options):
    rng = np.random.default_rng(0)
    u = rng.standard_normal(n)
    mean, cov = dense(u, sensor)
    y = rng.multivariate_normal(mean[n:], cov[n:, n:])
    y[[5, 6, 20]] = np.nan
    record = lrf.Record(u, y, 1 / DT, sensor=sensor)
    with pm.Model() as model:
        k = pm.Normal("k", K, 1e-6)
        lrf.LatentForce(
            "y",
            lrf.Oscillator(M, C, k),
            lrf.Matern12(VARIANCE, ELL),
            noise_variance=NOISE,
            record=record,
            hold="zero",
            initial_state=[0, 0],
            **options,
        )
    return model, y, mean, cov


def posterior(draws):
    import xarray as xr

    coords = {"chain": [0, 1], "draw": np.arange(draws)}
    return compat.inference_data(
        {"posterior": xr.Dataset({"k": (("chain", "draw"), np.full((2, draws), K))}, coords)}
    )


@pytest.mark.parametrize("sensor", ["displacement", "velocity", "acceleration"])
def test_the_likelihood_is_the_dense_gaussian(sensor):
    model, y, mean, cov = build(sensor)
    seen = len(y) + np.flatnonzero(np.isfinite(y))
    exact = stats.multivariate_normal(mean[seen], cov[np.ix_(seen, seen)]).logpdf(y[np.isfinite(y)])
    idata = pm.compute_log_likelihood(posterior(1), model=model, progressbar=False)
    np.testing.assert_allclose(idata.log_likelihood["y"], exact, rtol=1e-8)
    assert [variable.name for variable in model.free_RVs] == ["k"]


def test_the_prior_predictive_has_the_dense_moments():
    model, y, mean, cov = build("velocity")
    draws = pm.sample_prior_predictive(500, model=model, random_seed=0).prior_predictive["y"]
    assert draws.dims == ("chain", "draw", "time", "output")
    standard = (draws.to_numpy()[0, :, :, 0] - mean[len(y) :]) / np.sqrt(np.diag(cov)[len(y) :])
    assert np.abs(standard.mean(axis=0)).max() < 0.2
    assert standard.std() == pytest.approx(1, abs=0.05)


def test_states_are_joint_smoothed_draws():
    model, y, mean, cov = build("acceleration")
    states = lrf.sample_states(
        posterior(1000), draws=600, model=model, random_seed=0, progressbar=False
    )
    assert dict(states.sizes) == {"chain": 2, "draw": 300, "time": len(y)}
    n = len(y)
    seen = n + np.flatnonzero(np.isfinite(y))
    gain = cov[:n, seen] @ np.linalg.inv(cov[np.ix_(seen, seen)])
    centre, spread = (
        mean[:n] + gain @ (y[seen - n] - mean[seen]),
        cov[:n, :n] - gain @ cov[seen, :n],
    )
    z = states["z"].to_numpy().reshape(-1, n)
    assert np.abs(z.mean(axis=0) - centre).max() < 0.2 * np.sqrt(spread.max())
    assert np.abs(np.cov(z.T) - spread).max() < 0.2 * spread.max()
    total = K * states["z"] + C * states["v"] + states["latent_force"]
    np.testing.assert_allclose(states["restoring_force"], total, atol=1e-9)


def test_a_structure_of_variables_has_the_likelihood_of_its_numbers():
    rng = np.random.default_rng(0)
    record = lrf.Record(
        rng.standard_normal(50), rng.standard_normal((50, 2)), 20.0, sensor="acceleration"
    )
    mass, stiffness = np.array([[1.0, 0.2], [0.2, 2.0]]), np.array([[150.0, -60], [-60, 60]])

    def loglik(scale):
        kernels = {(0, 1): lrf.Matern12(1.0, 0.2), (1, 2): lrf.Matern52(0.5, 0.1)}
        structure = lrf.Structure(scale * mass, 0.01 * stiffness, scale * stiffness)
        y = lrf.LatentForce(
            "y", structure, kernels, noise_variance=[0.1, 0.2], record=record, forced=[1]
        )
        return pm.logp(y, record.y)

    with pm.Model() as model:
        scale = pm.LogNormal("scale")
        symbolic = loglik(scale).eval({scale: 1.3})
    with pm.Model():
        assert symbolic == pytest.approx(loglik(1.3).eval(), rel=1e-9)
    assert model.named_vars_to_dims["y_latent_force"] == ("time", "element")


def test_blocks_are_the_dense_gaussians_conditionals():
    model, y, mean, cov = build("velocity", blocks=4)
    seen = np.flatnonzero(np.isfinite(y))

    def first(count):
        at = len(y) + seen[:count]
        return stats.multivariate_normal(mean[at], cov[np.ix_(at, at)]).logpdf(y[seen[:count]])

    expected = np.diff([0, *map(first, (10, 19, 28, 37))])
    idata = pm.compute_log_likelihood(posterior(1), model=model, progressbar=False)
    np.testing.assert_allclose(idata.log_likelihood["y"][0, 0], expected, rtol=1e-8)


def test_the_states_outlive_a_copy_an_intervention_and_new_observations():
    model, y, *_ = build("displacement")

    def z(model):
        settings = {"model": model, "random_seed": 0, "progressbar": False}
        drawn = pm.sample_posterior_predictive(posterior(20), var_names=["y_z"], **settings)
        assert drawn.posterior_predictive["y_z"].dims == ("chain", "draw", "time")
        return lrf.sample_states(posterior(20), **settings)["z"].mean(("chain", "draw")).to_numpy()

    own = z(model)
    np.testing.assert_allclose(z(model.copy()), own, atol=0.3 * own.std())
    assert z(pm.do(model, {"k": 100 * K})).std() < 0.1 * own.std()
    assert z(pm.observe(model, {"y": np.ones((len(y), 1))})).mean() > own.mean() + 3 * own.std()


def test_a_frozen_copy_keeps_the_states_and_what_is_derived_from_them():
    from pymc.model.transform.optimization import freeze_dims_and_data

    model = build("velocity")[0]
    with model:
        pm.Deterministic("twice", 2 * model["y_z"])
        pm.Deterministic("same", model["y_z"])
    for copy in (model.copy(), freeze_dims_and_data(model)):
        assert {name: x.name for name, x in copy.named_vars.items()} == {
            name: name for name in model.named_vars
        }
        assert sorted(x.name for x in copy.deterministics) == ["same", "twice"]


def test_the_graph_draws_the_states_as_derived_variables():
    plates = pm.model_graph.ModelGraph(build("velocity")[0]).get_plates()
    kinds = {node.var.name: node.node_type.name for plate in plates for node in plate.variables}
    assert (kinds["y_z"], kinds["y_inputs"]) == ("DETERMINISTIC", "DATA")
    assert "POTENTIAL" not in kinds.values()


def test_states_are_found_in_a_named_model():
    record = lrf.duffing(0, n=50).record
    with pm.Model() as outer, pm.Model("rig") as inner:
        system = lrf.Oscillator(M, C, pm.Normal("k", K)), lrf.Matern12(VARIANCE, ELL)
        lrf.LatentForce("y", *system, noise_variance=NOISE, record=record)
    draws = compat.dataset(posterior(2)["posterior"]).rename(k="rig::k")
    idata = compat.inference_data({"posterior": draws})
    for model, name in ((inner, "y"), (outer, "y"), (outer, "rig::y")):
        assert lrf.sample_states(idata, name, model=model, progressbar=False)["z"].shape == (
            2,
            2,
            50,
        )
    with pytest.raises(lrf.LrfError, match="pass one of rig::y"):
        lrf.sample_states(idata, "x", model=outer)


def test_a_structure_prints_its_numbers_and_its_variables():
    with pm.Model():
        assert repr(lrf.Oscillator(2, 0.5, pm.Normal("k"))) == "Oscillator(m=2, c=0.5, k=k)"
    assert "K=[[7, -4], [-4, 4]]" in repr(lrf.Structure.chain([1, 2], 0.1, [3, 4]))
