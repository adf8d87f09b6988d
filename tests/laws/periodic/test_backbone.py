"""Backbones of stated laws, against closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, linalg, optimize

from benchmarks.curves import known, oracles
from lrf_pymc.laws.law import Rival
from lrf_pymc.laws.periodic import backbone, words
from lrf_pymc.laws.periodic.system import Probe

LINEAR = {"z": 100, "v": 0.4}


def traced(law, amplitudes=None, draws=1, mass=0):
    detail = backbone.FULL._replace(draws=draws, points=12)
    grid = None if amplitudes is None else np.array(amplitudes)
    return backbone.backbones(law, Probe(mass), detail, grid)


def table(*arguments, **options):
    return traced(*arguments, **options).dataset().to_dataframe()


@settings(max_examples=6, deadline=None, derandomize=True)
@given(st.floats(-0.5, 20), st.floats(0, 0.2), st.integers(-7, 4), st.integers(-1, 4))
def test_duffing_follows_its_elliptic_integral_in_any_units(cubic, ratio, length, rate):
    reach, omega = 10.0**length, 10.0**rate
    k, k3 = omega**2, cubic * (omega / reach) ** 2
    found = table(known.law({"z": k, "v": 2 * ratio * omega, "z**3": k3}, reach=reach, omega=omega))
    exact = oracles.duffing_frequency(k, k3, found.amplitude)
    np.testing.assert_allclose(found.frequency, exact, rtol=1e-6)
    np.testing.assert_allclose(found.damping_ratio, ratio * omega / (2 * np.pi * exact), atol=1e-6)
    assert list(found.extrapolated) == list(found.amplitude > 1.0001 * reach)
    assert found.extrapolated.any()


def test_the_pendulum_follows_its_own_and_stops_at_the_top():
    found = traced(known.law({"pendulum": (100, 1), "v": 0.4}, reach=2.0), [0.1, 1, 2, 3, 3.3])
    (curve,) = found.curves
    assert list(curve.amplitude) == [0.1, 1, 2, 3] and "leaves its well" in found.warnings[0]
    exact = oracles.pendulum_frequency(100, curve.amplitude)
    np.testing.assert_allclose(curve.frequency[0], exact, rtol=1e-6)


def test_each_well_has_its_own():
    law = known.law({"z": -50, "v": 1, "z**2": 60, "z**3": 2000}, reach=0.3)
    found, places = traced(law, [0.001, 0.05]), np.sort(np.roots([2000, 60, -50]))
    assert [curve.well for curve in found.curves] == [1, 2]
    for curve, place in zip(found.curves, places, strict=True):
        stiffness = np.polyval([6000, 120, -50], place)
        assert 2 * np.pi * curve.frequency[0, 0] == pytest.approx(np.sqrt(stiffness), rel=1e-4)
        assert curve.frequency[0, 1] < 0.98 * curve.frequency[0, 0]


def test_coulomb_friction_has_the_damping_of_its_half_cycles():
    found = table(known.law({"z": 100, "sign(v)": 0.5}), [0.004, 0.01, 0.03, 0.1])
    # A swing about 0.005 grows from A - 0.005 to A + 0.005. Below that, the mass sticks.
    assert list(found.amplitude) == [0.01, 0.03, 0.1]
    ratio = np.log((found.amplitude + 0.005) / (found.amplitude - 0.005)) / np.pi
    np.testing.assert_allclose(found.damping_ratio, ratio, rtol=1e-3)
    np.testing.assert_allclose(2 * np.pi * found.frequency, 10 / np.hypot(1, ratio), rtol=1e-3)


def test_a_clearance_with_no_spring_has_a_backbone_beyond_its_gap():
    found = table(known.law({"v": 0.2, "clearance": (100, 0.03)}), [0.02, 0.04, 0.1])
    period = 2 * np.pi / 10 + 4 * 0.03 / (10 * (np.array([0.04, 0.1]) - 0.03))
    np.testing.assert_allclose(found.frequency, 1 / period, rtol=1e-4)


def test_a_limit_cycle_is_where_the_damping_changes_sign():
    law = known.law({"z": 100, "v": -0.1, "z**2*v": 10}, reach=0.2)
    found = table(law, [0.01, 0.2, 0.25]).damping_ratio
    assert found[0] < 0 < found[2] and abs(found[1]) < 1e-6


@pytest.mark.parametrize(
    ("term", "numbers", "rate"),
    [
        ("dahl", (100, 0.02), lambda v, h: v - abs(v) * h / 0.02),
        ("bouc_wen", (100, 11, 4), lambda v, h: v - 11 * abs(v) * h - 4 * v * abs(h)),
        ("maxwell", (100, 5), lambda v, h: v - 5 * h),
    ],
)
def test_with_its_damping_cancelled_a_law_with_memory_keeps_that_amplitude(term, numbers, rate):
    (row,) = table(known.law(LINEAR | {term: numbers}), [0.05]).itertuples()
    feed = 4 * np.pi * row.frequency * row.damping_ratio

    def slope(x, t):
        return x[1], (feed - 0.4) * x[1] - 100 * x[0] - 100 * x[2], rate(x[1], x[2])

    # The orbit may repel its neighbours, so this looks for it, and does not wait for it.
    time = np.linspace(0, 1 / row.frequency, 2001)

    def orbit(start):
        return integrate.odeint(slope, [0.05, 0, start], time, rtol=1e-10, atol=1e-12)

    path = orbit(optimize.brentq(lambda h: orbit(h)[-1, 2] - h, 0, 0.06))
    assert path[-1] == pytest.approx(path[0], abs=2e-5)
    assert np.ptp(path[:, 0]) / 2 == pytest.approx(0.05, rel=1e-4) and feed > 0.8


def test_an_iwan_joint_softens_from_stuck_towards_free():
    found = table(known.law(LINEAR | {"iwan": (100, 0.04, 0.7)}), [0.001, 0.03, 1.0])
    squares = (2 * np.pi * found.frequency) ** 2
    assert squares[0] == pytest.approx(200, rel=1e-6) and 100 < squares[2] < 101 < squares[1]
    assert found.damping_ratio[1] > 3 * found.damping_ratio[0]


def test_a_chain_has_a_backbone_for_each_mode_at_any_mass():
    joints = {"z": 300, "v": 0.3, "z**3": 4000}, {"z": 330, "v": 0.33}, {"z": 280, "v": 0.28}
    law = known.law(*joints, masses=[1.0, 0.8, 1.2], omega=20)
    D = law.form.layout.incidence
    squares, shapes = linalg.eigh(D.T @ np.diag([300, 330, 280]) @ D, np.diag([1.0, 0.8, 1.2]))
    found = traced(law, [1e-5, 0.003], mass=2)
    assert [curve.mode for curve in found.curves] == [1, 2, 3]
    for curve, square, shape in zip(found.curves, squares, shapes.T, strict=True):
        small, large = (2 * np.pi * curve.frequency[0]) ** 2
        assert small == pytest.approx(square, rel=1e-6)
        assert curve.damping_ratio[0, 0] == pytest.approx(np.sqrt(square) / 2000, rel=1e-4)
        stiffer = 0.75 * 4000 * shape[0] ** 4 * (0.003 / shape[2]) ** 2
        assert large - small == pytest.approx(stiffer, rel=0.02)


def test_a_slow_mode_is_not_mistaken_for_several_cycles_of_a_fast_one():
    law = known.law({"v": 0.3, "z**3": 1700, "hertz": (5000, 0.03)}, {"z": 200, "v": 0.3})
    slow = backbone.backbones(law, Probe(), backbone.SKETCH._replace(draws=1), np.array([0.02]))
    # So slowly, the two masses move as one.
    exact = oracles.duffing_frequency(0, 1700 / 2, 0.02)
    assert slow.curves[0].frequency[0] == pytest.approx([exact], rel=0.01)


def test_a_mass_at_a_node_says_so():
    law = known.law(
        {"z": 100, "v": 0.1}, {"z": 100, "v": 0.1}, {"z": 100, "v": 0.1}, masses=[2, 1, 1]
    )
    found = traced(law, [0.01], mass=1)
    assert [curve.mode for curve in found.curves] == [1, 3]
    assert found.warnings == ["Mass 2 is at a node of mode 2: read another mass."]


def test_the_band_is_that_of_the_draws_and_of_the_rivals():
    law = known.law(LINEAR | {"z**3": 1000}, spread=0.02, draws=79)
    m, k, k3 = (law.draws[name] for name in ("m", "coefficient[z]", "coefficient[z**3]"))
    exact = np.sort(oracles.duffing_frequency(k / m, k3 / m, 0.1))
    (row,) = table(law, [0.1], draws=79).itertuples()
    assert (row.frequency_lower, row.frequency_upper) == pytest.approx(exact[[1, -2]], rel=1e-6)
    rival = Rival(known.law(LINEAR | {"z**5": -1e5}, draws=10), 0.1, [0.0])
    (both,) = table(replace(law, rivals=(rival,)), [0.1], draws=79).itertuples()
    assert both.frequency == row.frequency
    assert both.frequency_lower == pytest.approx(table(rival.law, [0.1]).frequency[0], rel=1e-6)


def test_draws_with_no_such_motion_are_owned_up_to():
    law = known.law(LINEAR | {"z**3": 1000}, draws=40)
    rival = Rival(known.law({"v": 1.0}), 0.25, [0.0])
    (warning,) = traced(replace(law, rivals=(rival,)), [0.05], draws=40).warnings
    assert "25% of the posterior draws" in warning


@pytest.mark.parametrize(
    "terms", [{"v": 2, "sign(v)": 0.2, "1": 0.03}, {"z": 100, "v": 30}, {"z": -100, "v": 1}]
)
def test_a_law_that_cannot_oscillate_says_so(terms):
    found = traced(known.law(terms))
    assert found.dataset().sizes["point"] == 0
    assert words.sentence(found) == backbone.NO_MOTION == found.warnings[0]


@pytest.mark.parametrize(
    ("terms", "said"),
    [
        ({}, "Stays at 1.592 Hz over the measured range; damping stays at 2%."),
        ({"z**3": 2500}, "Stiffens by 9% over the measured range (1.59 to 1.73 Hz); damping falls"),
        ({"z**3": -1000, "z**2*v": 160}, "Softens by 4% "),
        ({"z**2*v": 160}, "; damping doubles (2% to 4%)."),
        ({"sign(v)": 0.3}, "Stays at 1.591 Hz over the measured range; damping falls from"),
        ({"sign(v)": 12}, "Barely swings, if at all, within the measured range; at an amplitude"),
        ({"dahl": (100, 0.005)}, "and peaks at"),
        ({"z**3": -2e4}, "leaves its well, near an amplitude of 0.07; damping starts at 2%."),
    ],
)
def test_the_sentence(terms, said):
    assert said in words.sentence(traced(known.law(LINEAR | terms)))


def test_a_change_that_the_draws_disagree_on_is_only_possible():
    law = known.law(LINEAR | {"z**3": 200}, draws=40)
    unsure = replace(
        law, draws=law.draws.assign(**{"coefficient[z**3]": np.linspace(-200, 600, 40)})
    )
    assert words.sentence(traced(law, draws=40)).startswith("Stiffens by 0.7%")
    assert words.sentence(traced(unsure, draws=40)).startswith("May stiffen by 0.7%")
