"""PySINDy on the zoo's measurements: the weak form with a bagged ensemble.

It needs both states, so they come from the one sensor by spectral filtering. It is given the
true gap of the clearance, and the truth picks its best filter, window and threshold.
"""

import itertools

import numpy as np
import pysindy as ps
from scipy import signal

from benchmarks import systems

#: Pass bands in hertz: against the noise of differentiating, or the drift of integrating.
DIFFERENTIATED = ((0.0, 6.0), (0.0, 12.0), (0.0, 20.0))
INTEGRATED = ((0.15, 12.0), (0.3, 12.0), (0.6, 12.0))
WINDOWS = (0.2, 0.5)  # Half-widths of the weak form's test functions, in seconds.
EDGE = 200  # Rows at each end that the filters spoil.
THRESHOLDS = (0.005, 0.015, 0.03, 0.06, 0.15)  # Of each term's share of the acceleration.


def states(record, low, high):
    """z and v from a tapered spectrum."""
    y = record.y[:, 0]
    order = systems.SENSORS.index(record.sensors[0])
    frequency = np.fft.rfftfreq(len(y), 1 / record.fs)[1:]
    spectrum = np.fft.rfft((y - y.mean()) * signal.windows.tukey(len(y), EDGE / len(y)))[1:]
    spectrum /= 1 + (frequency / high) ** 16

    def derivative(times):
        gain = (2j * np.pi * frequency) ** times / (1 + (times < 0) * (low / frequency) ** 8)
        return np.fft.irfft(np.append(0, spectrum * gain), len(y))[EDGE:-EDGE]

    return derivative(-order) + y.mean() * (order == 0), derivative(1 - order)


def candidates(record, seed):
    """The mass and the law under each setting."""
    time = record.time[EDGE:-EDGE]
    bands = DIFFERENTIATED if record.sensors[0] == "displacement" else INTEGRATED
    for band, window in itertools.product(bands, WINDOWS):
        z, v = states(record, *band)
        columns = np.column_stack([*systems.evaluate(z, v), record.u[EDGE:-EDGE, 0]])
        np.random.seed(seed)  # PySINDy draws from the global generator.
        library = ps.WeakPDELibrary(
            ps.IdentityLibrary(), spatiotemporal_grid=time, K=300, H_xt=window
        )
        X = np.asarray(
            library.fit_transform([ps.AxesArray(columns, {"ax_time": 0, "ax_coord": 1})])[0]
        )
        target = np.asarray(library.convert_u_dot_integral(v[:, None]))
        sizes, size = np.linalg.norm(X, axis=0) + 1e-300, np.linalg.norm(target)
        for threshold in THRESHOLDS:
            ensemble = ps.EnsembleOptimizer(
                ps.STLSQ(threshold, alpha=1e-6), bagging=True, n_models=10
            )
            ensemble.fit(X / sizes, target / size)
            *law, gain = ensemble.coef_[0] * size / sizes
            if gain > 0:
                yield (
                    1 / gain,
                    {term: -x / gain for term, x in zip(systems.TERMS, law, strict=True) if x},
                )
