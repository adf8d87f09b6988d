"""From the linear modes of some records to parts of a form, with values to start from."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from lrf_pymc.dynamics import scales
from lrf_pymc.dynamics.band import Band
from lrf_pymc.dynamics.instruments.delay import DELAY
from lrf_pymc.dynamics.layout import GROUND, Layout
from lrf_pymc.dynamics.modes import finding
from lrf_pymc.dynamics.modes.alone import alone
from lrf_pymc.dynamics.modes.given import Given
from lrf_pymc.dynamics.modes.linear import Gains, OutOfBand, Resonance
from lrf_pymc.dynamics.modes.peak import ModalPart, Peak
from lrf_pymc.dynamics.modes.poles import power
from lrf_pymc.dynamics.modes.reading import Reading, by_level, excerpt, span, spectra_of
from lrf_pymc.dynamics.parameters import INITIAL, Point
from lrf_pymc.errors import LrfError
from lrf_pymc.records import Record

#: The cycles of the slowest mode from which a decay's first state is read.
_OPENING = 12


@dataclass(frozen=True, eq=False)
class Modes:
    """The structure, as a linear fit sees it. Of its `parts` the first is the lone mass's."""

    parts: tuple[ModalPart, ...]
    point: Point
    inertia: float | None  # Of the lone mass, if a force was measured.
    first_states: np.ndarray  # (records, 2): its displacement and velocity.
    alone: Record  # The main record, as if the lone mass were all that there is.
    stray: np.ndarray  # The variance of each of those outputs that is far from its frequency.
    missed: float  # The share of the gentlest record's variance that the linear fit leaves.
    given: Given | None

    @property
    def own(self) -> Peak:
        return self.parts[0].mode


def structure(
    records: Sequence[Record], layout: Layout, gentle: Reading, given: Given | None = None
) -> Modes:
    """The law goes to the mode that most stretches a `given` joint, or else to the one that looks
    most nonlinear in the strongest record."""
    main, gentle = records[by_level(records)[-1]], gentle.aligned()
    strong, count = Reading.of(main, gentle.poles), len(gentle.poles)
    assert strong
    strong, outputs = replace(strong, delay=gentle.delay), gentle.fit.powers.argmax(axis=1).tolist()
    own = finding.most_nonlinear(strong.spectra, strong.fit)
    known: list[int | None] = [None] * count
    if given:
        own, known = _matched(gentle, strong, given, own)
    outputs[own], peaks = 0, list[Peak]()
    for index, (pole, output) in enumerate(zip(gentle.poles, outputs, strict=True)):
        peaks.append(_peak(pole, strong.amplitude(index, output), output, peaks))
    peaks[own] = peaks[own]._replace(own=True, given=known[own])
    for index, (mode, number) in enumerate(zip(peaks, known, strict=True)) if given else ():
        peaks[index] = given.placed(mode, number, gentle.shape(index, mode.output), peaks[own])  # type: ignore[union-attr]
    gains, inertia, point = _own(gentle, own, peaks[own], layout, given)
    parts: list[ModalPart] = [gains]
    states = np.array([_first_states(record, gentle.poles, peaks) for record in records])
    for index in (index for index in range(count) if index != own):
        parts.append(part := Resonance(layout, peaks[index]))
        point |= _values(gentle, index, part, states[:, index])
    point |= {DELAY: gentle.delay * main.dt} if gentle.delay else {}
    pushes = [point.get(gains.input_gains.get(j), gains.push) for j in range(main.u.shape[1])]  # type: ignore[arg-type]
    missed = float(power(gentle.fit.errors).sum(axis=0).mean())
    view = alone(strong, own, layout, np.array(pushes), gains.seen)
    return Modes(tuple(parts), point, inertia, states[:, own] / gains.seen, *view, missed, given)


def _matched(
    gentle: Reading, strong: Reading, given: Given, own: int
) -> tuple[int, list[int | None]]:
    """The mode for the law, and which of the `given` ones each is."""
    outputs, frequencies = gentle.fit.powers.argmax(axis=1), np.abs(gentle.poles) / (2 * np.pi)
    seen = np.array([gentle.shape(index, output) for index, output in enumerate(outputs)])
    known = given.matched(list(frequencies), seen)
    stretched = {
        index: abs(given.stretches[x] / given.scale(x, seen[index]))
        * strong.amplitude(index, outputs[index])
        for index, x in enumerate(known)
        if x is not None
    }
    if not stretched or (given.joint and not any(stretched.values())):
        listed = (
            ", ".join(f"{x:.4g}" for x in sorted(each)[:6])
            for each in (frequencies, given.frequencies)
        )
        raise LrfError(
            "The record's modes, at {} Hz, are none of the structure's, at {} Hz: check its "
            "units, its points and the sampling rate.".format(*listed)
        )
    return max(stretched, key=stretched.__getitem__) if given.joint else own, known


def _own(
    reading: Reading, index: int, mode: Peak, layout: Layout, given: Given | None
) -> tuple[Gains, float | None, Point]:
    """The lone mass's gains, its mass if a force shows that, and the gains' values."""
    shape, force = reading.shape(index, 0), layout.first_force
    push, seen, inertia = 1.0, 1.0, None
    if given and given.joint and mode.given is not None:
        push, seen = given.gains(mode.given, force, shape)
    pushes = reading.gains[index, :, 0].real / seen
    if force is not None:
        if not pushes[force]:
            raise LrfError("The input does not drive the modes of the output: check --input.")
        push = float(np.copysign(push, pushes[force]))
        inertia = float(push / pushes[force])
    pushes *= np.where(np.array(layout.forced) == GROUND, -1.0, inertia or 1.0)
    scaled = {"amplitude": mode.amplitude / abs(seen), "shape": tuple(x * seen for x in mode.shape)}
    part = Gains(layout, mode._replace(**scaled), push, seen)  # type: ignore[arg-type]
    point = {key: float(seen * shape[k]) for k, key in part.sensor_gains.items()}
    return part, inertia, point | {key: float(pushes[j]) for j, key in part.input_gains.items()}


def _values(reading: Reading, index: int, part: Resonance, states: np.ndarray) -> Point:
    """Of a further mode, with its first `states` (records, 2)."""
    mode, shape = part.mode, reading.shape(index, part.mode.output)
    pushes = reading.gains[index, :, mode.output].real
    point = {part.frequency: mode.frequency, part.damping_ratio: mode.damping_ratio}
    point |= {key: float(shape[k]) for k, key in part.sensor_gains.items()}
    point |= {key: float(pushes[j]) for j, key in part.input_gains.items()}
    for (record, state), x in np.ndenumerate(states / [1, mode.omega]):
        point[INITIAL.of(mode.states[state]).in_record(record, len(states))] = float(x)
    return point


def _peak(pole: complex, amplitude: float, output: int, taken: Sequence[Peak]) -> Peak:
    frequency, names = float(abs(pole) / (2 * np.pi)), [other.name for other in taken]
    texts = (np.format_float_positional(frequency, n, False, False, "-") for n in range(3, 18))
    name = next(f"{text}Hz" for text in texts if f"{text}Hz" not in names)
    return Peak(name, frequency, float(-pole.real / abs(pole)), amplitude, output)


def _first_states(record: Record, poles: np.ndarray, peaks: Sequence[Peak]) -> np.ndarray:
    """(modes, 2): displacements and velocities. Only a decay's are worth reading."""
    if record.u.size or scales.ambient(record):
        return np.zeros((len(poles), 2))
    opening = record[: max(round(_OPENING * 2 * np.pi * record.fs / np.abs(poles).min()), 64)]
    spectra = spectra_of(opening)
    ringing = Reading(opening, spectra, spectra.at(poles * record.dt)[0], spectra.sd).ringing
    z = ringing[np.arange(len(poles)), [each.output for each in peaks]]
    return np.column_stack([z.real, (z * poles).real])


def residual_terms(layout: Layout, own: Peak) -> Iterator[OutOfBand]:
    for output, channel, above in np.ndindex(len(layout.sensors), len(layout.forced), 2):
        yield OutOfBand(layout, own, output, channel, bool(above))


def further(
    modes: Modes,
    records: Sequence[Record],
    errors: Sequence[np.ndarray],
    have: Sequence[Peak],
    band: Band | None,
) -> Iterator[tuple[Resonance, Point]]:
    """The modes that stand out in the `errors` of the gentlest of the `records`."""
    index, left = (
        by_level(records)[0],
        [replace(r, y=y) for r, y in zip(records, errors, strict=True)],
    )
    spectra = spectra_of(record := excerpt(left[index]))
    known = [mode.omega * (1j - mode.damping_ratio) * record.dt for mode in have]
    shares = spectra.sd**2 / np.nanvar(records[index].y, axis=0)
    for fit in finding.further(spectra, known, shares, span(band, record)):
        reading = Reading(record, spectra, fit, spectra.sd)
        output = int(np.argmax(fit.powers[0] * shares))
        levels = [np.nanstd(each.y[:, output]) for each in records]
        amplitude = reading.amplitude(0, output) * max(levels) / levels[index]
        mode, seen = _peak(reading.poles[0], amplitude, output, have), reading.shape(0, output)
        if modes.given:
            (number,) = modes.given.matched([mode.frequency], seen[None], [x.given for x in have])
            mode = modes.given.placed(mode, number, seen, modes.own)
        states = np.array([_first_states(each, reading.poles, [mode])[0] for each in left])
        part = Resonance(modes.parts[0].layout, mode)
        yield part, _values(reading, 0, part, states)
