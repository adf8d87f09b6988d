"""Free-run simulation on a new input, averaged over a law and its rivals."""

import numpy as np
from numpy.typing import ArrayLike

from lrf_pymc.dynamics import OFFSET
from lrf_pymc.errors import LrfError
from lrf_pymc.laws import running
from lrf_pymc.laws.bands import Band, Simulation, pooled
from lrf_pymc.laws.law import Law, Rival

#: The numbers that the paths of a simulation may hold.
_MOST = 100_000_000


def simulate(
    law: Law,
    u: np.ndarray,
    fs: float,
    *,
    initial_state: ArrayLike | None = None,
    settle: np.ndarray | None = None,
    periodic: bool = False,
    draws: int = 96,
    stride: int = 1,
    record: int = 0,
    rng: np.random.Generator | None = None,
) -> Simulation:
    """Run the law on `u` (N, inputs) from rest, or from `initial_state`.

    `settle` (rows, outputs) is the start of the measured response, which then sets the state.
    If `periodic`, `u` is one period, and the result is the period after a first one.
    The response, in `settle` and in the result, is at every `stride`-th row of `u`. It has the
    noise and the offsets of this `record` of the fit. With `rng`, each band has its paths.
    """
    layout, rows = law.form.layout, len(u)
    d, p, draws = layout.n_masses, len(layout.sensors), min(draws, len(law.draws))
    points = max((len(mode.shape) for mode in law.form.modes), default=0)
    if sum([initial_state is not None, settle is not None, periodic]) > 1:
        raise LrfError("Give only one of an initial state, settling rows and a periodic input.")
    if draws < 1:
        raise LrfError(f"A simulation cannot have {draws} draws: ask for at least 1.")
    if rng and draws * rows * (2 * p + d + points) > _MOST:
        raise LrfError(
            f"The paths of {draws} draws would hold over {_MOST:,} numbers: ask for fewer draws, "
            "or simulate a shorter input."
        )
    given = None if initial_state is None else _named(law, initial_state)
    lead = rows if periodic else 0
    y = np.full((lead + rows, p), np.nan)
    if settle is not None:
        y[: stride * len(settle) : stride] = settle
    u = np.vstack([u, u, u[:64]]) if periodic else u

    resting = {name: float(np.mean(x)) for name, x in running.rest(law, law.mean).items()}
    runs = []
    for rival, count in apportioned(law, draws):
        checked = rival.law.validation or law.validation
        widening = np.array((checked and checked.widening) or 1.0)
        wander = np.zeros(p) + ((checked and checked.wander) or 0.0)
        task = running.Task(u, y, fs, record, settle is not None, widening, wander, rng)
        start = given if rival.law is law else given or resting
        if run := running.run(rival.law, task, count, start, _origin(law, rival, record)):
            runs.append(run)
    if not runs:
        raise LrfError(
            f"All {draws} draws of the law blow up on this input: check its units, "
            "or fit on a record that is driven at least as hard."
        )
    alive = [run.alive for run in runs]

    def band(columns: slice) -> Band:
        tables = (run.outputs[:, lead::stride, columns] for run in runs)
        tables = (x[..., 0] if x.shape[2] == 1 else x for x in tables)
        return pooled([Band(*x[:3], paths=x[3:] if rng else None) for x in tables], alive)

    moving = slice(2 * p + d, None) if points else slice(p, p + d)
    read, z, true = map(band, (slice(p), moving, slice(p + d, 2 * p + d)))
    lost, time = draws - sum(alive), np.arange(0, rows, stride) / fs
    notes = _warnings(law, draws, lost, runs[0].beyond)
    edges = read.mean, read.lower, read.upper
    return Simulation(*edges, time, z, draws, lost, notes, true, paths=read.paths)


def apportioned(law: Law, draws: int) -> list[tuple[Rival, int]]:
    """The law and its rivals, with a number of the draws in proportion to their weights."""
    own = 1 - sum(rival.weight for rival in law.rivals)
    every = [Rival(law, own, [0.0] * law.form.layout.n_masses), *law.rivals]
    counts = np.diff(np.rint(draws * np.cumsum([0, *(each.weight for each in every)])))
    return [(each, int(count)) for each, count in zip(every, counts, strict=True) if count]


def _named(law: Law, state: ArrayLike) -> dict[str, float]:
    given, names = np.asarray(state, dtype=float).ravel(), law.form.motion
    if len(given) not in (2 * law.form.layout.n_masses, len(names)) or not np.isfinite(given).all():
        raise LrfError(f"The initial state needs a number for each of {', '.join(names)}.")
    return dict(zip(names, given, strict=False))


def _origin(law: Law, rival: Rival, record: int) -> np.ndarray:
    """(draws, masses): a rival's displacements where the law's are zero. One that never came to
    its own origin leaves that in doubt, but not what the sensor reads."""
    layout, own = law.form.layout, rival.law.in_record(record)
    origin = np.tile(np.array(rival.origin, dtype=float), (len(rival.law.draws), 1))
    remote = rival.law is not law and running.rest(rival.law, rival.law.mean)
    for output, mass in layout.origins.items() if remote else ():
        if (offset := own.get(OFFSET.at(layout, output))) is not None:
            origin[:, mass] -= (offset - offset.mean()) * rival.law.form.static_gain(output)
    return origin


def _warnings(law: Law, draws: int, lost: int, beyond: float) -> tuple[str, ...]:
    notes = []
    if lost:
        notes.append(
            f"{lost} of {draws} posterior draws blew up and are left out, so the band is "
            "too narrow. Fit on a record that is driven at least as hard as this input."
        )
    surface = any(force.term.in_surface for force in law.form.forces())
    if beyond > (0.02 if surface else 0.5):
        what = "A surface knows nothing" if surface else "The law is untested"
        notes.append(
            f"The simulation extrapolates: it moves {beyond:.0%} beyond the fitted record. "
            f"{what} out there, so fit on a record that is driven harder."
        )
    return tuple(notes)
