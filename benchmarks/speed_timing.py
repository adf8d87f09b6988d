"""The contenders of the speed benchmark, and a fair race between them."""

import time
from functools import partial

import numpy as np

from benchmarks import speed_peers as peers
from lrf_pymc.kalman.arrays import loglik_and_grad

DUFFING_STEPS = 12_566
NUMBA, JAX = "pymc-extras, Numba", "pymc-extras, JAX"
CONVERGENT = "pymc-extras, convergent"
FILTERS = ("UnivariateFilter", "StandardFilter", "SquareRootFilter")
# A peer that would take minutes, or gigabytes, is timed on this many steps and scaled up.
MOST_STEPS = {NUMBA: DUFFING_STEPS, CONVERGENT: 100_000, JAX: 100_000, "dynamax": 100_000}


def ours(model, u, y):
    def run():
        value, gradient = loglik_and_grad(model, u, y)
        return value, gradient._asdict()

    return run


def contenders(numba_filters=(), jax_filters=(), any_length=False) -> dict:
    """Builders of calls, by (contender, variant). A contender's time is its best variant's."""
    found = {
        ("lrf-pymc", ""): ours,
        ("plain loop", ""): peers.plain_loop,
        ("statsmodels", ""): peers.statsmodels,
        ("dynamax", ""): peers.dynamax,
    }
    for name in numba_filters:
        found[NUMBA, name] = partial(peers.extras, name=name, mode="NUMBA", any_length=any_length)
    if numba_filters:
        found[CONVERGENT, ""] = partial(
            peers.extras, name=peers.CONVERGENT, mode="NUMBA", any_length=any_length
        )
    for name in jax_filters:
        found[JAX, name] = partial(peers.extras, name=name, mode="JAX")
    return found


def checked(name: str, build, model, u, y):
    """A peer's call, once its value and gradient have matched ours, and its share of the steps."""
    model = peers.steady_start(model) if name == "plain loop" else model
    steps = min(len(y), MOST_STEPS.get(name, len(y)))
    call = build(model, u[:steps], y[:steps])
    (value, gradients), (expected, exact) = call(), ours(model, u[:steps], y[:steps])()
    # These add jitter to their covariances, or freeze a gain that has nearly settled.
    tolerance = {"dynamax": 1e-5, NUMBA: 1e-6, CONVERGENT: 1e-5, JAX: 1e-6}.get(name, 1e-8)
    np.testing.assert_allclose(value, expected, rtol=tolerance, err_msg=name)
    for key, gradient in gradients.items():
        bound = 100 * tolerance * np.abs(exact[key]).max()
        np.testing.assert_allclose(gradient, exact[key], rtol=0, atol=bound, err_msg=name)
    return call, steps / len(y)


def race(entries: dict, rounds: int) -> dict:
    """Each contender's median seconds and best variant, from (call, share) by (name, variant).

    They take turns, because a shared machine's speed drifts from one second to the next.
    """
    medians: dict = {key: [] for key in entries}
    for _ in range(rounds):
        for key, (call, share) in entries.items():
            # JAX frees its buffers in the background, on the next contender's time.
            time.sleep(0.05)
            spent: list[float] = []
            while sum(spent) < 0.1:
                start = time.perf_counter()
                call()
                spent.append(time.perf_counter() - start)
            medians[key].append(np.median(spent) / share)
    best: dict = {}
    for (name, variant), each in medians.items():
        best[name] = min(best.get(name, (np.inf, "")), (float(np.median(each)), variant))
    return best


def milliseconds(value: float) -> str:
    return f"{1e3 * value:,.0f}" if value >= 0.1 else f"{1e3 * value:#.3g}".rstrip(".")


def times(ratio: float) -> str:
    return f"{ratio:,.0f}×" if ratio >= 10 else f"{ratio:.2f}×"
