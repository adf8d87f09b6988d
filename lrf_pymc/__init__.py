"""Bayesian identification of nonlinear vibrating systems in PyMC."""

from functools import partial
from importlib import import_module
from typing import Any

from lrf_pymc import presenter

__version__ = "0.1.0"
presenter.load = partial(import_module, f"{__name__}.report")

# Imported on first use: PyMC takes seconds to load, and `lrf --help` should not.
_NAMES = {
    "errors": ["LrfError", "LrfWarning"],
    "records": ["Record", "read"],
    "records.duffing": ["duffing"],
    "kalman.op": ["kalman_loglik"],
    "dynamics.structures": ["Oscillator", "Structure"],
    "dynamics.kernels": ["Matern12", "Matern32", "Matern52"],
    "dynamics.terms": ["Shape", "Term"],
    "latent.distribution": ["LatentForce"],
    "latent.hidden": ["sample_states"],
    "refinement.distribution": ["RestoringForce"],
    "workflow.foresight": ["prior_predictive"],
    "laws.law": ["Law"],
    "workflow.result": ["Result"],
    "workflow.pipeline": ["identify"],
    "workflow.loading": ["load"],
    "workflow.sensitivity": ["sensitivity"],
}
_HOMES = {name: home for home, names in _NAMES.items() for name in names}
__all__ = sorted([*_HOMES, "plots"])


def __getattr__(name: str) -> Any:
    if name == "plots":
        return import_module(f"{__name__}.report.plots")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
