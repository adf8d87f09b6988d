"""The adjoint of `lrf.RestoringForce` against central differences, for every term and flaw."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt

import lrf_pymc as lrf
from benchmarks import common
from lrf_pymc.dynamics.library import LIBRARY

#: The sizes of the Duffing record's displacement and velocity.
Z, V = 0.03, 0.3
_SIZES = {"1": 1, "z": Z, "v": V, "1/z": 1 / Z, "1/v": 1 / V, "v/z": V / Z, "z/v": Z / V}
_HUM = {"hum": 11.0, "hum_cos1": 0.1, "hum_sin1": -0.2, "hum_cos2": 0.05, "hum_sin2": 0.02}
FLAWS = {
    "polarity": {"polarity": -1, "input_polarity": -1},
    "delay": {"delay": 0.023},
    "delay of a held input": {"delay": 0.023, "hold": "zero"},
    "lead of a linear hold": {"delay": -0.014, "hold": "linear"},
    "skew": {"skew": 0.003, "outputs": 2},
    "high-pass": {"high_pass": 0.2, "high_pass_order": 2},
    "low-pass": {"low_pass": 20.0, "low_pass_order": 4},
    "input high-pass": {"input_high_pass": 0.1},
    "input low-pass": {"input_low_pass": 20.0, "input_low_pass_order": 2},
    "steady drift": {"drift_total": 0.3, "input_drift_total": 0.1},
    "wandering drift": {"drift_sd": 0.2, "drift_time": 2.0},
    "hum": _HUM,
    "input hum": {f"input_{name}": x for name, x in _HUM.items()},
    "coloured noise": {"coloured_noise": 0.1, "coloured_noise_time": 0.05},
}
CASES = [*(term.name for term in LIBRARY), *FLAWS, "three masses"]


def _term(name):
    """Values at which it makes a few percent of the force."""
    (term,) = (term for term in LIBRARY if term.name == name)
    z, v = term.powers or (0, 0)
    shapes = {
        f"{name}.{key}": (shape.starts[-1 if len(shape.starts) < 3 else 2] or 0.1)
        * _SIZES[shape.unit]
        for key, shape in term.shape.items()
    }
    base = {"forced": [0]} if term.absolute else {}
    return {name: 0.1 / (Z**z * V**v), **shapes}, base


def function(case, rows=200):
    """From a factor on each number of a model, to its log-likelihood and the gradient."""
    record = lrf.duffing(0, n=600 + rows).record[600:]
    coefficients, options = {"z": 100.0, "v": 0.4, "z**3": 1000.0}, {"mass": 1.0}
    instrument = dict(FLAWS.get(case, {}))
    options["hold"], outputs = instrument.pop("hold", "bandlimited"), instrument.pop("outputs", 1)
    if case == "three masses":
        options |= {"mass": [1.0, 0.1, 0.1], "forced": [1], "measured": [1, 3], "steps": 2}
        outputs = 2
    elif case not in FLAWS:
        own, base = _term(case)
        coefficients, options = own | coefficients, options | base
    y = np.tile(record.y, outputs)
    y[[20, 21, 90], 0] = np.nan
    record = lrf.Record(record.u, y, record.fs, "acceleration")
    factors, count = pt.dvector(), 0

    def free(value):
        nonlocal count
        if isinstance(value, list):
            return list(map(free, value))
        count += 1
        return value * factors[count - 1]

    with pm.Model():
        variable = lrf.RestoringForce(
            "y",
            " + ".join(
                f"I({name})" if "*" in name else name for name in coefficients if "." not in name
            ),
            coefficients={name: free(x) for name, x in coefficients.items()},
            noise_variance=free(0.05),
            sensor_offset=free(0.02),
            residual=lrf.Matern12(free(0.01), free(0.1)),
            instrument={k: x if isinstance(x, int) else free(x) for k, x in instrument.items()},
            record=record,
            **options | {"mass": free(options["mass"])},
        )
    value = pm.logp(variable, pt.constant(y)).sum()
    return pytensor.function([factors], [value, pt.grad(value, factors)]), count


def disagreement(case):
    """The largest relative error of any slope. A long step may cross a kink and a short one loses
    digits, so each slope is held against the closest of three differences."""
    both, count = function(case)
    exact = both(np.ones(count))[1]

    def differences(step):
        near, far = (
            [both(1 + h)[0] - both(1 - h)[0] for h in n * step * np.eye(count)] for n in (1, 2)
        )
        return (8 * np.array(near) - far) / (12 * step)

    assert np.abs(exact).max() > 1
    errors = [np.abs(differences(step) - exact) for step in (1e-3, 3e-5, 1e-6)]
    return float(np.max(np.min(errors, axis=0) / (np.abs(exact) + 1e-3)))


def main():
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        errors = {case: disagreement(case) for case in CASES}
    worst = max(errors, key=errors.get)
    text = (
        f"Over {len(LIBRARY)} terms, {len(FLAWS)} sets of flaws and a chain, the largest relative "
    )
    text += f"difference is **{errors[worst]:.1e}**, for `{worst}`."
    common.publish("accuracy.md", "gradients", text)


if __name__ == "__main__":
    main()
