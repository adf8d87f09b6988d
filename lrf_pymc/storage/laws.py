"""A law as its entry in `fit.json`, and back. Its draws are the groups of its NetCDF file."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from lrf_pymc.dynamics import Clock, Force, Form, Instrument, Layout, Offset, Part, Term, bounded
from lrf_pymc.dynamics.disturbances import Residual, Slack
from lrf_pymc.dynamics.instruments.delay import InputDelay
from lrf_pymc.dynamics.modes import ModalPart
from lrf_pymc.dynamics.steady import Steady
from lrf_pymc.laws.law import Law, Refined, Regressed, Rival, Validation, Weight
from lrf_pymc.plain import Json
from lrf_pymc.storage import instruments, modes

_PLAIN = ("ranking", "support", "element_support", "records")


def describe(law: Law) -> Json:
    form = law.form
    # Format 1 knew these alone, and has a key for each.
    offsets, late = form.having(Offset), InputDelay(form.layout)
    flaws = [part for part in form.having(Instrument) if part not in (*offsets, late)]
    structure: Json = {"modes": modes.describe(form.modes, form.having(ModalPart))}
    structure |= {"mode_support": law.mode_support, "steady": bool(form.having(Steady))}
    return {
        "stage": law.stage,
        "terms": [{"element": force.element, **force.term.to_dict()} for force in form.forces()],
        "hold": form.hold,
        "offsets": [part.channel for part in offsets],
        "delay": form.has(late),
        "instruments": list(map(instruments.describe, flaws)),
        "validation": law.validation and law.validation._asdict(),
        "weights": {name: weight._asdict() for name, weight in law.weights.items()},
        "clock": law.clock._asdict(),
        "names": list(law.draws),
        "ranges": law.ranges.tolist(),
        "priors": {name: prior.to_dict() for name, prior in law.priors.items()},
        "checks": law.checks,
        "rivals": [rival._asdict() | {"law": describe(rival.law)} for rival in law.rivals],
        **{key: getattr(law, key) for key in _PLAIN},
    } | (structure if form.modes else {})


def groups_of(law: Law) -> dict[str, xr.Dataset]:
    rivals = (rival.law.groups()["posterior"] for rival in law.rivals)
    return law.groups() | {f"rival{number}": draws for number, draws in enumerate(rivals, 1)}


def restore(data: Json, groups: Mapping[str, xr.Dataset], layout: Layout) -> Law:
    refined, checks = data["stage"] == "refined", dict(data["checks"])
    parts: list[Part] = [Force(layout, x["element"], Term.from_dict(x)) for x in data["terms"]]
    parts += [Offset(layout, channel) for channel in data["offsets"]]
    parts += [InputDelay(layout)] * data["delay"]
    parts += [instruments.restore(x, layout) for x in data.get("instruments", [])]
    parts += modes.restore(data["modes"], layout) if "modes" in data else []
    parts += [Steady(layout)] * data.get("steady", False)
    parts += [
        Slack(layout, cycles) if (cycles := checks.pop("horizon", 0)) else Residual(layout)
    ] * refined
    form = Form(layout, tuple(sorted(parts, key=lambda part: part.turn)), data["hold"])
    keys = {str(parameter): parameter for parameter in form.parameters(data["records"])}

    def column(name: str) -> np.ndarray:
        array, label = groups["posterior"][keys[name].kind.name], keys[name].coordinate
        return (array.sel({array.dims[2]: label}) if label else array).to_numpy().ravel()

    extras = {name: group for name, group in groups.items() if name != "posterior"}
    rivals = tuple(
        Rival(**x | {"law": restore(x["law"], {"posterior": extras.pop(f"rival{number}")}, layout)})
        for number, x in enumerate(data.get("rivals", []), 1)
    )
    output_range = checks.pop("output_range")
    tables = {key: tuple(map(tuple, data["clock"].get(key, ()))) for key in ("rates", "reach")}
    return Law(
        form,
        Clock(**{"sticks": False} | data["clock"] | tables),
        pd.DataFrame({name: column(name) for name in data["names"]}),
        np.array(data["ranges"]),
        output_range,
        Refined(checks.pop("effort"), **checks) if refined else Regressed(**checks),
        {name: bounded.restore(prior) for name, prior in data["priors"].items()},
        extras=extras,
        rivals=rivals,
        mode_support=data.get("mode_support", {}),
        validation=Validation(**data["validation"]) if data.get("validation") else None,
        weights={name: Weight(**weight) for name, weight in data.get("weights", {}).items()},
        **{key: data[key] for key in _PLAIN},
    )
