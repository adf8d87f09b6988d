"""Other Kalman likelihoods. Each takes (model, u, y) and returns a call.

The call gives the value, and by name a gradient to check it by, if the peer has any.
"""

from functools import cache

import numba
import numpy as np
from scipy import linalg, signal
from statsmodels.tsa.statespace.simulation_smoother import SimulationSmoother

from lrf_pymc.kalman import StateSpace

CONVERGENT = "ConvergentFilter"


def statsmodels_system(model: StateSpace, u, y, system=None) -> SimulationSmoother:
    """The model in statsmodels. Pass an earlier `system` to reuse its buffers."""
    n = len(model.A)
    if system is None:
        system = SimulationSmoother(y.shape[1], n, n)
        system.bind(np.array(y))
        system["selection"] = np.eye(n)
    system["transition"], system["design"] = model.A, model.C
    system["state_cov"], system["obs_cov"] = model.Q, model.R
    system["state_intercept"], system["obs_intercept"] = model.B @ u.T, model.D @ u.T
    system.initialize_known(model.m0, model.P0)
    return system


def statsmodels(model, u, y):
    system = statsmodels_system(model, u, y)
    return lambda: (system.loglike(), {})


@cache
def _extras_function(name: str, mode: str, shapes: tuple):
    import pytensor
    import pytensor.tensor as pt
    from pymc_extras.statespace.filters import kalman_filter

    matrices = [pt.tensor(shape=shape) for shape in shapes]
    A, B, C, D, Q, R, m0, P0, u, y = matrices
    varying, intercepts = ("state_intercept", "obs_intercept"), (u @ B.T, u @ D.T)
    if name == CONVERGENT:
        varying, intercepts = (), (pt.zeros(shapes[0][0]), pt.zeros(shapes[2][0]))
    peer = getattr(kalman_filter, name)(time_varying_names=varying, cov_jitter=1e-30)
    value = peer.build_graph(y, m0, P0, *intercepts, A, C, pt.eye(shapes[0][0]), R, Q)[-1].sum()
    gradients = pytensor.grad(value, matrices[:8], disconnected_inputs="ignore")
    return pytensor.function(
        matrices, [value, *gradients], mode=mode, trust_input=True, on_unused_input="ignore"
    )


def extras(model, u, y, name, mode, any_length=False):
    """A filter of pymc-extras, compiled for these shapes: Numba takes minutes over each.

    `CONVERGENT` takes no input. The forced response is taken out of its data beforehand, free,
    so it does less than the others: its gradients leave out how that response changes.
    """
    if name == CONVERGENT:
        y = y - signal.dlsim((*model[:4], 1.0), u)[1]
    arrays = [np.array(each, order="C") for each in (*model, u, y)]
    shapes = [each.shape for each in arrays]
    if any_length:
        shapes[-2:] = [(None, columns) for _, columns in shapes[-2:]]
    function = _extras_function(name, mode, tuple(shapes))
    if mode == "JAX":
        import jax

        arrays = jax.device_put(arrays)

    def run():
        value, *gradients = function(*arrays)
        gradient = StateSpace(*gradients)
        if name == CONVERGENT:
            return float(value), {"R": (gradient.R + gradient.R.T) / 2}
        return float(value), {"B": np.asarray(gradient.B)}

    return run


def dynamax(model, u, y):
    import jax

    jax.config.update("jax_enable_x64", True)
    import jax.numpy as jnp
    from dynamax.linear_gaussian_ssm.inference import lgssm_filter, make_lgssm_params

    # dynamax has no missing values. A row with C, D and y all zero adds only a known constant.
    seen = ~np.isnan(y[:, 0])
    constant = 0.5 * (~seen).sum() * np.linalg.slogdet(2 * np.pi * model.R)[1]
    gaps = not seen.all()

    def value(model, inputs, y, seen):
        A, B, C, D, Q, R, m0, P0 = model
        # Its step into time t uses the input of time t, so the inputs hold both u[t-1] and u[t].
        B, D = jnp.hstack([B, 0 * B]), jnp.hstack([0 * D, D])
        if gaps:
            C, D = seen[:, None, None] * C, seen[:, None, None] * D
        parameters = make_lgssm_params(
            m0, P0, A, Q, C, R, dynamics_input_weights=B, emissions_input_weights=D
        )
        return lgssm_filter(parameters, y, inputs).marginal_loglik

    function = jax.jit(jax.value_and_grad(value))
    inputs = np.hstack([np.roll(u, 1, axis=0), u])
    arguments = jax.device_put((model, inputs, np.nan_to_num(y), seen))

    def run():
        result, gradient = jax.block_until_ready(function(*arguments))
        return float(result) + constant, {"B": np.asarray(gradient.B)}

    return run


@cache
def _fixed_gain_loop(n: int, q: int, p: int):
    @numba.njit(fastmath=True)
    def loop(A, B, C, D, K, precision, u, y, x, v):
        steps = len(y)
        for t in range(steps):
            for i in range(p):
                total = y[t, i]
                for k in range(q):
                    total -= D[i, k] * u[t, k]
                for k in range(n):
                    total -= C[i, k] * x[t, k]
                v[t, i] = total
            for i in range(n):
                total = 0.0
                for k in range(q):
                    total += B[i, k] * u[t, k]
                for k in range(n):
                    total += A[i, k] * x[t, k]
                for k in range(p):
                    total += K[i, k] * v[t, k]
                x[t + 1, i] = total
        gradient, squares = np.zeros((n + p, n + q + p)), 0.0
        r, earlier = np.zeros(n + p), np.zeros(n)
        for t in range(steps - 1, -1, -1):
            for i in range(p):
                total = 0.0
                for k in range(p):
                    total += precision[i, k] * v[t, k]
                squares += total * v[t, i]
                for k in range(n):
                    total -= K[k, i] * r[k]
                r[n + i] = total
            for i in range(n + p):
                for k in range(n):
                    gradient[i, k] += r[i] * x[t, k]
                for k in range(q):
                    gradient[i, n + k] += r[i] * u[t, k]
                for k in range(p):
                    gradient[i, n + q + k] += r[i] * v[t, k]
            for i in range(n):
                total = 0.0
                for k in range(n):
                    total += A[k, i] * r[k]
                for k in range(p):
                    total += C[k, i] * r[n + k]
                earlier[i] = total
            for i in range(n):
                r[i] = earlier[i]
        return squares, gradient

    return loop


def steady_start(model: StateSpace) -> StateSpace:
    """The model started at its steady covariance, where a fixed gain is exact."""
    return model._replace(P0=linalg.solve_discrete_are(model.A.T, model.C.T, model.Q, model.R))


def plain_loop(model, u, y):
    """The yardstick: a loop compiled for these sizes, given its gain and its buffers for free.

    It needs a `steady_start` and no gaps, and does not differentiate the gain.
    """
    A, B, C, D, _, R, m0, P = model
    (n, q), p = B.shape, len(C)
    F = C @ P @ C.T + R
    precision = np.linalg.inv(F)
    K, constant = A @ P @ C.T @ precision, len(y) * np.linalg.slogdet(2 * np.pi * F)[1]
    x, v, loop = np.tile(m0, (len(y) + 1, 1)), np.zeros(y.shape), _fixed_gain_loop(n, q, p)

    def run():
        squares, gradient = loop(A, B, C, D, K, precision, u, y, x, v)
        return -0.5 * (squares + constant), {"B": gradient[:n, n : n + q]}

    return run
