"""Passes over the states: smoothed moments, smoothed draws and draws from the prior.

Smoothing runs xi = T1 e + T2 xi+ + T3 w backwards, with x = a + S xi; see `squareroot`. This is
the smoother of Rauch, Tung and Striebel (1965) in whitened coordinates, where it needs no inverse
and subtracts no covariances.
"""

from lrf_pymc.compiled.jit import Data, Index, Matrix, Stack, exported
from lrf_pymc.compiled.matrices import add_product, assign, dot, multiply, symmetrise, zeros


@exported
def smooth_back(
    means: Matrix,
    covariances: Stack,
    m: Matrix,
    V: Matrix,
    weights: Data,
    gains: Stack,
    index: Index,
    track: Matrix,
) -> None:
    """Carry xi ~ N(m, V) back over a chunk, and write the moments of weights x at each step."""
    k, n = weights.shape
    p = track.shape[1] - n - 1
    step, nn, WS, WSV = zeros(n, 1), zeros(n, n), zeros(k, n), zeros(k, n)
    last = -1
    T3T3 = zeros(n, n)
    for t in range(track.shape[0] - 1, -1, -1):
        gain = gains[index[t]]
        T1, T2, T3 = gain[p + n :, :p], gain[p + n :, p : p + n], gain[p + n :, p + n :]
        if index[t] != last:
            last = index[t]
            T3T3 = dot(T3, T3.T)
            multiply(WS, weights, gain[p : p + n, p + n :])
        multiply(step, T2, m)
        add_product(step, T1, track[t : t + 1, n : n + p].T, 1.0)
        assign(m, step, 1.0)
        multiply(nn, T2, V)
        assign(V, T3T3, 1.0)
        add_product(V, nn, T2.T, 1.0)

        mean = means[t : t + 1]
        multiply(mean, track[t : t + 1, :n], weights.T)
        add_product(mean, m.T, WS.T, 1.0)
        multiply(WSV, WS, V)
        multiply(covariances[t], WSV, WS.T)
        symmetrise(covariances[t])


@exported
def sample_back(
    x: Stack, xi: Matrix, first: int, gains: Stack, index: Index, track: Matrix
) -> None:
    """Turn the unit normals in x (draws, N, n) into states, over the chunk that starts at `first`.

    xi (draws, n) is carried from the chunk's end to its start.
    """
    draws, n = xi.shape
    p = track.shape[1] - n - 1
    new = zeros(1, n)[0]
    for d in range(draws):
        for t in range(track.shape[0] - 1, -1, -1):
            g = index[t]
            for i in range(n):
                total = 0.0
                for k in range(p):
                    total += gains[g, p + n + i, k] * track[t, n + k]
                for k in range(n):
                    total += gains[g, p + n + i, p + n + k] * x[d, first + t, k]
                for k in range(n):
                    total += gains[g, p + n + i, p + k] * xi[d, k]
                new[i] = total
            for i in range(n):
                xi[d, i] = new[i]
                total = track[t, i]
                for k in range(n):
                    total += gains[g, p + i, p + n + k] * new[k]
                x[d, first + t, i] = total


@exported
def data_back(
    d_u: Matrix, d_y: Matrix, r: Matrix, system: Data, gains: Stack, index: Index, track: Matrix
) -> None:
    """Carry r of `adjoint` back over a chunk, and write the log-likelihood's slopes in u and y."""
    n, p = r.shape[0], d_y.shape[1]
    rd, rest = zeros(n + p, 1), zeros(p, 1)
    for t in range(track.shape[0] - 1, -1, -1):
        gain = gains[index[t]]
        assign(rd[:n], r, 1.0)
        assign(rest, track[t : t + 1, n : n + p].T, 1.0)
        add_product(rest, gain[p : p + n, :p].T, r, -1.0)
        multiply(rd[n:], gain[:p, :p].T, rest)
        assign(d_y[t : t + 1], rd[n:].T, -1.0)
        multiply(d_u[t : t + 1], rd.T, system[:, n:])
        multiply(r, system[:, :n].T, rd)


@exported
def propagate(x: Matrix, A: Data) -> None:
    """x[t] += A x[t - 1], in order."""
    steps, n = x.shape
    for t in range(1, steps):
        for i in range(n):
            total = x[t, i]
            for k in range(n):
                total += A[i, k] * x[t - 1, k]
            x[t, i] = total
