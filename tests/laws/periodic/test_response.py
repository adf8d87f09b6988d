"""Forced responses of stated laws, against closed forms and SciPy."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.curves import known, oracles
from lrf_pymc.dynamics import Quantity
from lrf_pymc.laws.law import Rival
from lrf_pymc.laws.periodic.response import response
from lrf_pymc.laws.periodic.system import Probe

LINEAR = {"z": 100, "v": 1.0}
DUFFING = LINEAR | {"z**3": 1000}


def traced(law, force, band=None, draws=1, **probe):
    return response(law, Probe(**probe), force, band, draws)


def phasor(found):
    return (found.amplitude * np.exp(1j * np.radians(found.phase))).to_numpy()


@settings(max_examples=3, deadline=None, derandomize=True)
@given(st.floats(-3.5, -0.5), st.integers(-8, 3), st.integers(-1, 3))
def test_a_linear_law_gives_its_receptance_however_light_its_damping(ratio, force, rate):
    ratio, force, omega = 10**ratio, 10.0**force, 10.0**rate
    law = known.law({"z": 2 * omega**2, "v": 4 * ratio * omega}, omega=omega, masses=[2.0])
    found = traced(law, force)
    peak = force / (4 * ratio * omega**2 * np.sqrt(1 - ratio**2))
    s = 2j * np.pi * found.frequency
    exact = force / (2 * (s**2 + 2 * ratio * omega * s + omega**2))
    np.testing.assert_allclose(phasor(found), exact, rtol=1e-3)
    assert found.peak_amplitude == pytest.approx(peak, rel=1e-4)
    assert found.stable.all() and not found.sizes["jump"] and found.phase.min() > -180


def test_a_chain_is_read_and_driven_where_it_is_asked():
    law = known.law({"z": 300, "v": 1}, {"z": 200, "v": 0.3}, omega=20, forced=(1, 2))
    found, D = traced(law, 2.0, mass=0, channel=1), law.form.layout.incidence
    s = 2j * np.pi * found.frequency.to_numpy()[:, None, None]
    stiffness = s**2 * np.eye(2) + D.T @ (np.diag([300, 200]) + s * np.diag([1, 0.3])) @ D
    np.testing.assert_allclose(phasor(found), 2 * np.linalg.inv(stiffness)[:, 0, 1], rtol=1e-3)
    assert found.phase[-1] < -340


@pytest.mark.parametrize("base", list(Quantity))
def test_a_base_moves_by_the_amplitude_of_what_was_measured(base):
    found = traced(known.law(LINEAR | {"v_abs": 0.5}, forced=(0,)), 0.01, base=base)
    s = 2j * np.pi * found.frequency
    exact = -0.01 * (s**2 + 0.5 * s) / s ** int(base) / (s**2 + 1.5 * s + 100)
    np.testing.assert_allclose(phasor(found), exact, rtol=1e-4)


@pytest.fixture(scope="module")
def uncertain():
    law = known.law(DUFFING, reach=0.2, spread=0.01, draws=39)
    return law, traced(law, 3.0, draws=39)


def test_duffings_peak_jumps_and_stability_agree_with_harmonic_balance(uncertain):
    found, exact = uncertain[1], oracles.duffing_landmarks(100, 1, 1000, 3.0)
    assert found.peak_amplitude == pytest.approx(exact["peak"], rel=1e-5)
    np.testing.assert_allclose(found.jump_frequency, [exact["down"], exact["up"]], rtol=1e-5)
    assert list(found.jump_direction) == ["down", "up"]
    assert list(found.jump_sweep) == ["rising", "falling"]
    for lag, stable in ((40, True), (90, True), (120, False), (165, True)):
        frequency, amplitude = oracles.duffing_orbit(100, 1, 1000, 3.0, np.radians(lag))
        there = oracles.branches(found, frequency)
        nearest = there[np.argmin(np.abs(there[:, 1] + lag))]
        assert nearest == pytest.approx([amplitude, -lag, float(stable)], rel=1e-4)
    assert list(found.extrapolated) == list(found.amplitude > 0.2)
    assert "extrapolates" in found.warnings[0]


def test_the_intervals_span_the_draws_own_peaks_and_jumps(uncertain):
    law, found = uncertain
    m, k, c, k3 = law.draws[["m", *(f"coefficient[{name}]" for name in DUFFING)]].to_numpy().T
    # One harmonic tells which draws are the extreme ones, and twelve say by how much.
    omega = np.sqrt((k + np.sqrt(k**2 + 3 * k3 * m * (3 / c) ** 2)) / (2 * m))
    for key, name, rough in (
        ("down", "jump_frequency", omega),
        ("peak", "peak_amplitude", 3 / (c * omega)),
    ):
        for end, i in (("_lower", rough.argmin()), ("_upper", rough.argmax())):
            exact = oracles.duffing_landmarks(*np.array([k[i], c[i], k3[i], 3.0]) / m[i])[key]
            assert np.ravel(found[name + end])[0] == pytest.approx(exact, rel=1e-5)


def test_a_band_is_at_one_frequency_but_near_a_fold(uncertain):
    law, found = uncertain
    along = (found.frequency_upper - found.frequency_lower > 1e-9).to_numpy()
    assert along[~found.stable].mean() > 0.3 and not along[found.frequency < 1.7].any()
    tip = found.isel(point=int(np.argmax(found.amplitude.to_numpy())))
    assert tip.frequency_lower < tip.frequency < tip.frequency_upper
    ends = float(found.peak_amplitude_lower), float(found.peak_amplitude_upper)
    assert (tip.amplitude_lower, tip.amplitude_upper) == pytest.approx(ends, rel=3e-3)
    last, s = found.isel(point=-1), 2j * np.pi * float(found.frequency[-1])
    m, k, c = law.draws[["m", "coefficient[z]", "coefficient[v]"]].to_numpy().T
    linear = np.abs(3 / (m * s**2 + c * s + k))
    ends = linear.min(), linear.max()
    assert (last.amplitude_lower, last.amplitude_upper) == pytest.approx(ends, rel=1e-3)


def test_a_band_that_starts_under_an_overhang_has_all_three_branches():
    found = traced(known.law(DUFFING, reach=0.3), 3.0, (1.87, 1.9))
    assert list(oracles.branches(found, 1.88)[:, 2]) == [True, False, True]


def test_a_rival_that_does_not_jump_lowers_the_jumps_probability():
    law, rival = known.law(DUFFING, reach=0.3), known.law(LINEAR, reach=0.3)
    found = traced(replace(law, rivals=(Rival(rival, 0.25, [0.0]),)), 3.0, draws=4)
    assert list(found.jump_probability) == [0.75, 0.75]
    assert found.peak_amplitude_upper == pytest.approx(0.3 / np.sqrt(1 - 0.05**2), rel=1e-5)
    swapped = traced(replace(rival, rivals=(Rival(law, 0.25, [0.0]),)), 3.0, draws=4)
    assert "25% of the draws' curves fold" in swapped.warnings[-1]


def test_a_stepped_sine_jumps_where_the_curve_folds(uncertain):
    found = uncertain[1]
    down, up = found.jump_frequency.to_numpy()
    steps = [1.7, 1.8, 1.87, 1.91, down - 0.003, down + 0.004, 1.9, 1.86, up + 0.003, up - 0.004]

    def rate(x, u):
        return x[1], u - 100 * x[0] - x[1] - 1000 * x[0] ** 3

    amplitude = oracles.stepped(rate, 3.0, steps, [0.0, 0.0], 80)
    assert oracles.misses(found, steps, amplitude).max() < 1e-3
    assert list(amplitude > 0.18) == [True] * 5 + [False] * 4 + [True]


@pytest.mark.parametrize(
    ("terms", "force", "rate"),
    [
        ({"sign(v)": 0.5}, 1.2, lambda v, h: (0.5 * np.tanh(v / 1e-5), 0.0)),
        ({"sign(v)": 0.5}, 0.62, lambda v, h: (0.5 * np.tanh(v / 1e-6), 0.0)),
        ({"dahl": (100, 0.01)}, 1.5, lambda v, h: (100 * h, v - abs(v) * h / 0.01)),
    ],
    ids=["sliding", "sticking", "dahl"],
)
def test_friction_agrees_with_a_stepped_sine(terms, force, rate):
    def slope(x, u):
        friction, memory = rate(x[1], x[2])
        return x[1], u - 100 * x[0] - x[1] - friction, memory

    found, steps = traced(known.law(LINEAR | terms), force, (1.0, 2.0)), [1.1, 1.55]
    amplitude = oracles.stepped(slope, force, steps, [0.0, 0.0, 0.0], 25)
    assert oracles.misses(found, steps, amplitude).max() < 5e-3 and not found.warnings


def test_sliders_that_never_slip_leave_the_curve_linear_and_stable():
    found = traced(known.law(LINEAR | {"iwan": (100, 1.0, 0.7)}), 0.5)
    s = 2j * np.pi * found.frequency
    np.testing.assert_allclose(phasor(found), 0.5 / (s**2 + s + 200), rtol=1e-4)
    assert found.stable.all() and found.sizes["point"] < 150


def test_each_well_responds_by_itself():
    found = traced(known.law({"z": -50, "v": 1, "z**2": 60, "z**3": 2000}, reach=0.3), 0.001)
    for well, place in enumerate(np.sort(np.roots([2000, 60, -50])), 1):
        own = found.isel(point=(found.well == well).to_numpy())
        s = 2j * np.pi * own.frequency
        exact = 0.001 / (s**2 + s + np.polyval([6000, 120, -50], place))
        np.testing.assert_allclose(phasor(own), exact, rtol=1e-3)
        assert set(own.branch.values) == {well}


def test_an_unbounded_resonance_gives_both_flanks_and_no_peak():
    found = traced(known.law({"z": 100, "sign(v)": 0.5}), 1.0)
    assert set(found.branch.values) == {1, 2} and np.isnan(found.peak_amplitude)
    assert found.frequency.min() < 1 and found.frequency.max() > 3 and found.amplitude.max() > 0.4
    assert "could not be followed from end to end" in found.warnings[0]


def test_a_mass_that_sticks_or_drifts_says_so():
    stuck = traced(known.law(LINEAR | {"sign(v)": 0.5}), 0.3)
    assert "friction holds" in stuck.warnings[0] and not stuck.amplitude.any()
    assert stuck.peak_amplitude == 0 and not stuck.amplitude_upper.any()
    drifting = traced(known.law({"v": 2, "1": 0.3}), 1.0)
    assert "no steady motion" in drifting.warnings[0] and drifting.sizes["point"] == 0
