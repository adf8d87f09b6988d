"""What a law says of the instruments, in numbers and in words."""

import string
from collections.abc import Iterator, Mapping
from math import floor, log10
from typing import NamedTuple

import numpy as np

from lrf_pymc.dynamics import Instrument, Offset
from lrf_pymc.dynamics.instruments.delay import Lag
from lrf_pymc.laws.law import Interval, Law, interval
from lrf_pymc.plain import Json
from lrf_pymc.records import Record
from lrf_pymc.records.messages import quote

_SENSORS = "displacement sensor", "velocity sensor", "accelerometer"


class Flaw(NamedTuple):
    part: Instrument
    channels: list[str]
    readings: dict[str, Interval | float]
    sentence: str


def flaws(law: Law, record: Record, main: int = 0) -> Iterator[Flaw]:
    """`record` names the channels. A flaw that each record has in its own measure is told as in
    the `main` one or, if that is free of it, as in the first that is not."""
    for part in law.form.having(Instrument):
        if isinstance(part, Offset):
            continue
        each = (law.in_record(index) for index in (main, *range(law.records)))
        there = (x for x in each if not part.parameters or x[part.parameters[0]].any())
        found = part.readings(next(there, law.in_record(main)))
        readings = {k: interval(x) if isinstance(x, np.ndarray) else x for k, x in found.items()}
        if part.on_input:
            names, unit = [record.input_names[part.channel]], record.input_units[part.channel]
            subject = f"The input {quote(names[0])}"
        else:
            channels = part.outputs if isinstance(part, Lag) else [part.channel]
            names, unit = (
                [record.output_names[k] for k in channels],
                record.output_units[part.channel],
            )
            kind = _SENSORS[law.form.layout.sensors[part.channel]]
            subject = "Every output" if names[1:] else f"The {kind} {quote(names[0])}"
        phrase = part.phrase({key: float(np.mean(x)) for key, x in found.items()})
        yield Flaw(part, names, readings, f"{subject} {_filled(phrase, readings, unit)}.")


def by_channel(found: list[Flaw]) -> Json:
    table: Json = {}
    for flaw in found:
        for name in flaw.channels:
            table.setdefault(name, {}).update(flaw.readings)
    return table


def _filled(phrase: str, readings: Mapping[str, Interval | float], own_unit: str) -> str:
    return "".join(
        text + (_amount(readings[key], own_unit if unit == "@" else unit or "") if key else "")
        for text, key, unit, _ in string.Formatter().parse(phrase)
    )


def _amount(reading: Interval | float, unit: str) -> str:
    """To the first digit of its sd, and to three digits at the least."""
    unit = f" {unit}".rstrip()
    if not isinstance(reading, dict):
        return f"{reading:,}" if isinstance(reading, int) else f"{reading:.4g}{unit}"
    mean, sd = reading["mean"], reading["sd"]
    if not (sd and mean):
        return f"{mean:.4g}{unit}"
    digits = min(max(floor(log10(abs(mean))) - floor(log10(sd)) + 1, 3), 9)
    middle, lower, upper = (f"{reading[key]:.{digits}g}" for key in ("mean", "lower", "upper"))
    return f"{middle}{unit} ({lower} to {upper})"
