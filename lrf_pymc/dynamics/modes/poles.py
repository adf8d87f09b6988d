"""Linear modes, fitted to the spectra of one record.

Poles are in radians per sample. The gains are linear, and are solved for inside the loop over the
poles: Golub and Pereyra (1973), with the Jacobian of Kaufman (1975). A free vibration of each mode
takes up the record's ends, as in Pintelon, Schoukens and Vandersteen (1997), and needs no window.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft, optimize, signal

from lrf_pymc.dynamics.modes.linear import MOST_DAMPING
from lrf_pymc.dynamics.scales import pulsed

#: A mode has at least so many cycles in a record.
_FEWEST = 4


class Fit(NamedTuple):
    """Spectra are (bins, outputs), in sds of each output."""

    poles: np.ndarray
    driven: np.ndarray  # (poles, inputs, outputs): the residues of the frequency response.
    forced: np.ndarray  # (poles, bins, outputs): what the inputs give through each mode,
    free: np.ndarray  # and its free vibration.
    errors: np.ndarray
    ringing: np.ndarray  # (poles, outputs): the residues of that vibration.

    @property
    def parts(self) -> np.ndarray:
        return self.forced + self.free

    @property
    def powers(self) -> np.ndarray:
        """(poles, outputs): each mode's share of each output's variance."""
        return power(self.parts).sum(axis=1)


def power(x: np.ndarray) -> np.ndarray:
    return x.real**2 + x.imag**2


class Spectra:
    """Of inputs `u` and outputs `y`, which differentiate a displacement so many `orders` times."""

    def __init__(self, u: np.ndarray, y: np.ndarray, orders: np.ndarray) -> None:
        self.rows, self.orders, self.pulsed = len(y), orders, pulsed(u)
        self.input_sd, self.sd = u.std(axis=0), np.maximum(y.std(axis=0), 1e-300)
        self.U, self.Y = self.of(u / self.input_sd), self.of(y / self.sd)
        self.bin = 2 * np.pi / self.rows
        self.theta = self.bin * np.arange(1, len(self.Y) + 1)
        self._lag = np.exp(-1j * self.theta)[:, None]
        rising = (1j * self.theta[:, None]) ** np.arange(self.orders.min() - 2, 3)
        direct = (rising[:, :, None] * self.U[:, None]).reshape(len(rising), -1)
        #: What is no mode: those outside the band, a drift, and the record's first sample.
        self._others = np.hstack([direct, 1 / (1 - self._lag), np.ones_like(self._lag)])

    def of(self, x: np.ndarray) -> np.ndarray:
        """Scaled so that the powers sum to the variance."""
        return fft.rfft(x, axis=0)[1 : (self.rows + 1) // 2] * (2**0.5 / self.rows)

    def series(self, spectrum: np.ndarray) -> np.ndarray:
        """The inverse of `of`."""
        padded = np.concatenate([0 * spectrum[:1], spectrum])
        return fft.irfft(padded, self.rows, axis=0) * (self.rows / 2**0.5)

    def analytic(self, spectrum: np.ndarray) -> np.ndarray:
        """The complex signal whose real part is the `series`."""
        return fft.ifft(np.append(0.0, spectrum), self.rows) * (self.rows * 2**0.5)

    def near(self, pole: complex, widths: float, bins: int) -> np.ndarray:
        """The bins within so many half-widths of a pole, and at least so many `bins`."""
        return np.abs(self.theta - pole.imag) <= max(-widths * pole.real, bins * self.bin)

    def _basis(self, pole: complex) -> np.ndarray:
        """A column for each input, then one for a free vibration. A pulse finds it at rest."""
        cut, driven = 1 - np.exp(pole * self.rows), self.U / (1j * self.theta[:, None] - pole)
        free = cut / (1 - np.exp(pole) * self._lag) * (2**0.5 / self.rows)
        return np.hstack([driven * cut, 0 * free] if self.pulsed else [driven, free])

    def at(self, poles: np.ndarray) -> tuple[Fit, np.ndarray, np.ndarray]:
        """The best gains for these poles, with the design matrix and the inverse of its square."""
        pairs = [(self._basis(pole), self._basis(pole.conjugate())) for pole in poles]
        X = np.hstack([*(x for a, b in pairs for x in (a + b, 1j * (a - b))), self._others])
        norms = np.maximum(np.linalg.norm(X, axis=0), 1e-300)
        X /= norms
        inverse = np.linalg.inv((X.conj().T @ X).real + 1e-10 * np.eye(len(norms)))
        weights = inverse @ (X.conj().T @ self.Y).real
        size = self.U.shape[1] + 1
        own = (weights / norms[:, None])[: 2 * size * len(poles)].reshape(len(poles), 2, size, -1)
        residues = own[:, 0] + 1j * own[:, 1]
        forced, free = (
            np.array(
                [
                    a[:, k] @ c[k] + b[:, k] @ c[k].conj()
                    for (a, b), c in zip(pairs, residues, strict=True)
                ]
            )
            for k in (slice(-1), slice(-1, None))
        )
        errors = self.Y - X @ weights
        return Fit(poles, residues[:, :-1], forced, free, errors, residues[:, -1]), X, inverse

    def fit(self, poles: Sequence[complex], rounds: int = 12) -> Fit:
        """From these poles, each of which may move by a tenth of its frequency."""
        first = np.array(poles)
        widths = np.maximum(-first.real, self.bin / 2)
        last: dict[bytes, tuple[Fit, np.ndarray, np.ndarray]] = {}

        def solved(x: np.ndarray) -> tuple[Fit, np.ndarray, np.ndarray]:
            if x.tobytes() not in last:
                decay, shift = x.reshape(2, -1)
                last.clear()
                last[x.tobytes()] = self.at(
                    first.real * np.exp(decay) + 1j * (first.imag + shift * widths)
                )
            return last[x.tobytes()]

        def slopes(x: np.ndarray) -> np.ndarray:
            (found, X, inverse), columns = solved(x), []
            residues = np.concatenate([found.driven, found.ringing[:, None]], axis=1)
            for pole, width, c in zip(found.poles, widths, residues, strict=True):
                h = 1e-6 * width
                a, b = ((self._basis(s + h) - self._basis(s)) / h for s in (pole, pole.conjugate()))
                a, b = a @ c, b @ c.conj()
                columns.append([(a + b) * pole.real, 1j * (a - b) * width])
            moves = np.hstack([each[i] for i in range(2) for each in columns])
            moves -= X @ (inverse @ (X.conj().T @ moves).real)
            moves = moves.reshape(len(X), len(x), -1).swapaxes(1, 2).reshape(-1, len(x))
            return -np.vstack([moves.real, moves.imag])

        def errors(x: np.ndarray) -> np.ndarray:
            left = solved(x)[0].errors.ravel()
            return np.concatenate([left.real, left.imag])

        reach = 0.1 * first.imag / widths
        most = np.maximum(np.log(1.5 * MOST_DAMPING * first.imag / -first.real), 0.1)
        bounds = np.append(-5.0 + 0 * most, -reach), np.append(most, reach)
        found = optimize.least_squares(
            errors, np.zeros(2 * len(first)), slopes, bounds, max_nfev=rounds, ftol=1e-3, gtol=None
        )
        return solved(found.x)[0]

    def candidates(
        self, errors: np.ndarray, span: tuple[float, float]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Poles, and what each would explain of the `errors` if it were alone, the most first.
        This is a bank of matched filters, of every frequency and several widths."""
        drivers = self.U if self.U.size else np.ones((len(errors), 1))
        gains, decays = np.zeros((2, len(errors)))
        offsets = self.bin * np.arange(1 - len(errors), len(errors))[:, None]
        for decay in self.bin * 0.3 * 3.0 ** np.arange(np.log(self.rows / 20) / np.log(3)):
            kernel, gain = 1 / (decay + 1j * offsets), 0 * gains
            for driver in drivers.T[:, :, None]:
                match = signal.fftconvolve(driver.conj() * errors, kernel, "same", axes=0)
                size = signal.fftconvolve(power(driver), power(kernel), "same", axes=0)[:, 0]
                gain += power(match).sum(axis=1) / (size + 1e-9 * size.max() + 1e-300)
            better = (gain > gains) & (decay < MOST_DAMPING * self.theta)
            gains[better], decays[better] = gain[better], decay
        peaks = signal.find_peaks(gains, distance=3)[0]
        low, high = max(span[0], _FEWEST * self.bin), min(span[1], 0.9 * np.pi)
        peaks = peaks[(low < self.theta[peaks]) & (self.theta[peaks] < high)]
        peaks = peaks[np.argsort(-gains[peaks])]
        return 1j * self.theta[peaks] - decays[peaks], gains[peaks]
