"""The motion of a shaken base, for terms that act on the absolute motion.

The model's input is the base's acceleration. Its velocity and displacement are integrals of that,
about a base that on average stays where it is.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from lrf_pymc.dynamics import hold
from lrf_pymc.dynamics.layout import GROUND, Layout


@dataclass(frozen=True)
class Ground:
    """The variable that stands for the base's acceleration, integrated so many `times`."""

    times: int


DISPLACEMENT, VELOCITY = Ground(2), Ground(1)
_SLIGHT = 0.01  # A drift's rms over the signal's.


def integral(x: np.ndarray, fs: float, times: int = 1) -> np.ndarray:
    """Of one band-limited signal, less the drift that its offset and its noise would cause."""
    for _ in range(times):
        x = _steadied(np.append(0.0, np.cumsum(hold.means(x)[:-1])) / fs)
    return x


def _steadied(x: np.ndarray) -> np.ndarray:
    """Noise gives an integral ever more power in each octave down, and the motion ever less. The
    drift is what lies below the valley between them."""
    window, time = np.hanning(len(x) + 2)[1:-1], np.linspace(-1, 1, len(x))
    x = x - np.polyval(np.polyfit(time, x, 1, w=window), time)
    power = np.abs(fft.rfft(x * window**2)) ** 2
    edges = 2 ** np.arange(int(np.log2(len(power))) + 1)
    steep = np.add.reduceat(power * np.arange(len(power)) ** 2.0, edges[:-1])
    valley = edges[np.argmin(np.add.reduceat(power, edges[:-1])[: np.argmax(steep) + 1])]
    # Taking it out disturbs the ends a little, so a slight one stays.
    if power[1:valley].sum() < _SLIGHT**2 * power.sum():
        return x
    return fft.idct(fft.dct(x) * (np.arange(len(x)) >= 2 * valley))


def motion(layout: Layout, u: np.ndarray, fs: float) -> np.ndarray | None:
    """(N, 2): the base's displacement and velocity under the inputs `u`, if it moves."""
    if GROUND not in layout.forced:
        return None
    velocity = integral(u[:, np.array(layout.forced) == GROUND].sum(axis=1), fs)
    return np.column_stack([integral(velocity, fs), velocity])
