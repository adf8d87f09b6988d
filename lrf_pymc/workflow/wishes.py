"""A study's `[instrument]` table, checked against the channels."""

import difflib

from lrf_pymc.dynamics import GROUND, Instrument, Layout
from lrf_pymc.dynamics.instruments import INSTRUMENTS
from lrf_pymc.dynamics.instruments.survey import Wish, Wishes
from lrf_pymc.errors import LrfError
from lrf_pymc.plain import Json
from lrf_pymc.records import Record
from lrf_pymc.records.messages import quote
from lrf_pymc.workflow.study import Study

_SIGNED = ("polarity", "delay", "skew", "drift")


def of(study: Study, record: Record, layout: Layout) -> Wishes:
    """A key outside any channel's table forbids a flaw everywhere, or states it of the outputs."""
    names = {False: record.output_names, True: record.input_names}
    parts = [part for kind in INSTRUMENTS for part in kind.candidates(layout)]
    tables = {key: x for key, x in study.instrument.items() if isinstance(x, dict)}
    common: Json = {key: x for key, x in study.instrument.items() if key not in tables}
    if study.law.delay is not None:
        common.setdefault("delay", study.law.delay)
    if study.model.upsample > 1:
        # Interpolation colours the noise, which is no fault of the sensor.
        common.setdefault("coloured_noise", False)
    _check(
        {key: x for key, x in common.items() if x is not False},
        [p for p in parts if not p.on_input or p.setting == "noise"],
        "this record",
    )
    _check(common, [kind(layout) for kind in INSTRUMENTS], "this record")
    for name, table in tables.items():
        if name not in (*names[False], *names[True]):
            raise LrfError(
                f"[instrument] names the channel {quote(name)}, which the fit does not have: use "
                f"{', '.join(map(quote, (*names[True], *names[False])))}."
            )
        own = [part for part in parts if names[part.on_input][part.channel] == name]
        _check({key: x for key, x in table.items() if x is not False}, own, quote(name))
        _check(table, [kind(layout) for kind in INSTRUMENTS], quote(name))

    # The base's motion was taken out of such a response as measured, flaws and all.
    referred = study.model.response == "absolute" and not layout.absolute
    found = {}
    for part in parts:
        shared = not part.on_input or part.setting == "noise"
        table = {key: x for key, x in common.items() if shared or x is False}
        if referred and part.on_input and layout.forced[part.channel] == GROUND:
            table["auto"] = False
        table |= tables.get(names[part.on_input][part.channel], {})
        order = table.get(f"{part.setting}_order")
        stated = table.get(part.setting, None if table.get("auto", True) or order else False)
        if stated is not None and not isinstance(stated, bool):
            stated = stated < 0 if part.setting == "polarity" else stated or False
        found[part.slot] = Wish(stated, int(order) if order else None)
    if found.get(("delay", True, 0), Wish()).imposed:
        found["delay", False, 0] = Wish(False)
    return {slot: wish for slot, wish in found.items() if wish != Wish()}


def _check(table: Json, parts: list[Instrument], where: str) -> None:
    orders = {f"{part.setting}_order": part.orders for part in reversed(parts) if part.orders}
    orders |= {f"{p.setting}_order": p.orders for p in parts if p.orders and not p.on_input}
    known = ["auto", *dict.fromkeys(part.setting for part in parts), *orders]
    for key, value in table.items():
        cure = ""
        if key not in known:
            close = difflib.get_close_matches(key, known, 1)
            cure = f"did you mean {close[0]}?" if close else f"use one of {', '.join(known)}."
            raise LrfError(f"In [instrument], {quote(key)} does not apply to {where}: {cure}")
        if key in orders:
            fits = value in orders[key] and not isinstance(value, bool)
            cure = "" if fits else f"one of {', '.join(map(str, orders[key]))}"
        elif isinstance(value, bool):
            continue
        elif key in ("auto", "outliers"):
            cure = "true or false"
        elif key == "polarity" and abs(value) != 1:
            cure = "1 or -1"
        elif key not in _SIGNED and value < 0:
            cure = "a positive number, true or false"
        if cure:
            raise LrfError(f"In [instrument], {key} is {value}: give {cure}.")
