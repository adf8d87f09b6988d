"""The families that a prior may come from, under PyMC's names for them and for their numbers.

SciPy does the arithmetic, so that a study can be checked before PyMC loads.
"""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from lrf_pymc.errors import LrfError
from lrf_pymc.plain import Json
from lrf_pymc.symbolic.expression import Value

if TYPE_CHECKING:
    from scipy.stats.distributions import rv_frozen


class Family(NamedTuple):
    numbers: tuple[str, ...]
    scipy: str
    arguments: Callable[..., tuple]  # Of SciPy's distribution: its shapes, location and scale.
    #: From the parameters of PyMC's random variable, where they are not `numbers`.
    of_variable: Callable[..., tuple] = lambda *given: given
    of_moments: Callable[..., tuple] | None = None  # From `mu` and `sigma`.


def _same(*given: Value) -> tuple:
    return given


def _beta(mu: Value, sigma: Value) -> tuple:
    size = mu * (1 - mu) / sigma**2 - 1
    return mu * size, (1 - mu) * size


_PLACED, _SHAPED = ("mu", "sigma"), ("alpha", "beta")
FAMILIES = {
    "Normal": Family(_PLACED, "norm", _same),
    "LogNormal": Family(_PLACED, "lognorm", lambda mu, sigma: (sigma, 0, np.exp(mu))),
    "HalfNormal": Family(("sigma",), "halfnorm", lambda sigma: (0, sigma), lambda _, x: (x,)),
    "SkewNormal": Family((*_PLACED, "alpha"), "skewnorm", lambda mu, sigma, a: (a, mu, sigma)),
    "StudentT": Family(("nu", *_PLACED), "t", _same),
    # A half t is a t above zero: see `HALVED`.
    "HalfStudentT": Family(("nu", "sigma"), "t", lambda nu, sigma: (nu, 0, sigma)),
    "Cauchy": Family(_SHAPED, "cauchy", _same),
    "HalfCauchy": Family(("beta",), "halfcauchy", lambda beta: (0, beta)),
    "Laplace": Family(("mu", "b"), "laplace", _same),
    "Logistic": Family(("mu", "s"), "logistic", _same),
    "Gumbel": Family(("mu", "beta"), "gumbel_r", _same),
    "Gamma": Family(
        _SHAPED,
        "gamma",
        lambda alpha, beta: (alpha, 0, 1 / beta),
        lambda alpha, scale: (alpha, 1 / scale),
        lambda mu, sigma: ((mu / sigma) ** 2, mu / sigma**2),
    ),
    "InverseGamma": Family(
        _SHAPED,
        "invgamma",
        lambda alpha, beta: (alpha, 0, beta),
        of_moments=lambda mu, sigma: (2 + (mu / sigma) ** 2, mu * (1 + (mu / sigma) ** 2)),
    ),
    "Exponential": Family(("lam",), "expon", lambda lam: (0, 1 / lam), lambda x: (1 / x,)),
    "Weibull": Family(_SHAPED, "weibull_min", lambda alpha, beta: (alpha, 0, beta)),
    "Wald": Family(
        ("mu", "lam", "alpha"), "invgauss", lambda mu, lam, alpha: (mu / lam, alpha, lam)
    ),
    "Pareto": Family(("alpha", "m"), "pareto", lambda alpha, m: (alpha, 0, m)),
    "Beta": Family(_SHAPED, "beta", _same, of_moments=_beta),
    "Uniform": Family(("lower", "upper"), "uniform", lambda a, b: (a, b - a)),
    "Triangular": Family(
        ("lower", "c", "upper"), "triang", lambda a, c, b: ((c - a) / (b - a), a, b - a)
    ),
}
HALVED = "HalfStudentT"
#: What a family's number is when it is left out.
_DEFAULTS = {"Wald": {"alpha": 0.0}}


def frozen(family: str, numbers: Mapping[str, Value]) -> "rv_frozen":
    """Before any bounds."""
    from scipy import stats  # Slow to import, and most studies have no use for it.

    own = FAMILIES[family]
    with np.errstate(all="ignore"):
        arguments = own.arguments(*(np.asarray(numbers[name], float) for name in own.numbers))
    return getattr(stats, own.scipy)(*arguments)


def named(name: str, given: Mapping[str, Value]) -> tuple[str, dict[str, Value]]:
    """A family, however it is spelt, with its own numbers from those that a user gives."""
    spelt = {family.lower(): family for family in FAMILIES} | {"truncatednormal": "Normal"}
    if not (family := spelt.get("".join(filter(str.isalnum, name.lower())))):
        raise LrfError(f"{name[:40]!r} is no family: use one of {', '.join(FAMILIES)}")
    own, given = FAMILIES[family], {**_DEFAULTS.get(family, {}), **given}
    stated = set(given) - ({"lower", "upper"} - set(own.numbers))
    if stated == set(own.numbers):
        return family, {key: given[key] for key in own.numbers}
    if own.of_moments and stated == set(_PLACED):
        mu, sigma = (np.asarray(given[key], float) for key in _PLACED)
        if not np.all((mu > 0) & (sigma > 0)):
            raise LrfError(f"give a {family} prior a positive mu and sigma")
        return family, dict(zip(own.numbers, own.of_moments(mu, sigma), strict=True))
    ways = " and ".join(own.numbers) + ", or mu and sigma" * bool(own.of_moments)
    raise LrfError(f"give a {family} prior its {ways}")


def is_distribution(value: object) -> bool:
    return hasattr(value, "owner") or hasattr(value, "to_pymc")


def as_table(distribution: Value) -> Json:
    """One of PyMC or of PreliZ, as a study would state it."""
    import pymc as pm
    from pymc.pytensorf import rvs_in_graph
    from pytensor.compile.mode import Mode

    if hasattr(distribution, "to_pymc"):
        with pm.Model(model=None):
            distribution = _from_preliz(distribution)
    node, bounds = distribution.owner, []
    op = node and node.op
    if isinstance(op, pm.Truncated):
        op, given = op.base_rv_op, [x for x in node.inputs if hasattr(x.type, "ndim")][1:]
        given, bounds = given[:-2], given[-2:]
    else:
        given = list(op.dist_params(node)) if hasattr(op, "dist_params") else []
    family = next((name for name in FAMILIES if isinstance(op, getattr(pm, name))), None)
    if isinstance(op, pm.TruncatedNormal):
        family, given, bounds = "Normal", given[:2], given[2:]
    if family is None or rvs_in_graph([*given, *bounds]):
        raise LrfError(
            f"A prior must have plain numbers, and be one of {', '.join(FAMILIES)}, perhaps "
            "truncated. For any other, or a hierarchy, use lrf.RestoringForce in your own model."
        )
    given, bounds = (
        [np.squeeze(x.eval(mode=Mode("py", None))).astype(float) for x in each]
        for each in (given, bounds)
    )
    table = dict(zip(FAMILIES[family].numbers, FAMILIES[family].of_variable(*given), strict=True))
    limits = zip(("lower", "upper"), bounds, (np.maximum, np.minimum), strict=False)
    table |= {k: tighter(x, table.get(k, x)) for k, x, tighter in limits if np.isfinite(x).any()}
    return {"family": family} | {key: np.asarray(x).tolist() for key, x in table.items()}


def _from_preliz(distribution: Value) -> Value:
    if not getattr(distribution, "is_frozen", True):
        raise LrfError(f"The prior {distribution} has no numbers: give them.")
    return distribution.to_pymc("prior")
