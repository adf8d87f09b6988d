"""The JAX dispatch: call each Op's function on the host, and reuse its own pullback."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero
from pytensor.link.jax.dispatch import jax_funcify

from lrf_pymc.compiled.differences import Differences
from lrf_pymc.compiled.native import ArrayOp, Backend


def _on_host(op: ArrayOp, *inputs: jax.Array) -> tuple:
    function = op.function()
    shapes = op.shapes(*(jnp.shape(value) for value in inputs))

    # A callback's thread may not share the caller's 64-bit setting, and would round doubles.
    # Words of 32 bits cross unchanged either way.
    def run(*words: jax.Array) -> list[np.ndarray]:
        outputs = function(*(np.ascontiguousarray(w).view(np.float64)[..., 0] for w in words))
        return [np.ascontiguousarray(output[..., None]).view(np.uint32) for output in outputs]

    words = jax.pure_callback(
        run,
        [jax.ShapeDtypeStruct((*shape, 2), jnp.uint32) for shape in shapes],
        *(jax.lax.bitcast_convert_type(x, jnp.uint32) for x in inputs),
        vmap_method="sequential",
    )
    return tuple(jax.lax.bitcast_convert_type(w, jnp.float64) for w in words)


def call(op: ArrayOp, *inputs: jax.Array) -> tuple:
    """Run an Op from traced code. Left to itself, JAX would give its words a slope of zero."""
    function = jax.custom_jvp(lambda *values: _on_host(op, *values))

    @function.defjvp
    def forwards(values: tuple, tangents: tuple) -> tuple:
        if isinstance(op, Differences):
            raise NotImplementedError("The likelihood has two derivatives, and no third.")
        return function(*values), call(Differences(op), *values, *tangents)

    return function(*_doubles(inputs))


def _doubles(inputs: tuple) -> list[jax.Array]:
    return [jnp.asarray(x, jnp.float64) for x in inputs]


@jax_funcify.register(ArrayOp)
def _to_jax(op: ArrayOp, **kwargs: object) -> Callable[..., object]:
    def forward(*primals: jax.custom_derivatives.CustomVJPPrimal) -> tuple:
        inputs = [primal.value for primal in primals]
        outputs = call(op, *inputs)
        return outputs, (inputs, outputs)

    def backward(saved: tuple, cotangents: tuple) -> tuple:
        given = [None if isinstance(each, SymbolicZero) else each for each in cotangents]
        if all(each is None for each in given):
            return (None,) * len(saved[0])
        return tuple(op.array_pullback(Backend(call, jnp), saved[0], saved[1], given))

    function = jax.custom_vjp(lambda *inputs: call(op, *inputs))
    function.defvjp(forward, backward, symbolic_zeros=True)

    def run(*inputs: jax.Array) -> object:
        outputs = function(*_doubles(inputs))
        return outputs if len(outputs) > 1 else outputs[0]

    return run
