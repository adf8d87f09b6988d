"""The flaws that show before any fit, and the records as each stage then sees them."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from lrf_pymc.dynamics.instruments import INSTRUMENTS, alignment
from lrf_pymc.dynamics.instruments.base import Channel, Instrument, Sighting, Slot
from lrf_pymc.dynamics.instruments.delay import Delay, Skew, advanced, lags
from lrf_pymc.dynamics.instruments.polarity import Polarity
from lrf_pymc.dynamics.layout import Layout
from lrf_pymc.dynamics.modes.start import Modes
from lrf_pymc.dynamics.parameters import Parameter, Point
from lrf_pymc.dynamics.priors import Prior
from lrf_pymc.dynamics.signals import Signal
from lrf_pymc.records import Record


class Wish(NamedTuple):
    """What a user says of a flaw: that it is there or not, or its value; and perhaps its order."""

    stated: float | bool | None = None
    order: int | None = None

    @property
    def imposed(self) -> bool:
        return bool(self.stated)


Wishes = Mapping[Slot, Wish]


def middle_time(record: Record) -> np.ndarray:
    return (np.arange(len(record)) - (len(record) - 1) / 2) * record.dt


@dataclass(frozen=True, eq=False)
class Survey:
    sightings: tuple[Sighting, ...] = ()
    records: int = 1
    modes: Modes | None = None  # Only during a fit: a law has its own.

    def also(self, more: Iterable[Sighting]) -> "Survey":
        """With each in place of any in its slot and record."""
        every = {(s.part.slot, s.record): s for s in (*self.sightings, *more)}
        return replace(self, sightings=tuple(every.values()))

    def parts(self, sure: bool) -> list[Instrument]:
        """One for each slot: of the highest order that a record shows."""
        ordered = sorted(self.sightings, key=lambda sighting: sighting.part.order)
        certain = {s.part.slot for s in ordered if s.sure}
        slots = {s.part.slot: s.part for s in ordered if (s.part.slot in certain) == sure}
        return list(slots.values())

    @property
    def point(self) -> Point:
        pairs = ((s.record, pair) for s in self.sightings for pair in s.values.items())
        return {key.in_record(index, self.records): float(x) for index, (key, x) in pairs}

    @property
    def priors(self) -> dict[Parameter, Prior]:
        pairs = ((s.record, pair) for s in self.sightings for pair in s.priors.items())
        return {key.in_record(index, self.records): prior for index, (key, prior) in pairs}

    def _of(self, index: int) -> list[Sighting]:
        return [sighting for sighting in self.sightings if sighting.record == index]

    def mended(self, record: Record, index: int) -> Record:
        """For stage 1: with the sure flaws taken out, and the outputs on the inputs' clock."""
        if not (sure := [sighting for sighting in self._of(index) if sighting.sure]):
            return record
        u, y = record.u.copy(), record.y.copy()
        for sighting in sorted(sure, key=lambda sighting: sighting.error is None):
            x = (u if sighting.part.on_input else y)[:, sighting.part.channel]
            x[:] = sighting.part.mend(x, sighting)
        rows = lags([sighting.part for sighting in sure], y.shape[1])
        return replace(record, u=u, y=np.column_stack(list(map(advanced, y.T, rows))))

    def blanked(self, record: Record, index: int) -> Record:
        """For stage 3: as measured, less the samples that a flaw hides."""
        y = record.y.copy()
        for part, _, error, *_ in self._of(index):
            if error is not None and not part.on_input:
                y[np.isnan(error), part.channel] = np.nan
        return replace(record, y=y)

    def errors(self, index: int) -> dict[Signal, np.ndarray]:
        """Of the inputs."""
        own = (s for s in self._of(index) if s.part.on_input)
        return {s.part.signal: s.error / s.part.unit(s) for s in own if s.error is not None}


def look(records: Sequence[Record], layout: Layout, wishes: Wishes) -> Survey:
    """What each channel shows on its own, and what the user states."""
    seen = (
        sighting._replace(record=index)
        for index, record in enumerate(records)
        for sighting in _sightings(record, layout, wishes)
    )
    return Survey(tuple(seen), len(records))


def _sightings(record: Record, layout: Layout, wishes: Wishes) -> Iterator[Sighting]:
    u, y, time = record.u.copy(), record.y.copy(), middle_time(record)
    for part in (part for kind in INSTRUMENTS for part in kind.candidates(layout)):
        stated, order = wishes.get(part.slot, Wish())
        x = (u if part.on_input else y)[:, part.channel]
        if stated is False or not np.nanstd(x) > 0:
            continue
        quantity = None if part.on_input else layout.sensors[part.channel]
        channel = Channel(x, time, quantity, u, y, stated)
        seen = part.sight(channel) or part.as_stated(channel)
        if seen:
            yield seen._replace(part=replace(seen.part, order=order)) if order else seen
            if seen.sure and seen.error is not None:
                x -= seen.error


def alignments(survey: Survey, record: Record, layout: Layout, wishes: Wishes) -> list[Survey]:
    """The survey with each polarity and delay that the mended `record` suggests."""
    if not layout.forced or not record.u.std() > 0:
        return []
    found = alignment.matches(record, layout)

    def open_to(part: Instrument) -> bool:
        stated = wishes.get(part.slot, Wish()).stated
        return stated is None or (stated is True and not isinstance(part, Polarity))

    flips = [Polarity(layout, k) for k, match in enumerate(found) if match.sign < 0]
    signs = [Sighting(part, {}) for part in flips if open_to(part)]
    late, common = [match.lag for match in found], float(np.median([m.lag for m in found]))
    options = [signs]
    for first, *others in ([common] * len(late), late):
        skews = zip(Skew.candidates(layout), np.subtract(others, first), strict=True)
        pairs = [(part, rows) for part, rows in [(Delay(layout), first), *skews] if round(rows)]
        options.append(signs + [p.of(x * record.dt, record.dt) for p, x in pairs if open_to(p)])
    distinct = {tuple(s.part for s in option): option for option in options if option}
    return [
        survey.also(s._replace(record=index) for s in option for index in range(survey.records))
        for option in distinct.values()
    ]
