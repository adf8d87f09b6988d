"""What the shape of a signal says: a blow, a free decay, or the cause of another signal."""

from typing import NamedTuple

import numpy as np

from lrf_pymc.records.record import MIN_FIT_ROWS, SENSORS

_MOST = 2**17


class Decays(NamedTuple):
    """The rows in which a signal dies away freely, its period in rows, and how clearly it does."""

    spans: list[range]
    period: int
    clarity: float


def standard(x: np.ndarray) -> np.ndarray:
    """`x` about its median and within ±2, with what is missing or overloaded bridged."""
    seen = np.abs(x) <= 1e37
    if not seen.all():
        x = np.interp(np.arange(len(x)), np.flatnonzero(seen), x[seen])
    x = x / (np.abs(x).max() or 1)
    return np.asarray((x - np.median(x)) / (np.ptp(x) or 1))


def is_blow(x: np.ndarray) -> bool:
    """Whether nearly all of a signal is in a few short pulses of one sign."""
    strong = x[np.abs(x) > 0.2 * np.abs(x).max()]
    brief = len(strong) < 0.03 * len(x) and strong @ strong > 0.6 * (x @ x)
    return bool(brief and abs(strong.sum()) > 0.8 * np.abs(strong).sum())


def decays(x: np.ndarray) -> Decays | None:
    """The free decays in a signal, each from its release to its catch, if they are its point."""
    if len(x) < 2 * MIN_FIT_ROWS or (period := _period(x)) < 3 or len(x) < 4 * period:
        return None
    # The swing within each period knows nothing of an offset or a slow drift.
    swing = np.ptp(x[: len(x) // period * period].reshape(-1, period), axis=1)
    floor = max(
        min(2.5 * np.median(np.abs(np.diff(x, 2))), np.median(swing[-5:])), 0.003 * swing.max()
    )
    starts = [0]
    for k in range(1, len(swing)):
        # Beats make the swing rise again, so a gradual rise must top a long stretch before it.
        before = swing[max(k - max(16, (k - starts[-1]) // 3), starts[-1]) : k]
        if swing[k] > min(1.25 * before.max(), 3 * before[-4:].max()) + floor:
            starts.append(k)
    found = [
        (first + free.start, first + free.stop, first + free.stop < len(swing))
        for first, stop in zip(starts, [*starts[1:], len(swing)], strict=True)
        if (free := _free(swing[first:stop], floor))
    ]
    # The jolt of a catch dies away too, but soon.
    areas = [np.sqrt(np.maximum(swing[first:stop] - floor, 0)).sum() for first, stop, _ in found]
    found = [each for each, area in zip(found, areas, strict=True) if area > 0.5 * max(areas)]
    top = max((swing[first] for first, _, _ in found), default=0.0)
    power = np.minimum(swing, top) ** 2
    if sum(power[first:stop].sum() for first, stop, _ in found) <= 0.15 * power.sum():
        return None
    spans = [
        range(_release(x, swing, first, period, floor), stop * period if caught else len(x))
        for first, stop, caught in found
    ]
    if not (spans := [span for span in spans if len(span) >= MIN_FIT_ROWS]):
        return None
    within = x[spans[0].start : spans[0].stop]
    share = min(np.mean(swing[found[0][0] : found[0][1]] ** 2) / 8 / (within.var() or 1), 1)
    cycles = sum(swing[first:stop].sum() / top for first, stop, _ in found)
    return Decays(spans, period, float(share * np.log(top / floor) * np.log(1 + cycles)))


def _period(x: np.ndarray) -> int:
    """The rows in a cycle of the strongest oscillation. A slow pull has power, but no peak."""
    first = max(min(int(np.abs(x).argmax()) - 2**18, len(x) - 2**20), 0)
    part = x[first : first + 2**20]
    part = part - np.linspace(part[0], part[-1], len(part))
    size = np.abs(np.fft.rfft(part))
    # The spectrum of a step falls as 1/f, and so is flat once weighted.
    size *= np.arange(len(size))
    size[:3] = 0
    size = np.convolve(size, [1, 2, 1], "same")
    plain = size / np.maximum(np.arange(len(size)), 1)
    peaks = size > 0.3 * size[: 8 * int(plain.argmax()) + len(size) // 8].max()
    return int(np.ceil(len(part) / max(int(np.argmax(plain * peaks)), 1)))


def _free(swing: np.ndarray, floor: float) -> range | None:
    """The cycles from the largest swing to the catch, if they fall steadily."""
    high = np.flatnonzero(swing >= 0.98 * swing.max() - floor / 2)
    lower = np.sum(swing[high[-1] :] >= 0.94 * swing.max() - floor)
    # A long plateau is a steady forced motion, before the force is cut.
    first = int(high[-1] if high[-1] - high[0] > 2 * lower + 3 else high[0])
    rest = swing[first:]
    hull = np.maximum.accumulate(rest[::-1])[::-1]
    stop, dips = len(rest), np.minimum.accumulate(rest / np.maximum(hull, floor))  # Of beats.
    for k in range(3, len(rest) - 3):
        # By a straight line, since dry friction ends a motion so.
        due = hull[k] - 3 * (hull[max(k - 6, 0)] - hull[k - 1]) / (k - 1 - max(k - 6, 0))
        if due > max(4 * floor, hull[k] / 2) and hull[k + 3] < 0.55 * due * dips[k]:
            stop = k + 1
            break
    alive = rest[: min(stop, int(np.sum(hull > 2 * floor)))]
    if (
        len(alive) < 3
        or hull[stop - 1] > 0.85 * hull[0]
        or alive.sum() < 0.6 * hull[: len(alive)].sum()
    ):
        return None
    # Random motion has bursts too, but they fall as a random walk does, and not for good.
    means = np.array([part.mean() for part in np.array_split(alive, min(len(alive), 12))])
    smooth = any(
        len(x) > 5 and np.median(np.abs(np.diff(x, 3))) * len(x) ** 0.5 < 0.12 * (x[0] - x[-1])
        for x in (alive, means)
    )
    dead = hull[-max(len(alive) // 3, 3)] < 0.15 * hull[0]
    return range(first, first + stop) if smooth or dead else None


def _release(x: np.ndarray, swing: np.ndarray, cycle: int, period: int, floor: float) -> int:
    """The last row at the extreme from which the largest swing sets out, or 0 if free by then."""
    if np.all(swing[:cycle] > 0.8 * swing[cycle]) and cycle < 2:
        return 0
    first = max(cycle - 1, 0) * period
    centre = x[(cycle + 1) * period : (cycle + 3) * period].mean()
    away = np.abs(x[first : (cycle + 1) * period] - centre)
    row = int(np.argmax(away >= 0.97 * away.max() - floor / 2))
    held = away[row:][: int(np.argmax(np.append(away[row:], 0) < away[row] / 2))]
    return first + row + int(np.flatnonzero(held >= held.max() - floor)[-1])


def spectrum(x: np.ndarray, first: int | None = None) -> np.ndarray:
    """The transform of a signal's middle, or of a transient from row `first`, for `misfit`."""
    if first is not None:
        return np.fft.rfft(x[first : first + _MOST], min(len(x), _MOST))[2:]
    part = x[max(len(x) - _MOST, 0) // 2 :][:_MOST]
    return np.fft.rfft((part - part.mean()) * np.hanning(len(part)))[2:]


def is_purer_sine(u: np.ndarray, y: np.ndarray) -> bool:
    """Whether one `spectrum` is of a sine, and the other of that sine with harmonics."""
    powers = np.abs(u) ** 2, np.abs(y) ** 2
    peak = int(powers[0].argmax())
    own, other = (1 - x[max(peak - 3, 0) : peak + 4].sum() / (x.sum() or 1) for x in powers)
    return bool(own < 0.01 and max(3 * own, 1e-4) < other < 0.5)


def misfit(u: np.ndarray, y: np.ndarray) -> dict[str, float]:
    """For each sensor, from 0 to 1, how badly one mass, spring and damper link force and motion.

    `u` and `y` are the `spectrum` of the force and of the motion.
    """
    edges = np.unique(np.geomspace(64, len(u) + 64, 120).astype(int) // 8 * 8 - 64)
    edges, sizes = edges[:-1], np.diff(edges, append=len(u))[:-1]
    u, y = u[: sizes.sum()], y[: sizes.sum()]
    power = np.add.reduceat(np.abs(u) ** 2, edges) + 1e-300
    shared = np.abs(np.add.reduceat(u * y.conj(), edges)) ** 2
    linked = shared > 0.7 * power * np.add.reduceat(np.abs(y) ** 2, edges)
    linked &= power / sizes > 1e-5 * np.max(power / sizes)
    found = dict.fromkeys(SENSORS, 1.0)
    if not linked.any():
        return found
    # Each band counts alike, or one strong line would be fitted by any law.
    bins = np.flatnonzero(np.repeat(linked, sizes))
    weight = np.repeat(power**-0.5, sizes)[bins]
    s = 1j * (bins + 2) / (bins[-1] + 2)
    target = np.r_[(u[bins] * weight).real, (u[bins] * weight).imag]
    for order, sensor in enumerate(SENSORS):
        terms = (y[bins] * weight)[:, None] * s[:, None] ** (np.arange(3) - order)
        terms = np.vstack([terms.real, terms.imag])
        terms /= np.linalg.norm(terms, axis=0)
        k, _, m = law = np.linalg.lstsq(terms, target)[0]
        # A spring alone, seen by an accelerometer, is a free mass with the channels swapped.
        if order == 0 or (abs(m) > 0.3 * np.linalg.norm(target) and k / m > -0.1):
            explained = np.sum((terms @ law) ** 2) / (target @ target)
            found[sensor] = max(1 - float(explained * power[linked].sum() / power.sum()), 1e-9)
    return found
