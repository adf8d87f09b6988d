"""Every fast path agrees with the square-root filter."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.agreement import difference, sensitivity
from benchmarks.speed_models import SENSORS, chain, record
from lrf_pymc.kalman import StateSpace
from lrf_pymc.kalman.likelihood import value_and_gradient
from lrf_pymc.kalman.squareroot import chunk_length
from tests.kalman.references import precise_loglik, random_data, random_model

seeded = settings(max_examples=150, deadline=None, derandomize=True, database=None)
seeds = st.integers(0, 2**32)


def compare(model, u, y, ceiling=1e-9):
    """Check value and gradient, and return how many steps the square-root filter kept.

    The gradient may differ by more than 1e-9, up to `ceiling`, only if the last bit of the
    arguments moves the reference nearly as far.
    """
    found, expected = (value_and_gradient(*model, u, y, fast) for fast in (True, False))
    assert expected[-1] == len(y)
    assert np.isfinite(expected[0])
    value, gradient = difference(found, expected, len(y))
    assert value <= 1e-9
    assert gradient <= ceiling
    if gradient > 1e-9:
        assert gradient <= 300 * sensitivity(model, u, y, expected)[1]
    return found[-1]


@seeded
@given(
    seeds,
    st.tuples(st.integers(1, 7), st.integers(0, 4), st.integers(1, 3)),
    st.integers(1, 4000),
    st.sampled_from([0.1, 0.9, 0.999, 1 - 1e-9, 1.0]),
    st.sampled_from([1.0, 1e-6, 1e-12]),
    st.sampled_from([0.0, 0.0, 0.001, 0.05, 0.6]),
)
def test_random_systems(seed, size, steps, radius, noise, gaps):
    rng = np.random.default_rng(seed)
    model = random_model(rng, *size, radius)
    # More exact sensors than states would put the data within rounding of a plane.
    model = model._replace(R=model.R * (noise if size[2] <= size[0] else 1.0))
    compare(model, *random_data(rng, model, steps, gaps))


@seeded
@given(
    seeds,
    st.sampled_from(SENSORS),
    st.integers(1, 2),
    st.integers(1, 2),
    st.floats(-12, 0),
    st.floats(-3, 0),
    st.sampled_from([0.0, 1.0, 10.0]),
    st.sampled_from([0.0, 0.05]),
)
def test_vibrating_chains(seed, sensor, masses, order, noise, ell, initial_sd, gaps):
    model = chain(masses, order, sensor, R=10**noise, ell=10**ell, initial_sd=initial_sd)
    compare(model, *record(model, 2000, gaps, seed), ceiling=1e-9 if noise > -6 else 1e-7)


@pytest.mark.parametrize("gaps", [0.0, 0.05])
@pytest.mark.parametrize(
    "options",
    [
        {"masses": 2, "order": 2, "R": 5e-6, "ell": 0.006},
        {"masses": 2, "order": 2, "R": 4e-3, "ell": 0.6},
        {"order": 2, "R": 3e-12, "ell": 0.8},
        {"order": 2, "R": 1e-9, "ell": 0.5},
    ],
    ids=str,
)
def test_a_broad_start_or_collinear_states_cost_no_digits(options, gaps):
    model = chain(initial_sd=10.0, **options)
    for seed in range(3):
        u, y = record(model, 2000, gaps, seed)
        assert compare(model, u, y) <= 128
    direction = StateSpace(*(np.zeros_like(each) for each in model))._replace(C=model.C)
    slope = value_and_gradient(*model, u, y, True)[3]
    exact = precise_loglik(model, u, y, direction)
    assert abs(np.sum(slope * model.C) - exact) <= 1e-9 * np.sum(np.abs(slope * model.C))


@pytest.mark.parametrize("gaps", [0.0, 0.05])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"R": 0.0},
        {"R": 1e-8, "ell": 10.0},
        {"R": 1e-12, "sensor": "velocity"},
        {"R": 1e-12, "sensor": "displacement"},
        {"k": 0.0},
        {"order": 3},
        {"masses": 5, "order": 2, "outputs": 3},
    ],
    ids=str,
)
def test_slow_modes_and_tiny_noise_stay_on_a_fast_path(options, gaps):
    model = chain(**options)
    assert compare(model, *record(model, 12_566, gaps)) <= 128


def test_every_way_that_a_record_can_end_in_a_block():
    rng = np.random.default_rng(0)
    model = random_model(rng, 2, 3, 2, radius=0.99)
    for gaps in (0.0, 0.1):
        u, y = random_data(rng, model, 3100, gaps)
        for steps in [*range(35, 70), *range(250, 280), *range(765, 780), *range(3070, 3080)]:
            assert compare(model, u[:steps], y[:steps]) == 3


@pytest.mark.parametrize(
    "hole", [slice(0, 700), slice(900, 2500), slice(2000, None), slice(1, None, 2)]
)
def test_long_and_regular_gaps(hole):
    model = chain()
    u, y = record(model, 3000)
    y[hole] = np.nan
    assert compare(model, u, y) < len(y)


@pytest.mark.parametrize("growth", [1.0, 1.002, 1.01])
def test_a_mode_without_process_noise(growth):
    one, zero = np.ones((1, 1)), np.zeros((1, 1))
    model = StateSpace(growth * one, zero, one, zero, zero, one, np.zeros(1), one)
    rng = np.random.default_rng(0)
    compare(model, np.zeros((3000, 1)), rng.standard_normal((3000, 1)))


def test_units_change_neither_the_answer_nor_the_path():
    model = chain(masses=2, outputs=2)
    scale = np.array([1e-9, 1e7, 1.0, 1e12, 1e-5])
    A, B, C, D, Q, R, m0, P0 = model
    left, both = scale[:, None], np.outer(scale, scale)
    scaled = StateSpace(
        left * A / scale, left * B, C / scale, D, both * Q, R, scale * m0, both * P0
    )
    for gaps in (0.0, 0.05):
        u, y = record(model, 2000, gaps)
        before, after = (value_and_gradient(*each, u, y, True) for each in (model, scaled))
        assert after[0] == pytest.approx(before[0], rel=1e-11)
        np.testing.assert_allclose(left * after[1] / scale, before[1], rtol=1e-7)
        assert after[-1] == before[-1] < 100


@pytest.mark.parametrize("gaps", [0.0, 0.05])
def test_many_clean_sensors_on_one_force_stay_on_a_fast_path(gaps):
    model = chain(masses=3, order=2, outputs=3, R=1e-6)
    assert compare(model, *record(model, 4000, gaps)) <= 128
    model = chain(masses=5, order=2, outputs=5, R=1e-12)
    assert compare(model, *record(model, 2000, gaps), ceiling=1e-3) <= 1000


def test_a_gap_that_dwarfs_the_noise_falls_back_to_square_roots():
    model = chain(masses=5, order=2, outputs=5, sensor="displacement", R=1e-12)
    steps = 2 * chunk_length(12, 5) + 1
    u, y = record(model, steps)
    y[-400:-100] = np.nan
    assert compare(model, u, y) == steps
