import numpy as np
import pytest
from scipy import integrate

from lrf_pymc.symbolic.cycle import COS, SIN, Cycle
from lrf_pymc.symbolic.expression import variable


def test_many_starts_give_what_each_does_alone():
    z, v = map(variable, "zv")
    cycle = Cycle({"z": v, "v": variable(COS) - z - z**3}, [z], [])
    x, none, h = (
        np.random.default_rng(0).normal(size=(900, 2)),
        np.empty((900, 0)),
        np.full(900, 0.003),
    )
    together = cycle.run(x, none, h, 2000)
    for rows in (np.s_[:1], np.s_[450:451], np.s_[-1:]):
        for whole, alone in zip(
            together, cycle.run(x[rows], none[rows], h[rows], 2000), strict=True
        ):
            np.testing.assert_array_equal(whole[rows], alone)


def test_each_lane_runs_its_own_period_as_scipy_does():
    z, v, k = map(variable, "zvk")
    rate = variable(COS) + 0.5 * variable(SIN) - k * z - 0.2 * v - z**2 * 0.1
    rng, count = np.random.default_rng(0), 19
    x, stiffness = rng.normal(size=(count, 2)) / 3, rng.uniform(2, 4, (count, 1))
    periods = rng.uniform(4, 6, count)
    found = Cycle({"z": v, "v": rate}, [z + 3.0], ["k"]).run(x, stiffness, periods / 400, 400)
    angle = np.linspace(0, 2 * np.pi, 4001)
    for row, period in enumerate(periods):

        def slope(x, a, row=row, period=period):
            push = (
                np.cos(a) + np.sin(a) / 2 - stiffness[row, 0] * x[0] - 0.2 * x[1] - x[0] ** 2 / 10
            )
            return np.array([x[1], push]) * period / (2 * np.pi)

        path = integrate.odeint(slope, x[row], angle, rtol=1e-11, atol=1e-12)
        assert found.end[row] == pytest.approx(path[-1], abs=1e-6)
        assert found.mean[row] == pytest.approx(path[10::10].mean(axis=0), abs=1e-6)
        wave = 2 * np.mean((path[:, 0] * np.exp(-1j * angle))[:-1:10])
        assert found.harmonic[row, 0] == pytest.approx(wave, abs=1e-6)
        extremes = found.low[row, 0] - 3, found.high[row, 0] - 3
        assert extremes == pytest.approx((path[10:, 0].min(), path[10:, 0].max()), abs=1e-4)
