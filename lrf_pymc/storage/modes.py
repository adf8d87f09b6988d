"""The parts of a structure of modes as entries of `fit.json`, and back."""

from dataclasses import fields

from lrf_pymc.dynamics import Layout
from lrf_pymc.dynamics.modes import MODAL_PARTS, ModalPart, ModalTerm, Peak
from lrf_pymc.dynamics.modes.nonlinear import Factor
from lrf_pymc.plain import Json


def describe(peaks: list[Peak], parts: list[ModalPart]) -> Json:
    """Each part names its modes."""

    def entry(part: ModalPart) -> Json:
        own = {field.name: getattr(part, field.name) for field in fields(part) if field.compare}
        if isinstance(part, ModalTerm):
            own["factors"] = [[mode.name, what] for mode, what in part.factors]
        return {"kind": part.setting, **own, "mode": part.mode.name}

    return {"peaks": [peak._asdict() for peak in peaks], "parts": list(map(entry, parts))}


def restore(data: Json, layout: Layout) -> list[ModalPart]:
    peaks = {
        entry["name"]: Peak(**entry | {key: tuple(entry[key]) for key in ("shape", "joint")})
        for entry in data["peaks"]
    }

    def part(entry: Json) -> ModalPart:
        own: Json = entry | {"mode": peaks[entry["mode"]]}
        if "factors" in own:
            own["factors"] = tuple(Factor(peaks[name], what) for name, what in own["factors"])
        return MODAL_PARTS[own.pop("kind")](layout, **own)

    return list(map(part, data["parts"]))
