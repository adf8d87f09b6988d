"""An identified equation of motion, with posterior draws of everything in it."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Literal, NamedTuple, Protocol

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from lrf_pymc import compat
from lrf_pymc.dynamics import Clock, Form, Kind, Parameter, Point, Prior
from lrf_pymc.dynamics.forces import SHAPE
from lrf_pymc.dynamics.terms import MOTION
from lrf_pymc.errors import LrfError
from lrf_pymc.laws import export
from lrf_pymc.plain import Json
from lrf_pymc.symbolic.expression import evaluate

if TYPE_CHECKING:
    import pymc as pm

Interval = dict[str, float]


def interval(draws: np.ndarray) -> Interval:
    """The mean, sd and central 95% interval."""
    lower, upper = np.quantile(draws, [0.025, 0.975])
    mean, sd = (draws[0], 0.0) if np.ptp(draws) == 0 else (draws.mean(), draws.std(ddof=1))
    return {"mean": float(mean), "sd": float(sd), "lower": float(lower), "upper": float(upper)}


class Regressed(NamedTuple):
    """How stage 2 made a law."""

    origin: list[float]  # Stage 1's displacement of each mass where the law's is zero.


class Validation(NamedTuple):
    """Of predictions on stretches that were not fitted. Errors are in percent of the variance."""

    nmse: float
    linear_nmse: float
    coverage: float  # The share of samples within the 95% band.
    noise: float  # The error that the instruments' noise alone would cause.
    strained: bool  # Whether the law leaves more than that noise.
    ambient: bool  # Whether an unmeasured force keeps the motion up, so that none can predict it.
    #: For each output, the factor that would have made the band hold 95% of the samples, or 1.
    widening: list[float] | None = None
    #: With no spring, the speed at which each output's predictions parted from the record.
    wander: list[float] | None = None


class Weight(NamedTuple):
    """Of one term."""

    share: float  # Its sd over that of its element's whole force.
    steadiness: float  # The share of the record's stretches that would choose it.
    minor: bool


class Refined(NamedTuple):
    """How stage 3 made a law, and how well."""

    subdivision: int  # Of the integrator's steps.
    noise_floor: list[float]  # In format 1, the part of each noise that stood for model error.
    inflation: float  # The factor by which the likelihood was tempered for model error.
    mode_found: bool
    pareto_k: float  # NaN if importance sampling was not tried.
    ess: float  # Of the importance weights; or under NUTS, the lowest of any parameter.
    unexplained: list[float]  # Each element's rms residual force, as a share of its whole force.
    search_finished: bool = True
    sampler: Literal["importance", "nuts"] = "importance"
    chains: int = 1
    divergences: int = 0
    brief: bool = False  # Whether the chains were cut short, for their cost.


class Rival(NamedTuple):
    """A candidate that nearly won, and that simulations therefore draw on."""

    law: "Law"
    weight: float
    origin: list[float]  # Its displacement of each mass where the chosen law's is zero.


class Source(Protocol):
    """What has the records that a law was refined on."""

    def groups(self, law: "Law") -> dict[str, xr.Dataset]: ...

    def model(self, law: "Law", priors: Mapping[str, object] | None) -> "pm.Model": ...


def by_kind(keys: Iterable[Parameter]) -> Iterator[tuple[str, str, list[Parameter]]]:
    """Each variable that ArviZ shows: its name, its dimension if it has one, and its entries."""
    kinds: dict[Kind, list[Parameter]] = {}
    for key in keys:
        kinds.setdefault(key.kind, []).append(key)
    for kind, own in kinds.items():
        yield kind.name, (kind.sparse_axis or kind.axis) * bool(own[0].coordinate), own


def as_dataset(columns: Mapping[Parameter, np.ndarray], chains: int) -> xr.Dataset:
    """Each column has the `chains` end to end."""
    draws = len(next(iter(columns.values()))) // chains
    found = xr.Dataset(coords={"chain": np.arange(chains), "draw": np.arange(draws)})
    for name, axis, keys in by_kind(columns):
        values = np.column_stack([columns[key] for key in keys]).reshape(chains, draws, -1)
        if axis:
            found[name] = ("chain", "draw", axis), values
            found.coords[axis] = [key.coordinate for key in keys]
        else:
            found[name] = ("chain", "draw"), values[..., 0]
    return found


@dataclass(frozen=True, eq=False)
class Law:
    """`m z'' + sum(coefficient * term) = u`, for one mass or for each element of a structure.

    Attributes
    ----------
    draws
        A column for each parameter, named as ArviZ labels it, and a row for each draw.
    ranges
        (elements, 2, 2): the lowest and highest z, then v, that the record reached.
    ranking
        The candidates, best first, each with its `formula`, `score` and `weight`, and after stage 3
        its `terms`.
    support, element_support, mode_support
        The weight, among the candidates that were fitted, of those with each term, and of those
        in which each element, or each of several modes, is nonlinear.
    validation
        After stage 3: its `nmse`, `linear_nmse` and `coverage` on stretches that were held out.
    weights
        After stage 3: each term's `share` of the force, its `steadiness`, and if it is `minor`.
    extras
        Further ArviZ groups. After stage 3, `filtered` holds the displacements, velocities,
        residual forces, standardised innovations and held-out errors along the record that
        stage 1 used.
    """

    form: Form
    clock: Clock
    draws: pd.DataFrame
    ranges: np.ndarray
    output_range: list[float]
    fitting: Regressed | Refined
    priors: dict[str, Prior] = field(default_factory=dict)
    ranking: list[Json] = field(default_factory=list)
    support: dict[str, float] = field(default_factory=dict)
    element_support: list[float] = field(default_factory=list)
    extras: dict[str, xr.Dataset] = field(default_factory=dict)
    records: int = 1
    validation: Validation | None = None
    weights: dict[str, Weight] = field(default_factory=dict)
    rivals: tuple[Rival, ...] = ()
    source: Source | None = None
    mode_support: dict[str, float] = field(default_factory=dict)

    @property
    def stage(self) -> Literal["regression", "refined"]:
        return "refined" if isinstance(self.fitting, Refined) else "regression"

    @property
    def checks(self) -> Json:
        """How the law was fitted, and how well. docs/format.md lists the keys."""
        made = self.fitting._asdict() | {"output_range": self.output_range}
        made |= {"horizon": self.form.horizon} if self.stage == "refined" else {}
        return {"effort" if key == "subdivision" else key: value for key, value in made.items()}

    @property
    def columns(self) -> dict[Parameter, np.ndarray]:
        """`draws` under typed keys."""
        keys = (p for p in self.form.parameters(self.records) if str(p) in self.draws)
        return {parameter: self.draws[str(parameter)].to_numpy() for parameter in keys}

    @property
    def free(self) -> dict[Parameter, np.ndarray]:
        """The `columns` that have a prior, and are not fixed."""
        names = {name for name, prior in self.priors.items() if prior.family != "fixed"}
        return {parameter: x for parameter, x in self.columns.items() if str(parameter) in names}

    @property
    def chains(self) -> int:
        """They are end to end in `draws`."""
        return self.fitting.chains if isinstance(self.fitting, Refined) else 1

    @property
    def traces(self) -> dict[Parameter, np.ndarray]:
        """The `free` columns as (chain, draw), if NUTS drew them."""
        return {key: x.reshape(self.chains, -1) for key, x in self.free.items() if self.chains > 1}

    def in_record(self, record: int = 0) -> dict[Parameter, np.ndarray]:
        """Every parameter of the equation, with one record's noise, offsets and first state."""
        columns, nil = self.columns, np.zeros(len(self.draws))
        return {
            p: columns.get(p.in_record(record, self.records), nil) for p in self.form.parameters()
        }

    @property
    def mean(self) -> Point:
        return {parameter: float(x.mean()) for parameter, x in self.in_record().items()}

    def _intervals(self, wanted: Callable[[Kind], bool]) -> dict[str, Interval]:
        return {p.short: interval(x) for p, x in self.columns.items() if wanted(p.kind)}

    @property
    def parameters(self) -> dict[str, Interval]:
        """The mass and each term's coefficient: mean, sd and 95% interval."""
        return self._intervals(lambda kind: kind.mechanical and not kind.modal and kind != SHAPE)

    @property
    def shapes(self) -> dict[str, Interval]:
        """The parameters inside terms, such as `clearance.gap`."""
        return self._intervals(lambda kind: kind == SHAPE)

    @property
    def nuisance(self) -> dict[str, Interval]:
        """Noise, offsets, flaws, the residual force and the initial state."""
        return self._intervals(lambda kind: not kind.mechanical)

    @property
    def terms(self) -> list[str]:
        return [force.label for force in self.form.forces()]

    @property
    def minor(self) -> list[str]:
        """The names, among `parameters` and `shapes`, of those that belong to minor terms."""
        slight = [label for label, weight in self.weights.items() if weight.minor]
        return [p.short for f in self.form.forces() if f.label in slight for p in f.parameters]

    @property
    def is_linear(self) -> bool:
        return not self.form.nonlinear()

    @property
    def elements(self) -> list[Json]:
        """For each joint: whether it is nonlinear, the support for that, and its coefficients."""
        found = self.parameters
        return [
            {
                "between": list(pair),
                "nonlinear": self.form.nonlinear(index),
                "support": self.element_support[index] if self.element_support else None,
                "parameters": {f.term.name: found[f.label] for f in self.form.forces(index)},
            }
            for index, pair in enumerate(self.form.layout.elements)
        ]

    def force(self, z: ArrayLike, v: ArrayLike, element: int = 0) -> np.ndarray:
        """Draws of the whole restoring force at stretch `z` and rate `v`, along a first axis.

        `element` counts the joints from 0. A shaken base is taken to be at rest.
        """
        z, v = np.broadcast_arrays(np.asarray(z, dtype=float), np.asarray(v, dtype=float))
        total = np.zeros((len(self.draws), *z.shape))
        motion = dict(zip(MOTION, (z, v, z, v), strict=True))
        values = {p: x.reshape(-1, *[1] * z.ndim) for p, x in self.columns.items()}
        for force in self.form.forces(element):
            if force.term.memory:
                raise LrfError(
                    f"The force of {force.term.name} depends on the path, not on z and v "
                    "alone: simulate the law instead."
                )
            value = evaluate(force.term.graph, motion | force.shape_at(values))
            total += values[force.coefficient] * value
        return total

    def text(self) -> str:
        """The equation at the posterior mean."""
        return export.text(self.form, self.mean)

    def latex(self) -> str:
        """The same as LaTeX."""
        return export.latex(self.form, self.mean)

    def function(self, u: export.Input | None = None, draw: int | None = None) -> export.Rate:
        """`f(t, x)` for `scipy.integrate.solve_ivp`, at the posterior mean or at one `draw`.

        `u(t)` is the input, zero if left out. `x` is the displacements, the velocities, then
        the memory of any hysteretic term: `law.form.motion` names them. If a term acts on the
        absolute motion, the base's displacement and velocity follow.
        """
        values = self.mean if draw is None else {p: x[draw] for p, x in self.in_record().items()}
        return export.function(self.form, self.clock, values, u)

    def __str__(self) -> str:
        return self.text()

    def __repr__(self) -> str:
        return f"<Law ({self.stage}): {self.text()}>"

    def _repr_latex_(self) -> str:
        return f"$${self.latex()}$$"

    @cached_property
    def idata(self) -> compat.InferenceData:
        """The posterior as ArviZ data, and after stage 3 all the standard groups."""
        return compat.inference_data(
            self.groups() | (self.source.groups(self) if self.source else {})
        )

    def groups(self) -> dict[str, xr.Dataset]:
        """Those that are stored."""
        return {"posterior": as_dataset(self.columns, self.chains), **self.extras}

    def model(self, priors: Mapping[str, object] | None = None) -> "pm.Model":
        """A new PyMC model of the posterior that stage 3 sampled, ready for `pm.sample`.

        `priors` replace those of the fit, as `law_priors` would: by name, each a distribution of
        PyMC or PreliZ, a table as in a study, or a number that fixes the parameter.
        """
        if self.source is None:
            raise LrfError("Only a refined law has a likelihood: fit again, with refinement.")
        return self.source.model(self, priors)
