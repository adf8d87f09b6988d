"""Typed keys for parameters. A key is text only where it is printed, stored or typed by a user."""

from typing import NamedTuple

from lrf_pymc.dynamics.layout import Layout
from lrf_pymc.symbolic.expression import Node, variable


class Dimension(NamedTuple):
    """Powers of the units of force, displacement and time, and of the parameter's own channel."""

    force: int = 0
    length: int = 0
    time: int = 0
    channel: int = 0


class Kind(NamedTuple):
    """A family of parameters, which ArviZ shows as one variable over `axis`."""

    name: str
    axis: str
    dimension: Dimension | None = None
    positive: bool = False
    mechanical: bool = False  # Part of the equation of motion, and not a nuisance.
    per_record: bool = False
    bare: bool = False  # Users know it by its label alone, as `z**3`.
    sparse_axis: str = ""  # Stands for `axis` in a law, which may have only some of the entries.
    modal: bool = False  # It belongs in the table of modes, and not among a law's own.

    def of(self, label: str = "", dimension: Dimension | None = None) -> "Parameter":
        return Parameter(self, label, dimension or self.dimension)

    def at(self, layout: Layout, entry: int) -> "Parameter":
        """The one of a mass, an element, an output or an input. A lone one has no label."""
        labels = layout.axes[self.axis]
        return Parameter(self, labels[entry] if len(labels) > 1 else "", self.dimension, entry)


class Parameter(NamedTuple):
    """It prints as ArviZ labels it: `m`, `coefficient[1-2:z**3]`, or `R[2:1]` for record 2."""

    kind: Kind
    label: str
    dimension: Dimension | None
    entry: int = 0
    record: int | None = None

    @property
    def node(self) -> Node:
        return variable(self)

    def in_record(self, record: int, records: int) -> "Parameter":
        """Among several records, each has its own noise, offsets and initial state."""
        return self._replace(record=record) if self.kind.per_record and records > 1 else self

    @property
    def coordinate(self) -> str:
        return self.label if self.record is None else f"{self.record + 1}:{self.label or 1}"

    @property
    def short(self) -> str:
        """Its name in `Law.parameters`, `shapes` or `nuisance`."""
        return self.label if self.kind.bare else str(self)

    @property
    def names(self) -> tuple[str, ...]:
        """What a study may call it, the most specific first."""
        return str(self), str(self._replace(record=None)), self.short

    def __str__(self) -> str:
        return f"{self.kind.name}[{self.coordinate}]" if self.coordinate else self.kind.name


INITIAL = Kind("initial", "state", per_record=True)
#: A value for each parameter.
Point = dict[Parameter, float]
