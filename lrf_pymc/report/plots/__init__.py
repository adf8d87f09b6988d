"""Each figure of the report, as a function of a result that returns a flat array of axes.

Each takes `axes`, one for each panel, and makes a new pyplot figure without them. A figure
that a result has nothing for, such as the ranking when there is no law, raises `LrfError`.
"""

from lrf_pymc.report.plots.forces import force_law, force_surface, residual_force, restoring_force
from lrf_pymc.report.plots.parameters import posteriors, sensitivity, traces
from lrf_pymc.report.plots.selection import ranking, structure
from lrf_pymc.report.plots.signals import data, latent_force, simulation, states

__all__ = [
    "data",
    "force_law",
    "force_surface",
    "latent_force",
    "posteriors",
    "ranking",
    "residual_force",
    "restoring_force",
    "sensitivity",
    "simulation",
    "states",
    "structure",
    "traces",
]
