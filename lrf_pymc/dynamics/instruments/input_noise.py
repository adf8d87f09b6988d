"""White noise on a measured input, which never acted on the structure.

Left in, it biases the law, the more so where a shaker's force drops out at resonance. So the
input is replaced by its expectation given the measurement, by the filter of Wiener (1949). What
then remains is independent of the input that the model sees (Berkson, 1950), and is left to the
residual force. The noise is known from where the input has no power of its own.

Through a shaker, the force holds harmonics of the response, which may lie under the noise. To
drop those would bias the nonlinear terms, so they are recovered by their coherence with an output.
"""

from collections.abc import Mapping

import numpy as np
from scipy import fft, ndimage, signal

from lrf_pymc.dynamics import hold
from lrf_pymc.dynamics.instruments.base import READING, Channel, Instrument, Sighting
from lrf_pymc.dynamics.parameters import Parameter
from lrf_pymc.dynamics.parts import Assembly, Sizes, Step
from lrf_pymc.dynamics.priors import Prior
from lrf_pymc.dynamics.scales import filled
from lrf_pymc.symbolic.expression import variable

#: Noise under this share of the input's rms is ignored, and over the second is no floor.
_FAINT, _LOUD = 0.003, 0.8
_FEWEST, _EXTENSION = 256, 256
#: Coherence, times the frequencies that it is averaged over, passes this by chance once in 22,000.
_COHERENT = 10.0


def _floor(u: np.ndarray) -> tuple[float, float, bool]:
    """The variance of the noise, the share of the time-frequency plane that holds nothing else,
    and whether the input drops to it sharply. A coloured force sinks slowly to its lowest level."""
    length = 2 ** int(np.clip(np.log2(len(u) / 16), 4, 7))
    settings = {"window": ("kaiser", 10), "noverlap": 3 * length // 4, "detrend": "constant"}
    power = signal.spectrogram(u[: 2**20], nperseg=length, **settings)[2][1:-1] / 2
    bands = np.array([band.mean(axis=0) for band in np.array_split(power, min(16, length // 4))])
    cells = np.array([x.mean(axis=1) for x in np.array_split(bands, 4, axis=1)])
    floor = np.quantile(cells, 0.1)
    for _ in range(4):
        flat = cells <= 2 * floor
        floor = np.median(cells[flat])
    sharp = flat.mean() > 0.25 and np.sum(~flat & (cells < 10 * floor)) < 0.3 * flat.sum()
    return float(cells[flat].mean()), float(flat.mean()), bool(sharp)


def _kept(power: np.ndarray, width: int) -> tuple[np.ndarray, float]:
    """Wiener's gain, for `power` in units of the noise's; and the signal's description length."""
    near, wide = (ndimage.uniform_filter1d(power, n) for n in (width, 9 * width))
    near = np.maximum(near, 1.0)
    return (1 - 1 / near) * ((near > 3.5) | (wide > 1.6)), float(np.log(near).mean())


def _spectrum(x: np.ndarray) -> np.ndarray:
    padded, ramp = hold.extended(x - np.median(x), _EXTENSION), np.hanning(2 * _EXTENSION)
    padded[:_EXTENSION] *= ramp[:_EXTENSION]
    padded[-_EXTENSION:] *= ramp[_EXTENSION:]
    return fft.rfft(padded)


def _fed_back(U: np.ndarray, Y: np.ndarray, faint: np.ndarray) -> np.ndarray:
    """The part of the input's spectrum, where it is `faint`, that follows the output's."""
    power = ndimage.uniform_filter1d(np.abs(Y) ** 2, 63)
    # The output's own noise must not get into the input.
    Y = Y * faint * (power > 3 * np.quantile(power, 0.1))
    width = max(len(U) // 8, 33)
    cross, driven, spread = (
        ndimage.uniform_filter1d(x, width, mode="constant")
        for x in (U * Y.conj(), np.abs(Y) ** 2, np.abs(U * Y) ** 2)
    )
    clear = (driven > 1e-12 * driven.max()) & (width * np.abs(cross) ** 2 > _COHERENT * spread)
    if not clear.any():
        return 0 * U
    # A shaker's impedance changes slowly, so it holds on where the harmonics grow fainter.
    ratio = np.interp(np.arange(len(U)), np.flatnonzero(clear), cross[clear] / driven[clear])
    return ratio * Y


def noise_in(u: np.ndarray, variance: float, outputs: np.ndarray) -> np.ndarray:
    """Its expectation. A hammer's force is sparse in time, and most others are in frequency."""
    centred, U, unit = u - np.median(u), _spectrum(u), len(u) * variance
    by_frequency, first = _kept(np.abs(U) ** 2 / unit, 7)
    by_time, second = _kept(centred**2 / variance, 15)
    if second < first:
        return centred * (1 - by_time)
    faint = ndimage.uniform_filter1d(np.abs(U) ** 2 / unit, 63) < 4
    for y in filled(outputs).T:
        U = U - _fed_back(U, _spectrum(y), faint)
    noise = U * (1 - _kept(np.abs(U) ** 2 / unit, 7)[0])
    return fft.irfft(noise, len(u) + 2 * _EXTENSION)[_EXTENSION:-_EXTENSION]


class InputNoise(Instrument):
    step, setting, on_input, forecast, recurs = Step.LIMIT, "noise", True, False, False

    @property
    def parameters(self) -> list[Parameter]:
        return [self.key("noise", READING, positive=True, per_record=True)]

    def priors(self, sizes: Sizes) -> list[Prior]:
        return [Prior("fixed", 0.0)]  # In a record where none was seen.

    def apply(self, assembly: Assembly) -> None:
        self.add(assembly, self.parameters[0].node ** 2 * variable(self.signal))

    def unit(self, sighting: Sighting) -> float:
        return sighting.values[self.parameters[0]] ** 2

    def sight(self, channel: Channel) -> Sighting | None:
        u, key = channel.x, self.parameters[0]
        if channel.value:
            return Sighting(
                self,
                {key: channel.value},
                noise_in(u, channel.value**2, channel.outputs),
                doubt=0.0,
            )
        # The steps of a held input spread power to all frequencies, and are no noise.
        if len(u) < _FEWEST or np.mean(np.diff(u) == 0) > 0.5:
            return None
        variance, share, sharp = _floor(u)
        if not _FAINT**2 * (not channel.stated) < variance / u.var() < _LOUD**2:
            return None
        values, doubt = {key: variance**0.5}, (1.5 * share * min(len(u), 2**20)) ** -0.5
        error = noise_in(u, variance, channel.outputs)
        return Sighting(self, values, error, sharp or bool(channel.stated), doubt)

    def phrase(self, found: Mapping[str, float]) -> str:
        return "carries noise, with an sd of {noise:@}"
