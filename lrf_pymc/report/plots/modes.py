"""The measured frequency response of each record, beside the law's."""

import numpy as np

from lrf_pymc.report import canvas
from lrf_pymc.report.canvas import BLUE, GREY, Target
from lrf_pymc.report.units import Units
from lrf_pymc.workflow import experiment, figure_data, responses
from lrf_pymc.workflow.result import Result


def frequency_response(
    result: Result, axes: Target = None, *, record: int | None = None
) -> np.ndarray:
    """A panel for each output of one record: its magnitude per unit of the first
    input, as measured and as the law simulates it. With no input, it is the output's spectrum."""
    law, numbers = figure_data.final_law(result), list(range(1, len(result.records) + 1))
    main = experiment.strongest(result.records)
    index = main if record is None else canvas.pick(record, numbers, "record")
    found, units = responses.response(result, law, index, figure_data.WINDOW), Units(result)
    names = result.model.coords["output"]
    made = canvas.panels(axes, len(names))
    for k, (ax, name) in enumerate(zip(made, names, strict=True)):
        for size, colour, label in (
            (found.measured, GREY, "measured"),
            (found.fitted, BLUE, "law"),
        ):
            canvas.line(ax, found.frequency, 20 * np.log10(size[:, k] + 1e-300), colour, label)
        unit = units.outputs[k] / units.inputs[0] if units.inputs else f"{units.outputs[k]} per √Hz"
        title = name + f", record {index + 1}" * (len(numbers) > 1)
        canvas.label(ax, title, "frequency (Hz)", f"dB re 1 {unit}")
        canvas.legend(ax)
    return made
