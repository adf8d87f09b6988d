"""The priors that the user gave, and which parameter of a law each one applies to."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from lrf_pymc.dynamics import MASS, NOISE, Parameter, Prior


class Stated(NamedTuple):
    """Those of stage 1 by kind, and those of the law under whichever names the user chose."""

    latent: Mapping[str, Prior]
    law: Mapping[str, Prior]

    def own(self, parameter: Parameter) -> Prior | None:
        """That of a positive parameter is truncated at zero."""
        prior = next((self.law[name] for name in parameter.names if name in self.law), None)
        return prior.above_zero() if prior and parameter.kind.positive else prior

    def carried(self, parameter: Parameter) -> Prior | None:
        """The masses and the noise carry over from stage 1, unless the noise may be nil."""
        kind, prior = parameter.kind, self.latent.get(parameter.kind.name)
        if prior and (kind == MASS or (kind == NOISE and not np.any(prior.location <= 0))):
            return prior.entry(parameter.entry)
        return None

    def of(self, parameter: Parameter) -> Prior | None:
        return self.own(parameter) or self.carried(parameter)
