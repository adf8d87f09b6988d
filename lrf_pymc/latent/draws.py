"""Random variables over a linear-Gaussian model: its outputs, and its states given them."""

import warnings

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.distribution import Continuous
from pytensor.tensor import TensorLike, TensorVariable
from pytensor.tensor.random.op import RandomVariable

from lrf_pymc import kalman
from lrf_pymc.kalman.op import kalman_loglik

_MODEL = "(n,n),(n,q),(p,n),(p,q),(n,n),(p,p),(n),(n,n),(t,q)"

# One call draws a whole trajectory in compiled code, so the trip through Python costs nothing.
warnings.filterwarnings(
    "ignore", "Numba will use object mode to run (latent_force|smoothed_states)_rv"
)


class _Outputs(RandomVariable):
    name = "latent_force"
    signature = f"{_MODEL}->(t,p)"
    dtype = "float64"
    _print_name = ("LatentForce", r"\operatorname{LatentForce}")

    @classmethod
    def rng_fn(cls, rng: np.random.Generator, *arguments: np.ndarray) -> np.ndarray:
        return kalman.simulate(kalman.StateSpace(*arguments[:8]), arguments[8], rng)[1]


class _States(RandomVariable):
    name = "smoothed_states"
    signature = f"{_MODEL},(t,p)->(t,n)"
    dtype = "float64"

    @classmethod
    def rng_fn(cls, rng: np.random.Generator, *arguments: np.ndarray) -> np.ndarray:
        u, y = arguments[8:10]
        return kalman.sample_states(kalman.StateSpace(*arguments[:8]), u, y, rng)[0]


class _Sequence(Continuous):
    @classmethod
    def dist(cls, *arguments: TensorLike, **kwargs: object) -> TensorVariable:
        return super().dist([pt.as_tensor(argument) for argument in arguments], **kwargs)


class Outputs(_Sequence):
    """`y` of `kalman_loglik`, as a distribution over its first nine arguments."""

    rv_op = _Outputs()

    def support_point(
        rv: TensorLike, size: TensorLike, *arguments: TensorVariable
    ) -> TensorVariable:
        return pt.zeros((arguments[8].shape[0], arguments[2].shape[0]))

    def logp(value: TensorLike, *arguments: TensorLike) -> TensorVariable:
        return kalman_loglik(*[*arguments, value])


class States(_Sequence):
    """The states, given all ten arguments of `kalman_loglik`. It is only ever drawn from."""

    rv_op = _States()
