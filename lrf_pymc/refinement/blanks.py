"""Which samples to leave out, in the light of the chosen law."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from scipy import ndimage

from lrf_pymc.dynamics import Instrument
from lrf_pymc.dynamics.instruments.base import Sighting
from lrf_pymc.dynamics.instruments.delay import advanced, lags
from lrf_pymc.dynamics.instruments.outliers import FAR, Outliers, spread
from lrf_pymc.dynamics.instruments.survey import Wish, Wishes
from lrf_pymc.refinement.optimise import Mode, maximise
from lrf_pymc.refinement.posterior import Posterior

#: In sds: what counts as foreseen.
_NEAR = 4.0


def revised(mode: Mode, wishes: Wishes) -> Mode:
    """Refitted without the samples that the law misses by far while it follows their neighbours,
    and with those that the survey left out for no reason that the law bears out."""
    data, layout = mode.posterior.problem.data, mode.form.layout
    before, errors = data.survey.sightings, _errors(mode.posterior, mode)

    def stands(seen: Sighting) -> bool:
        part, x = seen.part, data.whole[seen.record].y
        if part.on_input or wishes.get(part.slot, Wish()).imposed:
            return True
        return part.borne_out(seen, errors[seen.record][:, part.channel], x[:, part.channel])

    kept = [seen for seen in before if stands(seen)]
    for index, part in ((i, p) for i in range(len(errors)) for p in Outliers.candidates(layout)):
        if wishes.get(part.slot, Wish()).stated is not False:
            kept = _with_outliers(mode, kept, index, part, errors[index][:, part.channel])

    def counts(sightings: Iterable[Sighting]) -> dict:
        return {(seen.part, seen.record): seen.values for seen in sightings}

    if counts(kept) == counts(before):
        return mode
    return maximise(under(mode, kept), [mode.point], tolerance=0.005)


def _with_outliers(
    mode: Mode, sightings: list[Sighting], index: int, part: Outliers, errors: np.ndarray
) -> list[Sighting]:
    others = [seen for seen in sightings if (seen.part, seen.record) != (part, index)]
    data = mode.posterior.problem.data

    def hidden(some: list[Sighting]) -> np.ndarray:
        survey = replace(data.survey, sightings=tuple(some))
        return np.isnan(survey.blanked(data.whole[index], index).y[:, part.channel])

    def marked(rows: np.ndarray) -> list[Sighting]:
        return others + [part.at(rows)._replace(record=index)] * bool(rows.any())

    gaps = hidden(others)
    rows = first = hidden(sightings) & ~gaps
    # An outlier that the filter takes in spoils the next predictions, so it is judged left out.
    for again in (True, True, True, False):
        size = np.nan_to_num(np.abs(errors)) * ~gaps
        size /= np.maximum(spread(size), 1e-300)
        new = (size > FAR) & (size == ndimage.maximum_filter1d(size * ~rows, 5)) & ~rows
        if not (again and new.any()):
            break
        rows = rows | new
        errors = _errors(under(mode, marked(rows)), mode)[index][:, part.channel]
    alone = ndimage.maximum_filter1d(size * ~rows, 5) < _NEAR
    alone &= ndimage.convolve1d(rows * 1, np.ones(7)) <= 3
    return marked(rows & ~((size > 0) & (size < _NEAR)) & (alone | first))


def _errors(posterior: Posterior, mode: Mode) -> list[np.ndarray]:
    """Of every sample, whether it was left out or not: in sds, on each record's own rows."""
    found, x = [], posterior.coordinates(mode.point)
    for index, record in enumerate(posterior.problem.data.whole):
        late = lags(posterior.form.parts, record.y.shape[1])
        mean, variance = (
            np.column_stack(
                [advanced(column, -rows) for column, rows in zip(each.T, late, strict=True)]
            )
            for each in posterior.predictions(x, index)
        )
        found.append((record.y - mean) / np.sqrt(variance))
    return found


def under(mode: Mode, sightings: Iterable[Sighting]) -> Posterior:
    """The same equation, with these in place of the survey's."""
    problem = mode.posterior.problem
    survey = replace(problem.data.survey, sightings=tuple(sightings))
    settled = [part for part in mode.form.having(Instrument) if part.settled]
    form = mode.form.changed([part for part in survey.parts(sure=True) if part.settled], settled)
    problem = replace(problem, data=replace(problem.data, survey=survey))
    return Posterior(problem, form, mode.posterior.subdivision, near=mode.point)
