"""The survey of the records, and stage 1's model of what is left once they are mended."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lrf_pymc.dynamics import Layout, downsampling
from lrf_pymc.dynamics.instruments import survey
from lrf_pymc.dynamics.instruments.clipping import Clipping
from lrf_pymc.dynamics.instruments.delay import advanced, lags
from lrf_pymc.dynamics.instruments.outliers import Outliers
from lrf_pymc.dynamics.instruments.survey import Survey
from lrf_pymc.dynamics.modes import start
from lrf_pymc.latent import fit
from lrf_pymc.records import Record
from lrf_pymc.workflow import experiment, modal, wishes
from lrf_pymc.workflow.study import Study

#: Nats by which a reversal or a delay must improve stage 1, which is only an approximate model.
_MARGIN = 10.0


def screen(
    records: Sequence[Record], study: Study, layout: Layout
) -> tuple[Study, Survey, fit.Prepared]:
    """The study may come back with a band or a lower rate, if the records are far faster than
    their modes."""
    main, stated = experiment.strongest(records), wishes.of(study, records[0], layout)
    modelled = [experiment.modelled(study, layout, record) for record in records]
    seen = survey.look(modelled, layout, stated)
    if study.model.band:
        seen = modal.within(seen, study.model.band, records, stated)
    seen, found = modal.poles(modelled, seen, study, layout)
    if not found:
        if (factor := _downsample(modelled, seen, study)) > 1:
            return screen(records, study.override(downsample=factor), layout)
        return study, *_aligned(seen, modelled[main], main, study, layout)
    mended = [seen.mended(record, index) for index, record in enumerate(modelled)]
    if band := modal.band(mended, found, study):
        return screen(records, study.override(band=band), layout)
    modes = start.structure(mended, layout, found, experiment.given(study, records[0]))
    spec, given = study.model, experiment.latent_priors(study.priors, layout)
    given = modal.latent_priors(modes, layout, given, spec.averaged)
    hold = "bandlimited" if spec.hold == "auto" else spec.hold
    prepared = fit.prepare(modes.alone, layout, spec.kernel, hold, given, spec.start, spec.averaged)
    return study, replace(seen, modes=modes), prepared


def _downsample(records: Sequence[Record], seen: Survey, study: Study) -> int:
    """A filter would smear the samples that a flaw hides or spoils."""
    rough = any(isinstance(each.part, Clipping | Outliers) for each in seen.sightings)
    return 1 if rough or study.model.keeps_rate else downsampling.lossless(records)


def _aligned(
    seen: Survey, record: Record, main: int, study: Study, layout: Layout
) -> tuple[Survey, fit.Prepared]:
    """The spectra suggest polarities and delays, and stage 1's likelihood chooses among them."""
    spec, stated = study.model, wishes.of(study, record, layout)
    plain, given = seen.mended(record, main), experiment.latent_priors(study.priors, layout)
    options = [seen, *survey.alignments(seen, plain, layout, stated)]
    settings = layout, spec.kernel, spec.hold, given, spec.start, spec.averaged
    if len(options) == 1:
        return seen, fit.prepare(plain, *settings)

    # All are judged on as many samples, and on the same stretch of the input.
    mended = [option.mended(record, main) for option in options]
    late = np.array([lags(option.parts(sure=True), record.y.shape[1]) for option in options])
    rows, shared = fit.search_rows(plain), np.ones(len(record))
    shared[: max(late.max(), 0)] = shared[len(record) + min(late.min(), 0) :] = np.nan
    masks = [np.column_stack([advanced(shared, count) for count in each]) for each in late]
    trimmed = [replace(each, y=each.y * mask) for each, mask in zip(mended, masks, strict=True)]
    fits = [fit.prepare(each, *settings, rows) for each in trimmed]
    best = int(np.argmax([each.height - _MARGIN * bool(i) for i, each in enumerate(fits)]))
    return options[best], fits[best]._replace(model=replace(fits[best].model, record=mended[best]))
