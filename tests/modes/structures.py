"""A structure of three modes with every kind of modal part, and SciPy's simulation of it."""

import numpy as np
from scipy import integrate

from lrf_pymc.dynamics import MASS, NOISE, Clock, Force, Form
from lrf_pymc.dynamics.disturbances import FREE, Slack
from lrf_pymc.dynamics.layout import place
from lrf_pymc.dynamics.modes import Gains, ModalTerm, OutOfBand, Peak, Phase, Reach, Resonance
from lrf_pymc.dynamics.modes.nonlinear import Factor
from lrf_pymc.dynamics.terms import plain

FS, ROWS = 200.0, 300
CLOCK = Clock(1 / FS, 1 / FS / 8, 30.0, ((1.0, 30.0),))
LAYOUT = place(1, ((0, 1),), 1, ("acceleration", "velocity"))
OWN = Peak("5Hz", 5.0, 0.02, 0.03, 0, own=True)
LOW, HIGH = Peak("2Hz", 2.0, 0.02, 0.05, 1), Peak("10Hz", 10.0, 0.01, 0.01, 0)
FIRST = [0.02, 0.3, 0.01, -0.2, 0.005, 0.1]  # Each mode's displacement and velocity in turn.


def force(t):
    return 20 * np.sin(27 * t) + 15 * np.cos(61 * t + 1)


def structure():
    """The form, and a value for each of its parameters."""
    values = {
        Force(LAYOUT, 0, plain("z")): [1900.0],
        Force(LAYOUT, 0, plain("v")): [2.5],
        Force(LAYOUT, 0, plain("z**3")): [2e5],
        Gains(LAYOUT, OWN, push=-1.0): [0.7],
        Resonance(LAYOUT, LOW): [2.1, 0.03, 0.4, -0.6],
        Resonance(LAYOUT, HIGH): [9.8, 0.01, -0.9, 1.5],
        Reach(LAYOUT, HIGH): [0.8, 0.5],
        ModalTerm(LAYOUT, HIGH, (Factor(OWN, "z"), Factor(OWN, "z"))): [3e3],
        ModalTerm(LAYOUT, OWN, (Factor(OWN, "z"), Factor(HIGH, "v"))): [40.0],
        Phase(LAYOUT, LOW, output=1): [0.2],
        OutOfBand(LAYOUT, OWN, output=0, input=0, above=False): [0.05],
        OutOfBand(LAYOUT, OWN, output=1, input=0, above=True): [1e-4],
        Slack(LAYOUT, FREE): [],
    }
    form = Form(LAYOUT, (), "bandlimited").changed(values)
    point = {
        key: x for part, own in values.items() for key, x in zip(part.parameters, own, strict=True)
    }
    point |= {MASS.at(LAYOUT, 0): 2.0, NOISE.at(LAYOUT, 0): 0.5, NOISE.at(LAYOUT, 1): 0.01}
    first = dict(zip(["z", "v", *LOW.states, *HIGH.states], FIRST, strict=True))
    for mode in (LOW, HIGH):
        first[mode.states[1]] /= mode.omega
    return form, point | {key: first[key.label] for key in form.initial}


def accelerations(x, t):
    z, v, low, low_v, high, high_v = x
    joint, u, (a, b) = 2e5 * (z + 0.8 * high) ** 3, force(t), 2 * np.pi * np.array([2.1, 9.8])
    return (
        (-u - 1900 * z - 2.5 * v - joint) / 2 - 40 * z * high_v,
        0.4 * u - a**2 * low - 0.06 * a * low_v,
        -0.9 * u - b**2 * high - 0.02 * b * high_v - 0.5 * joint / 2 - 3e3 * z**2,
    )


def simulated():
    """The times, the states and the two readings."""
    t = np.arange(ROWS) / FS

    def rates(x, t):
        return np.column_stack([x[1::2], accelerations(x, t)]).ravel()

    x = integrate.odeint(rates, FIRST, t, rtol=1e-11, atol=1e-13).T
    own, low, high = accelerations(x, t)
    slope = 540 * np.cos(27 * t) - 915 * np.sin(61 * t + 1)
    first = own - 0.6 * low + high + 0.05 * force(t)
    second = 0.7 * x[1] + x[3] + 1.5 * x[5] - 0.2 * LOW.omega * x[2] + 1e-4 * slope
    return t, x, np.column_stack([first, second])
