"""One mode's share of a record, which is what stage 1 fits."""

from dataclasses import replace

import numpy as np

from lrf_pymc.dynamics import scales
from lrf_pymc.dynamics.layout import GROUND, Layout
from lrf_pymc.dynamics.modes.poles import power
from lrf_pymc.dynamics.modes.reading import Reading, spectra_of
from lrf_pymc.records import Record

#: Beyond this factor of its frequency, what the linear fit leaves is not of the mode's own making.
_FAR = 1.6


def alone(
    reading: Reading, own: int, layout: Layout, pushes: np.ndarray, seen: float
) -> tuple[Record, np.ndarray]:
    """The record with unit gains, given those of the inputs and of the first output; and the
    variance of each output that is far from the mode.

    What the linear fit leaves is shared out, at each frequency, as the modes' own powers are.
    """
    record, fit, spectra = reading.record, reading.fit, spectra_of(reading.record)
    s, pole, shape = 1j * spectra.theta[:, None], fit.poles[own], reading.shape(own, 0)
    bells = [-p.real / power(s - p) * x for p, x in zip(fit.poles, fit.powers, strict=True)]
    random = scales.ambient(record)
    left = bells[own] / np.sum(bells, axis=0) * (spectra.Y if random else fit.errors)
    part = left if random else left + fit.parts[own]
    if record.u.size and not spectra.pulsed:
        # A linear fit cannot tell a mode's own feedthrough from that of the others.
        driven = spectra.U @ (reading.gains[own, :, 0].real * spectra.input_sd) * record.dt**2
        z = driven[:, None] / ((s - pole) * (s - pole.conjugate()))
        part = left + fit.free[own] + z * (s * record.fs) ** spectra.orders * shape / spectra.sd
    unit, u = spectra.sd / (seen * np.where(shape == 0, 1.0, shape)), record.u * pushes
    ground = u[:, np.array(layout.forced) == GROUND].sum(axis=1, keepdims=True)
    y = spectra.series(part * unit) + layout.absolute * ground
    far = np.abs(np.log(spectra.theta / pole.imag)) > np.log(_FAR)
    stray = np.maximum(power(left[far]).sum(axis=0), 1e-6 * fit.powers[own]) * unit**2
    return replace(record, u=u, y=y + 0 * record.y), stray
