"""The records as stage 3 sees them: as measured, with what the survey found in them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from lrf_pymc.dynamics import Form, scales
from lrf_pymc.dynamics.instruments.delay import advanced, lags
from lrf_pymc.dynamics.instruments.survey import Survey, middle_time
from lrf_pymc.dynamics.signals import Drive
from lrf_pymc.dynamics.steady import Steady
from lrf_pymc.records import Record


@dataclass(frozen=True, eq=False)
class Measurements:
    """Stage 1 used the `main` record, of which only some `rows` may count."""

    whole: Sequence[Record]
    main: int
    initial_state: tuple[float, ...] | None = None  # If it is known.
    survey: Survey = field(default_factory=Survey)
    rows: slice = field(default_factory=lambda: slice(None))
    hidden: Sequence[np.ndarray] = ()  # For each record, the rows that are held out.
    floors: Sequence[np.ndarray] = ()  # The `noise`, where a filter has hidden it,
    passed: float = 1.0  # and the share of the spectrum which that passes.
    #: The inputs that came before each record that may be `Steady`.
    leads: Mapping[int, np.ndarray] = field(default_factory=dict)
    averaged: int = 1  # The readings that a row stands for.

    def _rows(self, index: int) -> slice:
        return self.rows if index == self.main else slice(None)

    @cached_property
    def records(self) -> list[Record]:
        """Less the samples that a flaw hides."""
        return [self.survey.blanked(r, i)[self._rows(i)] for i, r in enumerate(self.whole)]

    @cached_property
    def times(self) -> list[np.ndarray]:
        return [middle_time(record)[self._rows(i)] for i, record in enumerate(self.whole)]

    @cached_property
    def drives(self) -> list[Drive]:
        errors = (self.survey.errors(i) for i in range(len(self.whole)))
        return [
            Drive(record.u, record.fs, {key: x[self._rows(i)] for key, x in own.items()})
            for i, (record, own) in enumerate(zip(self.records, errors, strict=True))
        ]

    def lead(self, form: Form, index: int) -> int:
        """The rows through which a form is run up to a record. Its first state is then rest."""
        return len(self.leads[index]) if form.having(Steady) and index in self.led else 0

    @cached_property
    def led(self) -> dict[int, Drive]:
        """The records that may be `Steady`, with their inputs from that far back."""
        return {
            index: Drive(np.vstack([before, self.whole[index].u]), self.whole[index].fs)
            for index, before in self.leads.items()
            if len(self.records[index]) == len(self.whole[index]) and not self.survey.errors(index)
        }

    def aligned(self, form: Form, index: int) -> np.ndarray:
        """The outputs on the inputs' clock. Every form sees the same samples: those that would
        fall off an end under any of the survey's lags are left out for all, and with them the
        next, which answers an input from just beyond the record."""
        y, parts = self.records[index].y.copy(), self.survey.parts(sure=True)
        outputs = y.shape[1]
        reach = [x for some in (parts, *([part] for part in parts)) for x in lags(some, outputs)]
        reach = [0, *(rows + np.sign(rows) for rows in reach)]
        y[: max(reach)] = y[len(y) + min(reach) :] = np.nan
        y = np.column_stack(list(map(advanced, y.T, lags(form.parts, outputs))))
        return np.where(self.hidden[index][:, None], np.nan, y) if self.hidden else y

    @cached_property
    def variances(self) -> list[np.ndarray]:
        """Of each record's outputs, without any hum or drift that the survey is sure of."""
        mended = (self.survey.mended(r, i)[self._rows(i)] for i, r in enumerate(self.whole))
        return [np.nanvar(record.y, axis=0) for record in mended]

    @cached_property
    def ambient(self) -> bool:
        return scales.ambient(self.records[self.main])

    @cached_property
    def progress(self) -> np.ndarray:
        """For each sample of the records end to end, the share of the response that comes before
        it. Every record and output counts by its length, whatever its level."""
        each = zip(self.records, self.readings, strict=True)
        energy = np.concatenate([(((r.y - mean) / sd) ** 2).ravel() for r, (mean, sd) in each])
        total = np.cumsum(np.nan_to_num(energy))
        return np.append(0.0, total[:-1]) / total[-1] * (1 - 1e-12)

    @cached_property
    def pulsed(self) -> list[bool]:
        return [scales.pulsed(record.u) for record in self.records]

    @cached_property
    def period(self) -> int:
        """The rows after which the main record repeats itself, or 0."""
        return scales.period(self.records[self.main])

    @cached_property
    def noise(self) -> list[np.ndarray]:
        return list(self.floors) or [scales.measure(record).noise for record in self.records]

    @cached_property
    def readings(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """The mean and sd of each output of each record."""
        return [(np.nanmean(r.y, axis=0), np.nanstd(r.y, axis=0)) for r in self.records]

    @cached_property
    def reach(self) -> tuple[tuple[float, ...], ...]:
        """Of the outputs, then of the inputs."""
        sides = zip(*((record.y, record.u) for record in self.records), strict=True)
        return tuple(tuple(np.nanmax(np.abs(np.vstack(x)), axis=0).tolist()) for x in sides)

    @cached_property
    def observations(self) -> int:
        return sum(int(np.isfinite(record.y).sum()) for record in self.records)

    @property
    def output_range(self) -> list[float]:
        spans = [np.nanmax(r.y, axis=0) - np.nanmin(r.y, axis=0) for r in self.records]
        return np.max(spans, axis=0).tolist()
