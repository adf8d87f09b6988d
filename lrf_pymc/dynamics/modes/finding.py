"""Which modes a record plainly has.

A nonlinear mode spreads into a band and has harmonics, all of which a linear fit would take for
modes. So only those count that stand apart, that the record bears out near their own frequency,
and that are not locked to the strongest. The search of stage 3 looks for the rest.
"""

from collections.abc import Iterator

import numpy as np
from scipy import fft, ndimage

from lrf_pymc.dynamics.modes.linear import MOST_DAMPING
from lrf_pymc.dynamics.modes.poles import Fit, Spectra, power

MOST_MODES = 12
#: A peak has this many times the power of the valleys beside it.
_PROMINENT = 4.0
#: Near its frequency a mode explains so many times what is left, and so many times one bin of it.
_COHERENT, _CLEAR = 3.0, 40.0
#: Under a lasting input less will do, since only a mode follows that input at all.
_FOLLOWS = 1.0
#: The least share of an output's variance that is worth a mode, and of what the others leave.
_FAINTEST, _OF_THE_REST = 1e-4, 0.03
#: The share of a peak that follows the phase of the strongest mode, if it is a harmonic of that.
_LOCKED = 0.8
#: How far, as a share of its frequency, a nonlinearity is taken to spread a mode.
_SPREAD = 0.3
_FAILURES = 3


def covariances(y: np.ndarray) -> np.ndarray:
    """Under a white force these decay as a free vibration does: James, Carne and Lauffer (1995).
    They are of each output with the first, from a lag of one row."""
    y = (y - y.mean(axis=0)) / y.std(axis=0)
    spectra = fft.rfft(y, fft.next_fast_len(2 * len(y)), axis=0)
    return fft.irfft(spectra * spectra[:, :1].conj(), axis=0)[1 : 1 + max(len(y) // 8, 32)]


class Finder:
    """In the `spectra` of a record or of its `covariances`, beside those of the record `itself`."""

    def __init__(self, spectra: Spectra, itself: Spectra, span: tuple[float, float]) -> None:
        self.spectra, self.itself, self.span = spectra, itself, span

    def modes(self, count: int | None = None) -> Fit | None:
        """As many as are plain, or `count` of them. None if not even one is."""
        found = self._grown(None, count or MOST_MODES, True)
        return self._grown(found, count, False) if count else found

    def _grown(self, found: Fit | None, count: int, strict: bool) -> Fit | None:
        spectra, refused = self.spectra, list[complex]()
        while len(have := list(found.poles) if found else []) < count and len(refused) < _FAILURES:
            errors = found.errors if found else spectra.Y
            # A second mode changes the whole fit, so it counts beside any spread of the first.
            rest = np.abs(spectra.theta / have[0].imag - 1) > _SPREAD if len(have) == 1 else ...
            least = max(_FAINTEST, _OF_THE_REST * power(errors[rest]).sum()) * bool(strict and have)
            poles, gains = spectra.candidates(errors, self.span)
            fresh = (
                p for p in poles[gains > least][:200] if not _overlaps(p, have + refused, spectra)
            )
            pole = next((p for p in fresh if not (strict and have) or self._apart(p, have)), None)
            if pole is None:
                break
            trial = spectra.fit([*have, pole])
            if strict and not self._stands(trial, errors):
                refused.append(pole)
                if not have:
                    break
            else:
                found = trial
        return found

    def _stands(self, fit: Fit, before: np.ndarray) -> bool:
        """Whether its last mode does, given the errors `before` it."""
        *others, pole = fit.poles
        if np.any(-fit.poles.real > MOST_DAMPING * np.abs(fit.poles)):
            return False
        return not others or (
            borne_out(self.spectra, fit, before)
            and self._apart(pole, others)
            and not self._locked(fit)
        )

    def _response(self, bins: int) -> np.ndarray:
        """The smoothed power of each output, over that of the inputs where they have some."""
        U, Y = (
            ndimage.uniform_filter1d(power(x), bins, axis=0)
            for x in (self.spectra.U, self.spectra.Y)
        )
        driven = U.sum(axis=1, keepdims=True)
        return Y / (driven + 0.01 * (driven**2).sum() / driven.sum()) if driven.any() else Y

    def _apart(self, pole: complex, others: list[complex]) -> bool:
        """Whether a valley lies on each side of it, before the next mode."""
        step = self.spectra.bin
        level = self._response(
            2 * int(np.clip(-pole.real / step, 2, 0.02 * pole.imag / step + 2)) + 1
        )
        at, *rest = (min(round(p.imag / step), len(level)) - 1 for p in (pole, *others))
        for side in (-1, 1):
            beyond = [i for i in rest if (i - at) * side >= 0]
            end = min(beyond, key=lambda i: abs(i - at), default=0 if side < 0 else len(level) - 1)
            valley = _PROMINENT * level[min(at, end) : max(at, end) + 1].min(axis=0)
            if not all(np.any(level[i] > valley) for i in [at, end][: 1 + bool(beyond)]):
                return False
        return True

    def _locked(self, fit: Fit) -> bool:
        """Whether the last mode's band is a function of the strongest mode's motion."""
        record, k = self.itself, int(np.argmax(fit.powers[-1]))
        main = int(np.argmax(fit.powers[:-1].sum(axis=1)))
        own, base, theta = fit.poles[-1].imag, fit.poles[main].imag, record.theta
        nearest, levels = round(own / base), power(record.Y[:, k])
        below = levels[np.abs(theta / base - nearest + 1.5) < 0.75].sum()
        # Harmonics fall off, so a high one has a stronger one just below it.
        if nearest < 2 or (nearest > 4 and below < fit.powers[-1, k] / 2):
            return False
        # The other modes would hide it, so they go where they are known.
        others = np.delete(fit.parts[:-1], main, 0).sum(axis=0) if record is self.spectra else 0.0
        rest, between = record.Y - others, np.sqrt(base * own)
        a = record.analytic(
            rest[:, np.argmax(fit.powers[main])] * _within(theta, base / 2, between)
        )
        b = record.analytic(rest[:, k] * _within(theta, max(between, own - base), own + base))
        size, explained = np.abs(a)[:, None] / np.abs(a).max(), []
        # A hardening mode's harmonics are of its largest motion, which is faster than its peak.
        for times in {nearest, max(nearest - 1, 2)}:
            X = np.exp(1j * times * np.angle(a))[:, None] * size ** [0.5, times, times + 2]
            explained.append(power(X @ np.linalg.lstsq(X, b, rcond=None)[0]).mean() / 2)
        return bool(max(explained) > _LOCKED * min(fit.powers[-1, k], power(b).mean() / 2))


def _within(x: np.ndarray, low: float, high: float) -> np.ndarray:
    return (low < x) & (x < high)


def further(
    spectra: Spectra, known: list[complex], shares: np.ndarray, span: tuple[float, float]
) -> Iterator[Fit]:
    """Single modes in the `spectra` of errors, which are these `shares` of each output."""
    tried = list(known)
    for pole in spectra.candidates(spectra.Y, span)[0][:200]:
        if len(tried) == len(known) + _FAILURES + 1:
            break
        if any(abs(pole.imag - p.imag) < max(-3 * (p + pole).real, 4 * spectra.bin) for p in tried):
            continue
        fit = spectra.fit([pole])
        tried.append(pole := fit.poles[0])
        light = -pole.real < MOST_DAMPING * abs(pole) and not _overlaps(pole, known, spectra)
        if light and max(fit.powers[0] * shares) > _FAINTEST and borne_out(spectra, fit, spectra.Y):
            yield fit


def _overlaps(pole: complex, others: list[complex], spectra: Spectra) -> bool:
    return any(abs(pole.imag - p.imag) < max(-p.real, 2 * spectra.bin) for p in others)


def borne_out(spectra: Spectra, fit: Fit, before: np.ndarray) -> bool:
    """Whether the last mode explains most of what lies near its frequency, by more than chance; and
    whether it is more than a line, of the input or of its own."""
    pole, own = fit.poles[-1], fit.forced[-1] if spectra.U.size else fit.free[-1]
    narrow = spectra.near(pole, 2, 4)
    wide = spectra.near(pole, 5, max(16, round(0.05 * pole.imag / spectra.bin)))
    left = power(fit.errors)
    own = np.minimum(*(x[narrow].sum(axis=0) for x in (power(own), power(before) - left)))
    times = _FOLLOWS if spectra.U.size and not spectra.pulsed else _COHERENT
    clear = own > np.maximum(times * left[narrow].sum(axis=0), _CLEAR * left[wide].mean(axis=0))
    driven = power(spectra.U[wide]).sum(axis=1)
    broad = not spectra.U.size or driven.sum() ** 2 > 3 * (driven**2).sum()
    return bool(clear.any() and broad and -pole.real * spectra.rows > 0.5)


def most_nonlinear(spectra: Spectra, fit: Fit) -> int:
    """The mode about which the linear fit leaves the most beyond the noise, or the strongest."""
    left = power(fit.errors).sum(axis=1)
    nearest = np.abs(np.log(spectra.theta / fit.poles.imag[:, None])).argmin(axis=0)
    excess = []
    for index, pole in enumerate(fit.poles):
        own = left[(nearest == index) & spectra.near(pole, 5, round(0.1 * pole.imag / spectra.bin))]
        excess.append(max(own.sum() - 3 * len(own) * np.median(left), 0.0))
    return int(np.argmax(excess if any(excess) else fit.powers.sum(axis=1)))
