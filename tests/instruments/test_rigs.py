"""Simulated records of one Duffing oscillator, each behind one flaw, through the default fit."""

from pathlib import Path

import numpy as np
import pytest
from scipy import integrate

import lrf_pymc as lrf
from benchmarks import common

pytestmark = pytest.mark.slow
TRUTH = {"m": 1.3, "z": 7390.0, "v": 2.94, "z**3": 1.5e7}
#: The channel and the key that name each file's flaw, and its true value where that is known.
FLAWS = {
    "upside-down": ("y", "polarity", -1),
    "ac-coupled": ("y", "high_pass", 0.7),
    "low-pass": ("y", "low_pass", 60.0),
    "late-sensor": ("y", "delay", 7.4 / 256),
    "mains-hum": ("y", "hum", 49.97),
    "spikes": ("y", "outliers", 12),
    "clipped": ("y", "clipping", 120),
    "drifting": ("y", "drift", None),
    "noisy-force": ("u", "noise", 1.0),
}


def fit(name, **settings):
    sensor = "displacement" if name in ("drifting", "stick-slip", "pendulum") else "acceleration"
    path = Path(__file__).with_name("rigs") / f"{name}.csv.gz"
    force = None if name == "pendulum" else "u"
    record = lrf.read(path, input=force, output="y", sensor=sensor)
    return common.fit(record, **common.SHORT, **settings)


@pytest.mark.parametrize("name", FLAWS)
def test_the_law_is_right_and_the_flaw_is_named(name):
    result = fit(name)
    found, told = result.law.parameters, result.summary["instrument"]
    assert set(found) == set(TRUTH) and result.quality == "good"
    for key, value in TRUTH.items():
        # Of 36 honest 95% intervals, one or two miss. Three sds leave one chance in ten to all.
        assert abs(found[key]["mean"] - value) < min(0.05 * value, 3 * found[key]["sd"]), key
        held = found[key]["lower"] < value < found[key]["upper"]
        print(key, "is", "inside" if held else "outside", "its 95% interval")  # Shown by -rP.
    channel, key, value = FLAWS[name]
    assert list(told) == [channel] and all(each.startswith(key) for each in told[channel])
    reading = told[channel][key]
    if isinstance(reading, dict) and value:
        assert reading["lower"] < reading["mean"] < reading["upper"]
        assert reading["mean"] == pytest.approx(value, rel=0.03)
    elif value:
        assert reading == value


def test_a_mode_left_out_makes_a_poor_fit_that_says_why_and_does_not_bend_the_law():
    result = fit("second-mode", modes=1)
    assert result.quality == "poor" and result.law.form.horizon > 0
    (message,) = (finding.message for finding in result.findings if finding.code == "poor")
    assert "Do not use" in message and "another mode" in message
    assert float(message.split("peak at ")[1].split()[0]) == pytest.approx(41, abs=1.5)
    found = {key: result.law.parameters[key]["mean"] for key in TRUTH}
    assert found == pytest.approx(TRUTH, rel=0.1)


def test_a_mass_that_rests_is_friction_and_no_flaw():
    result = fit("stick-slip")
    found = {name: value["mean"] for name, value in result.law.parameters.items()}
    assert found == pytest.approx({"m": 1.3, "z": 7390.0, "v": 2.94, "sign(v)": 4.0}, rel=0.02)
    assert (result.quality, result.summary["instrument"]) == ("good", {})


@pytest.mark.parametrize(
    ("name", "truth"),
    [
        ("pendulum", {"m": 1.0, "v": 0.05, "pendulum": 31.0}),
        ("rubber-mount", {"m": 1.3, "z": 7390.0, "v": 2.94, "maxwell": 2500.0}),
        ("end-stop", {"m": 1.3, "z": 7390.0, "v": 2.94, "hertz": 3e6}),
    ],
)
def test_a_joint_or_a_mount_is_its_own_law(name, truth):
    result = fit(name)
    found = {name: value["mean"] for name, value in result.law.parameters.items()}
    assert found == pytest.approx(truth, rel=0.03)
    assert result.summary["instrument"] == {}
    assert result.summary["modes"][0]["frequency"]["mean"] == pytest.approx(
        np.sqrt(truth.get("z", 31.0) / truth["m"]) / (2 * np.pi), rel=0.01
    )


def test_a_gentle_pendulum_is_a_cubic_and_is_named_beside_it():
    time, rng = np.arange(1500) / 50, np.random.default_rng(0)
    swing = integrate.odeint(lambda x, t: (x[1], -30 * np.sin(x[0]) - 0.1 * x[1]), [0.4, 0], time)
    degrees = np.degrees(swing[:, 0]) + 0.1 * rng.standard_normal(len(time))
    result = common.fit(lrf.read({"y": degrees}, output="y", fs=50), **common.SHORT)
    assert result.law.terms == ["z", "v", "z**3"]
    [alike] = (finding.message for finding in result.findings if finding.code == "alike")
    assert "cannot tell z + z**3 from pendulum" in alike
