"""Compilation: cached Numba functions, and routines that link to each other by symbol.

Numba copies a callee into every caller and optimises it again, so compile time grows with the
depth of the call tree, and a PyTensor graph would pay for the whole filter at every build. A
`routine` is compiled once, for the types in its annotations, and callers get only its address.
"""

import dis
import hashlib
import inspect
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import CodeType
from typing import Annotated, Any

import llvmlite.binding
import numba
import numpy as np
from llvmlite.ir import IRBuilder, Value
from numba import types
from numba.core import caching, cgutils
from numba.core.base import BaseContext
from numba.core.compiler_lock import global_compiler_lock
from numba.core.typing import Signature
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

# A routine's array arguments. `Input` takes any layout, and `Data` must be C-contiguous; both
# may be read-only. `View` is a writable array of any layout. The rest are writable and in C order.
Vector = Annotated[np.ndarray, types.float64[::1]]
Matrix = Annotated[np.ndarray, types.float64[:, ::1]]
Stack = Annotated[np.ndarray, types.float64[:, :, ::1]]
Index = Annotated[np.ndarray, types.int64[::1]]
View = Annotated[np.ndarray, types.float64[:, :]]
Data = Annotated[np.ndarray, types.Array(types.float64, 2, "C", readonly=True)]
Input = Annotated[np.ndarray, types.Array(types.float64, 2, "A", readonly=True)]
InputVector = Annotated[np.ndarray, types.Array(types.float64, 1, "A", readonly=True)]

#: Its types are Numba's to check, and not Python's.
Function = Callable[..., Any]

_SCALARS = {int: types.int64, float: types.float64, bool: types.boolean}
_IMPORT = re.compile(r"^from (\.+|lrf_pymc\b\.?)([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_PACKAGE = Path(__file__).parents[1]


@cache
def _read(path: Path) -> tuple[bytes, list[Path]]:
    """A source file's hash, and the package's modules that it imports with `from`."""
    source = path.read_bytes()
    candidates = []
    for anchor, module, names in _IMPORT.findall(source.decode()):
        base = path.parents[len(anchor) - 1] if anchor[0] == "." else _PACKAGE
        target = base.joinpath(*module.split("."))
        candidates += [target, *(target / name for name in re.findall(r"\w+", names))]
    files = (candidate.with_suffix(".py") for candidate in candidates)
    return hashlib.sha256(source).digest(), [file for file in files if file.is_file()]


def _stamp(path: Path) -> str:
    """A hash of a source file and of everything in the package that it uses, at any depth."""
    files = [path]
    for file in files:
        files += [used for used in dict.fromkeys(_read(file)[1]) if used not in files]
    return hashlib.sha256(b"".join(_read(file)[0] for file in files)).hexdigest()


class _Storage(caching.CompileResultCacheImpl):
    """Numba watches only a function's own file, and would keep stale copies of its callees.

    The stamp goes on the locator that Numba has picked, since users may choose their own.
    """

    def __init__(self, function: Function) -> None:
        super().__init__(function)
        self.locator.get_source_stamp = lambda: _stamp(Path(inspect.getfile(function)))


class _Cache(caching.FunctionCache):
    _impl_class = _Storage

    def load_overload(self, signature: Signature, context: BaseContext) -> object:
        load_callees(self._py_func)
        return super().load_overload(signature, context)

    @property
    def empty(self) -> bool:
        return not self._cache_file._load_index()

    def save_overload(self, signature: Signature, data: object) -> None:
        """Numba writes its index first, which another process could pair with older code."""
        if self.empty:
            for stale in Path(self.cache_path).glob(f"{self._impl.filename_base}.*.nbc"):
                stale.unlink(missing_ok=True)
        super().save_overload(signature, data)


def uncached(function: Any) -> bool:
    """Whether a `jitted` function has a cache on disk, with nothing in it."""
    return isinstance(function._cache, _Cache) and function._cache.empty


def jitted(function: Function | None = None, **options: object) -> Any:
    """`numba.njit` without the GIL, with NumPy's rules for division, and cached on disk.

    Write `@jitted` or `@jitted(inline="always")`. The cache is dropped when the function's file
    changes, or any module of the package that the file imports with `from`, at any depth.
    """
    if function is None:
        return lambda function: jitted(function, **options)
    defaults = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    dispatcher = numba.njit(**defaults | options)(function)
    # With no writable folder at all, compile in every process rather than fail.
    with suppress(RuntimeError):
        dispatcher._cache = _Cache(function)
    return dispatcher


class Routine:
    """A function with one signature, which compiled code calls through an external symbol."""

    def __init__(self, function: Function, from_python: bool) -> None:
        self.__name__ = function.__name__
        self.__module__ = function.__module__
        self.__doc__ = function.__doc__
        self.symbol = f"{function.__module__}.{function.__name__}"
        self.signature: Signature = None
        self._function = function
        self._dispatcher: Any = None
        self._from_python = from_python
        self._arguments = tuple(
            _SCALARS.get(parameter.annotation) or parameter.annotation.__metadata__[0]
            for parameter in inspect.signature(function).parameters.values()
        )
        methods = {"key": self, "generic": lambda template, args, kws: self.load()}
        infer_global(self, types.Function(type("Template", (AbstractTemplate,), methods)))
        lower_builtin(self, types.VarArg(types.Any))(self._emit)

    def load(self) -> Signature:
        """Compile or read from the cache, publish the symbol, and return the signature."""
        if self.signature is None:
            with global_compiler_lock:
                if self._dispatcher is None:
                    self._dispatcher = self._build()
                result = self._dispatcher.overloads[self._arguments]
                address = result.library.get_pointer_to_function(result.fndesc.llvm_func_name)
                llvmlite.binding.add_symbol(self.symbol, address)
                self.signature = result.signature
        return self.signature

    def _build(self) -> Function:
        # Counting references costs more than a small product, and only owners of arrays need it.
        # So a hot loop is faster in a routine of its own, which is handed its scratch space.
        involved = [self._function, *(callee._function for callee in load_callees(self._function))]
        owns = any(each.__annotations__["return"] not in (None, *_SCALARS) for each in involved)
        dispatcher = jitted(
            self._function,
            no_cpython_wrapper=not self._from_python,
            fastmath={"contract"},
            _nrt=owns or self._from_python,
        )
        dispatcher.compile(self._arguments)
        dispatcher.disable_compile()
        return dispatcher

    def _emit(self, target: BaseContext, builder: IRBuilder, call: Signature, args: tuple) -> Value:
        convention, kinds = target.call_conv, (call.return_type, call.args)
        callee = cgutils.get_or_insert_function(
            builder.module, convention.get_function_type(*kinds), self.symbol
        )
        status, value = convention.call_function(builder, callee, *kinds, args)
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return value

    def __call__(self, *args: object) -> Any:
        if not self._from_python:
            raise TypeError(f"{self.symbol} can be called only from compiled code")
        self.load()
        return self._dispatcher(*args)

    def __repr__(self) -> str:
        return f"<routine {self.symbol}>"

    def __reduce__(self) -> str:
        return self.__name__


def routine(function: Function) -> Routine:
    """A routine for other routines, which must import it by name and pass no keywords."""
    return Routine(function, from_python=False)


def exported(function: Function) -> Routine:
    """A routine that Python can call too, at some cost in compile time."""
    return Routine(function, from_python=True)


@cache
def _globals_read(code: CodeType) -> list[str]:
    loads = (op for op in dis.get_instructions(code) if op.opname == "LOAD_GLOBAL")
    return list(dict.fromkeys(op.argval for op in loads))


def load_callees(function: Function) -> list[Routine]:
    """Load the routines that `function` names: cached code cannot link without them."""
    named = map(function.__globals__.get, _globals_read(function.__code__))
    callees = [value for value in named if isinstance(value, Routine)]
    for callee in callees:
        callee.load()
    return callees
