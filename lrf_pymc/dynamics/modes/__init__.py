"""A structure of modes: the lone mass is the mode that has the law, and the others are parts.

    m z'' + c z' + k z + f(s) = u                  s = z + sum(stretch q)
    q'' + 2 zeta omega q' + omega**2 q = input_gain u - reaction f(s) / m

Each mode's coordinate is the displacement that it gives one output, and its `sensor_gain` at any
other is relative to that. Ewins (2000), "Modal Testing", chapter 2.
"""

from lrf_pymc.dynamics.modes.linear import Gains, OutOfBand, Phase, Resonance, Stirring
from lrf_pymc.dynamics.modes.nonlinear import ModalTerm, Reach
from lrf_pymc.dynamics.modes.peak import ModalPart, Peak

#: Each kind, by the name under which it is stored.
MODAL_PARTS: dict[str, type[ModalPart]] = {
    kind.setting: kind for kind in (Gains, Resonance, Phase, Stirring, OutOfBand, Reach, ModalTerm)
}
