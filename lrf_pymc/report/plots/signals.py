"""Figures over time and frequency: the data, the states and the simulations."""

import numpy as np
from matplotlib.axes import Axes

from lrf_pymc.errors import LrfError
from lrf_pymc.laws.bands import nmse
from lrf_pymc.report import canvas
from lrf_pymc.report.canvas import BLUE, GREY, INK, ORANGE, RED, Target, quantity
from lrf_pymc.report.typeset import number
from lrf_pymc.report.units import Unit, Units
from lrf_pymc.workflow import experiment, figure_data
from lrf_pymc.workflow.result import Result

TIME = "time (s)"


def element_index(result: Result, element: str | None) -> int:
    """The element with this label; by default the one most likely to be nonlinear."""
    if element is not None:
        return canvas.pick(element, result.model.layout.labels, "element")
    return int(np.argmax(result.law.element_support or [0])) if result.law else 0


def in_element(result: Result, index: int) -> str:
    labels = result.model.layout.labels
    return f", element {labels[index]}" if len(labels) > 1 else ""


def data(result: Result, axes: Target = None, *, record: int | None = None) -> np.ndarray:
    """Each channel and its spectrum."""
    main = experiment.strongest(result.records)
    numbers = [*range(1, len(result.records) + 1)]
    index = main if record is None else canvas.pick(record, numbers, "record")
    shown, which = result.records[index], f", record {index + 1}" * (len(numbers) > 1)
    factor = result.model.record.fs / shown.fs
    rows = slice(int(figure_data.window(result).start / factor) if index == main else 0, None)
    roles = ["Input"] * shown.u.shape[1] + ["Output"] * shown.y.shape[1]
    names, units = shown.input_names + shown.output_names, shown.input_units + shown.output_units
    made, time = canvas.panels(axes, 2 * len(names)), shown.time
    for i, values in enumerate([*shown.u.T, *shown.y.T]):
        unit, colour = Unit.of(units[i], names[i]), ORANGE if roles[i] == "Input" else BLUE
        canvas.line(made[2 * i], time, values, colour)
        made[2 * i].margins(x=0.01)  # Or the axis would hide a blow in the first rows.
        canvas.label(made[2 * i], f"{roles[i]}: {names[i]}{which}", TIME, str(unit))
        canvas.spectrum(made[2 * i + 1], values[rows][: figure_data.WINDOW], shown.fs, colour)
        canvas.label_spectrum(made[2 * i + 1], f"Spectrum of {names[i]}", unit**2)
    return made


def smoothed(ax: Axes, result: Result, name: str, index: int, rows: slice) -> None:
    """One of stage 1's quantities, with three sds either side."""
    time = result._smoothed["time"].to_numpy()[rows]
    mean, sd = (result._smoothed[key].to_numpy()[rows, index] for key in (name, f"{name}_sd"))
    canvas.band(ax, time, mean - 3 * sd, mean + 3 * sd, BLUE, "±3σ")
    canvas.line(ax, time, mean, BLUE, "smoothed")


def mark(ax: Axes, result: Result, rows: slice) -> None:
    """Shade the stretch that the next panel enlarges."""
    time = result._smoothed["time"].to_numpy()
    ax.axvspan(time[rows.start], time[rows.stop - 1], color=GREY, alpha=0.3, linewidth=0)


def states(result: Result, axes: Target = None, *, mass: int = 1) -> np.ndarray:
    """A mass's displacement, velocity and acceleration with 3σ bands, each whole and enlarged."""
    layout, record, units = result.model.layout, result.model.record, Units(result)
    index = canvas.pick(mass, result.model.coords["mass"], "mass")
    made, close = canvas.panels(axes, 6), figure_data.zoom(result)
    where = "" if layout.single else f" of mass {mass}"
    sensors = list(zip(layout.measured, record.sensors, strict=True))
    names = {"z": "displacement", "v": "velocity", "acceleration": "acceleration"}
    for (name, word), (whole, part) in zip(names.items(), made.reshape(3, 2), strict=True):
        for ax, rows, title in ((whole, slice(None), ""), (part, close, ", enlarged")):
            smoothed(ax, result, name, index, rows)
            unit = getattr(units, name)
            canvas.label(ax, word.capitalize() + where + title, TIME, quantity(word, unit))
        mark(whole, result, close)
        # An absolute accelerometer also reads the base, which the states are relative to.
        if (mass, word) in sensors and not layout.absolute:
            output = sensors.index((mass, word))
            reading = record.y[close, output]
            if name != "z":
                offsets = result.model.thin(result.posterior, 50)
                reading = reading - np.mean([each["sensor_offset"][output] for each in offsets])
            canvas.dots(part, record.time[close], reading, INK, "measured")
        canvas.legend(part)
    return made


def latent_force(result: Result, axes: Target = None, *, element: str | None = None) -> np.ndarray:
    """The unknown part of an element's force, with a 3σ band, and its spectrum."""
    index, unit = element_index(result, element), Units(result).force
    made, rows, fs = canvas.panels(axes, 2), figure_data.window(result), result.model.record.fs
    smoothed(made[0], result, "latent_force", index, slice(None))
    canvas.label(made[0], "Latent force" + in_element(result, index), TIME, quantity("force", unit))
    for name, colour in (("restoring_force", GREY), ("latent_force", BLUE)):
        values = result._smoothed[name].to_numpy()[rows, index]
        canvas.spectrum(made[1], values, fs, colour, name.replace("_", " "))
    canvas.label_spectrum(made[1], "Its spectrum", unit**2)
    for ax in made:
        canvas.legend(ax)
    return made


def simulation(result: Result, axes: Target = None, *, output: str | None = None) -> np.ndarray:
    """Free runs on the training input of stage 1's linear model and of the final law.

    The panels are the error of each over time, a few cycles of both, and the errors' spectra.
    """
    figure_data.final_law(result)
    names = result.model.coords["output"]
    index = canvas.pick(names[0] if output is None else output, names, "output")
    rows, unit = figure_data.window(result), Units(result).outputs[index]
    close = figure_data.within(figure_data.zoom(result), rows)
    record = (whole := figure_data.replayed(result))[rows]
    time, measured, y_label = record.time, record.y[:, index], quantity(names[index], unit)
    made, centred = canvas.panels(axes, 4), measured - np.nanmean(whole.y[:, index])
    canvas.dots(made[2], time[close], measured[close], INK, "measured")
    canvas.spectrum(made[3], measured, record.fs, GREY, "measured")
    for ax, name, colour in ((made[0], "linear model", RED), (made[1], "law", BLUE)):
        canvas.line(ax, time, centred, GREY, "measured, less its mean")
        try:
            run = figure_data.replay(result, linear=name != "law")[:, index]
        except LrfError:
            canvas.label(ax, f"The {name} blows up on this input", TIME, y_label)
            continue
        canvas.line(ax, time, measured - run, colour, f"error of the {name}")
        score = number(float(nmse(measured, run)), 3)
        canvas.label(ax, f"{name.capitalize()}: NMSE {score}%", TIME, y_label)
        canvas.line(made[2], time[close], run[close], colour, name)
        canvas.spectrum(made[3], measured - run, record.fs, colour, f"error of the {name}")
    canvas.label(made[2], "Both, enlarged", TIME, y_label)
    canvas.label_spectrum(made[3], "Spectra", unit**2)
    for ax in made:
        canvas.legend(ax)
    return made
