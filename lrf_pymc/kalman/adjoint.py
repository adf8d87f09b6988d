"""The gradient of the square-root filter, by one pass backwards in time.

Let r be the gradient of the later data's log-likelihood with respect to the next predicted mean,
and -N its Hessian, as in Koopman and Shephard (1992). In the notation of `squareroot`, with
H = Z C and L = A - K H, a step is

    d = Z' (e - K' r)                     the gradient with respect to the predicted output
    x = a + S m, m = T1 e + T2 m+         the smoothed state; m = S' r
    X = G+ T2', Y = Z' (T1' - K' X)       G = N S

    [dA dB] += [r] [x' u'] - [X S' 0]     dQ += (r r' - N) / 2
    [dC dD]    [d]           [Y S' 0]     dR += (d d' - Z' (I + K' N K) Z) / 2

    r <- A' r + C' d        N <- H' H + L' N L        G <- A' X + C' Y

m and G have recursions of their own, because forming them from r and N would multiply rounding
errors by the variance of a broad prior.
"""

from typing import Annotated, NamedTuple

from numba import types

from lrf_pymc.compiled.jit import Data, Index, Matrix, Stack, routine
from lrf_pymc.compiled.matrices import add, add_product, assign, multiply


class Sums(NamedTuple):
    """The gradient so far, and what is carried back: rN = [r N] and mG = [m G], both (n, 1 + n)."""

    d_system: Matrix
    d_noise: Matrix
    rN: Matrix
    mG: Matrix
    slack: Matrix


SumsType = Annotated[Sums, types.NamedUniTuple(types.float64[:, ::1], len(Sums._fields), Sums)]


@routine
def step_back(
    sums: SumsType, system: Matrix, gains: Stack, index: Index, track: Matrix, u: Data, work: Matrix
) -> None:
    """Carry the `sums` back over u.

    The sums use r + `slack`, so that a rounding error in the later steps' sums still cancels, while
    r itself stays accurate. `work` is (n + p, 2 + 3 n + 2 p).
    """
    d_system, d_noise, rN, mG, slack = sums
    n, p = rN.shape[0], system.shape[0] - rN.shape[0]
    r, N, m, G = rN[:, :1], rN[:, 1:], mG[:, :1], mG[:, 1:]
    AC = system[:, :n]
    add(r, slack, 1.0)
    rd, x, XY = work[:, :1], work[:n, 1:2], work[:, 2 : 2 + n]
    d, X, Y = rd[n:], XY[:n], XY[n:]
    LH, rest = work[:, 2 + n : 2 + 2 * n], work[:n, 2 + 2 * n :]
    L, H, NL, KZ, NKZ = LH[:n], LH[n:], rest[:, :n], rest[:, n : n + p], rest[:, n + p :]
    for t in range(u.shape[0] - 1, -1, -1):
        gain = gains[index[t]]
        Z, K, S = gain[:p, :p], gain[p : p + n, :p], gain[p : p + n, p + n :]
        T1, T2 = gain[p + n :, :p], gain[p + n :, p : p + n]
        a, e = track[t : t + 1, :n].T, track[t : t + 1, n : n + p].T
        multiply(KZ, K, Z)
        multiply(H, Z, AC[n:])
        assign(L, AC[:n], 1.0)
        add_product(L, K, H, -1.0)

        assign(rd[:n], r, 1.0)
        multiply(d, Z.T, e)
        add_product(d, KZ.T, r, -1.0)
        multiply(x, T2, m)
        add_product(x, T1, e, 1.0)
        assign(m, x, 1.0)
        assign(x, a, 1.0)
        add_product(x, S, m, 1.0)
        multiply(X, G, T2.T)
        multiply(Y, Z.T, T1.T)
        add_product(Y, KZ.T, X, -1.0)

        add_product(d_system[:, :n], rd, x.T, 1.0)
        add_product(d_system[:, :n], XY, S.T, -1.0)
        add_product(d_system[:, n:], rd, u[t : t + 1], 1.0)
        add_product(d_noise, rd, rd.T, 0.5)
        add(d_noise[:n, :n], N, -0.5)
        multiply(NKZ, N, KZ)
        add_product(d_noise[n:, n:], KZ.T, NKZ, -0.5)
        add_product(d_noise[n:, n:], Z.T, Z, -0.5)

        multiply(r, AC.T, rd)
        multiply(G, AC.T, XY)
        multiply(NL, N, L)
        multiply(N, L.T, NL)
        add_product(N, H.T, H, 1.0)
        multiply(x, L.T, slack)
        assign(slack, x, 1.0)
    add(r, slack, -1.0)


@routine
def sharpen(rN: Matrix, mG: Matrix, S: Matrix) -> None:
    """Take r and N from m and G for each state whose prior is independent and broad.

    There r and N are tiny differences of large numbers, and m and G are not.
    """
    n = S.shape[0]
    for j in range(n):
        alone = True
        for k in range(n):
            alone &= k == j or (S[j, k] == 0 and S[k, j] == 0)
        if alone and S[j, j] * mG[j, 1 + j] > 0.5:
            rN[j, 0] = mG[j, 0] / S[j, j]
            for i in range(n):
                rN[i, 1 + j] = rN[j, 1 + i] = mG[i, 1 + j] / S[j, j]
