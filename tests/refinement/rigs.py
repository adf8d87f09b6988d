"""Problems for stage 3 that need no stage 1: SciPy's own motion stands in for its estimate."""

import numpy as np
from scipy import integrate

from benchmarks import joints, systems
from lrf_pymc import Record
from lrf_pymc.dynamics import Force, Prior
from lrf_pymc.dynamics.layout import chain_elements, place
from lrf_pymc.dynamics.library import LIBRARY
from lrf_pymc.laws.estimate import Estimate
from lrf_pymc.laws.formula import parse
from lrf_pymc.laws.measurements import Measurements
from lrf_pymc.laws.stated import Stated
from lrf_pymc.refinement.optimise import maximise
from lrf_pymc.refinement.posterior import Posterior
from lrf_pymc.refinement.problem import Problem, first_guess
from lrf_pymc.refinement.space import search_space

TERMS = {term.name: term for term in LIBRARY}


def duffing(z, v):
    return 100 * z + v + 1000 * z**3


def problem(law, rows=1000, fs=50.0, noise=0.03, sensor="displacement", held=False, seed=0):
    """A unit mass under `law(z, v)`, or `law(z, v, t)`, from z = 0.05. `noise` is a share."""
    rng = np.random.default_rng(seed)
    fine = systems.multisine(rng, rows, fs, 3.0, (0.2, 4.0))
    u, grid = fine[:: systems.FINE], np.arange(len(fine)) / (fs * systems.FINE)
    force = law if law.__code__.co_argcount == 3 else lambda z, v, t: law(z, v)

    def rate(x, t, row):
        return x[1], (u[row] if held else np.interp(t, grid, fine)) - force(*x, t)

    x = np.tile([0.05, 0.0], (rows, 1))
    for row in range(rows - 1):
        span = row / fs, (row + 1) / fs
        x[row + 1] = integrate.odeint(rate, x[row], span, (row,), rtol=1e-9, atol=1e-11)[1]
    z, v = x.T[..., None]
    return observed(u, z, v, force(z, v, grid[:: systems.FINE, None]), fs, noise, sensor, rng)


def stepped(rule, rows=1500, noise=0.02, sensor="displacement", seed=0):
    """A unit mass from rest, under one of the rules of `joints`."""
    rng = np.random.default_rng(seed)
    true = joints.oscillator(rule, rng, rows)
    motion = true.displacement, true.velocity, true.u[:, None] - true.acceleration
    return observed(true.u, *motion, true.fs, noise, sensor, rng)


def observed(u, z, v, restoring, fs, noise, sensor, rng):
    clean = {"displacement": z, "acceleration": u[:, None] - restoring}[sensor]
    sd = noise * clean.std()
    record = Record(u, clean + sd * rng.standard_normal(clean.shape), fs, sensor)
    linear = {"m": 1.0, "k": max(abs(np.polyfit(z[:, 0], restoring[:, 0], 1)[0]), 1.0)}
    linear |= {"R": sd**2, "sensor_offset": 0.0}
    linear = {name: np.array([value]) for name, value in linear.items()}
    layout = place(1, ((0, 1),), 1, record.sensors)
    first = np.append(z[0], v[0])
    estimate = Estimate(layout, slice(0, len(u)), 1 / fs, z, v, restoring, [first], linear)
    masses = Prior("lognormal", 1.0, 2.5).sized(1)
    return Problem(Measurements([record], 0), estimate, masses, Stated({}, {}))


def chain(size, rows):
    """Linear, with known masses and an accelerometer on each."""
    rng = np.random.default_rng(0)
    masses, laws, true = systems.chain(size, [], rng, n=rows)
    record, z, v = true.record("acceleration", 0.05, rng), true.displacement, true.velocity
    k, c = (np.array([law[name] for law in laws]) for name in "zv")
    force = k * np.diff(z, prepend=0.0) + c * np.diff(v, prepend=0.0)
    linear = {"m": masses, "k": k, "R": 0.05**2 * record.y.var(axis=0), "sensor_offset": 0 * k}
    layout = place(size, chain_elements(size), 1, record.sensors, [1])
    first = np.append(z[0], v[0])
    estimate = Estimate(layout, slice(0, rows), record.dt, z, v, force, [first], linear)
    known = Prior("fixed", masses).sized(size)
    return Problem(Measurements([record], 0), estimate, known, Stated({}, {}))


def space(problem, law=None, holds=("bandlimited", "linear", "zero")):
    return search_space(problem, law and parse(law), LIBRARY, holds, {})


def candidate(problem, law):
    form = space(problem, law).base
    return form, [first_guess(problem, form)]


def fitted(problem, law, subdivision=1):
    form, starts = candidate(problem, law)
    return maximise(Posterior(problem, form, subdivision), starts, tolerance=1e-3)


def force(problem, name):
    return Force(problem.estimate.layout, 0, TERMS[name])


def terms(mode):
    return {force.label for force in mode.posterior.form.forces()}


def values(mode):
    return {key.short: value for key, value in mode.point.items()}
