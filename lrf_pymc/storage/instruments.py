"""Flaws and sightings as entries of `fit.json`, and back. A sighting's error is an array."""

from collections.abc import Mapping
from dataclasses import fields

import numpy as np

from lrf_pymc.dynamics import Instrument, Layout
from lrf_pymc.dynamics.instruments import INSTRUMENTS
from lrf_pymc.dynamics.instruments.base import Sighting
from lrf_pymc.dynamics.instruments.survey import Survey
from lrf_pymc.plain import Json


def describe(part: Instrument) -> Json:
    own = {field.name: getattr(part, field.name) for field in fields(part) if field.compare}
    return {"kind": part.setting, "on_input": part.on_input, **own}


def restore(data: Json, layout: Layout) -> Instrument:
    own, kinds = dict(data), {(kind.setting, kind.on_input): kind for kind in INSTRUMENTS}
    return kinds[own.pop("kind"), own.pop("on_input")](layout, **own)


def describe_survey(survey: Survey) -> tuple[list[Json], dict[str, np.ndarray]]:
    entries = [
        {
            "part": describe(seen.part),
            "values": {str(key): x for key, x in seen.values.items()},
            **{key: getattr(seen, key) for key in ("sure", "doubt", "record")},
        }
        for seen in survey.sightings
    ]
    errors = enumerate(seen.error for seen in survey.sightings)
    return entries, {f"error{index}": error for index, error in errors if error is not None}


def restore_survey(
    entries: list[Json], arrays: Mapping[str, np.ndarray], layout: Layout, records: int
) -> Survey:
    sightings = []
    for index, entry in enumerate(entries):
        part, stored = restore(entry["part"], layout), entry["values"]
        values = {key: stored[str(key)] for key in part.parameters if str(key) in stored}
        rest = (entry[key] for key in ("sure", "doubt", "record"))
        sightings.append(Sighting(part, values, arrays.get(f"error{index}"), *rest))
    return Survey(tuple(sightings), records)
