"""Where z = 0 lies.

It is where the law's terms put it, and a displacement sensor's offset says what the sensor reads
there. Only where the law would fit as well about any origin is z = 0 the sensor's own zero.
"""

from functools import lru_cache

import numpy as np

from lrf_pymc.dynamics.form import Form
from lrf_pymc.dynamics.terms import ABSOLUTE, MOTION, Term
from lrf_pymc.symbolic.expression import derivative, evaluate, variables


def movable(form: Form) -> bool:
    """Whether other coefficients and shapes would give the same law about another origin."""
    laws = (form.forces(element) for element in range(len(form.layout.elements)))
    return all(closed(frozenset(force.term for force in forces)) for forces in laws)


@lru_cache(maxsize=4096)
def closed(terms: frozenset[Term]) -> bool:
    """Whether each term's slope in z lies in the span of the terms and their slopes by shape."""
    remembered = (variables(rate) for term in terms for rate in term.rates.values())
    if any("z" in used for used in remembered) or any(ABSOLUTE["z"] in t.reads for t in terms):
        return False
    rng = np.random.default_rng(0)
    names = [*MOTION, *sorted({name for term in terms for name in term.memories})]
    point = dict(zip(names, rng.uniform(-2, 2, (len(names), 200)), strict=True))
    span, slopes = [0 * point["z"]], [0 * point["z"]]
    for term in (term for term in terms if not term.in_surface):
        values = point | dict.fromkeys(term.shape, 0.7)
        nodes = [term.graph, *(derivative(term.graph, name) for name in [*term.shape, "z"])]
        *own, slope = (np.nan_to_num(evaluate(node, values) + 0 * point["z"]) for node in nodes)
        span += own
        slopes.append(slope)
    X, wanted = np.transpose(span), np.transpose(slopes)
    return np.allclose(X @ np.linalg.lstsq(X, wanted, rcond=None)[0], wanted, atol=1e-7)
