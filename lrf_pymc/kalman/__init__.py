"""Likelihood, gradient, smoother and samplers for any linear-Gaussian state-space model.

Everything here works on NumPy arrays. The PyTensor Op is in `lrf_pymc.kalman.op`.
"""

from lrf_pymc.kalman.arrays import innovations, sample_states, simulate, smooth
from lrf_pymc.kalman.model import StateSpace
