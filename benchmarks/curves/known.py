"""Laws whose parameters are stated, not fitted, for checking what is computed from a law."""

import numpy as np
import pandas as pd

from lrf_pymc.dynamics import Clock, Force, Form
from lrf_pymc.dynamics.layout import chain_elements, place
from lrf_pymc.dynamics.library import LIBRARY
from lrf_pymc.dynamics.terms import plain
from lrf_pymc.laws.law import Law, Regressed

TERMS = {term.name: term for term in LIBRARY}


def law(*joints, reach=0.1, omega=10.0, masses=None, forced=(1,), spread=0.0, draws=1, seed=0):
    """A chain. Each joint maps its terms to a coefficient, or to that and the shapes.

    The record is taken to have spanned `reach` either side of zero, at the frequency `omega`. Each
    parameter's draws have a relative sd of `spread`.
    """
    size = len(joints)
    layout = place(size, chain_elements(size), len(forced), ("displacement",), forced, (1,))
    forces, values = [], {}
    for element, joint in enumerate(joints):
        for name, numbers in joint.items():
            forces.append(Force(layout, element, TERMS.get(name) or plain(name)))
            values |= zip(forces[-1].parameters, np.atleast_1d(numbers), strict=True)
    form = Form(layout, tuple(forces), "linear")
    values |= zip(form.body.parameters, masses or [1.0] * size, strict=True)
    noise = np.random.default_rng(seed).normal(size=(len(values), draws))
    factors = 1 + spread * (noise - noise.mean(axis=1, keepdims=True))
    table = pd.DataFrame(
        {str(key): x * f for (key, x), f in zip(values.items(), factors, strict=True)}
    )
    rates = ((0.4 * reach * omega, 0.4 * reach * omega**2),) * size
    ranges = np.tile(np.outer([reach, reach * omega], [-1, 1]), (size, 1, 1))
    clock = Clock(0.2 / omega, 0.1 / omega, omega, rates)
    return Law(form, clock, table, ranges, [2 * reach], Regressed([0.0] * size))
