"""The curved ridge between a latent force's variance and its length scale, made straight.

A record mostly fixes the force's spectral density near one frequency. So the sampler moves in the
logarithm of that, in place of the variance's. The change is a shear, with no Jacobian.
"""

from types import ModuleType

import numpy as np
from scipy import special

from lrf_pymc.dynamics.algebra import Numbers
from lrf_pymc.dynamics.layout import Quantity
from lrf_pymc.latent.model import LatentModel

_ORDERS = {"matern12": 1, "matern32": 2, "matern52": 3}


def size(elements: int) -> int:
    """Of a curve: whether it acts, the kernel's order, the length scale that aliasing adds, and the
    log of each element's frequency."""
    return 3 + elements


def possible(model: LatentModel) -> bool:
    """Whether both coordinates are logarithms."""
    priors = model.priors["sigma_f2"], model.priors["ell"]
    return all(prior.logged and getattr(prior, "upper", None) is None for prior in priors)


def through(model: LatentModel, log_ell: np.ndarray, slope: np.ndarray) -> np.ndarray:
    """The curve whose `lift` has this slope at `log_ell`."""
    # An accelerometer reads the force itself, and a very rough one as white noise.
    aliased = 0.5 * model.record.dt * (Quantity.acceleration in model.layout.sensors)
    order, ell = _ORDERS[model.kernel], np.exp(log_ell)
    beyond = np.clip((slope + ell / (ell + aliased)) / (2 * order), 1e-3, 1 - 1e-3)
    return np.array([1.0, order, aliased, *(special.logit(beyond) / 2 - log_ell)])


def lift(log_ell: Numbers, curve: Numbers, xp: ModuleType = np) -> Numbers:
    """The log variance of a Matérn force, less its log spectral density and a constant."""
    acts, order, aliased = (curve[i] for i in range(3))
    rolled_off = order * xp.log1p(xp.exp(2 * (log_ell + curve[3:])))
    return acts * (rolled_off - xp.log(xp.exp(log_ell) + aliased))
