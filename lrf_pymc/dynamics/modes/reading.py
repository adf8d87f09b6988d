"""A record's linear modes, in its own units."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lrf_pymc.dynamics import scales
from lrf_pymc.dynamics.band import Band
from lrf_pymc.dynamics.layout import Quantity
from lrf_pymc.dynamics.modes import finding
from lrf_pymc.dynamics.modes.poles import Fit, Spectra, power
from lrf_pymc.records import Record

_ROWS = 2**16


@dataclass(frozen=True, eq=False)
class Reading:
    """A linear `fit` to a record's own `spectra`, or if it is ambient to its covariances."""

    record: Record
    spectra: Spectra
    fit: Fit
    scale: np.ndarray  # From the outputs of `spectra` to those of the record, but for a factor.
    delay: float = 0.0  # In rows.

    @staticmethod
    def of(
        record: Record, poles: np.ndarray | int | None, band: Band | None = None
    ) -> "Reading | None":
        """From some `poles` in rad/s; or of so many modes, or as many as are plain."""
        spectra = itself = spectra_of(record)
        scale = itself.sd
        if scales.ambient(record):
            decay = finding.covariances(scales.filled(record.y))
            spectra = Spectra(record.u[: len(decay)], decay, itself.orders)
            scale = scale * spectra.sd
        if isinstance(poles, np.ndarray):
            return Reading(record, spectra, spectra.fit(poles * record.dt), scale)
        fit = finding.Finder(spectra, itself, span(band, record)).modes(poles)
        return fit and Reading(record, spectra, fit, scale)

    @property
    def poles(self) -> np.ndarray:
        return self.fit.poles * self.record.fs

    @property
    def _displacing(self) -> np.ndarray:
        """(poles, outputs): from a residue of the `spectra` to one of a displacement."""
        return self.scale / self.poles[:, None] ** self.spectra.orders

    @property
    def gains(self) -> np.ndarray:
        """(poles, inputs, outputs): the complex products of each mode's input and sensor gains."""
        late = 2j * self.poles.imag * self.record.fs * np.exp(self.fit.poles * self.delay)
        each = self.fit.driven / self.spectra.input_sd[:, None]
        return each * (late[:, None] * self._displacing)[:, None]

    @property
    def ringing(self) -> np.ndarray:
        """(poles, outputs): the complex displacement of each free vibration at the first row."""
        return 2 * self.fit.ringing * self._displacing

    def aligned(self) -> "Reading":
        """With the least delay that makes the modes nearly real, unless they already are."""
        if not self.record.u.size:
            return self
        reach = max(np.pi / self.fit.poles.imag.max(), 10.0)
        delays = np.array(sorted(np.arange(-reach, reach, 0.05), key=abs))
        weights = self.fit.powers[:, None] / self.fit.powers.sum()
        turned = np.angle(self.gains) + np.outer(delays, self.fit.poles.imag)[..., None, None]
        misses = np.mean(np.sum(weights * np.sin(turned) ** 2, axis=(1, 3)), axis=1)
        if misses[0] < max(0.02, 8 * misses.min()):
            return self
        return replace(self, delay=float(delays[np.argmax(misses <= 2 * misses.min() + 0.002)]))

    def shape(self, index: int, output: int) -> np.ndarray:
        """A mode's displacement at each output, per unit of that at this one."""
        each = self.gains[index].real if self.record.u.size else self.ringing[index, None]
        return (each[:, output].conj() @ each).real / max(power(each[:, output]).sum(), 1e-300)

    def amplitude(self, index: int, output: int) -> float:
        """The rms displacement, with what a nonlinearity has spread about the mode."""
        record, pole = self.record, self.fit.poles[index]
        own = Spectra(record.u[:, :0], scales.filled(record.y)[:, [output]], np.zeros(1, int))
        share = power(own.Y[own.near(pole, 3, round(0.03 * pole.imag / own.bin) + 2)]).sum()
        return float(own.sd[0] * share**0.5 / abs(self.poles[index]) ** self.spectra.orders[output])


def spectra_of(record: Record) -> Spectra:
    orders = np.array([Quantity[name] for name in record.sensors])
    return Spectra(record.u, scales.filled(record.y), orders)


def span(band: Band | None, record: Record) -> Band:
    """In radians per sample."""
    low, high = band or (0.0, np.inf)
    return 2 * np.pi * low * record.dt, 2 * np.pi * high * record.dt


def excerpt(record: Record) -> Record:
    return record[:_ROWS] if scales.pulsed(record.u) else record[scales.liveliest(record, _ROWS)]


def by_level(records: Sequence[Record]) -> list[int]:
    """From the gentlest, which is the most nearly linear."""
    return np.argsort([np.log(np.nanstd(record.y, axis=0)).sum() for record in records]).tolist()


def plain_poles(records: Sequence[Record], count: int | None, band: Band | None) -> Reading | None:
    """Of the gentlest record, or of the strongest if that alone shows several."""
    order = by_level(records)
    first = Reading.of(excerpt(records[order[0]]), count, band)
    if count or len(records) == 1 or (first and len(first.poles) > 1):
        return first
    other = Reading.of(excerpt(records[order[-1]]), count, band)
    return other if other and (not first or len(other.poles) > 1) else first
