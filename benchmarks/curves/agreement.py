"""The curves of stated laws, against elliptic integrals, pyHarm and stepped sines by SciPy.

pyHarm needs an environment of its own: name its interpreter in PYHARM_PYTHON.
"""

import json
import os
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from benchmarks import common
from benchmarks.curves import known, oracles
from lrf_pymc.laws.periodic.backbone import FULL, backbones
from lrf_pymc.laws.periodic.response import response
from lrf_pymc.laws.periodic.system import Probe

K, C = 100.0, 0.4
LINEAR, BAND = {"z": K, "v": C}, (1.0, 2.6)


def elliptic():
    cases = {
        "Duffing, hardening": (
            {"z**3": 1000},
            0.8,
            lambda a: oracles.duffing_frequency(K, 1000, a),
        ),
        "Duffing, softening": (
            {"z**3": -1000},
            0.24,
            lambda a: oracles.duffing_frequency(K, -1000, a),
        ),
        "pendulum": ({"z": 0, "pendulum": (K, 1)}, 2.4, lambda a: oracles.pendulum_frequency(K, a)),
    }
    for name, (terms, reach, exact) in cases.items():
        law = known.law(LINEAR | terms, reach=reach)
        found = backbones(law, Probe(), FULL._replace(draws=1)).dataset()
        amplitude, frequency = found["amplitude"].to_numpy(), found["frequency"].to_numpy()
        error = np.abs(frequency / exact(amplitude) - 1).max()
        what = f"frequency, at {len(amplitude)} amplitudes up to {amplitude[-1]:.2g}"
        yield name, "elliptic integral", what, f"{error:.1e}"


def ours(terms, force):
    return response(known.law(LINEAR | terms), Probe(), force, BAND, draws=1)


def peer(**job):
    with tempfile.TemporaryDirectory() as folder:
        asked, answer = Path(folder, "job"), Path(folder, "answer")
        asked.write_text(json.dumps({"k": K, "c": C, "band": BAND, **job}))
        script = Path(__file__).with_name("harm.py")
        command = [os.environ["PYHARM_PYTHON"], "-I", script, asked, answer]
        subprocess.run(command, check=True, cwd=folder, capture_output=True)
        return json.loads(answer.read_text())


def harmonic_balance():
    def slider(stiffness, force):
        return {"type": "Jenkins", "mu": 1.0, "N0": force, "k": stiffness}

    cases = {
        "cubic spring": ({"z**3": 1000}, 1.0, {"type": "CubicSpring", "k": 1000.0}, 9),
        "`iwan` with one slider": ({"iwan": (100, 0.01, 0)}, 1.5, slider(100.0, 1.0), 15),
        # pyHarm's slider needs a spring, so a very stiff one stands in for none.
        "Coulomb friction": ({"sign(v)": 0.5}, 1.2, slider(1e8, 0.5), 61),
    }
    for name, (terms, force, element, harmonics) in cases.items():
        detail = {"samples": 1024, "ds": 0.03} if harmonics < 20 else {"samples": 4096, "ds": 0.3}
        theirs = peer(force=force, element=element, harmonics=harmonics, **detail)
        frequency, amplitude = (np.array(theirs[key]) for key in ("frequency", "amplitude"))
        inside = (frequency > BAND[0]) & (frequency < BAND[1])
        error = oracles.misses(ours(terms, force), frequency[inside], amplitude[inside], False)
        what = f"amplitude, at all its {inside.sum()} points from {frequency[inside].min():.2f} to "
        what += f"{frequency[inside].max():.2f} Hz"
        against = f"pyHarm {theirs['version']}, {harmonics} harmonics"
        print(f"pyHarm took {theirs['seconds']:.1f} s of processor time for one curve.")
        yield name, against, what, f"{error.max():.1e}"


def sweeps():
    def cubic(x, u):
        return x[1], u - K * x[0] - C * x[1] - 1000 * x[0] ** 3

    def clearance(x, u):
        return x[1], u - K * x[0] - C * x[1] - 120 * (x[0] - min(max(x[0], -0.05), 0.05))

    def rubbing(x, u):
        return x[1], cubic(x, u)[1] - 0.5 * np.tanh(x[1] / 1e-4)

    cases = {
        "cubic spring": ({"z**3": 1000}, 1.0, cubic),
        "clearance": ({"clearance": (120, 0.05)}, 0.5, clearance),
        "cubic spring and Coulomb friction": ({"z**3": 1000, "sign(v)": 0.5}, 1.6, rubbing),
    }
    grid = np.arange(1.4, 2.1, 0.002)
    for name, (terms, force, rate) in cases.items():
        found, errors, apart = ours(terms, force), [], []
        for sweep, steps in (("rising", grid), ("falling", grid[::-1])):
            amplitude = oracles.stepped(rate, force, steps, [0.0, 0.0], 150)
            k = np.argmax(np.abs(np.diff(np.log(amplitude))))
            jump = found["jump_frequency"][found["jump_sweep"] == sweep].item()
            apart.append(abs(jump / steps[k : k + 2].mean() - 1))
            # Beside a jump the motion takes longer to settle than the sweep allows.
            settled = np.abs(np.arange(len(steps)) - k - 0.5) > 1
            errors += [*oracles.misses(found, steps[settled], amplitude[settled])]
        what = f"amplitude of a stable branch, at {len(errors)} steps up and down"
        yield name, "stepped sine", what, f"{max(errors):.1e}"
        yield name, "stepped sine", "frequency of either jump", f"{max(apart):.1e}"


def rows(part):
    return list(PARTS[part]())


PARTS = {each.__name__: each for each in (elliptic, harmonic_balance, sweeps)}


def main():
    chosen = common.options(__doc__)
    found = sum(common.run(rows, [{"part": part} for part in PARTS], chosen), [])
    table = common.table(["law", "against", "in", "largest relative error"], found)
    common.publish("curves.md", "agreement", table, chosen.seed)


if __name__ == "__main__":
    main()
