"""Each record beside the law's own run of it, in time and in frequency."""

from typing import NamedTuple

import numpy as np
from scipy import signal

from lrf_pymc.dynamics import scales
from lrf_pymc.dynamics.steady import Steady
from lrf_pymc.laws import simulation
from lrf_pymc.laws.law import Law
from lrf_pymc.records import Record
from lrf_pymc.workflow import experiment
from lrf_pymc.workflow.result import Result

_DRAWS = 16
#: A response is shown where the input has this share of its greatest power,
_DRIVEN = 1e-3
#: and within this factor of the modes.
_BEYOND = 1.8


class Response(NamedTuple):
    """Magnitudes (frequencies, outputs): per unit of the first input, if there is one."""

    frequency: np.ndarray
    measured: np.ndarray
    fitted: np.ndarray


def replayed(result: Result, law: Law, index: int, rows: int) -> tuple[Record, np.ndarray]:
    """The first `rows` of a record as the law saw them, and its simulation of those."""
    study, layout, measured = result.study, law.form.layout, result.records[index]
    record, values = experiment.modelled(study, layout, measured)[:rows], law.in_record(index)
    u, first = record.u, [values[key].mean() for key in law.form.initial]
    if law.form.having(Steady) and not any(first):
        # That is the rest before the lead, and not the state at the record's own start.
        u = np.vstack([*experiment.leads(study, layout, [measured]).values(), u])
    run = simulation.simulate(law, u, record.fs, initial_state=first, draws=_DRAWS, record=index)
    return record, run.mean[-len(record) :].reshape(record.y.shape)


def response(result: Result, law: Law, index: int, rows: int) -> Response:
    """Both by one estimator, which is H1 for a lasting input. So they agree where the law holds,
    however nonlinear it is."""
    record, run = replayed(result, law, index, rows)
    lasting = bool(record.u.size) and not scales.pulsed(record.u)
    length = max(len(record) // 2, min(len(record), 256)) if lasting else len(record)
    settings = {"fs": record.fs, "window": "hann" if lasting else "boxcar", "nperseg": length}
    outputs, u = np.hstack([scales.filled(record.y), run]), record.u[:, :1]
    if u.size:
        frequency, driven = signal.welch(u, axis=0, **settings)
        size = np.abs(signal.csd(u, outputs, axis=0, **settings)[1]) / (driven + 1e-300)
        shown = driven[:, 0] > _DRIVEN * driven.max()
    else:
        frequency, power = signal.welch(outputs, axis=0, **settings)
        size, shown = np.sqrt(power), frequency > 0
    own = [mode.frequency for mode in law.form.modes] or [law.clock.omega / (2 * np.pi)]
    low, high = result.study.model.band or (0.0, np.inf)
    shown &= (max(low, own[0] / _BEYOND) <= frequency) & (frequency <= min(high, own[-1] * _BEYOND))
    return Response(frequency[shown], *np.split(size[shown], 2, axis=1))
