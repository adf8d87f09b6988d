"""Whether a study's records are of several modes, and what stage 1 is then given."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy import signal

from lrf_pymc.dynamics import Layout, Prior, scales
from lrf_pymc.dynamics.band import Band, stride
from lrf_pymc.dynamics.instruments.base import Sighting
from lrf_pymc.dynamics.instruments.hum import Hum, alias
from lrf_pymc.dynamics.instruments.survey import Survey, Wish, Wishes
from lrf_pymc.dynamics.modes import reading
from lrf_pymc.dynamics.modes.reading import Reading
from lrf_pymc.dynamics.modes.start import Modes
from lrf_pymc.errors import LrfError
from lrf_pymc.records import Record
from lrf_pymc.workflow import experiment, wishes
from lrf_pymc.workflow.study import Study

#: A band that the fit chooses reaches this harmonic of the highest mode,
_HARMONIC = 3.0
#: and leaves out no more than this share of an input.
_LOST = 1e-3
#: A steady tone would decay by less than so many nepers in a record.
_RESOLVED = 2.0


def poles(
    records: Sequence[Record], seen: Survey, study: Study, layout: Layout
) -> tuple[Survey, Reading | None]:
    """None for point masses, and for one mode unless the study has a band or shapes. The survey
    loses any hum that proves to be a mode."""
    count, band = study.model.modes, study.model.band
    always = bool(band or experiment.given(study, records[0]))
    lone = count == 1 or (count is None and study.model.initial_state)
    if len(layout.elements) > 1 or (lone and not always):
        return seen, None

    def read(survey: Survey, count: int | None) -> Reading | None:
        mended = [survey.mended(record, index) for index, record in enumerate(records)]
        return reading.plain_poles(mended, count, band)

    hums = [x for x in seen.sightings if x.sure and isinstance(x.part, Hum) and not x.part.on_input]
    said = wishes.of(study, records[0], layout)
    if hums := [hum for hum in hums if not said.get(hum.part.slot, Wish()).imposed]:
        others = tuple(x for x in seen.sightings if not any(x is hum for hum in hums))
        found = read(without := replace(seen, sightings=others), None)
        if found and len(found.poles) > 1 and _has_one_of(found, hums):
            seen = without
    found = read(seen, count) or (read(seen, 1) if always else None)
    if (count or always) and (have := len(found.poles) if found else 0) < (count or 1):
        raise LrfError(
            f"The record shows {have} resonance{'s' * (have != 1)}, and {count or 1} are needed: "
            "ask for fewer (--modes), or check the band (--band) and the sampling rate."
        )
    return seen, found if found and (always or len(found.poles) > 1) else None


def within(seen: Survey, band: Band, records: Sequence[Record], said: Wishes) -> Survey:
    """Less any hum outside the band. The filter leaves nothing there but a trace of such a line,
    which then seems plain."""

    def gone(hum: Sighting) -> bool:
        heard = alias(hum.values[hum.part.parameters[0]], records[hum.record].fs)
        return not (band[0] <= heard <= band[1] or said.get(hum.part.slot, Wish()).imposed)

    kept = (x for x in seen.sightings if not (isinstance(x.part, Hum) and gone(x)))
    return replace(seen, sightings=tuple(kept))


def _has_one_of(found: Reading, hums: Sequence[Sighting]) -> bool:
    """Whether a mode that is too broad for a steady tone lies at the frequency of one."""
    lines = 2 * np.pi * np.array([[hum.values[hum.part.parameters[0]]] for hum in hums])
    broad = -found.fit.poles.real * len(found.record) > _RESOLVED
    return bool(np.any(broad & (np.abs(found.poles.imag - lines) < -3 * found.poles.real)))


def band(records: Sequence[Record], found: Reading, study: Study) -> Band | None:
    """One that lets the fit skip rows, if the study has none."""
    if study.model.keeps_rate or scales.ambient(found.record):
        return None
    highest = max(_HARMONIC * np.abs(found.poles).max() / (2 * np.pi), *map(_edge, records))
    chosen = 0.0, float(f"{highest:.3g}")
    return chosen if min(stride(chosen, record.fs) for record in records) > 1 else None


def _edge(record: Record) -> float:
    """The frequency under which lies nearly all of each input."""
    if not record.u.size:
        return 0.0
    window = "boxcar" if scales.pulsed(record.u) else "hann"
    frequency, power = signal.periodogram(record.u, record.fs, window, axis=0)
    below = np.cumsum(power, axis=0) / power.sum(axis=0)
    return float(frequency[np.argmax(np.all(below > 1 - _LOST, axis=1))])


def latent_priors(
    modes: Modes, layout: Layout, given: Mapping[str, Prior], averaged: int
) -> dict[str, Prior]:
    """Those `given`, and for the rest what keeps stage 1 on its own mode. What the others leave of
    themselves counts as its noise."""
    stated, own = given.get("m"), modes.own
    known = stated is not None and (stated.family == "fixed" or not modes.inertia)
    mass = float(np.ravel(stated.location)[0]) if stated and known else modes.inertia or 1.0
    defaults = {
        "c": Prior("lognormal", 2 * own.damping_ratio * own.omega * mass, 1.5),
        "k": Prior("lognormal", own.omega**2 * mass, 1.5),
        "R": Prior("fixed", averaged * modes.stray),
    }
    defaults |= {"m": Prior("lognormal", mass, 1.5)} if layout.has_force else {}
    sizes = {name: len(modes.stray) if name == "R" else 1 for name in defaults}
    return {name: prior.sized(sizes[name]) for name, prior in defaults.items()} | dict(given)
