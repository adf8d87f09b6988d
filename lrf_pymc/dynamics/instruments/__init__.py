"""What stands between the motion and the numbers in a record."""

from lrf_pymc.dynamics.instruments.base import Instrument
from lrf_pymc.dynamics.instruments.clipping import Clipping, InputClipping
from lrf_pymc.dynamics.instruments.coloured import ColouredNoise
from lrf_pymc.dynamics.instruments.delay import Delay, InputDelay, Skew
from lrf_pymc.dynamics.instruments.drift import Drift, InputDrift
from lrf_pymc.dynamics.instruments.filters import HighPass, InputHighPass, InputLowPass, LowPass
from lrf_pymc.dynamics.instruments.hum import Hum, InputHum
from lrf_pymc.dynamics.instruments.input_noise import InputNoise
from lrf_pymc.dynamics.instruments.outliers import InputOutliers, Outliers
from lrf_pymc.dynamics.instruments.polarity import InputPolarity, Polarity
from lrf_pymc.dynamics.instruments.quantisation import InputQuantisation, Quantisation

#: The flaws that a fit looks for, in the order in which it looks at a channel's samples. Listing
#: one here is all that the rest of the package needs.
INSTRUMENTS: list[type[Instrument]] = [
    *(InputClipping, InputOutliers, InputQuantisation, InputHum, InputNoise),
    *(InputDrift, InputHighPass, InputLowPass, InputPolarity, InputDelay),
    *(Clipping, Outliers, Quantisation, Hum, Drift),
    *(ColouredNoise, HighPass, LowPass, Polarity, Delay, Skew),
]
