"""What the tests of gradients share."""

import numpy as np
import pytensor
import pytest


@pytest.fixture
def interpreted():
    """For tests of a graph, where compiling each one would take seconds."""
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        yield


def differences(function, x, steps):
    """Central ones of fourth order, along each coordinate in turn."""
    x, found = np.asarray(x, dtype=float), []
    for index, step in enumerate(np.broadcast_to(steps, x.shape).ravel()):
        h = np.zeros(x.shape)
        h.flat[index] = step
        near, far = (np.asarray(function(x + n * h)) - function(x - n * h) for n in (1, 2))
        found.append((8 * near - far) / (12 * step))
    return np.reshape(found, x.shape + np.shape(found[0]))
