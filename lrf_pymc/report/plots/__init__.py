"""Each figure of the report, as a function of a result that returns a flat array of axes.

A figure that a result has nothing for, such as the ranking when there is no law, raises `LrfError`.
"""

import inspect

from lrf_pymc.report.plots.curves import backbone, response
from lrf_pymc.report.plots.forces import force_law, force_surface, residual_force, restoring_force
from lrf_pymc.report.plots.modes import frequency_response
from lrf_pymc.report.plots.parameters import posteriors, sensitivity, traces
from lrf_pymc.report.plots.selection import ranking, structure
from lrf_pymc.report.plots.signals import data, latent_force, simulation, states

__all__ = sorted(name for name, value in globals().items() if inspect.isfunction(value))

_ARGUMENTS = {
    "result": "A fit.",
    "study": "The content of `sensitivity.json`.",
    "axes": "Matplotlib axes, one for each panel. Without them, a new pyplot figure is made.",
    "stage": '"latent" for stage 1, or "law".',
    "names": "The parameters to show; by default all that are free.",
    "record": "Counts from 1; by default that of stage 1.",
    "mass": "Counts from 1.",
    "element": 'A label such as "1-2"; by default the one most likely to be nonlinear.',
    "output": "A channel's name; by default the first.",
    "mode": "Counts from 1; by default all.",
    "curve": "What `result.backbone` gave. By default, a quicker one with fewer draws.",
    "force": "As in `result.response`, or a list of them.",
    "curves": "A list of what `result.response` gave, in place of `force`.",
}
for _plot in map(globals().__getitem__, __all__):
    _rows = [f"{name}\n    {_ARGUMENTS[name]}" for name in inspect.signature(_plot).parameters]
    _plot.__doc__ = "\n".join([f"{inspect.getdoc(_plot)}\n\nParameters\n----------", *_rows])
