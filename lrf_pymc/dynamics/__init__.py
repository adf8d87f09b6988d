"""The parts of a model, and their assembly into a system. Other rooms speak in these names."""

from lrf_pymc.dynamics.disturbances import RESIDUAL
from lrf_pymc.dynamics.forces import Force
from lrf_pymc.dynamics.form import Form
from lrf_pymc.dynamics.instruments.base import Instrument
from lrf_pymc.dynamics.instruments.offset import OFFSET, Offset
from lrf_pymc.dynamics.instruments.sensor import NOISE
from lrf_pymc.dynamics.kernels import Kernel
from lrf_pymc.dynamics.layout import GROUND, Layout, Quantity
from lrf_pymc.dynamics.parameters import Kind, Parameter, Point
from lrf_pymc.dynamics.parts import Clock, Part, Sizes
from lrf_pymc.dynamics.priors import Prior
from lrf_pymc.dynamics.structures import MASS, Structure
from lrf_pymc.dynamics.terms import CONSTANT, LINEAR, Term
