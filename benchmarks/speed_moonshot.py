"""A likelihood whose cost does not depend on N, and how exact it is.

At a fixed gain the innovations are a convolution e = h * w of the data w = [u, y]. Their sum of
squares then needs only the data's lagged products, as far as h reaches.
"""

import numpy as np
from scipy import signal

from benchmarks.speed_models import SILVERBOX, chain, record
from benchmarks.speed_peers import steady_start

STEPS, MOST_LAGS = 12_566, 50_000
CASES = {
    "Displacement, R = 1e-4": chain(sensor="displacement", R=1e-4),
    "Displacement, R = 1e-12": chain(sensor="displacement", R=1e-12),
    "Displacement, Matérn 3/2, R = 1e-14": chain(order=2, sensor="displacement", R=1e-14, ell=1.0),
    "Displacement, Matérn 5/2, R = 1e-14": chain(order=3, sensor="displacement", R=1e-14, ell=1.0),
    "Silverbox scales, R = 1e-10": chain(sensor="displacement", R=1e-10, ell=0.4, **SILVERBOX),
    "Accelerometer, R = 0.05": chain(),
    "Accelerometer, R = 1e-6": chain(R=1e-6),
}


def impulse_response(model) -> np.ndarray:
    """h (lags, q + 1) of a single-output filter, until it has decayed to rounding."""
    A, B, C, D, _, R, _, P = steady_start(model)
    K = A @ P @ C.T / (C @ P @ C.T + R)
    L, state = A - K @ C, np.hstack([B - K @ D, K])
    lags = np.log(1e-16) / np.log(np.abs(np.linalg.eigvals(L)).max())
    h = [np.append(-D, 1.0)]
    for _ in range(min(int(lags), MOST_LAGS - 1)):
        h.append(-(C @ state)[0])
        state = L @ state
    return np.array(h)


def rows() -> list[list[str]]:
    """For each case: the lags needed, and the relative error of the sum of squares."""
    table = []
    for name, model in CASES.items():
        h, w = impulse_response(model), np.hstack(record(model, STEPS))
        channels = range(w.shape[1])
        squares = sum(np.convolve(h[:, i], w[:, i]) for i in channels) ** 2
        # The lagged products also count the filter's start from rest and its ringing after the end.
        settled = min(len(h), STEPS // 2)
        direct, edges = (
            squares[settled:STEPS].sum(),
            squares[:settled].sum() + squares[STEPS:].sum(),
        )
        reach, lagged = min(len(h), STEPS) - 1, 0.0
        for i in channels:
            for j in channels:
                # The products are computed once, so they can afford extended precision.
                products = signal.correlate(*w.T[[j, i]].astype(np.longdouble), method="fft")
                weights = np.correlate(h[:, i], h[:, j], "full")
                products = products[STEPS - 1 - reach : STEPS + reach].astype(float)
                lagged += products @ weights[len(h) - 1 - reach : len(h) + reach]
        lags = f"{len(h):,}" + ("+" if len(h) == MOST_LAGS else "")
        table.append([name, lags, f"{abs((lagged - edges) / direct - 1):.0e}"])
    return table


if __name__ == "__main__":
    print(*rows(), sep="\n")
