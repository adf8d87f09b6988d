"""From the names that a user gives `RestoringForce` to parts, and to their parameters' values."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from lrf_pymc.dynamics import Force, Instrument, Layout, Parameter, Term, algebra
from lrf_pymc.dynamics.algebra import Numbers
from lrf_pymc.dynamics.instruments import INSTRUMENTS, survey
from lrf_pymc.dynamics.instruments.delay import InputDelay
from lrf_pymc.dynamics.instruments.polarity import Polarity
from lrf_pymc.dynamics.library import LIBRARY
from lrf_pymc.dynamics.parts import Step
from lrf_pymc.dynamics.terms import plain
from lrf_pymc.errors import LrfError
from lrf_pymc.laws.formula import parse
from lrf_pymc.records import Record
from lrf_pymc.symbolic.expression import Node

Table = Mapping[str, Numbers]
_JOINT = re.compile(r"(\d+-\d+:)?(.*)", re.DOTALL)


def forces(layout: Layout, formulas: Sequence[str], terms: Sequence[Term]) -> list[Force]:
    """There is a formula for each element."""
    library = list({term.name: term for term in (*LIBRARY, *terms)}.values())
    parsed = [parse(formula, library) for formula in formulas]
    if any(formula.surface for formula in parsed):
        raise LrfError(
            "A surface takes its span from a fit: fit it with lrf.identify, and use law.model()."
        )
    every = [Force(layout, e, term) for e, formula in enumerate(parsed) for term in formula.terms]
    found = [force for force in every if force.possible]
    if lost := {force.term.name for force in every} - {force.term.name for force in found}:
        raise LrfError(
            f"{min(lost)} acts on the absolute motion, which needs a joint on a shaken base: write "
            "z and v for z_abs and v_abs, or give forced=[0]."
        )
    return found


def _spelt(name: str) -> str:
    """As a law prints it."""
    joint, rest = _JOINT.fullmatch(str(name).strip()).groups("")  # type: ignore[union-attr]
    with suppress(LrfError):
        rest = plain(rest.replace("^", "**").replace(":", "*")).name
    return joint + rest


def coefficients(given: Table, parts: Sequence[Force]) -> dict[Parameter, Node]:
    """A name without its joint serves every joint that has the term, with a value for each."""
    table, sharing = {_spelt(name): x for name, x in given.items()}, dict[str, list[Parameter]]()
    for key in (key for force in parts for key in force.parameters):
        bare = _JOINT.sub(r"\2", key.short, count=1)
        sharing.setdefault(key.short if key.short in table else bare, []).append(key)
    needed = ", ".join(map(repr, sharing))
    if unknown := [name for name in table if name not in sharing]:
        raise LrfError(f"The formula has no {unknown[0]!r}: its coefficients are {needed}.")
    if missing := [name for name in sharing if name not in table]:
        raise LrfError(f"coefficients lacks {missing[0]!r}: give a value for each of {needed}.")
    return {
        key: node
        for name, keys in sharing.items()
        for key, node in zip(keys, algebra.vector(table[name], len(keys), name), strict=True)
    }


def _setting(part: Instrument) -> str:
    return "input_" * part.on_input + part.setting


def flaws(given: Table, layout: Layout) -> tuple[list[Instrument], dict[Parameter, Node]]:
    """Those whose parameters are all given: for every channel, or for one as `high_pass[2]`."""
    parts: list[Instrument] = []
    values: dict[Parameter, Node] = {}
    used, hints = set[str](), dict[str, str]()

    def named(key: Parameter) -> str | None:
        return next((name for name in (str(key), key.kind.name) if name in given), None)

    def value(key: Parameter, channels: int) -> Node:
        used.add(name := str(named(key)))
        every = algebra.vector(given[name], channels if name == key.kind.name else 1, name)
        return every[key.entry % len(every)]

    for kind in (kind for kind in INSTRUMENTS if kind is not InputDelay):
        for part in (candidates := kind.candidates(layout)):
            channels = len(layout.forced if kind.on_input else layout.sensors)
            if kind.step == Step.LIMIT:
                used.add(_setting(part))
            elif isinstance(part, Polarity):
                key = part.key(part.setting, None)
                if named(key) and (sign := value(key, channels).value) != 1:
                    if sign != -1:
                        raise LrfError(f"Give {key} as 1 or -1.")
                    parts.append(part)
            else:
                used.add(ordering := f"{_setting(part)}_order")
                orders = [given[ordering]] if ordering in given else part.orders or [0]
                if ordering in given and given[ordering] not in part.orders:
                    raise LrfError(f"Give {ordering} as one of {part.orders}.")
                options = [replace(part, order=order) for order in orders]
                for option in reversed(options):
                    names = [key.kind.name for key in option.parameters]
                    hints |= dict.fromkeys([part.setting, *names], ", ".join(names))
                if whole := [each for each in options if all(map(named, each.parameters))]:
                    parts.append(part := max(whole, key=lambda each: len(each.parameters)))
                    count = channels if len(candidates) > 1 or part.channel else 1
                    values |= {key: value(key, count) for key in part.parameters}
    if unused := [str(name) for name in given if name not in used]:
        cure = f"give all of {hints[unused[0]]}" if unused[0] in hints else "see docs/pymc.md"
        raise LrfError(f"In instrument, {unused[0]!r} makes no flaw of this record: {cure}.")
    return parts, values


def mended(given: Table, layout: Layout, record: Record) -> Record:
    """Less the flaws that act on single samples, which have no parameter to sample."""
    wishes = {}
    for part in (part for kind in INSTRUMENTS for part in kind.candidates(layout)):
        stated = given.get(_setting(part), False) if part.step == Step.LIMIT else False
        if not isinstance(stated, bool | int | float | np.number) or stated < 0:
            raise LrfError(f"Give {_setting(part)} as True, or as a positive number.")
        wishes[part.slot] = survey.Wish(
            stated if isinstance(stated, bool) else float(stated) or False
        )
    if not any(wish.imposed for wish in wishes.values()) or np.isnan(record.y).all():
        return record
    return survey.look([record], layout, wishes).mended(record, 0)
