"""How an Op's outputs change along a direction of its inputs, by central differences.

Applied to an exact gradient, this is a Hessian times a vector. The inputs may have any units, so
no one step will do: steps shrink until two in turn agree, and those are extrapolated as by
Richardson (1911).
"""

from collections.abc import Callable, Sequence

import numpy as np

from lrf_pymc.compiled.native import ArrayOp
from lrf_pymc.errors import LrfError

_SHRINK, _STEPS = 8.0, 24
#: How closely two estimates must agree, and the share of an output that may be rounding error.
_AGREEMENT, _ROUNDING = 1e-4, 1e-12


class Differences(ArrayOp):
    """(*inputs, *directions) -> the slope of each output of `op`."""

    __props__ = ("op",)

    def __init__(self, op: ArrayOp) -> None:
        self.op = op

    def function(self) -> Callable[..., tuple]:
        function = self.op.function()
        return lambda *both: slopes(function, both[: len(both) // 2], both[len(both) // 2 :])

    def shapes(self, *inputs: tuple) -> list[tuple]:
        return self.op.shapes(*inputs[: len(inputs) // 2])


@np.errstate(all="ignore")
def slopes(
    function: Callable[..., tuple], at: Sequence[np.ndarray], along: Sequence[np.ndarray]
) -> tuple[np.ndarray, ...]:
    """NaN if the function is not finite at the point itself."""

    def moved(step: float) -> list[np.ndarray]:
        return list(function(*(np.asarray(x + step * v) for x, v in zip(at, along, strict=True))))

    def finite(arrays: Sequence[np.ndarray]) -> bool:
        return all(np.isfinite(array).all() for array in arrays)

    centre = moved(0.0)
    if not finite([*centre, *along]):
        return tuple(np.full(np.shape(output), np.nan) for output in centre)
    if not any(np.any(v) for v in along):
        return tuple(np.zeros(np.shape(output)) for output in centre)
    ratios = np.concatenate([np.abs(x / v).ravel() for x, v in zip(at, along, strict=True)])
    ratios = ratios[np.isfinite(ratios) & (ratios > 0)]
    first = 1e-2 * max(1.0, ratios.min() if len(ratios) else 0.0)
    sizes, coarse = [np.abs(output).max(initial=0.0) for output in centre], None
    for step in first / _SHRINK ** np.arange(_STEPS):
        fine = [(a - b) / (2 * step) for a, b in zip(moved(step), moved(-step), strict=True)]
        if coarse and all(
            np.abs(new - old).max(initial=0.0)
            <= _AGREEMENT * np.abs(new).max(initial=0.0) + _ROUNDING * size / step
            for new, old, size in zip(fine, coarse, sizes, strict=True)
        ):
            pairs = zip(fine, coarse, strict=True)
            return tuple(np.asarray(new + (new - old) / (_SHRINK**2 - 1)) for new, old in pairs)
        coarse = fine if finite(fine) else None
    raise LrfError(
        "The likelihood has no second derivative here: a parameter is at the edge of its range, "
        "such as a variance of zero. Fix that parameter, or move it inside."
    )
