"""Reading a decay, cycle by cycle."""

import numpy as np
import pytest
from scipy import integrate

from benchmarks.curves import oracles
from lrf_pymc.dynamics import Quantity
from lrf_pymc.laws.periodic import cycles

FS, WHOLE = 60.0, (0.0, np.inf)
TIME = np.arange(2400) / FS


@pytest.fixture(scope="module")
def decay():
    def rate(x, t):
        return x[1], -100 * x[0] - 0.2 * x[1] - 1000 * x[0] ** 3

    x = integrate.odeint(rate, [0.4, 0], TIME, rtol=1e-9, atol=1e-11).T
    return [x[0], *rate(x, 0)]


@pytest.mark.parametrize("sensor", list(Quantity))
def test_any_sensor_shows_duffings_backbone_through_an_offset_and_a_gap(decay, sensor):
    y = decay[sensor] + decay[sensor].std() * (3 + np.random.default_rng(0).normal(0, 3e-4, 2400))
    y[700:760] = np.nan
    read = cycles.read(y, FS, sensor, WHOLE)
    exact = oracles.duffing_frequency(100, 1000, read.amplitude)
    assert len(exact) > 55 and read.amplitude[0] > 0.35
    np.testing.assert_allclose(read.frequency, exact, rtol=4e-3)
    np.testing.assert_allclose(
        read.damping_ratio[1:-1], (0.1 / (2 * np.pi * exact))[1:-1], rtol=0.05
    )


def test_it_starts_at_the_release_and_stops_in_the_noise():
    y = np.exp(-0.4 * TIME) * np.cos(10 * TIME)
    y = np.append(np.linspace(0, 1, 200), y) + np.random.default_rng(0).normal(0, 0.005, 2600)
    read = cycles.read(y, FS, Quantity.displacement, WHOLE)
    assert 0.01 < read.amplitude[-1] < 0.05 and read.amplitude[0] > 0.6
    np.testing.assert_allclose(read.frequency, 10 / (2 * np.pi), rtol=0.03)
    np.testing.assert_allclose(read.damping_ratio[1:-1], 0.04, rtol=0.15)


def test_two_modes_are_read_apart():
    y = np.exp(-0.1 * TIME) * np.cos(10 * TIME) + 0.5 * np.exp(-0.135 * TIME) * np.sin(27 * TIME)
    for band, omega, ratio, size in (((0, 2.6), 10, 0.01, 1), ((2.6, np.inf), 27, 0.005, 0.5)):
        read = cycles.read(y, FS, Quantity.displacement, band)
        assert np.median(read.frequency) == pytest.approx(omega / (2 * np.pi), rel=2e-3)
        assert np.nanmedian(read.damping_ratio) == pytest.approx(ratio, rel=0.03)
        assert read.amplitude[0] == pytest.approx(size, rel=0.2) and len(read.amplitude) > 40


@pytest.mark.parametrize(
    "y",
    [
        np.random.default_rng(0).normal(size=2400),
        np.cos(10 * TIME),
        0 * TIME,
        np.nan * TIME,
        TIME[:0],
    ],
    ids=["noise", "steady", "still", "missing", "empty"],
)
def test_what_is_no_decay_has_no_cycles(y):
    assert len(cycles.read(y, FS, Quantity.velocity, WHOLE).amplitude) == 0
