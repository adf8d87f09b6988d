"""A checked, uniformly sampled record of inputs and outputs."""

import dataclasses
from collections.abc import Sequence
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from lrf_pymc.errors import LrfError
from lrf_pymc.records.messages import quote

SENSORS = ("displacement", "velocity", "acceleration")
MIN_FIT_ROWS = 32


@dataclasses.dataclass(frozen=True, eq=False, init=False, repr=False)
class Record:
    """Inputs ``u`` (rows, inputs) and outputs ``y`` (rows, outputs), sampled at ``fs`` Hz.

    Parameters
    ----------
    u, y, fs
        `u=None` is a free decay, and `y=None` an input to simulate. NaN in `y` means missing.
    sensor
        "displacement", "velocity" or "acceleration": once for all outputs, or once for each.
    input_names, output_names, input_units, output_units
        Labels for the report, one for each channel.
    start, notes
        The time of the first row in seconds, and warnings for a fit to pass on.
    """

    u: np.ndarray
    y: np.ndarray
    fs: float
    sensor: str | tuple[str, ...]
    input_names: tuple[str, ...]
    output_names: tuple[str, ...]
    input_units: tuple[str, ...]
    output_units: tuple[str, ...]
    start: float
    notes: tuple[str, ...]

    # Written out, since it accepts looser types than the fields hold.
    def __init__(
        self,
        u: ArrayLike | None,
        y: ArrayLike | None,
        fs: float,
        sensor: str | Sequence[str] = "displacement",
        input_names: str | Sequence[str] = (),
        output_names: str | Sequence[str] = (),
        input_units: str | Sequence[str] = (),
        output_units: str | Sequence[str] = (),
        start: float = 0.0,
        notes: str | Sequence[str] = (),
    ) -> None:
        u, y = _matrices(u, y)
        inputs, outputs = u.shape[1], y.shape[1]
        fields = {
            "u": u,
            "y": y,
            "fs": checked_rate(fs),
            "sensor": _sensor(sensor, outputs),
            "input_names": _labels(input_names, _default_names("u", inputs), "input_names"),
            "output_names": _labels(output_names, _default_names("y", outputs), "output_names"),
            "input_units": _labels(input_units, ("",) * inputs, "input_units"),
            "output_units": _labels(output_units, ("",) * outputs, "output_units"),
            "start": _number(start),
            "notes": _strings(notes),
        }
        for name, value in fields.items():
            object.__setattr__(self, name, value)
        if not np.isfinite(self.start):
            raise LrfError(f"start is {quote(start)}; give the first row's time in seconds.")
        _refuse(~np.isfinite(u), u, "Input", self.input_names)
        _refuse(np.isinf(y), y, "Output", self.output_names)

    @property
    def sensors(self) -> tuple[str, ...]:
        """What each output measures."""
        return (self.sensor,) * self.y.shape[1] if isinstance(self.sensor, str) else self.sensor

    @property
    def dt(self) -> float:
        """Seconds between rows."""
        return 1.0 / self.fs

    @property
    def time(self) -> np.ndarray:
        """The time of each row in seconds."""
        return self.start + np.arange(len(self), dtype=np.float64) / self.fs

    def __len__(self) -> int:
        return len(self.u)

    def __getitem__(self, rows: slice) -> Self:
        if not isinstance(rows, slice):
            raise TypeError("A record takes a slice, such as record[100:200].")
        if rows.step not in (None, 1):
            raise LrfError("Skipping rows would alias the signals; slice without a step.")
        first, _, _ = rows.indices(len(self))
        return dataclasses.replace(
            self, u=self.u[rows], y=self.y[rows], start=self.start + first / self.fs
        )

    def __reduce__(self) -> tuple:
        # Through the constructor, so that a copy in a worker process is read-only too.
        return type(self), tuple(getattr(self, f.name) for f in dataclasses.fields(self))

    def __repr__(self) -> str:
        return (
            f"Record({len(self)} rows at {self.fs:g} Hz, inputs={self.input_names}, "
            f"outputs={self.output_names}, sensors={self.sensors})"
        )

    def check_fit(self) -> None:
        """Raise `LrfError` unless a model can be fitted to this record."""
        if not self.y.shape[1]:
            raise LrfError("The record has no output; name the response with --output.")
        if len(self) < MIN_FIT_ROWS:
            raise LrfError(
                f"Too few rows: the record has {len(self)} and a fit needs at least "
                f"{MIN_FIT_ROWS}; widen --rows or use a longer record."
            )
        for name, column in zip(self.output_names, self.y.T, strict=True):
            seen = column[~np.isnan(column)]
            if len(seen) < MIN_FIT_ROWS:
                raise LrfError(
                    f"Output {quote(name)} is missing in {len(self) - len(seen)} of {len(self)} "
                    f"rows and a fit needs {MIN_FIT_ROWS} values; check --output and --rows."
                )
            if seen.min() == seen.max():
                raise LrfError(
                    f"Output {quote(name)} is constant at {seen[0]:g}; check --output and --rows."
                )
        for name, column in zip(self.input_names, self.u.T, strict=True):
            if column.min() == column.max():
                raise LrfError(
                    f"Input {quote(name)} is constant at {column[0]:g}; check --input and --rows, "
                    "or give no input for a free decay."
                )


def checked_rate(fs: object) -> float:
    """`fs` as a float, if it is a possible sampling rate."""
    rate = _number(fs)
    if not 1e-12 < rate < 1e15:
        raise LrfError(f"The sampling rate is {quote(fs)}; give a positive rate in Hz with --fs.")
    return rate


def _number(value: object) -> float:
    try:
        return float(np.asarray(value).item())
    except (TypeError, ValueError, OverflowError):
        return np.nan


def _matrices(u: ArrayLike | None, y: ArrayLike | None) -> tuple[np.ndarray, np.ndarray]:
    given = {k: _matrix(v, k) for k, v in (("input", u), ("output", y)) if v is not None}
    if not any(matrix.shape[1] for matrix in given.values()):
        raise LrfError("A record needs an input or an output; give at least one.")
    rows = len(next(iter(given.values())))
    empty = _matrix(np.empty((rows, 0)), "")
    inputs, outputs = given.get("input", empty), given.get("output", empty)
    if len(inputs) != len(outputs):
        raise LrfError(
            f"The input has {len(inputs)} rows and the output {len(outputs)}; "
            "give both one row per sample."
        )
    if not rows:
        raise LrfError("The record has no rows; check the data and --rows.")
    return inputs, outputs


def _matrix(values: ArrayLike, role: str) -> np.ndarray:
    try:
        if np.asarray(values).dtype.kind in "cmM":
            raise TypeError
        matrix = np.array(values, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError):
        raise LrfError(f"The {role} is not an array of real numbers; convert it first.") from None
    if isinstance(values, np.ma.MaskedArray):
        matrix[np.ma.getmaskarray(values)] = np.nan
    if matrix.ndim == 1:
        matrix = matrix.reshape(len(matrix), 1)
    if matrix.ndim != 2 or (matrix.shape[1] >= MIN_FIT_ROWS > len(matrix)):
        raise LrfError(
            f"The {role} has shape {matrix.shape}; give it as (rows,) or (rows, channels)."
        )
    matrix.flags.writeable = False
    return matrix


def _refuse(bad: np.ndarray, values: np.ndarray, role: str, names: tuple[str, ...]) -> None:
    if bad.any():
        row, column = divmod(int(bad.argmax()), bad.shape[1])
        raise LrfError(
            f"{role} {quote(names[column])} is {quote(values[row, column])} in row {row}; "
            "repair that row or leave it out with --rows."
        )


def _strings(values: str | Sequence[str]) -> tuple[str, ...]:
    return (values,) if isinstance(values, str) else tuple(str(value) for value in values)


def _default_names(stem: str, count: int) -> tuple[str, ...]:
    return (stem,) if count == 1 else tuple(f"{stem}{i + 1}" for i in range(count))


def _labels(given: str | Sequence[str], default: tuple[str, ...], field: str) -> tuple[str, ...]:
    # Without channels the labels go too, so that `replace(record, u=None)` works.
    labels = _strings(given) if default else ()
    if labels and len(labels) != len(default):
        raise LrfError(
            f"{field} has {len(labels)} entries for {len(default)} channels; give one for each."
        )
    return labels or default


def _sensor(given: str | Sequence[str], outputs: int) -> str | tuple[str, ...]:
    kinds = _strings(given)
    for kind in kinds:
        if kind not in SENSORS:
            raise LrfError(f"Unknown sensor {quote(kind)}; --sensor takes {', '.join(SENSORS)}.")
    if len(kinds) == 1:
        return kinds[0]
    if not outputs:
        return SENSORS[0]
    if len(kinds) != outputs:
        raise LrfError(
            f"There are {len(kinds)} sensors for {outputs} outputs; "
            "give --sensor once, or once for each output."
        )
    return kinds
