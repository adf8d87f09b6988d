"""Coordinates in which the sizes of residual forces are close to normal.

Where the law leaves nothing over, the record only bounds such a size from above. Its logarithm
then has a long tail and a wall. A proposal can miss one such shape, but its losses multiply over a
structure's joints. So each size is replaced by its normal score under a half-normal whose logarithm
peaks at the same place. Where a size is well known, that map is nearly straight and does nothing.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

#: The score at the peak, and its slope there in the logarithm of the size.
_PEAK = special.ndtri(special.erf(0.5**0.5))
_SLOPE = 2 * np.exp((_PEAK**2 - 1) / 2)


class Scores(NamedTuple):
    mode: np.ndarray
    scored: np.ndarray  # Whether each coordinate is such a logarithm. The others stay as they are.

    def normal(self, covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and covariance of the scores, given Laplace's `covariance` of the coordinates.
        The looser a size, the nearer its score is to a unit normal."""
        sd = np.minimum(np.sqrt(np.diag(covariance)), 1.0)
        widths = np.where(self.scored, np.minimum(_SLOPE, np.diag(covariance) ** -0.5), 1.0)
        centre = np.where(self.scored, _PEAK * (1 - sd**2), self.mode)
        return centre, covariance * np.outer(widths, widths)

    def coordinates(self, e: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each row of scores; and the logarithm of the Jacobian, but for a constant."""
        x, scores = e.copy(), e[:, self.scored]
        sizes = np.maximum(-special.ndtri_exp(special.log_ndtr(-scores) - np.log(2)), 1e-12)
        x[:, self.scored] = self.mode[self.scored] + np.log(sizes)
        return x, np.sum((sizes**2 - scores**2) / 2 - np.log(sizes), axis=1)
