"""How a study states a prior."""

from collections.abc import Mapping
from typing import Annotated

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator

from lrf_pymc.dynamics import Prior, families
from lrf_pymc.dynamics.bounded import Bounded, Bounds
from lrf_pymc.errors import LrfError

Positive = Annotated[float, Field(gt=0)]
Numbers = float | list[float]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class PriorSpec(Section):
    """A normal by `mean` with `variance` or `sd`, a log-normal by `median` and `log_sd`, or a
    `family` by its own numbers. Any of them may have bounds, and bounds may stand alone."""

    mean: Numbers | None = None
    variance: Positive | list[Positive] | None = None
    sd: Positive | list[Positive] | None = None
    median: Positive | list[Positive] | None = None
    log_sd: Positive | list[Positive] | None = None
    family: str | None = None
    mu: Numbers | None = None
    sigma: Numbers | None = None
    alpha: Numbers | None = None
    beta: Numbers | None = None
    nu: Numbers | None = None
    lam: Numbers | None = None
    b: Numbers | None = None
    c: Numbers | None = None
    m: Numbers | None = None
    s: Numbers | None = None
    lower: Numbers | None = None
    upper: Numbers | None = None

    @model_validator(mode="after")
    def _complete(self) -> "PriorSpec":
        self.prior()
        return self

    def prior(self) -> Prior:
        given = self.model_dump(exclude_none=True, exclude={"family"})
        bounds, rest = (self.lower, self.upper), set(given) - {"lower", "upper"}
        if self.family is not None:
            return Bounded.of(*families.named(self.family, given), *bounds)
        if given and not rest:
            if None not in bounds and not np.all(np.less(self.lower, self.upper)):  # type: ignore[arg-type]
                raise ValueError("give a lower bound that is under the upper one")
            unknown = np.full(max(map(np.size, given.values())), np.nan).squeeze()
            return Bounds("bounds", unknown, unknown, {}, *bounds)
        if rest == {"median", "log_sd"}:
            prior = Prior("lognormal", self.median, self.log_sd)
        elif rest in ({"mean", "variance"}, {"mean", "sd"}):
            prior = Prior("normal", self.mean, self.sd or np.sqrt(given["variance"]))
        else:
            raise ValueError(
                "give mean with variance or sd, or median with log_sd, or a family with its numbers"
            )
        return prior if rest == set(given) else prior.general().within(*bounds)


PriorValue = PriorSpec | float | list[float]


def to_prior(spec: PriorValue, positive: bool) -> Prior:
    """A bare number fixes the parameter; the prior of a positive one is truncated at zero."""
    if not isinstance(spec, PriorSpec):
        return Prior("fixed", spec)
    return spec.prior().above_zero() if positive else spec.prior()


def as_tables(priors: object) -> object:
    """With each distribution of PyMC or PreliZ as a table."""
    if not isinstance(priors, Mapping):
        raise LrfError('Give the priors by name, as in {"k": {"mean": 100, "sd": 10}}.')
    return {
        k: families.as_table(x) if families.is_distribution(x) else x for k, x in priors.items()
    }
