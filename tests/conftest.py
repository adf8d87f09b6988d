"""Fits that many tests share, since each new shape of model has to be compiled.

A test that uses one is marked as slow.
"""

import warnings
from pathlib import Path

import numpy as np
import pytest

import lrf_pymc as lrf


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if {"fitted", "fitted_chain"} & set(item.fixturenames):
            item.add_marker(pytest.mark.slow)


@pytest.fixture(scope="session")
def truth():
    return lrf.duffing(seed=0, n=1500)


@pytest.fixture(scope="session")
def fitted(truth):
    """A healthy fit of a short Duffing record, under the paper's priors."""
    # A seed gives other draws on another processor, so the fit must converge on any seed.
    sampler = {"draws": 800, "tune": 300, "target_accept": 0.95}
    return lrf.identify(truth.record, "duffing", random_seed=0, progressbar=False, **sampler)


@pytest.fixture(scope="session")
def chain_truth():
    """Masses, laws and motion of three masses, one of whose joints has a cubic spring."""
    from benchmarks import systems

    return systems.chain(3, ["cubic"], np.random.default_rng(0), n=1500)


@pytest.fixture(scope="session")
def fitted_chain(chain_truth):
    """Its fit, with a stage 1 too short to converge."""
    masses, _, motion = chain_truth
    record = motion.record("acceleration", 0.05, np.random.default_rng(1))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lrf.LrfWarning)
        return lrf.identify(
            record,
            mass=masses,
            forced=[1],
            random_seed=0,
            chains=2,
            draws=40,
            tune=60,
            progressbar=False,
        )


@pytest.fixture(scope="session")
def public_data():
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public benchmark data are not in ../shared/data")
    return folder
