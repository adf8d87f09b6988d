"""What the equations may read of the inputs: each as measured, its errors, and their slopes."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from lrf_pymc.dynamics import ground, hold

#: How far from its own sample an input's polynomial must hold, to allow a fractional delay.
MARGIN = 0.6


class Signal(NamedTuple):
    """An input, or the error that one flaw (its `source`) put in it, differentiated in time. A
    negative `order` integrates it."""

    channel: int
    source: str = ""
    order: int = 0


class Drive:
    """The inputs of one record, as polynomials for the extended filter."""

    def __init__(
        self, u: np.ndarray, fs: float, errors: Mapping[Signal, np.ndarray] | None = None
    ) -> None:
        self.u, self._fs, self._errors = u, fs, errors or {}
        self._made: dict[tuple, np.ndarray] = {}

    def pieces(
        self, signals: Sequence[Signal], how: str, delayed: bool = True, max_degree: int = 9
    ) -> np.ndarray:
        """If it may be `delayed`, they run on beyond both ends of the record."""
        key = tuple(signals), how, delayed, max_degree
        if key not in self._made:
            columns = [self._column(signal, how, delayed) for signal in signals]
            table = np.column_stack(columns) if columns else self.u
            spare = (len(table) - len(self.u)) // 2
            self._made[key] = hold.pieces(table, how, MARGIN * delayed, max_degree, spare)
        return self._made[key]

    def _column(self, signal: Signal, how: str, delayed: bool) -> np.ndarray:
        x = self.u[:, signal.channel]
        if signal.source:
            x = self._errors.get(signal._replace(order=0), 0 * x)
        x = ground.integral(x, self._fs, max(-signal.order, 0))
        x = hold.extended(x) if delayed else x
        for _ in range(signal.order):
            # Between its samples, a held input has no slope.
            x = hold.slope(x) * self._fs * (how != "zero")
        return x
