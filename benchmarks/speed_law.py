"""Time the law's likelihood against extended filters in JAX, and how its gradient's cost grows.

It needs a quiet machine and the `bench` extra. Each peer's value and gradient are compared with
ours before it is timed. Everything runs on one core.
"""

# ruff: noqa: E402
import os

# These are read at import.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", JAX_PLATFORMS="cpu")
if hasattr(os, "sched_setaffinity"):
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})

import itertools
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pymc as pm
import pytensor
from dynamax.nonlinear_gaussian_ssm import ParamsNLGSSM, extended_kalman_filter

import lrf_pymc as lrf
from benchmarks.common import publish, table
from benchmarks.speed_timing import DUFFING_STEPS, milliseconds, race, times
from lrf_pymc.dynamics.hold import pieces

jax.config.update("jax_enable_x64", True)

RECORD = lrf.duffing(0, DUFFING_STEPS).record
#: k, c, k3, R, and the residual force's variance and length scale. The mass is 1.
DUFFING = np.array([100.0, 0.4, 1000.0, 0.05, 0.01, 0.1])
SIZES, ROWS = (3, 6, 12), 10_000


def compiled(build, size):
    """Calls for the value alone and with its gradient, in so many factors."""
    with pm.Model() as model:
        build(pm.Flat("factors", shape=size))
    value, (factors,) = model.logp(), model.value_vars
    # A model's total comes with its gradient, wanted or not. Its blocks come alone.
    outputs = model.logp(model.observed_RVs, sum=False), [value, pytensor.grad(value, factors)]
    functions = (pm.compile([factors], x, mode="NUMBA", trust_input=True) for x in outputs)
    return [partial(function, np.ones(size)) for function in functions]


def duffing(factors, more=()):
    k, c, k3, R, variance, ell = (x * factors[i] for i, x in enumerate(DUFFING))
    coefficients = {"z": k, "v": c, "z**3": k3}
    coefficients |= {term: 1e-3 * factors[i] for i, term in enumerate(more, len(DUFFING))}
    lrf.RestoringForce(
        "y",
        " + ".join(f"I({term})" for term in coefficients),
        coefficients=coefficients,
        noise_variance=R,
        residual=lrf.Matern12(variance, ell),
        record=RECORD,
        initial_state=[0.0, 0.0],
        steps=1,
    )


def forces():
    """(rows, 3): the input at the start, the middle and the end of each step."""
    coefficients = pieces(RECORD.u, "bandlimited")[:, :, 0]
    return np.polynomial.polynomial.polyval(np.array([0.0, 0.5, 1.0]), coefficients.T)


def stepped(theta, x, u):
    """One Runge-Kutta step of (z, v, the residual force), as three scalars."""
    k, c, k3, _, _, ell = theta

    def rate(z, v, f, force):
        return v, force - k * z - c * v - k3 * z * z * z - f, -f / ell

    trial, total = x, x
    for share, reach, force in ((1, 0.5, u[0]), (2, 0.5, u[1]), (2, 1.0, u[1]), (1, 0.0, u[2])):
        rates = rate(*trial, force)
        total = [a + RECORD.dt * share / 6 * b for a, b in zip(total, rates, strict=True)]
        trial = [a + RECORD.dt * reach * b for a, b in zip(x, rates, strict=True)]
    return total


def by_hand(factors, u, y):
    """Our filter's arithmetic, with elementwise products in place of matrix ones."""
    k, c, k3, R, variance, ell = theta = factors * DUFFING
    h, eye = RECORD.dt, jnp.eye(3)
    half = jnp.diag(jnp.array([0.0, 0.0, h * variance / ell]))

    def product(a, b):
        return (a[:, :, None] * b[None]).sum(axis=1)

    def step(carry, row):
        (x, P, total), (force, reading) = carry, row
        H = -jnp.array([k + 3 * k3 * x[0] ** 2, c, 1.0])
        gain = (P * H).sum(axis=1)
        S = (gain * H).sum() + R
        error = reading - (force[0] - k * x[0] - c * x[1] - k3 * x[0] ** 3 - x[2])
        x, P = x + gain * (error / S), P - gain[:, None] * gain / S
        new = jnp.array(stepped(theta, x, force))
        slope = k + 3 * k3 * (0.5 * (x[0] + new[0])) ** 2
        J, Phi = h * jnp.array([[0.0, 1.0, 0.0], [-slope, -c, -1.0], [0.0, 0.0, -1 / ell]]), eye
        for order in (4, 3, 2, 1):
            Phi = eye + product(J, Phi) / order
        P = product(product(Phi, P + half), Phi.T) + half
        return (new, P, total - 0.5 * (error * error / S + jnp.log(2 * np.pi * S))), None

    first = jnp.zeros(3), jnp.diag(jnp.array([0.0, 0.0, variance])), 0.0
    return jax.lax.scan(step, first, (u, y))[0][2]


def by_dynamax(factors, u, y):
    k, c, k3, R, variance, ell = theta = factors * DUFFING
    half = jnp.diag(jnp.array([0.0, 0.0, RECORD.dt * variance / ell]))
    Phi = jax.jacfwd(lambda x: jnp.array(stepped(theta, x, np.zeros(3))))(jnp.zeros(3))
    model = ParamsNLGSSM(
        jnp.zeros(3),
        jnp.diag(jnp.array([0.0, 0.0, variance])),
        lambda x, force: jnp.array(stepped(theta, x, force[3:])),
        Phi @ half @ Phi.T + half,
        lambda x, force: (force[0] - k * x[0] - c * x[1] - k3 * x[0] ** 3 - x[2])[None],
        R[None, None],
    )
    # Its step into a row uses the input of that row.
    u = jnp.hstack([u, jnp.roll(u, 1, axis=0)])
    return extended_kalman_filter(model, y[:, None], u, output_fields=[]).marginal_loglik


def forwards(function):
    """The value and the gradient, by one tangent for each parameter."""

    def both(factors, *data):
        slope, value = jax.jacfwd(lambda x: (function(x, *data),) * 2, has_aux=True)(factors)
        return value, slope

    return both


def against_peers():
    value, ours = compiled(duffing, len(DUFFING))
    arguments = jax.device_put((np.ones(len(DUFFING)), forces(), RECORD.y[:, 0]))
    entries, (expected, exact) = {("ours", ""): (ours, 1.0), ("value", ""): (value, 1.0)}, ours()
    # dynamax linearises the step itself, where we take the Jacobian at its middle.
    peers = {"JAX, by hand": (by_hand, 1e-6, 3), "dynamax": (by_dynamax, 0.01, 30)}
    for name, (function, tolerance, _) in peers.items():
        for mode, derive in (("reverse", jax.value_and_grad), ("forward", forwards)):
            call = partial(jax.jit(derive(function)), *arguments)
            found, slope = call()
            np.testing.assert_allclose(found, expected, rtol=tolerance / 100, err_msg=name)
            bound = tolerance * np.abs(exact).max()
            np.testing.assert_allclose(slope, exact, atol=bound, err_msg=name)
            entries[name, mode] = lambda call=call: jax.block_until_ready(call()), 1.0
    powers = itertools.product(range(1, 6), repeat=2)
    more = [f"z**{i}*v**{j}".replace("**1", "") for i, j in powers]
    calls = compiled(partial(duffing, more=more), len(DUFFING) + len(more))
    entries |= {(name, ""): (x, 1.0) for name, x in zip(("few", "many"), calls, strict=True)}
    raced, rows = race(entries, 11), []
    whole = raced["ours"][0]
    for name, (*_, target) in peers.items():
        other, mode = raced[name]
        figures = milliseconds(whole), milliseconds(other), times(other / whole)
        rows.append([f"against {name} ({mode} mode)", *figures, f"at least {target}×"])
    for count, both, alone in ((0, "ours", "value"), (len(more), "many", "few")):
        both, alone = raced[both][0], raced[alone][0]
        figures = milliseconds(both), milliseconds(alone), times(both / alone)
        label = f"against our value alone, with {len(DUFFING) + count} parameters"
        rows.append([label, *figures, "at most 5×"])
    return table(["Value and gradient", "Ours (ms)", "Other (ms)", "Ratio", "Target"], rows)


def structure(factors, size, modal, law):
    """With an accelerometer on each mass, or on two points of the modes."""
    rng, stiff, damped = np.random.default_rng(0), factors[:size], factors[size : 2 * size]
    outputs = 2 if modal else size
    record = lrf.Record(
        rng.normal(size=ROWS), rng.normal(size=(ROWS, outputs)), 100, "acceleration"
    )
    if modal:
        shapes = rng.normal(size=(outputs, size))
        body = lrf.Structure.modal(np.linspace(1, 6, size) * stiff, 0.02 * damped, shapes)
    else:
        body = lrf.Structure.chain(np.ones(size), damped, 300 * stiff)
    joints = [(i, i + 1) for i in range(1 if modal else size)]
    kernels = dict.fromkeys(joints, lrf.Matern12(0.1 * factors[-1], 0.1))
    shared = {"noise_variance": 1.0, "record": record, "forced": [1]}
    if law:
        own = {"coefficients": {"z**3": 100 * factors[-2]}, "structure": body, "residual": kernels}
        own |= {"initial_state": np.zeros(2 * size), "steps": 1}
        lrf.RestoringForce("y", dict.fromkeys(joints, "z**3"), **own, **shared)
    else:
        lrf.LatentForce("y", body, kernels, **shared)


def growth():
    rows = []
    for law, modal in itertools.product((False, True), repeat=2):
        builds = {n: partial(structure, size=n, modal=modal, law=law) for n in SIZES}
        entries = {(n, ""): (compiled(build, 2 * n + 2)[1], 1.0) for n, build in builds.items()}
        assert all(np.isfinite(call()[0]) for call, _ in entries.values())
        spent = [seconds for seconds, _ in race(entries, 3).values()]
        power = np.log(spent[-1] / spent[0]) / np.log(SIZES[-1] / SIZES[0])
        name = f"`{'RestoringForce' if law else 'LatentForce'}`, {'modes' if modal else 'masses'}"
        rows.append([name, *map(milliseconds, spent), f"{power:.1f}"])
    return table(["Value and gradient (ms)", *SIZES, "Power of the size"], rows)


if __name__ == "__main__":
    publish("performance.md", "law", against_peers())
    publish("performance.md", "growth", growth())
