"""A PyTensor log density as the C function that nutpie calls, with nothing to compile twice.

`nutpie.compile_pymc_model` copies the graph into a wrapper that Numba cannot cache, which costs
seconds in every process. Here PyTensor caches the graph, and one cached wrapper serves all graphs:
it finds the graph's address and the data's in a table.
"""

import ctypes
import dataclasses
import math
from collections.abc import Callable, Sequence
from functools import cache
from types import SimpleNamespace
from typing import NamedTuple

import numba
import numpy as np
import pytensor
from llvmlite.ir import IRBuilder, Value
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Signature
from numba.extending import intrinsic
from numba.types import Type
from nutpie.compile_pymc import CompiledPyMCModel

from lrf_pymc.compiled.jit import Function, jitted
from lrf_pymc.compiled.lanes import Pointer
from lrf_pymc.latent.chains import POINT
from lrf_pymc.latent.ridge import Ridge, lift, sheared
from lrf_pymc.latent.walls import Walls, bent

_VECTOR, _MATRIX, _DOUBLES = types.float64[::1], types.float64[:, ::1], types.CPointer(types.double)
_ARGUMENTS = (_VECTOR, _VECTOR, _MATRIX, _MATRIX)
_RESULT, _TABLE = types.UniTuple(_VECTOR, 1), types.CPointer(types.intp)
_RIDGE = len(Ridge._fields)


@intrinsic
def _doubles(typing: object, address: Type) -> tuple:
    def emit(context: BaseContext, builder: IRBuilder, call: Signature, args: tuple) -> Value:
        return builder.inttoptr(args[0], context.get_value_type(_DOUBLES))

    return _DOUBLES(types.intp), emit


@intrinsic
def _call_graph(typing: object, address: Type, x: Type, numbers: Type, u: Type, y: Type) -> tuple:
    """Whether the graph raised, and its result."""

    def emit(context: BaseContext, builder: IRBuilder, call: Signature, args: tuple) -> Value:
        convention = context.call_conv
        kind = convention.get_function_type(_RESULT, _ARGUMENTS).as_pointer()
        graph = builder.inttoptr(args[0], kind)
        status, result = convention.call_function(builder, graph, _RESULT, _ARGUMENTS, args[1:])
        return cgutils.make_anonymous_struct(builder, [status.is_error, result])

    return types.Tuple([types.boolean, _RESULT])(types.intp, *_ARGUMENTS), emit


class Frame(NamedTuple):
    """Coordinates `e`, of the point `origin + e @ axes`, bent at any `walls` and then sheared
    along the `ridges`."""

    origin: np.ndarray
    axes: np.ndarray
    walls: Walls | None = None
    ridges: Sequence[Ridge] = ()

    def log_jacobian(self, x: np.ndarray) -> float:
        """What the density in these coordinates has beyond that at the point."""
        return np.log(self.walls.slope(sheared(self.ridges, x, -1)[0])).sum() if self.walls else 0.0


@jitted(forceinline=True)
def _point(size: int, e: Pointer, table: Pointer) -> np.ndarray:
    """Rows: the point, its slope across the walls, the slope of the logarithm of that, and the
    slope of any ridge's lift."""
    origin, axes = _doubles(table[8]), _doubles(table[9])
    knee, width, ridges = _doubles(table[10]), _doubles(table[11]), _doubles(table[12])
    found = np.empty((4, size))
    for j in range(size):
        w = origin[j]
        for i in range(size):
            w += e[i] * axes[i * size + j]
        found[0, j], found[1, j], found[2, j] = bent(w, knee[j], width[j])
    for at in range(0, table[13], _RIDGE):
        variance, ell = int(ridges[at]), int(ridges[at + 1])
        value, found[3, ell] = lift(found[0, ell], ridges[at + 2], ridges[at + 3], ridges[at + 4])
        found[0, variance] += value
    return found


def _logp(size: int, e: Pointer, gradient: Pointer, value: Pointer, table: Pointer) -> int:
    """nutpie takes a positive code as a point to reject."""
    rows, axes, point = table[3], _doubles(table[9]), _point(size, e, table)
    raised, (result,) = _call_graph(
        table[0],
        point[0],
        numba.carray(_doubles(table[1]), table[2]),
        numba.carray(_doubles(table[4]), (rows, table[5])),
        numba.carray(_doubles(table[6]), (rows, table[7])),
    )
    if raised:
        return 1
    value[0], ridges = result[0], _doubles(table[12])
    for at in range(0, table[13], _RIDGE):
        variance, ell = int(ridges[at]), int(ridges[at + 1])
        result[1 + ell] += result[1 + variance] * point[3, ell]
    for j in range(size):
        value[0] += math.log(point[1, j])
    finite = np.isfinite(value[0])
    for i in range(size):
        gradient[i] = 0.0
        for j in range(size):
            gradient[i] += axes[i * size + j] * (result[1 + j] * point[1, j] + point[2, j])
        finite &= np.isfinite(gradient[i])
    return 0 if finite else 2


def _expand(size: int, expanded: int, e: Pointer, out: Pointer, table: Pointer) -> int:
    """What the trace keeps of a draw: its point."""
    point = _point(size, e, table)
    for i in range(size):
        out[i] = point[0, i]
    return 0


@cache
def _callback(function: Function, *arguments: Type) -> SimpleNamespace:
    dispatcher = jitted(function, no_cfunc_wrapper=False, no_cpython_wrapper=True)
    dispatcher.compile(types.int64(*arguments))
    result = dispatcher.overloads[arguments]
    address = result.library.get_pointer_to_function(result.fndesc.llvm_cfunc_wrapper_name)
    return SimpleNamespace(address=address, owner=dispatcher)


class Graph:
    """A function of (x, numbers, u, y) under Numba, whose one result is a log density and then its
    gradient in `x`.

    The first two are vectors, and the last two are matrices with the same number of rows.
    """

    def __init__(self, function: pytensor.compile.Function) -> None:
        self._dispatcher = function.vm.jit_fn
        self._dispatcher.get_call_template(_ARGUMENTS, {})
        (result,) = self._dispatcher.overloads.values()
        # PyTensor may gather the arguments into a tuple, which Numba passes in the same way.
        convention = result.target_context.call_conv
        found = convention.get_function_type(result.signature.return_type, result.signature.args)
        if found != convention.get_function_type(_RESULT, _ARGUMENTS):
            raise TypeError(f"PyTensor compiled the graph as {result.signature}.")
        self.address = result.library.get_pointer_to_function(result.fndesc.llvm_func_name)
        self.size = function.maker.inputs[0].variable.type.shape[0]


class Density:
    """A graph bound to its data, and perhaps in the coordinates of a `frame`."""

    def __init__(
        self,
        graph: Graph,
        numbers: np.ndarray,
        u: np.ndarray,
        y: np.ndarray,
        frame: Frame | None = None,
    ) -> None:
        origin, axes, walls, ridges = frame or Frame(np.zeros(graph.size), np.eye(graph.size))
        arrays = numbers, u, y, origin, axes, *(walls or (origin, 0 * origin)), ridges
        numbers, u, y, *own = (np.ascontiguousarray(x, float) for x in arrays)
        if len(u) != len(y):
            raise ValueError(f"u has {len(u)} rows, but y has {len(y)}.")
        self.size = graph.size
        self._owned = graph, numbers, u, y, own
        table = [graph.address, numbers.ctypes.data, len(numbers), len(y)]
        table += [u.ctypes.data, u.shape[1], y.ctypes.data, y.shape[1]]
        table += [each.ctypes.data for each in own] + [_RIDGE * len(ridges)]
        self._table = np.array(table, dtype=np.intp)
        self._logp = _callback(_logp, types.intp, *[_DOUBLES] * 3, _TABLE)
        prototype = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_ssize_t, *[ctypes.c_void_p] * 4)
        self._function = prototype(self._logp.address)

    def __call__(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """Value and gradient, through the very function that the sampler calls."""
        point, gradient, value = np.array(x, dtype=float), np.zeros(self.size), np.zeros(1)
        if point.shape != gradient.shape:
            raise ValueError(f"The point must have shape {gradient.shape}, not {point.shape}.")
        addresses = (each.ctypes.data for each in (point, gradient, value, self._table))
        if self._function(self.size, *addresses):
            return -np.inf, np.zeros(self.size)
        return float(value[0]), gradient

    def within(self, frame: Frame) -> "Density":
        """Its trace holds the points, and not their coordinates."""
        return Density(*self._owned[:4], frame)

    def for_nutpie(self, start: Callable[[int], np.ndarray]) -> CompiledPyMCModel:
        """A model for `nutpie.sample`. `start` makes a first point from a seed."""
        expand = _callback(_expand, types.intp, types.intp, _DOUBLES, _DOUBLES, _TABLE)
        # The fields that sampling does not read differ between releases.
        fields = dict.fromkeys(field.name for field in dataclasses.fields(CompiledPyMCModel))
        fields |= {
            "compiled_logp_func": self._logp,
            "compiled_expand_func": expand,
            "initial_point_func": start,
            "user_data": self._table,
            # The sampler's threads keep the model alive, and so what the table points at.
            "shared_data": self._owned,
            "n_expanded": self.size,
            "shape_info": ([POINT], [slice(self.size)], [(self.size,)]),
            "dims": {},
            "_n_dim": self.size,
            "_shapes": {POINT: (self.size,)},
            "_coords": {},
        }
        return CompiledPyMCModel(**fields)
