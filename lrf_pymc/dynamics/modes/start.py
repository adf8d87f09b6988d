"""From the linear modes of some records to parts of a form, with values to start from."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from lrf_pymc.dynamics import scales
from lrf_pymc.dynamics.band import Band
from lrf_pymc.dynamics.instruments.delay import DELAY
from lrf_pymc.dynamics.layout import GROUND, Layout, Quantity
from lrf_pymc.dynamics.modes import finding
from lrf_pymc.dynamics.modes.linear import Gains, OutOfBand, Resonance, Stirring
from lrf_pymc.dynamics.modes.peak import ModalPart, Peak
from lrf_pymc.dynamics.modes.poles import Fit, Spectra, power
from lrf_pymc.dynamics.parameters import INITIAL, Point
from lrf_pymc.errors import LrfError
from lrf_pymc.records import Record

_ROWS = 2**16
#: The cycles of the slowest mode from which a decay's first state is read.
_OPENING = 12


@dataclass(frozen=True, eq=False)
class Modes:
    """The structure, as a linear fit sees it. Of its `parts` the first is the lone mass's."""

    parts: tuple[ModalPart, ...]
    point: Point
    inertia: float | None  # Of the lone mass, if a force was measured.
    first_states: list[np.ndarray]  # Its displacement and velocity, in each record.
    alone: Record  # The main record, as if the lone mass were all that there is.
    stray: np.ndarray  # The variance of each of those outputs that is far from its frequency.
    missed: float  # The share of the gentlest record's variance that the linear fit leaves.

    @property
    def own(self) -> Peak:
        return self.parts[0].mode


@dataclass(frozen=True, eq=False)
class Reading:
    """A linear `fit` to a record's own `spectra`, or if it is ambient to its covariances."""

    record: Record
    spectra: Spectra
    fit: Fit
    scale: np.ndarray  # From the outputs of `spectra` to those of the record, but for a factor.
    delay: float = 0.0  # In rows.

    @staticmethod
    def of(
        record: Record, poles: np.ndarray | int | None, band: Band | None = None
    ) -> "Reading | None":
        """From some `poles` in rad/s; or of so many modes, or as many as are plain."""
        y, orders = scales.filled(record.y), _orders(record)
        spectra = itself = Spectra(record.u, y, orders)
        scale = itself.sd
        if scales.ambient(record):
            decay = finding.covariances(y)
            spectra = Spectra(record.u[: len(decay)], decay, orders)
            scale = scale * spectra.sd
        if isinstance(poles, np.ndarray):
            return Reading(record, spectra, spectra.fit(poles * record.dt), scale)
        fit = finding.Finder(spectra, itself, _span(band, record)).modes(poles)
        return fit and Reading(record, spectra, fit, scale)

    @property
    def poles(self) -> np.ndarray:
        return self.fit.poles * self.record.fs

    @property
    def _displacing(self) -> np.ndarray:
        """(poles, outputs): from a residue of the `spectra` to one of a displacement."""
        return self.scale / self.poles[:, None] ** self.spectra.orders

    @property
    def gains(self) -> np.ndarray:
        """(poles, inputs, outputs): the complex products of each mode's input and sensor gains."""
        late = 2j * self.poles.imag * self.record.fs * np.exp(self.fit.poles * self.delay)
        each = self.fit.driven / self.spectra.input_sd[:, None]
        return each * (late[:, None] * self._displacing)[:, None]

    @property
    def ringing(self) -> np.ndarray:
        """(poles, outputs): the complex displacement of each free vibration at the first row."""
        return 2 * self.fit.ringing * self._displacing

    def aligned(self) -> "Reading":
        """With the least delay that makes the modes nearly real, unless they already are."""
        if not self.record.u.size:
            return self
        reach = max(np.pi / self.fit.poles.imag.max(), 10.0)
        delays = np.array(sorted(np.arange(-reach, reach, 0.05), key=abs))
        weights = self.fit.powers[:, None] / self.fit.powers.sum()
        turned = np.angle(self.gains) + np.outer(delays, self.fit.poles.imag)[..., None, None]
        misses = np.mean(np.sum(weights * np.sin(turned) ** 2, axis=(1, 3)), axis=1)
        if misses[0] < max(0.02, 8 * misses.min()):
            return self
        return replace(self, delay=float(delays[np.argmax(misses <= 2 * misses.min() + 0.002)]))

    def shape(self, index: int, output: int) -> np.ndarray:
        """A mode's displacement at each output, per unit of that at this one."""
        each = self.gains[index].real if self.record.u.size else self.ringing[index, None]
        return (each[:, output].conj() @ each).real / max(power(each[:, output]).sum(), 1e-300)

    def amplitude(self, index: int, output: int) -> float:
        """The rms displacement, with what a nonlinearity has spread about the mode."""
        record, pole = self.record, self.fit.poles[index]
        own = Spectra(record.u[:, :0], scales.filled(record.y)[:, [output]], [0])
        share = power(own.Y[own.near(pole, 3, round(0.03 * pole.imag / own.bin) + 2)]).sum()
        return float(own.sd[0] * share**0.5 / abs(self.poles[index]) ** self.spectra.orders[output])

    def values(self, index: int, part: Gains | Resonance) -> Point:
        pole, shape = self.poles[index], self.shape(index, part.mode.output)
        pushes = self.gains[index, :, part.mode.output].real
        point = {key: float(shape[k]) for k, key in part.sensor_gains.items()}
        if isinstance(part, Resonance):
            point[part.frequency] = abs(pole) / (2 * np.pi)
            point[part.damping_ratio] = -pole.real / abs(pole)
        else:
            unit = 1.0 if (force := part.layout.first_force) is None else abs(pushes[force])
            pushes = pushes * np.where(np.array(part.layout.forced) == GROUND, -1.0, 1 / unit)
        return point | {key: float(pushes[j]) for j, key in part.input_gains.items()}


def _orders(record: Record) -> list[int]:
    return [Quantity[name] for name in record.sensors]


def excerpt(record: Record) -> Record:
    return record[:_ROWS] if scales.pulsed(record.u) else record[scales.liveliest(record, _ROWS)]


def by_level(records: Sequence[Record]) -> list[int]:
    """From the gentlest, which is the most nearly linear."""
    return np.argsort([np.log(np.nanstd(record.y, axis=0)).sum() for record in records]).tolist()


def plain_poles(records: Sequence[Record], count: int | None, band: Band | None) -> Reading | None:
    """Of the gentlest record, or of the strongest if that alone shows several."""
    order = by_level(records)
    first = Reading.of(excerpt(records[order[0]]), count, band)
    if count or len(records) == 1 or (first and len(first.poles) > 1):
        return first
    other = Reading.of(excerpt(records[order[-1]]), count, band)
    return other if other and (not first or len(other.poles) > 1) else first


def peak(pole: complex, amplitude: float, output: int, taken: Sequence[Peak]) -> Peak:
    frequency, names = abs(pole) / (2 * np.pi), [other.name for other in taken]
    written = (
        np.format_float_positional(frequency, n, fractional=False, trim="-") for n in range(3, 18)
    )
    name = next(f"{text}Hz" for text in written if f"{text}Hz" not in names)
    return Peak(name, float(frequency), float(-pole.real / abs(pole)), amplitude, output)


def first_states(record: Record, poles: np.ndarray, peaks: Sequence[Peak]) -> np.ndarray:
    """(modes, 2): displacements and velocities. Only a decay's are worth reading."""
    if record.u.size or scales.ambient(record):
        return np.zeros((len(poles), 2))
    opening = record[: max(round(_OPENING * 2 * np.pi * record.fs / np.abs(poles).min()), 64)]
    spectra = Spectra(opening.u, scales.filled(opening.y), _orders(record))
    ringing = Reading(opening, spectra, spectra.at(poles * record.dt)[0], spectra.sd).ringing
    z = ringing[np.arange(len(poles)), [each.output for each in peaks]]
    return np.column_stack([z.real, (z * poles).real])


def opened(mode: Peak, states: Sequence[np.ndarray]) -> Point:
    """A further mode's first state in each record."""
    return {
        INITIAL.of(name).in_record(index, len(states)): float(x)
        for index, state in enumerate(states)
        for name, x in zip(mode.states, state / [1, mode.omega], strict=True)
    }


def structure(records: Sequence[Record], layout: Layout, gentle: Reading) -> Modes:
    """The law goes to the mode that looks most nonlinear in the strongest record."""
    main, gentle = records[by_level(records)[-1]], gentle.aligned()
    strong = Reading.of(main, gentle.poles)
    assert strong
    strong, peaks = replace(strong, delay=gentle.delay), list[Peak]()
    own = finding.most_nonlinear(strong.spectra, strong.fit)
    for index, pole in enumerate(gentle.poles):
        output = 0 if index == own else int(np.argmax(gentle.fit.powers[index]))
        peaks.append(
            peak(pole, strong.amplitude(index, output), output, peaks)._replace(own=index == own)
        )
    force = layout.first_force
    push = None if force is None else float(gentle.gains[own, force, 0].real)
    if push == 0:
        raise LrfError("The input does not drive the modes that the output shows: check --input.")
    gains = Gains(layout, peaks[own], -1 if push and push < 0 else 1)
    parts: list[ModalPart] = [gains]
    point = gentle.values(own, gains) | ({DELAY: gentle.delay * main.dt} if gentle.delay else {})
    states = np.array([first_states(record, gentle.poles, peaks) for record in records])
    for index, mode in enumerate(peaks):
        if index != own:
            parts += [
                part := Resonance(layout, mode),
                *[Stirring(layout, mode)] * scales.ambient(main),
            ]
            point |= gentle.values(index, part) | opened(mode, list(states[:, index]))
    alone, stray = _alone(strong, own, layout)
    inertia, missed = push and 1 / abs(push), float(power(gentle.fit.errors).sum(axis=0).mean())
    return Modes(tuple(parts), point, inertia, list(states[:, own]), alone, stray, missed)


def residual_terms(layout: Layout, own: Peak) -> Iterator[OutOfBand]:
    for output, channel, above in np.ndindex(len(layout.sensors), len(layout.forced), 2):
        yield OutOfBand(layout, own, output, channel, bool(above))


def _alone(reading: Reading, own: int, layout: Layout) -> tuple[Record, np.ndarray]:
    """One mode's share of a record, with unit gains. What the linear fit leaves is shared out, at
    each frequency, as the modes' own powers are."""
    record, fit, orders = reading.record, reading.fit, reading.spectra.orders
    spectra, pole = Spectra(record.u, scales.filled(record.y), list(orders)), fit.poles[own]
    s, shape = 1j * spectra.theta[:, None], reading.shape(own, 0)
    bells = np.array(
        [-p.real / power(s - p) * x for p, x in zip(fit.poles, fit.powers, strict=True)]
    )
    share, pushes = bells[own] / bells.sum(axis=0), reading.gains[own, :, 0].real
    part = share * spectra.Y
    if not scales.ambient(record):
        part = fit.parts[own] + share * fit.errors
    if record.u.size:
        # A linear fit cannot tell a mode's own feedthrough from that of the others.
        driven = spectra.U @ (pushes * spectra.input_sd) / power(reading.poles[own])
        real = driven[:, None] * power(pole) / ((s - pole) * (s - pole.conjugate()))
        real = real * (s * record.fs) ** orders * shape / spectra.sd
        part = part if spectra.pulsed else real + fit.free[own] + share * fit.errors
    part *= spectra.sd / np.where(shape == 0, 1e-300, shape)
    shaken, force = np.array(layout.forced) == GROUND, layout.first_force
    u = record.u * pushes * np.where(shaken, -1.0, 1.0 if force is None else 1 / abs(pushes[force]))
    y = spectra.series(part) + layout.absolute * u[:, shaken].sum(axis=1, keepdims=True)
    far = np.abs(np.log(spectra.theta / pole.imag)) > np.log(1.6)
    left = power((share * (spectra.Y if scales.ambient(record) else fit.errors))[far]).sum(axis=0)
    stray = np.maximum(left, 1e-6 * fit.powers[own]) * (spectra.sd / shape) ** 2
    return replace(record, u=u, y=y + 0 * record.y), stray


def further(
    errors: Sequence[Record],
    index: int,
    variances: np.ndarray,
    layout: Layout,
    have: Sequence[Peak],
    band: Band | None,
) -> Iterator[tuple[Resonance, Point]]:
    """The modes that stand out in one record's `errors`, whose outputs had these `variances`."""
    record = excerpt(errors[index])
    spectra = Spectra(record.u, scales.filled(record.y), _orders(record))
    known = [mode.omega * (1j - mode.damping_ratio) * record.dt for mode in have]
    shares = spectra.sd**2 / variances
    for fit in finding.further(spectra, known, shares, _span(band, record)):
        reading = Reading(record, spectra, fit, spectra.sd)
        output = int(np.argmax(fit.powers[0] * shares))
        levels = [np.nanstd(each.y[:, output]) for each in errors]
        amplitude = reading.amplitude(0, output) * max(levels) / levels[index]
        part = Resonance(layout, mode := peak(reading.poles[0], amplitude, output, have))
        states = [first_states(each, reading.poles, [mode])[0] for each in errors]
        yield part, reading.values(0, part) | opened(mode, states)


def _span(band: Band | None, record: Record) -> Band:
    """In radians per sample."""
    low, high = band or (0.0, np.inf)
    return 2 * np.pi * low * record.dt, 2 * np.pi * high * record.dt
