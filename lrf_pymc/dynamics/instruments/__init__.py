"""What stands between the motion and the numbers in a record."""

from lrf_pymc.dynamics.instruments.delay import Delay
from lrf_pymc.dynamics.instruments.offset import Offset
from lrf_pymc.dynamics.parts import Instrument

#: The flaws that stage 3 looks for. Listing one here is all that the rest of the package needs.
INSTRUMENTS: list[type[Instrument]] = [Offset, Delay]
