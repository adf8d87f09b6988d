"""How much each term of a fitted law matters, and how steadily the record asks for it."""

from collections.abc import Collection

import numpy as np

from lrf_pymc.compiled.lanes import WIDTH
from lrf_pymc.dynamics import CONSTANT, LINEAR, Force
from lrf_pymc.laws.law import Weight
from lrf_pymc.refinement.optimise import Mode
from lrf_pymc.refinement.posterior import abreast, side_by_side
from lrf_pymc.refinement.space import Space

STRETCHES = 8
#: A term is minor if it makes less than this share of the force, and of the energy dissipated.
_FORCE, _WORK = 0.02, 0.1


def weights(mode: Mode, space: Space, inflation: float) -> dict[str, Weight]:
    posterior, form = mode.posterior, mode.form
    terms, v = posterior.watch(mode.x, posterior.problem.data.main, ("terms", "v"))
    forces, rates = form.forces(), v @ form.layout.incidence.T
    gains, found = _gains(mode) / inflation, {}
    for column, force in enumerate(forces):
        beside = terms[:, [each.element == force.element for each in forces]]
        own, whole, rate = terms[:, column], beside.sum(axis=1), rates[:, force.element]
        share = (abs(own.mean()) if force.term == CONSTANT else own.std()) / whole.std()
        # A spring gives back what it takes, so its power has no mean but by chance.
        power = (beside - beside.mean(axis=0)).T @ rate
        work = abs((own - own.mean()) @ rate) / max(np.abs(power).sum(), 1e-300)
        minor = force.term not in LINEAR and share < _FORCE and work < _WORK
        chosen = gains[column] > space.price(force, inflation) / STRETCHES
        steadiness = float(chosen.mean()) if force.coefficient in posterior.free else 1.0
        found[force.label] = Weight(float(share), steadiness, bool(minor))
    return found


def rests_on_one_stretch(
    mode: Mode, forces: Collection[Force], space: Space, inflation: float
) -> bool:
    """Whether any nonlinear one of these fails to pay its price without its best stretch."""
    if not (forces := [force for force in forces if force.nonlinear]):
        return False
    gains = dict(zip(mode.form.forces(), _gains(mode) / inflation, strict=True))
    return any(gains[x].sum() - gains[x].max() < space.price(x, inflation) for x in forces)


def _gains(mode: Mode) -> np.ndarray:
    """(terms, stretches): what each stretch's likelihood loses if the term goes, and all else is
    refitted to the whole record. The predictions are taken as linear in the parameters."""
    posterior, size = mode.posterior, len(mode.x)
    groups = [range(size)[first : first + WIDTH - 1] for first in range(0, size, WIDTH - 1)]
    total = sum(record.y.size for record in posterior.problem.data.records)
    slope, curvature, done = np.zeros((STRETCHES, size)), np.zeros((STRETCHES, size, size)), 0
    progress = posterior.problem.data.progress if mode.form.free else np.empty(0)
    streams = [posterior.slopes(mode.x, group, (), group.start > 0) for group in groups]
    for chunks in abreast(streams):
        error, (mean, used) = chunks[0][0], side_by_side(chunks, [g.start for g in groups], 1)
        stretch = (done + np.arange(len(error))) * STRETCHES // total
        if mode.form.free:
            stretch = (STRETCHES * progress[done : done + len(error)]).astype(int)
        for each in np.unique(stretch):
            rows = np.nan_to_num(mean[stretch == each])
            slope[each, used] += error[stretch == each] @ rows
            curvature[each][np.ix_(used, used)] += rows.T @ rows
        done += len(error)
    whole = curvature.sum(axis=0) + np.diag(posterior.prior_quadratic(mode.x)[1] + 1e-300)
    norms, gains = np.sqrt(np.diag(whole)), np.zeros((len(mode.form.forces()), STRETCHES))
    whole = whole / np.outer(norms, norms) + 1e-12 * np.eye(size)
    # The sizes of the noises act through the filter's gain, which is far from linear in them.
    loose = [
        i for i, key in enumerate(posterior.free) if key.kind.mechanical or not key.kind.positive
    ]
    for gain, force in zip(gains, mode.form.forces(), strict=True):
        if force.coefficient in posterior.free:
            at, step = posterior.free.index(force.coefficient), np.zeros(size)
            rest = [i for i in loose if posterior.free[i] not in force.parameters]
            step[at] = posterior.to_zero(mode.x)[at] * norms[at]
            step[rest] = np.linalg.solve(whole[np.ix_(rest, rest)], -whole[rest] @ step)
            step /= norms
            gain[:] = 0.5 * step @ curvature @ step - slope @ step
    return gains
