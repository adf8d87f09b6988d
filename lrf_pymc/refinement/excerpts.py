"""Between the whole records and a stretch of the main one, on which fitting is quicker."""

from dataclasses import replace

import numpy as np

from lrf_pymc.dynamics.scales import busiest
from lrf_pymc.refinement.optimise import Mode, maximise, settled
from lrf_pymc.refinement.posterior import Posterior
from lrf_pymc.refinement.problem import Problem, initial


def searched(problem: Problem) -> Problem:
    """The problem for the search: the main record only on the rows of the estimate."""
    data, estimate = problem.data, problem.estimate
    if len(data.records[data.main]) == len(estimate.z):
        return problem
    first = list(estimate.first_states)
    first[data.main] = np.concatenate([estimate.z[0], estimate.v[0]])
    estimate = replace(estimate, first_states=first)
    data = replace(data, rows=estimate.rows, initial_state=None)
    return replace(problem, data=data, estimate=estimate)


def extended(mode: Mode, whole: Problem) -> Mode:
    """From the `searched` rows to the whole records. Every value that the search found carries
    over, but for the first state of a record that it entered late."""
    found, data, estimate, start = mode.posterior, whole.data, whole.estimate, mode.point
    if estimate.rows.start:
        origin = np.mean(estimate.z - found.trace(mode.x, data.main)["z"], axis=0)
        state = estimate.first_states[data.main] - np.append(origin, 0 * origin)
        first = initial(found.form, state)
        start |= {key.in_record(data.main, len(data.records)): x for key, x in first.items()}
    posterior = Posterior(whole, found.form, found.subdivision, near=start)
    return settled(posterior, start, mode.inflation() if found.form.free else 1.0)


def of(mode: Mode, rows: int) -> Mode | None:
    """The fit on the main record's liveliest `rows`, if it has over twice as many."""
    problem, form = mode.posterior.problem, mode.form
    data = problem.data
    if len(data.records[data.main]) <= 2 * rows:
        return None
    z, v = mode.posterior.watch(mode.x, data.main, ("z", "v"))
    own, before = busiest(v**2, rows), data.rows.start or 0
    first = initial(form, np.append(z[own.start], v[own.start]))
    start = mode.point | {p.in_record(data.main, len(data.records)): x for p, x in first.items()}
    data = replace(data, rows=slice(before + own.start, before + own.stop), initial_state=None)
    posterior = Posterior(replace(problem, data=data), form, mode.posterior.subdivision, near=start)
    return maximise(posterior, [start], 0.2)
