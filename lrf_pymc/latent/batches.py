"""The records that one variable observes: a lone one, or a batch along a leading axis."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pymc as pm

from lrf_pymc.dynamics import algebra
from lrf_pymc.dynamics.algebra import Numbers
from lrf_pymc.errors import LrfError
from lrf_pymc.records import Record
from lrf_pymc.symbolic.expression import Node, ordered

Records = Record | Sequence[Record] | Mapping[str, Record]


@dataclass(frozen=True)
class Batch:
    records: list[Record]
    labels: list | None  # None for a lone record.

    @staticmethod
    def of(given: Records, outputs: int) -> "Batch":
        """A record with no output gets so many `outputs`, in which every sample is missing."""
        labels: list | None
        if isinstance(given, Record):
            records, labels = [given], None
        elif isinstance(given, Mapping):
            records, labels = list(given.values()), list(given)
        else:
            records = list(given) if isinstance(given, Sequence) else []
            labels = list(range(len(records)))
        if {type(record) for record in records} != {Record}:
            raise LrfError("Give a Record, or a list or a dict of them: make one with lrf.read.")
        for index, record in enumerate(records):
            if np.isnan(record.y).all():
                blank = np.full((len(record), record.y.shape[1] or outputs), np.nan)
                records[index] = replace(record, y=blank)
            else:
                record.check_fit()
        if len({(record.sensors, record.u.shape[1]) for record in records}) > 1:
            raise LrfError(
                "The records of a batch need the same inputs and sensors: read them alike."
            )
        return Batch(records, labels)

    @property
    def measured(self) -> list[Record | None]:
        """Each record, or None if it has no reading."""
        return [None if np.isnan(record.y).all() else record for record in self.records]

    def stacked(self, arrays: Sequence[np.ndarray]) -> np.ndarray:
        """One for each record, with NaN after the end of the shorter ones."""
        if self.labels is None:
            return np.array(arrays[0])
        rows = max(map(len, arrays))
        widths = (((0, rows - len(x)), (0, 0)) for x in arrays)
        return np.array([np.pad(*x, constant_values=np.nan) for x in zip(arrays, widths)])  # noqa: B905

    def each(self, values: Sequence[float]) -> Node:
        """A number for each record, as one expression."""
        return algebra.vector(values[0] if len(set(values)) == 1 else np.array(values), 1, "")[0]

    def check(self, nodes: Sequence[Node]) -> None:
        """That whatever has a value for each record has the right number of them."""
        tensors = (x.value for x in ordered(nodes) if algebra.symbolic(x.value) and x.value.ndim)
        count = 0 if self.labels is None else len(self.labels)
        if wrong := {tensor.type.shape[0] for tensor in tensors} - {count}:
            found = f"the batch has {count} records" if count else "there is one record"
            raise LrfError(
                f"A parameter has {min(wrong)} values, but {found}: give one value, or a list of "
                "records with a value for each."
            )

    def dims(self, model: pm.Model, name: str, dim: str) -> tuple[str, ...]:
        """Of the observed variable. They are added to the model where need be."""
        longest = max(self.records, key=len)
        even = len({record.fs for record in self.records}) == 1
        rows = ("time", longest.time) if even else ("row", np.arange(len(longest)))
        own = dimension(model, name, *rows), dimension(model, name, "output", longest.output_names)
        if self.labels is None:
            return own
        known = model.coords.get(dim) or ()
        numbered = self.labels == list(range(len(known)))
        return dimension(model, name, dim, known if numbered else self.labels), *own


def dimension(model: pm.Model, name: str, label: str, values: Numbers) -> str:
    """Share a dimension between variables that agree on it, and qualify it otherwise."""
    values = np.asarray(values)
    if label in model.coords and not np.array_equal(model.coords[label], values):
        label = f"{model.name_for(name)}_{label}"
    if label not in model.coords:
        model.add_coord(label, values)
    return label
