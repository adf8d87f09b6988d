"""`RestoringForce` in a user's own model, and what it shares with `LatentForce`."""

import pickle
import warnings

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
import xarray as xr
from pymc.pytensorf import rewrite_pregrad
from scipy import integrate, stats

import lrf_pymc as lrf
from lrf_pymc import compat
from lrf_pymc.symbolic.op import ExtendedSlopes
from tests.derivatives import differences, interpreted  # noqa: F401
from tests.latent import test_distribution as linear

pytestmark = pytest.mark.usefixtures("interpreted")
TRUE = {"z": 100.0, "v": 0.4, "z**3": 1000.0}


@pytest.fixture(scope="module")
def moving():
    """It begins in mid-motion."""
    return lrf.duffing(0, n=1100).record[700:]


def law(record, k=100.0, name="y", **options):
    options = {"noise_variance": 0.05} | options
    coefficients = TRUE | {"z": k}
    return lrf.RestoringForce(
        name, "z + v + z**3", coefficients=coefficients, record=record, **options
    )


def latent(record, k=100.0, name="y", **options):
    system = lrf.Oscillator(1.0, 0.4, k), lrf.Matern12(0.01, 0.2)
    return lrf.LatentForce(name, *system, record=record, **{"noise_variance": 0.05} | options)


either = pytest.mark.parametrize("observe", [law, latent])


def density(observe, *arguments, **options):
    with pm.Model() as model:
        observe(*arguments, **options)
    return model.logp(sum=False)[0].eval()


def draws_of(**values):
    table = {name: (("chain", "draw"), np.full((1, 10), x)) for name, x in values.items()}
    return compat.inference_data(
        {"posterior": xr.Dataset(table, {"chain": [0], "draw": range(10)})}
    )


@pytest.mark.parametrize("sensor", ["displacement", "velocity", "acceleration"])
def test_a_linear_law_has_the_dense_gaussian_likelihood(sensor):
    model, y, mean, cov = linear.build(sensor)
    seen = len(y) + np.flatnonzero(np.isfinite(y))
    exact = stats.multivariate_normal(mean[seen], cov[np.ix_(seen, seen)]).logpdf(y[np.isfinite(y)])
    with pm.Model() as other:
        lrf.RestoringForce(
            "y",
            "z + v",
            coefficients={"z": linear.K, "v": linear.C},
            mass=linear.M,
            noise_variance=linear.NOISE,
            residual=lrf.Matern12(linear.VARIANCE, linear.ELL),
            record=lrf.Record(model["y_inputs"].get_value()[:, 0], y, 1 / linear.DT, sensor),
            hold="zero",
            initial_state=[0, 0],
            steps=200,
        )
    assert other.logp().eval() == pytest.approx(exact, abs=2e-3)


def test_any_structure_and_kernel_agree_with_the_linear_filter():
    rng = np.random.default_rng(0)
    record = lrf.Record(np.sin(np.arange(80) / 3), rng.normal(size=(80, 2)), 20.0, "acceleration")
    mass, stiffness = np.array([[1.0, 0.2], [0.2, 2.0]]), np.array([[150.0, -60], [-60, 60]])
    kernels = {(0, 1): lrf.Matern52(1.0, 0.4), (1, 2): lrf.Matern32(0.5, 0.3) + lrf.Matern12(1, 2)}
    shared = {"noise_variance": [0.1, 0.2], "record": record, "forced": [1], "initial_sd": 0.1}
    whole = lrf.Structure(mass, 0.01 * stiffness, stiffness + [[30, 0], [0, 0]])
    found = density(
        lrf.RestoringForce,
        "y",
        {(0, 1): "z", (1, 2): "z + v"},
        coefficients={"z": [30.0, 0.0], "1-2:v": 0.0},
        structure=lrf.Structure(mass, 0.01 * stiffness, stiffness),
        residual=kernels,
        steps=400,
        **shared,
    )
    assert found.sum() == pytest.approx(
        density(lrf.LatentForce, "y", whole, kernels, **shared), abs=0.01
    )


def test_with_no_residual_force_it_is_scipys_motion_plus_noise():
    time, own = np.arange(300) / 50, lrf.Term("soft", "tanh(z/width)", {"width": lrf.Shape("z")})

    def rate(x, t):
        return x[1], (np.sin(5 * t) - 40 * x[0] - 0.5 * x[1] - 2 * np.tanh(x[0] / 0.05)) / 2

    z = integrate.odeint(rate, [0.1, 0], time, rtol=1e-11, atol=1e-12)[:, 0]
    y = z + 0.01 * np.random.default_rng(0).standard_normal(300)
    found = density(
        lrf.RestoringForce,
        "y",
        "z + v + soft",
        coefficients={"z": 40, "v": 0.5, "soft": 2, "soft.width": 0.05},
        terms=[own],
        mass=2,
        noise_variance=1e-4,
        record=lrf.Record(np.sin(5 * time), y, 50.0),
        initial_state=[0.1, 0],
    )
    assert found.shape == (40,)
    assert found.sum() == pytest.approx(stats.norm(z, 0.01).logpdf(y).sum(), abs=0.1)


@pytest.mark.parametrize("start", [400, 900, 1300])
def test_an_unknown_first_state_leaves_no_bias_in_a_strong_law(start):
    truth = lrf.duffing(1, n=start + 500, force_rms=5.0)
    record, k = truth.record[start:], pt.dscalar()

    def peak(**options):
        with pm.Model() as model:
            law(record, k, **options)
        slope = pytensor.function([k], pt.grad(model.logp(), k))
        curvature = differences(slope, 100.0, 1e-3)
        return 100 - slope(100.0) / curvature, (-curvature) ** -0.5

    found, sd = peak()
    assert abs(found - peak(initial_state=[truth.z[start], truth.v[start]])[0]) < 2 * sd < 0.2


@either
def test_a_batch_is_its_records_one_by_one(observe, moving):
    other = lrf.duffing(1, n=300).record
    records = {
        "a": moving,
        "b": lrf.Record(other.u, other.y, 90.0, "acceleration"),
        "c": other[:250],
    }
    options = {"initial_state": [0, 0], "initial_sd": 0.1, "blocks": 5, "hold": "linear"}
    options |= {"steps": 2} if observe is law else {}
    k, noise = [100.0, 90.0, 110.0], [0.05, 0.1, 0.2]
    together = density(observe, records, np.array(k), noise_variance=noise, **options)
    apart = zip(records.values(), k, noise, strict=True)
    expected = [density(observe, x, k, noise_variance=R, **options) for x, k, R in apart]
    np.testing.assert_allclose(together, expected, rtol=1e-9)


@either
def test_the_graph_of_a_batch_does_not_grow_with_it(observe, moving):
    def size(count):
        with pm.Model(coords={"specimen": range(10, 10 + count)}) as model:
            y = observe([moving[:60]] * count, pm.Normal("k", 100, dims="specimen"), dim="specimen")
        assert model.named_vars_to_dims[y.name] == ("specimen", "time", "output")
        slopes = model.compile_dlogp()
        found = slopes({"k": np.full(count, 100.0)})
        assert found.shape == (count,) and np.ptp(found) == 0 and found[0] != 0
        return len(slopes.f.maker.fgraph.apply_nodes)

    assert size(2) == size(30)


@either
def test_set_data_is_as_good_as_a_new_model(observe, moving):
    options, new = {"initial_sd": 0.1, "blocks": 3}, lrf.duffing(3, n=250).record
    y = np.where(np.arange(250)[:, None] == 9, np.nan, new.y)
    with pm.Model() as model:
        observe(moving, **options)
    copy, before = model.copy(), model.logp().eval()
    pm.set_data({"y_inputs": new.u, "y_outputs": y}, copy, coords={"time": new.time})
    expected = density(observe, lrf.Record(new.u, y, new.fs, "acceleration"), **options)
    assert copy.logp().eval() == pytest.approx(expected.sum(), rel=1e-3)
    assert model.logp().eval() == before and pm.draw(copy["y"]).shape == (250, 1)
    with pytest.raises(lrf.LrfError, match=r"as \(rows, 1\)"):
        pm.set_data({"y_inputs": np.ones((400, 30))}, model)
    with pytest.warns(lrf.LrfWarning, match="much faster"):
        pm.set_data({"y_inputs": np.random.default_rng(0).normal(size=(400, 1))}, model)


@either
def test_it_has_slopes_in_its_input_and_its_output_and_a_hessian(observe, moving):
    x, record = pt.dvector(), moving[:120]
    with pm.Model():
        y = observe(
            record, 100 * x[0], u=x[1] * record.u[:, 0], noise_variance=0.05 * x[2], blocks=4
        )
    blocks = pm.logp(y, record.y + x[3])
    # No plain sum, so that each block's own weight counts.
    value = pt.logsumexp(0.1 * blocks) + blocks.sum()
    slope = pt.grad(value, x)
    f, g = (pytensor.function([x], each) for each in (value, slope))
    at = np.array([1.01, 1.0, 1.1, 0.02])
    assert f(at) != f(at * [1, 1.01, 1, 1])
    np.testing.assert_allclose(g(at), differences(f, at, 1e-4), rtol=1e-6)
    hessian = pytensor.function([x], [pt.grad(slope[i], x) for i in range(4)])(at)
    np.testing.assert_allclose(hessian, differences(g, at, 1e-4), rtol=1e-4)


@either
def test_a_variable_input_is_interpolated_as_a_recorded_one(observe, moving):
    shifted = lrf.Record(0.5 * moving.u + 1, moving.y, moving.fs, "acceleration")
    found = density(observe, moving, u=pt.constant(shifted.u))
    np.testing.assert_allclose(found.sum(), density(observe, shifted).sum(), rtol=2e-4)


@either
def test_pymc_finds_the_hessian(observe, moving):
    with pm.Model() as model:
        observe(moving[:100], pm.LogNormal("k", 4.6, 1.0))
    slope = model.compile_dlogp()
    expected = differences(lambda x: slope({"k_log__": x})[0], 4.6, 1e-4)
    found = pm.find_hessian({"k_log__": 4.6}, model=model, negate_output=False)
    assert found.item() == pytest.approx(expected, rel=1e-5)


@either
def test_replicates_start_where_the_record_did(observe, moving):
    with pm.Model():
        observe(moving, pm.Normal("k", 100.0, 1.0))
        drawn = pm.sample_posterior_predictive(draws_of(k=100.0), progressbar=False, random_seed=0)
    y = drawn.posterior_predictive["y"].to_numpy()[0]
    assert y.std() == pytest.approx(moving.y.std(), rel=0.25)
    assert (y[:, :40] - moving.y[:40]).std() < 0.2 * moving.y.std()


@either
def test_draws_come_in_batches_and_need_no_measured_output(observe, moving):
    truth = lrf.duffing(0, n=300)
    blind = [lrf.Record(truth.record.u[:rows], None, 100.0, "acceleration") for rows in (300, 200)]
    with pm.Model() as model:
        y = observe(blind, pm.Normal("k", 100.0, 0.01, shape=2), noise_variance=1e-6)
        drawn = pm.sample_prior_predictive(3, random_seed=0).prior_predictive["y"].to_numpy()[0]
    assert drawn.shape == (3, 2, 300, 1) and np.isnan(drawn[:, 1, 200:]).all()
    error = drawn[:, 0, :, 0] - truth.acceleration
    assert error.std() < (0.01 if observe is law else 0.4) * truth.acceleration.std()
    assert model.logp(y).eval({model.rvs_to_values[model["k"]]: [100.0, 100.0]}) == 0
    many = pm.draw(pm.distributions.shape_utils.change_dist_size(y, (4,), expand=True))
    assert many.shape == (4, 2, 300, 1) and np.ptp(many[:, 0, 50]) > 0


def test_a_sampler_gets_value_and_gradient_from_one_pass(moving):
    with pm.Model() as model:
        law(moving, pm.Normal("k", 100.0, 1.0))
    value = rewrite_pregrad(model.logp())
    function = model.compile_fn([value, pt.grad(value, model.value_vars[0])], point_fn=False)
    ours = [x.op for x in function.maker.fgraph.apply_nodes if hasattr(x.op, "program")]
    assert list(map(type, ours)) == [ExtendedSlopes]


@pytest.mark.parametrize("mode", ["NUMBA", "JAX"])
@pytest.mark.slow
def test_it_is_native_on_each_back_end(mode, moving):
    k = pt.dvector(shape=(2,))
    with pm.Model():
        y = law([moving[:100]] * 2, k, blocks=2)
    blocks = pm.logp(y, np.stack([moving.y[:100]] * 2))
    outputs, at = [blocks, pt.grad(blocks.sum(), k)], np.array([99.0, 101.0])
    expected = pytensor.function([k], outputs)(at)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", message=".*object mode.*")
        function = pytensor.function([k], outputs, mode=mode)
    for each in [function, pickle.loads(pickle.dumps(function))] if mode == "NUMBA" else [function]:
        for found, wanted in zip(each(at), expected, strict=True):
            np.testing.assert_allclose(found, wanted, rtol=1e-10)


def test_flaws_of_single_samples_are_taken_out(moving):
    y = moving.y.copy()
    y[[50, 200]] += 40
    spiked = lrf.Record(moving.u, y, moving.fs, "acceleration")
    assert (
        density(law, spiked).sum()
        < -1000
        < -100
        < density(law, spiked, instrument={"outliers": True}).sum()
    )


BAD = {
    "lacks 'z\\*\\*3'": {"coefficients": {"z": 1.0, "v": 1.0}},
    "has no 'z\\*\\*5'": {"coefficients": TRUE | {"z^5": 1.0}},
    "3 values, but there is one record": {"coefficients": TRUE | {"v": [1.0, 2.0, 3.0]}},
    "give all of hum, hum_cos1, hum_sin1": {"instrument": {"hum": 50.0}},
    "makes no flaw": {"instrument": {"highpass": 1.0}},
    "low_pass_order as one of": {"instrument": {"low_pass": 9.0, "low_pass_order": 7}},
    "polarity as 1 or -1": {"instrument": {"polarity": 2}},
    "not both": {"mass": 1.0, "structure": lrf.Oscillator(1, 1, 1)},
    "span from a fit": {"formula": "surface"},
    "shaken base": {"formula": "z + sign(v_abs)"},
    "steps is 0": {"steps": 0},
    "blocks is 0": {"blocks": 0},
    "u has shape": {"u": np.ones(3)},
    "Give a Record": {"record": np.ones(100)},
    "has no formula": {"residual": {(1, 2): lrf.Matern12(1, 1)}},
}


@pytest.mark.parametrize("message", BAD)
def test_bad_input_is_named_and_leaves_the_model_alone(message, moving):
    given = {"formula": "z + v + z**3", "coefficients": TRUE, "record": moving} | BAD[message]
    with pm.Model() as model, pytest.raises(lrf.LrfError, match=message):
        lrf.RestoringForce("y", noise_variance=0.05, **given)
    assert not model.named_vars
