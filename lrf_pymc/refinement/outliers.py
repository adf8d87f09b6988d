"""Which samples are outliers, in the light of the chosen law."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from lrf_pymc.dynamics.instruments.delay import advanced, lags
from lrf_pymc.dynamics.instruments.outliers import FAR, Outliers, spread
from lrf_pymc.dynamics.instruments.survey import Wishes
from lrf_pymc.refinement.optimise import Mode, maximise
from lrf_pymc.refinement.posterior import Posterior

#: In sds: what counts as well predicted.
_NEAR = 4.0
Marks = dict[tuple[int, Outliers], np.ndarray]


def revised(mode: Mode, wishes: Wishes) -> Mode:
    """Refitted without the samples that the law misses by far while it follows their neighbours,
    and with those that the survey took for outliers and the law foresees."""
    data = mode.posterior.problem.data
    parts = Outliers.candidates(mode.form.layout)
    marks: Marks = {
        (index, part): np.zeros(len(record), dtype=bool)
        for index, record in enumerate(data.records)
        for part in parts
        if part.slot not in wishes or wishes[part.slot].stated is not False
    }
    for seen in data.survey.sightings:
        if isinstance(seen.part, Outliers) and (seen.record, seen.part) in marks:
            marks[seen.record, seen.part] = np.isnan(seen.error)  # type: ignore[arg-type]
    trial, posterior = marks, mode.posterior
    # An outlier that the filter takes in spoils the next predictions, so it is judged left out.
    for _ in range(3):
        sizes = _sizes(posterior, mode.x, marks)
        peaks = {key: (x > FAR) & (x == ndimage.maximum_filter1d(x * ~trial[key], 5)) for key, x in sizes.items()}
        if not any(np.any(peaks[key] & ~trial[key]) for key in marks):
            break
        trial = {key: trial[key] | peaks[key] for key in marks}
        posterior = _without(mode, trial)
    else:
        sizes = _sizes(posterior, mode.x, marks)
    final = {}
    for key, rows in trial.items():
        alone = ndimage.maximum_filter1d(sizes[key] * ~rows, 5) < _NEAR
        alone &= ndimage.convolve1d(rows * 1, np.ones(7)) <= 3
        foreseen = (sizes[key] < _NEAR) & (sizes[key] > 0)
        final[key] = rows & ~foreseen & (alone | marks[key])
    if all(np.array_equal(final[key], marks[key]) for key in marks):
        return mode
    return maximise(_without(mode, final), [mode.point], tolerance=0.005)


def _sizes(posterior: Posterior, x: np.ndarray, keys: Marks) -> Marks:
    """Each error in sds, on the record's own rows. It is zero where there is no measurement."""
    data, sizes = posterior.problem.data, {}
    for index, record in enumerate(data.whole):
        mean, variance = posterior.predictions(x, index)
        others = tuple(s for s in data.survey.sightings if not isinstance(s.part, Outliers))
        y = replace(data.survey, sightings=others).blanked(record, index).y
        for k, rows in enumerate(lags(posterior.form.parts, y.shape[1])):
            if (key := (index, Outliers(posterior.form.layout, k))) in keys:
                error = (advanced(y[:, k], rows) - mean[:, k]) / np.sqrt(variance[:, k])
                size = np.nan_to_num(np.abs(advanced(error, -rows)))
                sizes[key] = size / np.maximum(spread(size), 1e-300)
    return sizes


def _without(mode: Mode, marks: Marks) -> Posterior:
    problem, form = mode.posterior.problem, mode.form
    seen = [part.at(rows)._replace(record=i) for (i, part), rows in marks.items() if rows.any()]
    others = (s for s in problem.data.survey.sightings if (s.record, s.part) not in marks)
    survey = replace(problem.data.survey, sightings=(*others, *seen))
    form = form.changed([each.part for each in seen], [part for _, part in marks])
    problem = replace(problem, data=replace(problem.data, survey=survey))
    return Posterior(problem, form, mode.posterior.subdivision, near=mode.point)
