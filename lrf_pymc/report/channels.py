"""The figure of `lrf inspect`: each channel of a file, beside its spectrum."""

import io
import itertools

import numpy as np
from matplotlib.figure import Figure

from lrf_pymc.errors import LrfError
from lrf_pymc.records import Inspection
from lrf_pymc.report import canvas
from lrf_pymc.report.images import house_style

_MOST = 12
_COLOURS = {"input": canvas.ORANGE, "output": canvas.BLUE, "": canvas.INK}


def draw(found: Inspection, kind: str) -> bytes:
    """An image of this `kind`, such as ``png``. Rows that the proposed fit leaves out are grey."""
    traces = list(itertools.islice(found.traces(), _MOST + 1))
    if not traces:
        raise LrfError(f"{found.source} has no time signal to draw: leave out --plot.")
    title = found.source[-80:] + f": the first {_MOST} signals" * (len(traces) > _MOST)
    traces = traces[:_MOST]
    with house_style():
        figure = Figure((11, 0.4 + 1.9 * len(traces)), layout="constrained")
        figure.suptitle(canvas.literal(title, 120))
        grid = figure.subplots(len(traces), 2, squeeze=False, width_ratios=[3, 2])
        for trace, axes in zip(traces, grid, strict=True):
            history, spectrum = canvas.panels(axes, 2)
            y = np.where(np.abs(trace.values) <= 1e37, trace.values, np.nan)
            rows, colour = np.arange(len(y)), _COLOURS[trace.role]
            # Rows, not seconds, since --rows counts those.
            canvas.line(history, rows, y, canvas.GREY if trace.used else colour)
            for span in trace.used:
                canvas.line(
                    history, rows[span.start : span.stop], y[span.start : span.stop], colour
                )
            history.margins(x=0.01)  # Or the axis would hide a blow in the first rows.
            name = f"{trace.role}: {trace.name}" if trace.role else trace.name
            rate = f"row, at {trace.fs:.6g} Hz" if trace.fs else "row"
            canvas.label(history, name, rate, trace.unit or "value")
            span = trace.used[0] if trace.used else range(len(y))
            canvas.spectrum(spectrum, y[span.start : span.stop], trace.fs or 1.0, colour)
            canvas.label_spectrum(spectrum, "", "")
            spectrum.set_ylabel("power density (dB)")
            if not trace.fs:
                spectrum.set_xlabel("cycles per row")
        image = io.BytesIO()
        figure.savefig(image, format=kind, dpi=110)
    return image.getvalue()
