"""A variable's inputs and outputs as data of the model, which `pm.set_data` can replace."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorLike, TensorVariable
from pytensor.tensor.sharedvar import TensorSharedVariable
from pytensor.tensor.signal import convolve1d

from lrf_pymc.dynamics import hold as holds
from lrf_pymc.dynamics.linear import design
from lrf_pymc.dynamics.signals import MARGIN, Drive, Signal
from lrf_pymc.errors import LrfError, LrfWarning
from lrf_pymc.latent.batches import Batch


class _Container(TensorSharedVariable):
    """It takes NaN, which `pm.Data` refuses, and prepares a value once as it is set. The recipe is
    in its tag, since PyMC copies that with it."""

    def set_value(self, new_value: np.ndarray, borrow: bool = False) -> None:
        given = np.ma.filled(np.ma.asarray(new_value, dtype=float), np.nan)
        super().set_value(self.tag.prepare(given), borrow)


def container(
    name: str,
    value: np.ndarray,
    prepare: Callable[[np.ndarray], np.ndarray] = np.ascontiguousarray,
    dims: Sequence[str] | None = None,
) -> TensorVariable:
    """In the current model, holding a `value` that is already prepared. Its rows may change."""
    model, shape = pm.modelcontext(None), (*value.shape[:-2], None, value.shape[-1])
    data = _Container(pt.TensorType("float64", shape), value, False, name=model.name_for(name))
    data.tag.prepare = prepare
    model.register_data_var(data, dims)
    return data


@dataclass(frozen=True)
class Interpolation:
    """From samples of the inputs to what the filters take: the `design` of their polynomials, with
    rows of zeros after a record's end."""

    signals: tuple[Signal, ...]
    hold: str
    rates: tuple[float, ...]  # Of sampling, in each record.
    delayed: bool
    degree: int

    @staticmethod
    def enough(
        batch: Batch, signals: Sequence[Signal], hold: str, delayed: bool
    ) -> "Interpolation":
        """Of the lowest degree that suits every record."""
        rates = tuple(record.fs for record in batch.records)
        most = Interpolation(tuple(signals), hold, rates, delayed, 9 if delayed else 7)
        degrees = (most._pieces(record.u, record.fs).shape[1] - 1 for record in batch.records)
        return replace(most, degree=max(degrees))

    @property
    def spare(self) -> int:
        """The rows beyond each end."""
        return holds.REACH * bool(self.delayed and self.signals)

    def _pieces(self, u: np.ndarray, fs: float) -> np.ndarray:
        return Drive(u, fs).pieces(self.signals, self.hold, self.delayed, self.degree)

    def __call__(self, u: np.ndarray) -> np.ndarray:
        width, channels = (self.degree + 1) * len(self.signals), {x.channel for x in self.signals}
        if u.shape[-1] == width + 1:  # It is what the container held, perhaps scaled.
            return np.concatenate([u[..., :-1], u[..., -1:] != 0], axis=-1)
        if u.shape[-1] != len(channels) or np.prod(u.shape[:-2]) != len(self.rates):
            records = f"{len(self.rates)} records, " * (u.ndim > 2)
            raise LrfError(f"Give the inputs as ({records}rows, {len(channels)}), not {u.shape}.")
        found = np.zeros((len(self.rates), u.shape[-2] + 2 * self.spare, width + 1))
        samples = u.reshape(len(self.rates), *u.shape[-2:])
        for into, own, fs in zip(found, samples, self.rates, strict=True):
            own = own[: np.isfinite(own).all(axis=1).sum()]
            if not np.isfinite(own).all():
                raise LrfError("An input has a gap: NaN may only follow the end of a record.")
            pieces = replace(self, degree=self.degree + 2)._pieces(own, fs)
            if pieces.shape[1] > self.degree + 2:
                message = "This input is much faster than the one that the model was built for, "
                message += "and is followed less closely between samples: build the model on it."
                warnings.warn(message, LrfWarning, stacklevel=5)
            pieces = pieces if pieces.shape[1] <= self.degree + 1 else self._pieces(own, fs)
            pieces = np.pad(pieces, ((0, 0), (0, self.degree + 1 - pieces.shape[1]), (0, 0)))
            into[: len(pieces)] = design(pieces)
        return found if u.ndim > 2 else found[0]

    def inputs(self, name: str, batch: Batch, u: TensorLike | None) -> TensorVariable:
        """The records' own, or else a variable `u` that is interpolated as they are."""
        recorded = batch.stacked([record.u for record in batch.records])
        if u is None:
            return container(f"{name}_inputs", self(recorded), self)
        if any(signal.order for signal in self.signals):
            raise LrfError(
                "This model needs the input's slope or its integral, so the input cannot be a "
                "variable: leave out u, and give it in the record."
            )
        u = pt.as_tensor(u)
        u = u[..., None] if u.ndim == recorded.ndim - 1 else u
        known = zip(u.type.shape, recorded.shape, strict=False)
        if u.ndim != recorded.ndim or any(n not in (None, wanted) for n, wanted in known):
            raise LrfError(f"u has shape {u.type.shape}: give the record's, {recorded.shape}.")
        change = pt.where(np.isnan(recorded), 0.0, u - np.nan_to_num(recorded))
        return self(recorded) + self._filtered(change, recorded.shape)

    def _filtered(self, u: TensorVariable, shape: tuple[int, ...]) -> TensorVariable:
        """The same map as a linear one, in which each end of the record is held."""
        reach = holds.REACH + self.spare
        held = u[..., np.clip(np.arange(-reach, shape[-2] + reach), 0, shape[-2] - 1), :]
        taps = holds.taps(self.hold, self.degree, MARGIN * self.delayed)
        channels = [held[..., channel] for channel in range(shape[-1])]
        columns = [convolve1d(x, row[::-1].copy(), "valid") for row in taps for x in channels]
        return pt.stack([*columns, 0.0 * columns[0]], axis=-1)
