"""Bayesian identification of nonlinear vibrating systems in PyMC."""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

# Imported on first use: PyMC takes seconds to load, and `lrf --help` should not.
_HOMES = {
    "LrfError": "errors",
    "LrfWarning": "errors",
    "Record": "records",
    "read": "records",
    "kalman_loglik": "kalman.op",
    "Oscillator": "dynamics.structures",
    "Structure": "dynamics.structures",
    "Matern12": "dynamics.kernels",
    "Matern32": "dynamics.kernels",
    "Matern52": "dynamics.kernels",
    "duffing": "records.duffing",
    "LatentForce": "latent.distribution",
    "sample_states": "latent.distribution",
    "Law": "laws.law",
    "Shape": "dynamics.terms",
    "Term": "dynamics.terms",
    "Result": "workflow.result",
    "identify": "workflow.pipeline",
    "load": "workflow.saving",
    "sensitivity": "workflow.sensitivity",
}
__all__ = sorted([*_HOMES, "plots"])


def __getattr__(name: str) -> Any:
    if name == "plots":
        return import_module(f"{__name__}.report.plots")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
