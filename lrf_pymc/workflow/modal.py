"""Whether a study's records are of several modes, and what stage 1 is then given."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from lrf_pymc.dynamics import Layout, Prior, scales
from lrf_pymc.dynamics.band import Band, stride
from lrf_pymc.dynamics.instruments.hum import Hum
from lrf_pymc.dynamics.instruments.survey import Survey
from lrf_pymc.dynamics.modes import start
from lrf_pymc.dynamics.modes.start import Modes, Reading
from lrf_pymc.errors import LrfError
from lrf_pymc.records import Record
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
    """None for point masses, and for one mode unless it is fitted in a band. The survey loses any
    hum that proves to be a mode."""
    count, band = study.model.modes, study.model.band
    if len(layout.elements) > 1 or (not band and (count == 1 or study.model.initial_state)):
        return seen, None

    def read(survey: Survey, count: int | None) -> Reading | None:
        mended = [survey.mended(record, index) for index, record in enumerate(records)]
        return start.plain_poles(mended, count, band)

    hums = [x for x in seen.sightings if x.sure and isinstance(x.part, Hum) and not x.part.on_input]
    if hums and study.instrument.get("hum") is None:
        others = tuple(x for x in seen.sightings if not any(x is hum for hum in hums))
        lines = [2 * np.pi * hum.values[hum.part.parameters[0]] for hum in hums]
        found = read(without := replace(seen, sightings=others), None)
        for pole in found.poles if found and len(found.poles) > 1 else ():
            broad = -pole.real * len(records[0]) * records[0].dt > _RESOLVED
            if broad and np.abs(pole.imag - np.array(lines)).min() < -3 * pole.real:
                seen = without
    found = read(seen, count) or (read(seen, 1) if band else None)
    if (count or band) and len(found.poles if found else ()) < (count or 1):
        raise LrfError(
            f"The record does not show {count or 'any'} modes: ask for fewer (--modes), "
            "or check the band (--band) and the sampling rate."
        )
    return seen, found if found and (band or len(found.poles) > 1) else None


def band(records: Sequence[Record], found: Reading, study: Study) -> Band | None:
    """One that lets the fit skip rows, if the study has none."""
    if study.model.band or study.model.upsample > 1 or scales.ambient(found.record):
        return None
    highest = [_HARMONIC * np.abs(found.poles).max()]
    for record in records:
        for u in record.u.T:
            total = np.cumsum(
                np.abs(
                    np.fft.rfft(
                        (u - u.mean()) * (1 if scales.pulsed(record.u) else np.hanning(len(u)))
                    )
                )
                ** 2
            )
            highest.append(
                np.searchsorted(total, (1 - _LOST) * total[-1]) * 2 * np.pi * record.fs / len(u)
            )
    chosen = 0.0, float(f"{max(highest) / (2 * np.pi):.3g}")
    return chosen if min(stride(chosen, record.fs) for record in records) > 1 else None


def latent_priors(modes: Modes, layout: Layout, given: Mapping[str, Prior]) -> dict[str, Prior]:
    """Those `given`, and for the rest what keeps stage 1 on its own mode. What the others leave of
    themselves counts as its noise."""
    stated, own = given.get("m"), modes.own
    known = stated is not None and (stated.family == "fixed" or not modes.inertia)
    mass = float(np.ravel(stated.location)[0]) if stated and known else modes.inertia or 1.0
    defaults = {
        "c": Prior("lognormal", 2 * own.damping_ratio * own.omega * mass, 1.5),
        "k": Prior("lognormal", own.omega**2 * mass, 1.5),
        "R": Prior("fixed", modes.stray),
    }
    defaults |= {"m": Prior("lognormal", mass, 1.5)} if layout.has_force else {}
    sizes = {name: len(modes.stray) if name == "R" else 1 for name in defaults}
    return {name: prior.sized(sizes[name]) for name, prior in defaults.items()} | dict(given)
