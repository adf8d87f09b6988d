"""Candidates that differ from the leader in their instruments, or in the hold of their input."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import fft, special

from lrf_pymc.dynamics import NOISE, Instrument
from lrf_pymc.dynamics.hold import HOLDS
from lrf_pymc.dynamics.instruments.base import Clues, Proposal
from lrf_pymc.dynamics.instruments.delay import DELAY, Delay
from lrf_pymc.dynamics.instruments.filters import LowPass
from lrf_pymc.refinement.optimise import Mode
from lrf_pymc.refinement.proposals import Candidate
from lrf_pymc.refinement.space import Space

_LAGS = 50


def coloured(channels: Sequence[np.ndarray]) -> bool:
    """Whether any of them is. White noise is called so 1% of the time, however many there are."""
    return min(map(_whiteness, channels)) < 0.01 / len(channels)


def _whiteness(errors: np.ndarray) -> float:
    """The p-value of Box and Pierce (1970)."""
    x, count = np.nan_to_num(errors), np.isfinite(errors).sum()
    covariance = fft.irfft(np.abs(fft.rfft(x, fft.next_fast_len(len(x) + _LAGS))) ** 2)[: _LAGS + 1]
    return float(special.chdtrc(_LAGS, count * np.sum((covariance[1:] / covariance[0]) ** 2)))


def clues(leader: Mode) -> Clues:
    posterior, form, point = leader.posterior, leader.form, leader.point
    data, estimate = posterior.problem.data, posterior.problem.estimate
    errors, channels, strained = [], [], False
    for index in range(len(data.records)):
        error, variance = posterior.errors(leader.x, index)
        errors.append(error)
        channels += list((error / np.sqrt(variance)).T)
        for k, expected in enumerate(np.median(variance, axis=0)):
            white = point[NOISE.at(form.layout, k).in_record(index, len(data.records))]
            strained |= expected > 1.1 * white / data.averaged
    # An unmeasured force may have any spectrum, so none of it is a clue to the sensor's.
    strained = (strained or coloured(channels)) and not data.ambient
    dt, omega, input_sd = estimate.dt, estimate.omega, posterior.problem.sizes[data.main].input_sd
    left = errors, data.times, bool(strained), input_sd, bool(data.period)
    return Clues(form.parts, point, form.hold, dt, omega, *left, data.averaged)


def candidates(leader: Mode, space: Space) -> Iterator[Candidate]:
    form, point, found = leader.form, leader.point, clues(leader)
    survey, slots = space.problem.data.survey, {part.slot for part in space.flaws}
    offers = [proposal for part in space.flaws for proposal in part.proposals(found)]
    for part in survey.parts(sure=False):
        if part.slot in slots and not found.own(part):
            offers.append(Proposal((part,), [{**survey.point, **point}]))
    for part in form.having(Instrument):
        if part.slot in slots and not part.smooth(form.hold):
            offers.append(Proposal((), [{}], (part,)))
    for add, starts, drop in offers:
        replaced = [own for part in add if (own := found.own(part))]
        other = form.changed(add, [*drop, *replaced])
        if (
            form.hold == "linear"
            and HOLDS[0] in space.holds
            and other.having(LowPass) != form.having(LowPass)
        ):
            other = other.held(HOLDS[0])
        if other.key != form.key:
            yield other, [point | start for start in starts]

    # Under a zero-order hold the input is half a sample later than under the others.
    delay, dt = found.own(Delay(form.layout)), found.dt
    for hold in (hold for hold in space.holds if hold != form.hold):
        late = point.get(DELAY, 0.0) + 0.5 * dt * ((form.hold == "zero") - (hold == "zero"))
        yield form.held(hold).changed(drop=[delay] if delay else []), [point]
        if Delay(form.layout).slot in slots and (delay or (hold == HOLDS[0] and late)):
            free = Delay(form.layout, order=delay.order if delay else 0)
            yield form.held(hold).changed([free], [delay] if delay else []), [point | {DELAY: late}]
