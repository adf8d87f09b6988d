"""The paper's figures that need a truth or a test record, which the report does not have."""

from collections.abc import Mapping
from typing import Any

import numpy as np

import lrf_pymc as lrf
from benchmarks.paper.writing import percent
from lrf_pymc.laws import bands
from lrf_pymc.records.duffing import CUBIC, Duffing
from lrf_pymc.report import canvas, plots
from lrf_pymc.report.canvas import BLUE, GREEN, GREY, INK, ORANGE, RED
from lrf_pymc.report.plots.signals import TIME, smoothed
from lrf_pymc.report.units import Unit
from lrf_pymc.workflow import figure_data


def states(result: lrf.Result, truth: Duffing, axes: Any) -> None:
    made, time = canvas.panels(axes, 8), truth.record.time
    rows = [
        ("z", truth.z, "Displacement", "m"),
        ("v", truth.v, "Velocity", "m/s"),
        ("latent_force", CUBIC * truth.z**3, "Latent force, against the cubic term", "N"),
        ("acceleration", truth.acceleration, "Acceleration", "m/s²"),
    ]
    close = figure_data.zoom(result)
    for (name, true, title, unit), (whole, part) in zip(rows, made.reshape(4, 2), strict=True):
        canvas.line(whole, time, true, RED)
        smoothed(whole, result, name, 0, slice(None))
        smoothed(part, result, name, 0, close)
        canvas.line(part, time[close], true[close], RED, "truth", ls="--")
        canvas.label(whole, title, TIME, unit)
        canvas.label(part, "Enlarged", TIME, unit)
        canvas.legend(part)


def latent_spectrum(result: lrf.Result, truth: Duffing, axes: Any) -> None:
    (ax,) = canvas.panels(axes, 1, canvas.TALL)
    true, estimate = CUBIC * truth.z**3, result.states["latent_force"].to_numpy()[:, 0]
    curves = {"cubic term": true, "latent force": estimate, "difference": true - estimate}
    for (name, values), colour in zip(curves.items(), (RED, BLUE, GREEN), strict=True):
        canvas.spectrum(ax, values, truth.record.fs, colour, name)
    canvas.label_spectrum(ax, "Latent force", "N²")
    canvas.legend(ax)


def restoring_force(result: lrf.Result, truth: Duffing, axes: Any) -> None:
    made, record = canvas.panels(axes, 4), truth.record
    estimate = result.states["restoring_force"].to_numpy()[:, 0]
    error, close = truth.restoring_force - estimate, figure_data.zoom(result)
    curves = {"truth": truth.restoring_force, "estimate": estimate, "error": error}
    for (name, values), colour in zip(curves.items(), (RED, BLUE, GREEN), strict=True):
        dashes = "--" if name == "estimate" else "-"
        canvas.line(made[0], record.time, values, colour, name)
        canvas.line(made[1], record.time[close], values[close], colour, name, ls=dashes)
        canvas.spectrum(made[2], values, record.fs, colour, name)
    canvas.against_normal(made[3], error, error.mean(), error.std(), GREEN)
    canvas.label(made[0], "Total restoring force", TIME, "force (N)")
    canvas.label(made[1], "Enlarged", TIME, "force (N)")
    canvas.label_spectrum(made[2], "Spectra", "N²")
    canvas.label(made[3], "The error against a normal", "error (N)")
    for ax in made[:3]:
        canvas.legend(ax)


def cubic(result: lrf.Result, truth: Duffing, axes: Any) -> None:
    after = plots.force_law(result, axes)[3]
    z = np.linspace(truth.z.min(), truth.z.max(), 100)
    after.plot(z, CUBIC * z**3, color=INK, linestyle=":", label="true cubic term")
    canvas.legend(after)


def simulations(
    true: np.ndarray, runs: Mapping[str, np.ndarray], fs: float, unit: str, axes: Any
) -> None:
    """Each run's error, the end of each run, and the errors' spectra."""
    made, time = canvas.panels(axes, 2 * len(runs) + 1), np.arange(len(true)) / fs
    end = slice(-750, None)
    canvas.spectrum(made[-1], true, fs, GREY, "response")
    for i, ((name, run), colour) in enumerate(zip(runs.items(), (RED, ORANGE, BLUE), strict=True)):
        whole, part = made[2 * i : 2 * i + 2]
        canvas.line(whole, time, true, GREY, "response")
        canvas.line(whole, time, true - run, colour, "error")
        canvas.label(whole, f"{name}: NMSE {percent(bands.nmse(true, run))}", TIME, unit)
        canvas.line(part, time[end], true[end], GREY, "response")
        canvas.line(part, time[end], run[end], colour, "simulated", ls="--")
        canvas.label(part, "The last samples", TIME, unit)
        canvas.spectrum(made[-1], true - run, fs, colour, name.lower())
    canvas.label_spectrum(made[-1], "Spectra of the errors", Unit.of(unit) ** 2)
    for ax in made:
        canvas.legend(ax)
