"""The sampler's sheared and bent coordinates leave the posterior as it is."""

import numpy as np
import pytest
from scipy import special

import lrf_pymc as lrf
from lrf_pymc import kalman
from lrf_pymc.dynamics import Prior
from lrf_pymc.latent import fit, ridge, walls
from lrf_pymc.latent.nuts import Target
from lrf_pymc.workflow import experiment
from lrf_pymc.workflow.study import Study


def test_a_wall_is_found_where_a_normal_has_none():
    def density(x):
        return -0.5 * x[0] ** 2 + x[1] - np.exp(2 * x[1]) / 2

    found = walls.find(density, np.zeros(2), np.diag([1, 0.5]), np.ones(2, bool))
    assert found.width[0] == 0 and found.width[1] == pytest.approx(0.8, abs=0.2)
    # Ten sds out, it has fallen about as a normal would, and not by a million.
    w = found.coordinates(np.zeros(2))[1] + 10 * 0.5**0.5 / found.slope(np.zeros(2))[1]
    assert -200 < density([0, walls.bent(w, found.knee[1], found.width[1])[0]]) < -20


@pytest.mark.parametrize("w", [-50.0, -3.0, 0.4, 7.0, 900.0])
def test_a_bend_has_its_inverse_and_its_slopes(w):
    wall = walls.Walls(np.array([0.5]), np.array([1.3]))
    (below, less, _), (x, slope, bend), (above, more, _) = (
        walls.bent(w + h, 0.5, 1.3) for h in (-1e-5, 0.0, 1e-5)
    )
    assert slope == pytest.approx((above - below) / 2e-5, rel=1e-6)
    assert bend == pytest.approx(np.log(more / less) / 2e-5, rel=1e-5, abs=1e-9)
    assert wall.slope(np.array([x]))[0] == pytest.approx(slope)
    assert wall.coordinates(np.array([x]))[0] == pytest.approx(w)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_a_loose_ridge_is_traced_from_a_false_tangent(order):
    def wall(log_ell):
        ell = np.exp(log_ell)
        return order * np.log(1 + (20 * ell) ** 2) - np.log(ell + 0.002)

    def density(x):
        return None, [0.5 - np.exp(x[0] - wall(x[1])), None]

    tangent, mode = ridge.Ridge(0, 1, order, 0.01, 2.7), np.array([wall(-4.5) - 0.7, -4.5])
    found = ridge.traced(tangent, density, mode, 1.5)
    assert (found.aliased, found.frequency) == pytest.approx((0.002, 20), rel=0.15)
    assert ridge.traced(tangent, density, mode, 0.05) == tangent


@pytest.fixture(scope="module")
def prepared():
    """A linear record, which only bounds the latent force. All else is known."""
    rng, record = np.random.default_rng(0), lrf.duffing(0, n=300).record
    known = {"m": 1, "c": 0.4, "k": 100, "R": 0.05, "sensor_offset": 0}
    given = {name: Prior("fixed", float(x)).sized(1) for name, x in known.items()}
    given |= {"sigma_f2": Prior("lognormal", 1e-3, 5.0), "ell": Prior("lognormal", 0.1, 1.5)}
    layout = experiment.layout_of(Study(), [record])
    model = fit.prepare(record, layout, "matern12", "linear", given).model
    quiet = model.system({"sigma_f2": np.array([1e-9]), "ell": np.ones(1)})
    y = kalman.simulate(quiet._replace(P0=0 * quiet.P0), model.inputs, rng)[1]
    record = lrf.Record(record.u, y, record.fs, "acceleration")
    return fit.prepare(record, layout, "matern12", "linear", given)


@pytest.mark.slow
def test_the_ridge_has_the_slope_of_the_laplace_approximation(prepared):
    (found,) = ridge.find(prepared.model, np.array([0.0, -2.0]), np.array([[1, 0.6], [0.6, 2]]))
    below, at, above = (ridge.lift(-2 + h, *found[2:]) for h in (-1e-6, 0.0, 1e-6))
    assert at[1] == pytest.approx(0.3) == (above[0] - below[0]) / 2e-6


@pytest.mark.slow
def test_the_draws_agree_with_quadrature(prepared):
    model, mode, _ = prepared
    plain = Target(model)
    frame = plain.frame(plain.flatten(mode))
    assert frame.walls.width[0] > 0 and frame.ridges
    density, e = plain._density.within(frame), np.array([0.7, -1.1])
    slopes = [(density(e + h)[0] - density(e - h)[0]) / 2e-5 for h in 1e-5 * np.eye(2)]
    np.testing.assert_allclose(density(e)[1], slopes, rtol=1e-5)

    found = fit.sample(model, mode, 0, lambda *_: None, 0.9, draws=2000, chains=4)
    x = np.log(np.column_stack([found.posterior[name].to_numpy().ravel() for name in model.free]))
    lp = [plain(point)[0] for point in x[:20]]
    np.testing.assert_allclose(found.stats["lp"].to_numpy().ravel()[:20], lp, atol=1e-6)
    grid = np.dstack(np.meshgrid(np.linspace(-31, 3, 137), np.linspace(-9, 5, 57))).reshape(-1, 2)
    weights = special.softmax([plain(point)[0] for point in grid])
    mean = weights @ grid
    sd = np.sqrt(weights @ (grid - mean) ** 2)
    np.testing.assert_allclose((x.mean(axis=0) - mean) / sd, 0, atol=0.08)
    np.testing.assert_allclose(x.std(axis=0), sd, rtol=0.07)
