"""The JAX dispatch: call the compiled routines on the host, and reuse each Op's own pullback."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from pytensor.link.jax.dispatch import jax_funcify

from lrf_pymc.compiled.native import NativeOp


def call(op: NativeOp, *inputs: jax.Array) -> tuple:
    """Run an Op from traced JAX code."""
    function = op.function()
    shapes = op.shapes(*(jnp.shape(value) for value in inputs))

    # A callback's thread may not share the caller's 64-bit setting, and would round doubles.
    # Words of 32 bits cross unchanged either way.
    def on_host(*words: jax.Array) -> list[np.ndarray]:
        outputs = function(*(np.ascontiguousarray(w).view(np.float64)[..., 0] for w in words))
        return [np.ascontiguousarray(output[..., None]).view(np.uint32) for output in outputs]

    words = jax.pure_callback(
        on_host,
        [jax.ShapeDtypeStruct((*shape, 2), jnp.uint32) for shape in shapes],
        *(jax.lax.bitcast_convert_type(jnp.asarray(x, jnp.float64), jnp.uint32) for x in inputs),
        vmap_method="sequential",
    )
    return tuple(jax.lax.bitcast_convert_type(w, jnp.float64) for w in words)


@jax_funcify.register(NativeOp)
def _to_jax(op: NativeOp, **kwargs: object) -> Callable[..., tuple]:
    def forward(*inputs: jax.Array) -> tuple:
        outputs = call(op, *inputs)
        return outputs, (inputs, outputs)

    def backward(saved: tuple, cotangents: tuple) -> tuple:
        inputs, outputs = saved
        return tuple(op.array_pullback(call, inputs, outputs, cotangents))

    function = jax.custom_vjp(lambda *inputs: call(op, *inputs))
    function.defvjp(forward, backward)
    return lambda *inputs: function(*inputs)
