"""Random oscillators behind random flawed instruments. SciPy integrates and filters them."""

from dataclasses import dataclass

import numpy as np
from scipy import signal

from benchmarks import systems
from benchmarks.systems import FINE
from lrf_pymc.records import Record

#: Each flaw, and the keys of `summary["instrument"]` of which one names it.
FLAWS = {
    "polarity": ("polarity",),
    "delay": ("delay",),
    "high-pass": ("high_pass",),
    "low-pass": ("low_pass",),
    "drift": ("drift",),
    "hum": ("hum",),
    "coloured noise": ("coloured_noise",),
    "outliers": ("outliers",),
    "clipping": ("clipping",),
    "quantisation": ("quantisation",),
    "input noise": ("noise",),
}
LAWS = ("hardening", "softening", "asymmetric", "drag", "Coulomb", "hardening with drag")
ROWS = 4000


@dataclass(frozen=True)
class Rig:
    record: Record
    truth: dict
    flaws: dict  # The size of each, in words.
    law: str


def _log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _law(name, m, omega, damping, z, rng):
    """Each nonlinear force is sized against a linear one, at the linear system's rms motion `z`."""
    k, c = m * omega**2, 2 * damping * m * omega
    law = {"z": k, "v": c}
    if name in ("hardening", "asymmetric", "hardening with drag"):
        law["z**3"] = _log_uniform(rng, 0.03, 0.2) * k / z**2
    if name == "softening":
        law["z**3"] = -rng.uniform(0.008, 0.015) * k / z**2
    if name == "asymmetric":
        law["z**2"] = rng.choice([-1, 1]) * rng.uniform(0.3, 0.7) * np.sqrt(k * law["z**3"])
    if "drag" in name:
        law["v*abs(v)"] = rng.uniform(0.3, 1.0) * c / (omega * z)
    if name == "Coulomb":
        law["sign(v)"] = rng.uniform(0.2, 0.6) * c * omega * z
    return law


def rig(seed, flaws=None, law=None, faster=1):
    """By default with one to three flaws and a nonlinear law, all drawn at random. It may be read
    `faster`, by a divisor of `FINE`, under noise of the same density."""
    rng = np.random.default_rng([seed, 12])
    drawn = rng.choice(list(FLAWS), rng.integers(1, 4), replace=False), rng.choice(LAWS)
    flaws, name = drawn[0] if flaws is None else flaws, str(law or drawn[1])
    sensor = str(rng.choice(systems.SENSORS))
    f0, m, damping = (_log_uniform(rng, *span) for span in ((3, 30), (0.2, 20), (0.01, 0.06)))
    fs, omega = f0 * rng.uniform(14, 30), 2 * np.pi * f0

    # The record starts in mid-motion, and long enough after rest for any delay.
    lead, band = ROWS // 4, (rng.uniform(0.05, 0.3) * f0, rng.uniform(2, 3) * f0)
    total = ROWS + lead
    force = systems.multisine(rng, total, fs, 1.0, band)
    if rng.random() < 0.5:
        spectrum = np.fft.rfft(force)
        force = np.fft.irfft(spectrum * rng.rayleigh(np.sqrt(0.5), len(spectrum)))
    # The rms velocity is near 1, so that `systems.SLIP` is small beside it.
    force *= np.sqrt(8 * m**2 * damping * omega * (band[1] - band[0]))
    truth = _law(name, m, omega, damping, 1 / omega, rng)
    # On the fine grid, so that an analogue filter can act before the sampling.
    finest = signal.resample(force, len(force) * FINE)
    moved = systems.respond([m], [truth], finest, fs * FINE)
    y = getattr(moved, sensor)[:, 0]
    sizes = {}

    def has(flaw):
        return flaw in flaws

    def filtered(x, order, corner, kind):
        return signal.sosfilt(signal.butter(order, corner, kind, fs=FINE * fs, output="sos"), x)

    if has("high-pass"):
        order, share = int(rng.integers(1, 5)), _log_uniform(rng, 0.02, 0.15)
        y, sizes["high-pass"] = filtered(y, order, share * f0, "high"), f"{order}, {share:.3f} f0"
    if has("low-pass"):
        order, corner = int(rng.integers(1, 5)), rng.uniform(3 * f0, 0.4 * fs)
        y, sizes["low-pass"] = filtered(y, order, corner, "low"), f"{order}, {corner / fs:.2f} fs"
    lag = round(FINE * _log_uniform(rng, 0.3, 0.1 * ROWS)) / FINE if has("delay") else 0.0
    read = np.arange(FINE * lead, FINE * total, FINE // faster)
    u, y, rows = force[read], y[read - round(FINE * lag)], len(read)
    time, sd = np.arange(rows) / (faster * fs), y.std()

    def white():
        return np.sqrt(faster) * rng.standard_normal(rows)

    noise = _log_uniform(rng, 0.005, 0.05)
    if has("delay"):
        sizes["delay"] = f"{lag:.2f} samples"
    if has("drift"):
        size, s = _log_uniform(rng, 0.2, 2.0), time / time[-1]
        shapes = {"ramp": s, "settling": 1 - np.exp(-3 * s), "wave": np.sin(8 * s + seed) / 2}
        shape = str(rng.choice(list(shapes)))
        y, sizes["drift"] = (
            y + rng.choice([-1, 1]) * size * sd * shapes[shape],
            f"{shape}, {size:.2f}",
        )
    if has("hum"):
        mains, size = rng.choice([50, 60]) + rng.uniform(-0.1, 0.1), _log_uniform(rng, 0.03, 0.5)
        for harmonic in range(1, rng.integers(2, 5)):
            phase = 2 * np.pi * (harmonic * mains * time + rng.random())
            y = y + size * sd / harmonic * np.sin(phase)
        sizes["hum"] = f"{mains:.2f} Hz, {size:.2f}"
    if has("coloured noise"):
        pole, size = rng.uniform(0.6, 0.98), noise * rng.uniform(1, 4)
        step = pole ** (1 / faster)
        red = signal.lfilter([np.sqrt(1 - step**2)], [1, -step], rng.standard_normal(rows))
        y, sizes["coloured noise"] = y + size * sd * red, f"{pole:.2f}, {size:.3f}"
    y = y + noise * sd * white()
    if has("outliers"):
        count = int(_log_uniform(rng, 3, 60))
        jumps = rng.choice([-1, 1], count) * rng.uniform(0.7, 6, count) * sd
        y[rng.choice(rows, count, replace=False)] += jumps
        sizes["outliers"] = str(count)
    if has("clipping"):
        share = _log_uniform(rng, 0.01, 0.08)
        limit = np.quantile(np.abs(y), 1 - share)
        y, sizes["clipping"] = np.clip(y, -limit, limit), f"{share:.3f}"
    if has("quantisation"):
        step = noise * sd * rng.uniform(2, 6)
        y, sizes["quantisation"] = step * np.round(y / step), f"{step / sd:.3f}"
    if has("polarity"):
        y, sizes["polarity"] = -y, ""
    if has("input noise"):
        size = _log_uniform(rng, 0.02, 0.2)
        u, sizes["input noise"] = u + size * u.std() * white(), f"{size:.3f}"
    return Rig(Record(u, y, faster * fs, sensor=sensor), {"m": m, **truth}, sizes, name)
