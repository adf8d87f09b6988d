"""A law as its entry in `fit.json`, and back. Its draws are the groups of its NetCDF file."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from lrf_pymc.dynamics import Clock, Force, Form, Layout, Part, Prior, Term
from lrf_pymc.dynamics.disturbances import Residual
from lrf_pymc.dynamics.instruments import INSTRUMENTS
from lrf_pymc.laws.law import Law, Refined, Regressed
from lrf_pymc.plain import Json

_PLAIN = ("ranking", "support", "element_support", "records")


def describe(law: Law) -> Json:
    form = law.form
    found = {kind: [part.channel for part in form.having(kind)] for kind in INSTRUMENTS}
    return {
        "stage": law.stage,
        "terms": [{"element": force.element, **force.term.to_dict()} for force in form.forces()],
        "hold": form.hold,
        **{kind.setting: at if kind.per_output else bool(at) for kind, at in found.items()},
        "clock": law.clock._asdict(),
        "names": list(law.draws),
        "ranges": law.ranges.tolist(),
        "priors": {name: prior.to_dict() for name, prior in law.priors.items()},
        "checks": law.checks,
        **{key: getattr(law, key) for key in _PLAIN},
    }


def restore(data: Json, groups: Mapping[str, xr.Dataset], layout: Layout) -> Law:
    refined, checks = data["stage"] == "refined", dict(data["checks"])
    parts: list[Part] = [Force(layout, x["element"], Term.from_dict(x)) for x in data["terms"]]
    for kind in INSTRUMENTS:
        at = data.get(kind.setting) or []
        parts += [kind(layout, channel) for channel in ([0] if at is True else at)]
    parts += [Residual(layout)] * refined
    form = Form(layout, tuple(sorted(parts, key=lambda part: part.step)), data["hold"])
    keys = {str(parameter): parameter for parameter in form.parameters(data["records"])}

    def column(name: str) -> np.ndarray:
        array, label = groups["posterior"][keys[name].kind.name], keys[name].coordinate
        return (array.sel({array.dims[2]: label}) if label else array).to_numpy().ravel()

    output_range = checks.pop("output_range")
    return Law(
        form,
        Clock(**{**data["clock"], "rates": tuple(map(tuple, data["clock"]["rates"]))}),
        pd.DataFrame({name: column(name) for name in data["names"]}),
        np.array(data["ranges"]),
        output_range,
        Refined(checks.pop("effort"), **checks) if refined else Regressed(**checks),
        {name: Prior(**prior) for name, prior in data["priors"].items()},
        extras={name: group for name, group in groups.items() if name != "posterior"},
        **{key: data[key] for key in _PLAIN},
    )
