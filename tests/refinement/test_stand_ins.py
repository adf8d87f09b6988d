"""Whole fits in which other terms come close to the true ones."""

import pytest

from benchmarks import zoo_joints


@pytest.mark.slow
@pytest.mark.parametrize(
    ("system", "seed"),
    [
        pytest.param(zoo_joints.WALL, 20_000, id="a ramp too wide for a wall passes for breakaway"),
        pytest.param(zoo_joints.WALL, 20_002, id="finer steps move the peak but not the value"),
        pytest.param("Iwan", 20_000, id="regression on the leader favours its own memory"),
    ],
)
def test_the_true_terms_win(system, seed):
    found = zoo_joints.ours(system, seed)["terms"]
    assert set(found.split(" + ")) == set(zoo_joints.FORMULAS[system].split(" + "))
