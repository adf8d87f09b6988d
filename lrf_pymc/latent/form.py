"""What stage 1 is made of: in each element a spring, a damper and a latent force."""

import numpy as np

from lrf_pymc.dynamics import MASS, NOISE, Form, Layout, Part
from lrf_pymc.dynamics.disturbances import LENGTH_SCALE, VARIANCE, Disturbance
from lrf_pymc.dynamics.forces import DAMPER, SPRING, SpringAndDamper
from lrf_pymc.dynamics.instruments.offset import INPUT_OFFSET, OFFSET, InputOffset, Offset
from lrf_pymc.dynamics.kernels import KERNELS

#: Stage 1 holds each kind of parameter as one vector, under the kind's name.
Values = dict[str, np.ndarray]
_ALL = MASS, DAMPER, SPRING, VARIANCE, LENGTH_SCALE, NOISE, OFFSET, INPUT_OFFSET
KINDS = {kind.name: kind for kind in _ALL}
#: An unknown initial state has a prior this many times wider than the motion.
INITIAL_WIDTH = 10.0


def sizes(layout: Layout) -> dict[str, int]:
    """How many entries each kind has."""
    return {name: len(layout.axes[kind.axis]) for name, kind in KINDS.items()}


def offsets(layout: Layout) -> list[Part]:
    inputs = (InputOffset(layout, channel) for channel in range(len(layout.forced)))
    return [*inputs, *Offset.candidates(layout)]


def latent_form(layout: Layout, kernel: str) -> Form:
    """Its inputs come as polynomials, so one form serves every hold."""
    parts = offsets(layout)
    for element in range(len(layout.elements)):
        numbers = (kind.at(layout, element).node for kind in (VARIANCE, LENGTH_SCALE))
        parts.append(SpringAndDamper(layout, element))
        parts.append(Disturbance(layout, element, KERNELS[kernel](*numbers)))
    return Form(layout, tuple(parts), "bandlimited")
