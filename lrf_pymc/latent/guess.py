"""Rough parameters from a record's spectra: they scale the default priors and start the search."""

from collections.abc import Mapping

import numpy as np
from scipy import linalg

from lrf_pymc.dynamics import GROUND, Layout, Prior, scales
from lrf_pymc.dynamics.bounded import Bounds
from lrf_pymc.latent.form import Values, sizes
from lrf_pymc.records import Record


def guesses(record: Record, layout: Layout, given: Mapping[str, Prior]) -> list[Values]:
    """Starting points, the most plausible first."""
    motion = scales.measure(record)
    count = sizes(layout)
    known = None if isinstance(given.get("m"), Bounds) else given.get("m")
    mass = np.ones(layout.n_masses)
    if known is not None and (known.family == "fixed" or not layout.has_force):
        mass = known.sized(layout.n_masses).location
    elif layout.has_force:
        # Near a resonance the inertia is a few times the force that sustains it.
        forces = record.u[:, [i != GROUND for i in layout.forced]]
        mass *= 2 * np.sqrt(forces.var(axis=0).sum()) / motion.acceleration / layout.n_masses

    joints = layout.incidence
    modes = np.sqrt(np.abs(linalg.eigvalsh(joints.T @ joints, np.diag(mass))))
    modes = modes[modes > 1e-6 * modes.max()]
    # The response may be dominated by any mode, or lie off resonance.
    ratios = [1.0, 0.4, 2.5] if layout.single else [1.0, *(modes[0] / modes[1:]), 1.4, 0.7]
    linear = [(mass, (ratio * motion.omega / modes[0]) ** 2) for ratio in ratios]
    triples = [(m, 0.1 * np.sqrt(k) / modes[0], k) for m, k in linear]
    if layout.single and layout.has_force and (fitted := _from_response(record, layout, motion)):
        m, c, k = fitted
        scale = mass[0] / m if known is not None and known.family == "fixed" else 1.0
        triples.insert(0, (np.array([m * scale]), c * scale, k * scale))

    starts = []
    for masses, c, k in triples:
        force = masses.mean() * motion.acceleration
        for ell, share in ((1.0, 0.1), (0.2, 0.5)):
            values = {
                "m": masses,
                "c": c,
                "k": k,
                "sigma_f2": (share * force) ** 2,
                "ell": ell / motion.omega,
                "R": motion.noise,
                "sensor_offset": np.nanmean(record.y, axis=0),
                "input_offset": record.u.mean(axis=0),
            }
            starts.append({name: np.full(count[name], x) for name, x in values.items()})
    return starts


def _from_response(
    record: Record, layout: Layout, motion: scales.Scales
) -> tuple[float, float, float] | None:
    """Fit `(k - m w**2 + i c w) H = 1` to the frequency response, where it is coherent."""
    u = record.u[:, [i != GROUND for i in layout.forced]].sum(axis=1)
    y = scales.filled(record.y[:, :1])[:, 0]
    omega, cross = scales.spectrum(u, y, record.fs)
    power_u, power_y = (scales.spectrum(x, x, record.fs)[1].real + 1e-300 for x in (u, y))
    response = cross / power_u / (1j * omega) ** int(layout.sensors[0])
    coherence = np.abs(cross) ** 2 / power_u / power_y
    weight = np.sqrt(power_u * power_y / (power_y + 100 * motion.noise[0] / len(omega))) * coherence
    s = omega / motion.omega
    rows = np.column_stack([-(s**2), 1j * s, np.ones(len(s))]) * (response * weight)[:, None]
    target = np.concatenate([weight, np.zeros(len(s))])
    m, c, k = np.linalg.lstsq(np.vstack([rows.real, rows.imag]), target, rcond=None)[0]
    if not m > 0:
        return None
    k = max(k, 0.01 * m)
    return m / motion.omega**2, max(c, 0.02 * np.sqrt(k * m)) / motion.omega, k


def priors(
    record: Record, layout: Layout, guess: Values, given: Mapping[str, Prior], known_state: bool
) -> dict[str, Prior]:
    """Those `given`, and the defaults for the rest, each sized."""
    defaults, count = default_priors(record, layout, guess), sizes(layout)
    if known_state:
        # A known state is a known origin, which centring the input would move.
        defaults["input_offset"] = Prior("fixed", 0.0)
    return {
        name: given.get(name, prior).over(prior).sized(count[name])
        for name, prior in defaults.items()
    }


def default_priors(record: Record, layout: Layout, guess: Values) -> dict[str, Prior]:
    """Priors that span decades around the guess, so that the data decide within them."""
    widths = {"m": 2.5, "c": 2.0, "k": 2.5, "sigma_f2": 4.0, "ell": 1.5, "R": 2.5}
    return {
        **{name: Prior("lognormal", guess[name], width) for name, width in widths.items()},
        **({} if layout.has_force else {"m": Prior("fixed", guess["m"])}),
        "sensor_offset": Prior("normal", guess["sensor_offset"], np.nanstd(record.y, axis=0)),
        # A linear model cannot tell this offset from a sensor's, or cannot see it at all.
        "input_offset": Prior("fixed", guess["input_offset"]),
    }
