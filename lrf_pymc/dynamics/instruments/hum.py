"""A steady tone, as from the mains, with its harmonics up to the part's `order`."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
from scipy import fft, optimize

from lrf_pymc.dynamics.instruments.base import (
    HERTZ,
    READING,
    Channel,
    Clues,
    Draws,
    Instrument,
    Proposal,
    Sighting,
)
from lrf_pymc.dynamics.parameters import Parameter, Point
from lrf_pymc.dynamics.parts import Assembly, Sizes, Step
from lrf_pymc.dynamics.priors import Prior
from lrf_pymc.dynamics.scales import filled
from lrf_pymc.symbolic.expression import ZERO, apply, variable
from lrf_pymc.symbolic.tape import TIME

#: Grids run within this share of their nominal frequency.
MAINS, _TOLERANCE = (50.0, 60.0), 0.01
#: A line's power over that about it. Noise reaches this once in a million bins.
_LINE = 16.0
_PADDING, _NEIGHBOURS = 4, 32


def is_mains(frequency: float) -> bool:
    return any(abs(frequency / nominal - 1) < 2 * _TOLERANCE for nominal in MAINS)


def alias(frequency: np.ndarray | float, fs: float) -> np.ndarray:
    """Where a line shows among samples at this rate."""
    return np.abs((frequency + fs / 2) % fs - fs / 2)


class _Spectrum:
    """The power of a signal at any frequency, aliased or not, over the power about it."""

    def __init__(self, x: np.ndarray, time: np.ndarray) -> None:
        self.x, self.time = np.nan_to_num(x - np.nanmean(x)), time
        self.fs, size = 1 / (time[1] - time[0]), fft.next_fast_len(_PADDING * len(x))
        self.tapered = self.x * np.hanning(len(x))
        power, width = np.abs(fft.rfft(self.tapered, size)) ** 2, _PADDING * _NEIGHBOURS
        self.grid = fft.rfftfreq(size, 1 / self.fs)
        count = max(len(power) // width, 1)
        floors = np.median(power[: count * min(width, len(power))].reshape(count, -1), axis=1)
        floors = np.maximum(floors, np.convolve(np.pad(floors, 1, "edge"), [0.5, 0, 0.5], "valid"))
        floor = floors[np.minimum(np.arange(len(power)) // width, count - 1)] / np.log(2)
        self.ratio = power / (floor + 1e-300)
        # What is slower than this is a drift.
        self.ratio[: _PADDING * 8] = 0.0

    def at(self, frequency: np.ndarray | float) -> np.ndarray:
        return np.interp(alias(frequency, self.fs), self.grid, self.ratio)

    def peak(self, nominal: tuple[float, ...] = ()) -> float:
        """The clearest line: near one of the `nominal` frequencies, if any are given."""
        step = self.grid[1]
        near = [np.arange(f * (1 - _TOLERANCE), f * (1 + _TOLERANCE), step) for f in nominal]
        trials = np.concatenate(near) if near else self.grid
        best = trials[np.argmax(self.at(trials))]

        def depth(shift: float) -> float:
            return -abs(self.tapered @ np.exp(2j * np.pi * (best + shift * step) * self.time))

        return best + step * optimize.minimize_scalar(depth, bounds=(-1, 1)).x

    def fundamental(self) -> float:
        """Of the clearest line, taken for the mains or a harmonic of it where it can be."""
        line, mains = self.peak(), self.peak(MAINS)
        multiples = mains * np.array(Hum.orders)
        apart = np.abs(alias(multiples, self.fs) - line)
        return mains if self.at(mains) > _LINE and apart.min() < _PADDING * self.grid[1] else line

    def steady(self, frequency: float) -> bool:
        """Whether a line is much the same in both halves of the record."""
        halves = np.array_split(self.x * np.exp(2j * np.pi * frequency * self.time), 2)
        early, late = (half @ np.hanning(len(half)) for half in halves)
        return bool(abs(early - late) < abs(early + late) / 2)

    def harmonics(self, frequency: float) -> int:
        clear = [n for n in Hum.orders if self.at(n * frequency) > _LINE]
        return max(clear, default=0)


def _resonates(channel: Channel, frequency: float) -> bool:
    """Whether the inputs drive a mode there, whose peak may be as narrow as a line.

    About a pole, `offset * Y` is `a Y + b U` and smooth terms, as in the fit of Levy (1959). A
    steady tone has no `b`. Any output may show it, since noise can bury the flanks of another.
    """
    rows = len(channel.x)
    centre = float(alias(frequency, 1 / channel.dt)) * rows * channel.dt
    bins = round(centre) + np.arange(-_NEIGHBOURS // 2, _NEIGHBOURS // 2 + 1)
    offset = (bins - centre)[:, None]
    U, outputs = (
        fft.fft(filled(x), axis=0)[bins % rows] for x in (channel.inputs, channel.outputs)
    )

    def fit(Y: np.ndarray, drive: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The power of `b U`, which is that of a flank one bin away, and of the errors."""
        columns = np.hstack([drive, Y, offset**0, offset, offset * U, offset**2 * U])
        columns /= np.linalg.norm(columns, axis=0) + 1e-300
        terms = columns * np.linalg.lstsq(columns, offset * Y, rcond=None)[0].T
        flank = terms[:, : drive.shape[1]].sum(axis=1)
        return np.var(flank), np.var(terms.sum(axis=1) - (offset * Y)[:, 0])

    def driven(Y: np.ndarray) -> bool:
        (flank, error), (_, undriven) = fit(Y, U), fit(Y, U[:, :0])
        return bool(error < undriven / 2 and flank > np.median(np.abs(Y) ** 2))

    return any(map(driven, outputs.T[:, :, None]))


def _waves(frequency: float, order: int, time: np.ndarray) -> np.ndarray:
    phases = 2 * np.pi * frequency * np.outer(time, np.arange(1, order + 1))
    return np.stack([np.cos(phases), np.sin(phases)], axis=2).reshape(len(time), -1)


class Hum(Instrument):
    step, setting, forecast, recurs = Step.OUTPUT, "hum", False, False
    pliable = True
    orders = tuple(range(1, 8))

    @property
    def parameters(self) -> list[Parameter]:
        waves = [f"hum_{wave}{n}" for n in range(1, self.order + 1) for wave in ("cos", "sin")]
        amplitudes = [self.key(name, READING, per_record=True) for name in waves]
        return [self.key("hum", HERTZ, positive=True, per_record=True), *amplitudes]

    def priors(self, sizes: Sizes) -> list[Prior]:
        amplitude = Prior("normal", 0.0, 2 * sizes.spread(self.on_input, self.channel))
        return [Prior("lognormal", 0.2 / sizes.dt, 2.5), *[amplitude] * (2 * self.order)]

    def apply(self, assembly: Assembly) -> None:
        frequency, *amplitudes = (parameter.node for parameter in self.parameters)
        phase, total = frequency * (2 * np.pi) * variable(TIME), ZERO
        first = cos, sin = apply("cos", phase), apply("sin", phase)
        for a, b in zip(amplitudes[::2], amplitudes[1::2], strict=True):
            total += a * cos + b * sin
            cos, sin = cos * first[0] - sin * first[1], sin * first[0] + cos * first[1]
        self.add(assembly, total)

    def _fitted(self, spectrum: _Spectrum, frequency: float) -> tuple[Point, np.ndarray]:
        waves = _waves(frequency, self.order, spectrum.time)
        amplitudes = np.linalg.lstsq(waves, spectrum.x, rcond=1e-3)[0]
        return dict(zip(self.parameters, [frequency, *amplitudes], strict=True)), waves @ amplitudes

    def sight(self, channel: Channel) -> Sighting | None:
        """Only at the mains' frequency, since a sine or a periodic force has lines of its own, and
        so has the response to it. Even there, a line in an input may be a real force."""
        spectrum = _Spectrum(channel.x, channel.time)
        frequency = spectrum.peak((channel.value,) if channel.value else MAINS)
        frequency = spectrum.fundamental() if channel.stated is True else frequency
        if not (channel.stated or spectrum.at(frequency) > 2 * _LINE):
            return None
        part = replace(self, order=max(spectrum.harmonics(frequency), 1))
        values, error = part._fitted(spectrum, frequency)
        forced = [_Spectrum(u, channel.time).at(frequency) > _LINE for u in channel.inputs.T]
        if not (channel.stated or forced or self.on_input or spectrum.steady(frequency)):
            return None  # It is a decay, which the mains' frequency happens to alias to.
        if forced and not (channel.stated or self.on_input) and _resonates(channel, frequency):
            return None
        doubtful = any(forced) if forced else error.var() > 0.5 * spectrum.x.var()
        return Sighting(part, values, error, bool(channel.stated or not doubtful))

    def proposals(self, clues: Clues) -> Iterator[Proposal]:
        own, key, count = clues.own(self), self.parameters[0], len(clues.errors)
        spectra = [
            _Spectrum(e[:, self.channel], t) for e, t in zip(clues.errors, clues.times, strict=True)
        ]
        lines = [
            clues.point[key.in_record(i, count)] if own else spectrum.fundamental()
            for i, spectrum in enumerate(spectra)
        ]
        order = max(map(_Spectrum.harmonics, spectra, lines))
        if own and own.order > 1:
            sizes = [clues.point[p.in_record(0, count)] ** 2 for p in own.parameters[1:]]
            gains = np.add(sizes[::2], sizes[1::2]) * len(spectra[0].x) / (4 * spectra[0].x.var())
            clear = 1 + max(np.flatnonzero(gains[:-1] > 4 * _LINE), default=0)
            for fewer in {int(clear), own.order - 1}:
                yield Proposal((replace(self, order=fewer),), [{}])
        # A law's own errors have lines too, where the response repeats itself.
        if order > (own.order if own else 0) and (own or not clues.periodic or is_mains(lines[0])):
            part, start = replace(self, order=order), Point()
            for i, pair in enumerate(zip(spectra, lines, strict=True)):
                start |= {p.in_record(i, count): x for p, x in part._fitted(*pair)[0].items()}
            yield Proposal((part,), [start | clues.point])

    def scatter(self, draws: Draws) -> np.ndarray | float:
        return sum(draws[amplitude] ** 2 for amplitude in self.parameters[1:]) / 2

    def readings(self, draws: Draws) -> dict[str, np.ndarray | float]:
        rms = np.sqrt(self.scatter(draws))
        return {"hum": draws[self.parameters[0]], "hum_rms": rms, "hum_order": self.order}

    def phrase(self, found: Mapping[str, float]) -> str:
        harmonics = f", and its harmonics up to {self.order} times that" * (self.order > 1)
        what = "mains hum" if is_mains(found["hum"]) else "a steady hum"
        return f"picks up {what} at {{hum:Hz}}{harmonics}, with an rms of {{hum_rms:@}}"


class InputHum(Hum):
    on_input = True

    def proposals(self, clues: Clues) -> Iterator[Proposal]:
        """One that hides among the input's own lines first shows as a hum of the outputs."""
        heard = tuple(part for part in clues.parts if type(part) is Hum)
        if heard and clues.strained and not clues.own(self):
            part, count = replace(self, order=heard[0].order), len(clues.errors)
            ours, theirs = part.parameters[0], heard[0].parameters[0]
            start = {
                ours.in_record(i, count): clues.point[theirs.in_record(i, count)]
                for i in range(count)
            }
            # Without an amplitude, nothing would hold the frequency in place.
            size = 0.1 * clues.input_sd[self.channel]
            waves = [{key: x} for key in part.parameters[1:3] for x in (size, -size)]
            yield Proposal((part,), [start | clues.each(wave) for wave in waves], heard)
