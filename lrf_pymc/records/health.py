"""Signs in the signals that a record will mislead a fit."""

import dataclasses
from collections.abc import Iterator

import numpy as np

from lrf_pymc.records.messages import quote
from lrf_pymc.records.record import MIN_FIT_ROWS, Record

# Spectra need this many rows to be steady, and gain nothing from more than the second.
_FEWEST, _MOST = 512, 2**20


@dataclasses.dataclass(frozen=True)
class Problem:
    """Something to know about a record. A `serious` one threatens a fit."""

    kind: str
    message: str
    serious: bool = False

    def __str__(self) -> str:
        return self.message


def problems(record: Record) -> list[Problem]:
    """A `record`'s clipping, gaps, drift, oversampling, excitation and noise, the worst first."""
    found: list[Problem | None] = []
    inputs = []
    for name, u in zip(record.input_names, record.u.T, strict=True):
        label = f"Input {quote(name)}"
        found.append(constant := _constant(label, u))
        if not constant:
            inputs.append(_standard(u))
            found += [_clipping(label, u), *_input_spectrum(label, inputs[-1], record.fs)]
    for name, sensor, y in zip(record.output_names, record.sensors, record.y.T, strict=True):
        label = f"Output {quote(name)}"
        seen = y[~np.isnan(y)]
        found += [_gaps(label, y), constant := _constant(label, seen)]
        if not constant and len(seen) >= MIN_FIT_ROWS:
            y = _standard(y)
            found += [_clipping(label, seen), _drift(label, y, sensor, inputs)]
            found += _output_spectrum(label, y, inputs, record.fs)
    return sorted(filter(None, found), key=lambda problem: not problem.serious)


def _standard(x: np.ndarray) -> np.ndarray:
    """`x` about zero and within ±2, with gaps bridged."""
    seen = ~np.isnan(x)
    if not seen.all():
        x = np.interp(np.arange(len(x)), np.flatnonzero(seen), x[seen])
    x = x / np.abs(x).max()
    return (x - x.mean()) / np.ptp(x)


def _constant(label: str, x: np.ndarray) -> Problem | None:
    if len(x) and x.min() == x.max():
        return Problem("excitation", f"{label} is constant; check the channel and the rows.", True)
    return None


def _gaps(label: str, y: np.ndarray) -> Problem | None:
    missing = np.isnan(y)
    if not missing.any():
        return None
    edges = np.flatnonzero(np.diff(missing, prepend=False, append=False))
    longest = int((edges[1::2] - edges[::2]).max())
    return Problem(
        "gaps",
        f"{label} is missing in {missing.sum()} of {len(y)} rows, at most {longest} in a row; "
        "a fit treats them as unobserved.",
        bool(missing.mean() > 0.5),
    )


def _clipping(label: str, x: np.ndarray) -> Problem | None:
    hits = {level: n for sign in (1, -1) for level, n in _pinned(x, sign)}
    if not hits:
        return None
    return Problem(
        "clipping",
        f"{label} looks clipped: {sum(hits.values())} samples sit at "
        f"{' or '.join(f'{level:.6g}' for level in hits)}. A fit does without those samples, "
        "where the law would show best; if you can, record with a wider range.",
        True,
    )


def limits(x: np.ndarray) -> dict[int, float]:
    """The lower (-1) and upper (1) levels at which a signal is clipped. Outliers may lie
    beyond one, but fewer than sit on it: in a long record some samples are equal by chance."""
    levels, counts = np.unique(x[:_MOST], return_counts=True)
    common = levels[counts >= 5]
    found: dict[int, float] = {}
    for sign in (1, -1)[: 2 * bool(len(common))]:
        within = sign * x <= np.max(sign * common)
        for level, count in _pinned(x[within], sign):
            if count > np.sum(~within):
                found[sign] = level
    return found


def _pinned(x: np.ndarray, sign: int) -> Iterator[tuple[float, int]]:
    """The upper or lower extreme and its count, if the signal runs into it as into a wall."""
    x = sign * x
    top = x.max()
    at = x == top
    count = int(at.sum())
    # A pulse rests at its extreme, and a binary signal has nothing else.
    if count < 5 or count > 0.7 * len(x) or top == 0 or (at[0] and at[-1] and count > len(x) / 2):
        return
    levels, counts = np.unique(x[~at][:_MOST], return_counts=True)
    # Holding, repeating and quantising each pile up samples on every level alike.
    if len(levels) < 20 or at[:_MOST].sum() < 4 * counts[-5:].max():
        return
    # A mass that sticks slows down first, and so leaves samples just short of where it stops.
    depth = (top / 2 - levels / 2) / (top / 2 - levels[0] / 2)
    near, far = counts[depth <= 0.02].sum(), counts[(depth > 0.02) & (depth <= 0.08)].sum()
    if (near < 6 or near < 0.7 * far) and (at[1:] & ~at[:-1]).sum() >= 2:
        yield float(sign * top), count


def _trend(x: np.ndarray) -> float:
    """The rise of a steady straight trend over the record, in units of the motion about it."""
    blocks = x[: len(x) // 8 * 8].reshape(8, -1)
    means, place = blocks.mean(axis=1), np.arange(8) - 3.5
    slope = means @ place / (place @ place)
    wander = (means - slope * place).std()
    motion = (blocks - slope * np.linspace(0, 1, blocks.shape[1])).std(axis=1).mean()
    # Jumps between wells, and the wandering of a free mass, are not straight.
    straight = wander < 0.2 * min(float(motion), abs(float(slope)))
    return float(8 * abs(slope) / motion) if straight else 0.0


def _drift(label: str, y: np.ndarray, sensor: str, inputs: list[np.ndarray]) -> Problem | None:
    if len(y) < _FEWEST or (rise := _trend(y)) < 0.5 or any(_trend(u) > 0.2 for u in inputs):
        return None
    return Problem(
        "drift",
        f"{label} drifts by {rise:.2g} times its RMS motion over the record. A fit tells the "
        "sensor's drift from the structure's as best it can; if you know, state it in the study.",
        # A mass without a spring may really creep.
        rise > 1 and (sensor != "displacement" or rise < 20),
    )


def _segments(x: np.ndarray, length: int) -> np.ndarray:
    """Spectra of overlapping segments, under a window whose leakage is far below any noise."""
    middle = max(len(x) - _MOST, 0) // 2
    frames = np.lib.stride_tricks.sliding_window_view(x[middle : middle + _MOST], length)
    frames = frames[:: length // 3]
    return np.fft.rfft((frames - frames.mean(axis=1, keepdims=True)) * np.kaiser(length, 10))[:, 1:]


def _power(x: np.ndarray, length: int) -> np.ndarray:
    return np.mean(np.abs(_segments(x, length)) ** 2, axis=0) + 1e-300


def _input_spectrum(label: str, u: np.ndarray, fs: float) -> Iterator[Problem]:
    if len(u) < _FEWEST:
        return
    whole = _power(u, min(len(u), _MOST))
    peak = int(whole.argmax())
    if peak > 4 and whole[peak - 3 : peak + 4].sum() > 0.99 * whole.sum() and _steady(u):
        yield Problem(
            "excitation",
            f"{label} is nearly a single sine, at {(peak + 1) * fs / min(len(u), _MOST):.3g} Hz, "
            "which tells mass from stiffness poorly; a sweep or a multisine does better.",
        )
    # The steps of a held input spread power to all frequencies, and are no noise.
    if np.mean(np.diff(u) == 0) > 0.3:
        return
    power = _power(u, min(len(u) // 16, 512))
    floor = float(np.median(power[-len(power) // 5 :]))
    flat, signal = power < 2 * floor, power > 10 * floor
    # Coloured excitation sinks slowly to its lowest level; a band over noise drops to it.
    banded = signal.any() and (~flat & ~signal).sum() < 0.3 * flat.sum()
    level = flat.mean() > 0.25 and np.quantile(power[flat], 0.1) > 0.5 * floor
    share = np.sqrt(floor / power.mean())
    if banded and level and share > 0.01:
        yield Problem(
            "input noise",
            f"{label} has a flat noise floor of about {share:.0%} of its RMS. A fit allows for "
            "such noise, at the price of wider intervals; the commanded signal may do better.",
            bool(share > 0.04),
        )


def _steady(u: np.ndarray) -> bool:
    """Whether the ends are as narrow in band as the middle, which the window favours."""
    power = np.abs(np.fft.rfft(u[:_MOST])) ** 2
    peak = int(power.argmax())
    return bool(power[max(peak - 3, 0) : peak + 4].sum() > 0.9 * power.sum())


def _output_spectrum(
    label: str, y: np.ndarray, inputs: list[np.ndarray], fs: float
) -> Iterator[Problem]:
    if len(y) < _FEWEST:
        return
    length = min(len(y) // 16, 1024)
    power = _power(y, length)
    if power.max() < 3 * np.median(power) and not any(_coherent(u, y, length) for u in inputs):
        yield Problem(
            "excitation",
            f"{label} looks like noise alone, with no resonance or response to the input; "
            "check the channel, or excite the structure harder.",
            True,
        )
        return
    # Unwindowed, so that a decay at the very start counts.
    power = np.abs(np.fft.rfft(y[:_MOST])[1:]) ** 2
    noise = np.median(power) / np.log(2)
    total = np.cumsum(np.where(power > 10 * noise, power, 0))
    if not total[-1]:
        return
    cycles = int(np.searchsorted(total, 0.9 * total[-1])) + 1
    if noise > 0.5 * power.mean() and not any(_coherent(u, y, length) for u in inputs):
        yield Problem(
            "excitation",
            f"{label} is mostly noise, so a nonlinearity will be hard to see; "
            "excite the structure harder.",
        )
    if (per_cycle := 2 * len(power) / cycles) > 150:
        yield Problem(
            "oversampling",
            f"{label} moves mostly below {fs / per_cycle:.3g} Hz, which is {per_cycle:.0f} samples "
            "a cycle; unless it has sharp events, --downsample would fit faster and lose little.",
        )


def _coherent(u: np.ndarray, y: np.ndarray, length: int) -> bool:
    """Whether the input explains a fair part of the output."""
    a, b = _segments(u, length), _segments(y, length)
    shared = np.abs((a * b.conj()).mean(axis=0)) ** 2 / _power(u, length)
    return bool(shared.sum() > 0.3 * _power(y, length).sum())
