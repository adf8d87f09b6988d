from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from lrf_pymc.laws import bands
from lrf_pymc.report import thinning
from lrf_pymc.workflow import figure_data


def test_an_envelope_keeps_every_peak_and_every_long_gap():
    y = np.random.default_rng(0).standard_normal(100_003)
    y[17], y[-1], y[50_000:60_000] = 9.0, -9.0, np.nan
    x, thinned = thinning.envelope(np.arange(len(y)), y)
    assert len(x) <= 1000 and np.all(np.diff(x) >= 0)
    assert (np.nanmax(thinned), np.nanmin(thinned)) == (9.0, -9.0)
    np.testing.assert_array_equal(thinned, y[x])
    assert 90 <= np.isnan(thinned).sum() <= 100
    _, lower, upper = thinning.hull(np.arange(len(y)), y - 1, y + 1)
    assert (np.nanmin(lower), np.nanmax(upper)) == (-10.0, 10.0)


def test_a_spectrum_has_the_signals_frequency_and_power_despite_gaps():
    y = 2 * np.sin(2 * np.pi * 3 * np.arange(9000) / 100)
    y[::5] = np.nan
    frequency, level = figure_data.spectrum(y, 100.0)
    assert frequency[level.argmax()] == pytest.approx(3, abs=0.05)
    assert np.trapezoid(10 ** (level / 10), frequency) == pytest.approx(2, rel=0.02)
    assert figure_data.spectrum(np.full(50, np.nan), 1.0)[0].size == 0


@pytest.mark.parametrize("row", [0, 700, 8999])
def test_a_blow_has_its_flat_spectrum_wherever_it_falls(row):
    u = np.full(9000, 0.3)
    u[row] += 5
    level = figure_data.spectrum(u, 100.0)[1]
    np.testing.assert_allclose(level, 10 * np.log10(2 * 5**2 / 9000 / 100), atol=0.3)


def test_the_linear_run_agrees_with_scipy_and_the_law_beats_it(fitted, truth):
    record, mean = truth.record, fitted.posterior.mean()
    c, k = float(mean["c"]), float(mean["k"])
    system = [[0, 1], [-k, -c]], [[0], [1]], [[-k, -c]], [[1]]
    start = [float(fitted.states[name][0, 0]) for name in "zv"]
    expected = signal.lsim(system, record.u - record.u.mean(), record.time, start)[1]
    linear, nonlinear = (figure_data.replay(fitted, linear)[:, 0] for linear in (True, False))
    assert bands.nmse(expected, linear) < 0.1
    assert bands.nmse(truth.acceleration, nonlinear) < 0.02 < bands.nmse(truth.acceleration, linear)


def test_stage_ones_zero_does_not_move_the_force_curve(fitted):
    moved = replace(fitted, states=fitted.states.assign(z=fitted.states["z"] + 3.0))
    cuts = [figure_data.section(result, fitted.law, 0, "z") for result in (fitted, moved)]
    assert cuts[1].samples_x == pytest.approx(cuts[0].samples_x, abs=1e-9)
    assert figure_data.replay(moved, linear=True) == pytest.approx(
        figure_data.replay(fitted, True), abs=1e-6
    )
