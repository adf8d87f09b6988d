import warnings

import numpy as np
import pytest
from scipy import integrate, signal

from lrf_pymc.laws import regression
from lrf_pymc.laws.formula import parse
from lrf_pymc.laws.regression import Motion


def motion(force, noise, n=3000):
    t = np.arange(n) * 0.02
    z = np.sin(2 * t) + 0.6 * np.sin(3.3 * t)
    v = 2 * np.cos(2 * t) + 1.98 * np.cos(3.3 * t)
    coloured = signal.lfilter([1], [1, -0.9], np.random.default_rng(0).standard_normal(n))
    return Motion(z, v, force(z, v) + noise * coloured, 0.02)


def test_bambi_agrees_on_one_trajectory(fitted):
    bambi = pytest.importorskip("bambi")
    import pytensor

    frame = fitted.trajectories(1).iloc[::5]
    law = "z + v + I(z**3)"
    terms = [(term, {}) for term in parse("1 + " + law).terms]
    path = Motion(*(frame[name].to_numpy() for name in ("z", "v", "latent_force")), 0.05)
    ours = regression.regress(regression.design(terms, path), path.force, len(frame))
    draws = ours.draw(np.random.default_rng(0), 4000)
    flat = {"common": bambi.Prior("Normal", mu=0, sigma=1e5)}
    with warnings.catch_warnings(), pytensor.config.change_flags(cxx=""):
        warnings.simplefilter("ignore")
        model = bambi.Model("latent_force ~ " + law, frame, priors=flat)
        theirs = model.fit(
            1000, 400, chains=1, inference_method="nutpie", random_seed=0, progressbar=False
        ).posterior
    for name, column in zip(["z", "v", "I(z ** 3)", "Intercept"], draws.T, strict=True):
        assert float(theirs[name].mean()) == pytest.approx(column.mean(), abs=0.25 * column.std())
        assert float(theirs[name].std()) == pytest.approx(column.std(), rel=0.2)


def test_the_effective_size_of_an_autoregression():
    residual = signal.lfilter([1], [1, -0.9], np.random.default_rng(0).standard_normal(200_000))
    assert regression.effective_size(residual) == pytest.approx(2e5 * 0.19 / 1.81, rel=0.15)


@pytest.mark.parametrize("order", [1, 2, 3, 5])
def test_the_bic_finds_the_order_under_correlated_noise(order):
    path = motion(lambda z, v: 3 * z + v + z**order, 0.02)
    assert regression.order_criterion(path).argmin() + 1 == order


def test_stepwise_regression_finds_a_clearance_and_its_gap():
    path = motion(lambda z, v: z + v + 4 * (z - np.clip(z, -0.7, 0.7)), 0.002)
    z, v, clearance, *others = parse("z + v + clearance + z**3 + z**5 + sign(v)").terms
    assert regression.stepwise([z, v], [*others, clearance], path, 1)[0][0] is clearance
    assert regression.settle_shapes([z, v, clearance], path)[2][1]["gap"] == pytest.approx(
        0.7, rel=0.01
    )


def test_a_memory_is_integrated_along_the_motion():
    path = motion(lambda z, v: z, 0.0, n=400)
    t = np.arange(400) * path.dt

    def rate(h, time):
        v = np.interp(time, t, path.v)
        return v - 2 * abs(v) * h + 0.5 * v * abs(h)

    found = regression.columns(parse("bouc_wen").terms[0], [{"gamma": 2, "delta": -0.5}], path)
    np.testing.assert_allclose(found, integrate.odeint(rate, 0.0, t, hmax=0.01), atol=1e-4)
