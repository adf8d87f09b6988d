"""The line that `inspect` proposes, for simulated tests and for the public data."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import signal

from lrf_pymc.records import inspect, parse_rows

T = np.arange(4000) / 200


def respond(u, sensor="displacement", hertz=6.0, zeta=0.03):
    w, top = 2 * np.pi * hertz, {"displacement": [1], "velocity": [1, 0], "acceleration": [1, 0, 0]}
    y = signal.lfilter(*signal.bilinear(top[sensor], [1, 2 * zeta * w, w * w], 200), u)
    return y / y.std()


def noise(seed, size=4000):
    return np.random.default_rng(seed).normal(size=size)


def option(found, flag):
    words = found.command.split()
    return words[words.index(flag) + 1].strip("'") if flag in words else None


def doubts(found):
    return " ".join(p.message for p in found.problems if p.kind == "channels")


@pytest.mark.parametrize("name", ["a", "x", "force", "CH1", "position"])
@pytest.mark.parametrize("ramp", [T, 1.7e9 + T, (T * 1.0007).round(3)], ids=range(3))
def test_a_ramp_is_time_whatever_its_name(name, ramp):
    found = inspect({"u": noise(0), name: ramp, "y": respond(noise(0))})
    assert [option(found, x) for x in ("--input", "--output", "--time")] == ["u", "y", name]
    assert found.fs == pytest.approx(200, rel=1e-3) and "taken for time" in doubts(found)


def test_a_counter_is_neither_a_signal_nor_time():
    found = inspect({"n": np.arange(4000), "y": respond(noise(0))})
    assert "--output y --sensor displacement --fs HZ --out" in found.command
    assert option(found, "--input") is None and "does not die away" in doubts(found)


@pytest.mark.parametrize("sensor", ["displacement", "velocity", "acceleration"])
@pytest.mark.parametrize("seed", range(3))
def test_the_signals_say_which_is_the_force_and_what_the_sensor_is(sensor, seed):
    u = signal.lfilter(*signal.butter(4, 0.2), noise(seed))
    found = inspect({"ch1": respond(u, sensor) + 0.02 * noise(9), "ch2": u, "t": T})
    assert f"--input ch2 --output ch1 --sensor {sensor}" in found.command
    assert "No name or unit says" in doubts(found) and "guess" in doubts(found)


@pytest.mark.parametrize("sensor", ["displacement", "velocity", "acceleration"])
def test_the_response_to_a_blow_says_what_the_sensor_is(sensor):
    u = np.exp(-(((T - 0.1) / 0.012) ** 2))
    found = inspect({"t": T, "force": u, "ch2": respond(u, sensor) + 0.01 * noise(1)})
    assert option(found, "--sensor") == sensor


def test_a_blow_is_the_input_and_an_idle_force_is_none():
    u = np.exp(-(((T - 1) / 0.008) ** 2))
    y = respond(u, zeta=0.01) + 0.01 * noise(1)
    assert "--input b --output a" in inspect({"t": T, "a": y, "b": u + 0.002 * noise(2)}).command
    found = inspect({"t": T, "force [N]": noise(3), "y": y})
    assert option(found, "--input") is None and "looks like noise" in doubts(found)


def test_an_input_that_is_a_motion_moves_the_base():
    u = noise(0)
    found = inspect({"t": T, "table [g]": u, "top [g]": respond(u)})
    assert "--input table --output top" in found.command
    assert "--base acceleration --response absolute" in found.command


@pytest.mark.parametrize(
    ("heading", "name", "scale"),
    [
        ("drive [V]", "force_gain", "drive=force_gain"),
        ("drive [A]", "Kt", "drive=Kt"),
        ("drive [N]", "Kt", None),
        ("drive [V]", "kp", None),
    ],
)
def test_a_stored_gain_makes_a_force_of_the_input(heading, name, scale):
    found = inspect({"t": T, heading: noise(0), "y [m]": respond(noise(0)), name: 12.5})
    assert option(found, "--scale") == scale and ("like a gain" in doubts(found)) == bool(scale)
    assert not any(p.serious for p in found.problems)


def test_rows_at_the_ends_without_an_input_are_left_out():
    u = np.where((T < 0.01) | (T > 19.98), np.nan, noise(0))
    found = inspect({"t": T, "u": u, "y": respond(noise(0))})
    assert option(found, "--rows") == "2:3997" and not any(p.serious for p in found.problems)


def handled(seed, before, after):
    """A decay with its release and catch, and the rows of those."""
    rng = np.random.default_rng(seed)
    period = rng.uniform(15, 90)
    k = np.arange(int(rng.uniform(20, 50) * period))
    free = np.exp(-k / len(k) * rng.uniform(0.7, 1.6)) * np.cos(2 * np.pi * k / period)
    n = np.arange(-int(rng.uniform(4, 12) * period), 0)
    lead = {
        "nothing": n[:0],
        "pull and hold": np.clip(3 + 4 * n / len(n), 0, 1),
        "pumping": (1 + n / len(n)) * np.cos(2 * np.pi * n / period),
        "shaker": np.cos(2 * np.pi * np.arange(-int(20 * period), 0) / period),
    }[before]
    on = np.arange(len(k), len(k) + int(8 * period))
    late = on - len(k)
    end = abs(free[-int(period) :]).max() * np.cos(2 * np.pi * on / period)
    tail = {
        "nothing": late[:0],
        "catch": end * np.exp(-late / period * 3),
        "jolt": end * np.exp(-late / period * 3) + 2 * np.exp(-late / period) * noise(1, len(on)),
    }[after]
    y = np.r_[lead, free, tail]
    return 3 + y + 0.005 * noise(seed, len(y)), len(lead), len(lead) + len(k), period


@pytest.mark.parametrize("after", ["nothing", "catch", "jolt"])
@pytest.mark.parametrize("before", ["nothing", "pull and hold", "pumping", "shaker"])
def test_the_handling_and_the_catch_are_left_out(before, after):
    for seed in range(4):
        y, release, catch, period = handled(seed, before, after)
        found = inspect({"y": y, "fs": 100})
        rows = range(len(y))[parse_rows(option(found, "--rows") or ":")]
        early = 0.1 if before == "pull and hold" else 1.6
        assert -early < (rows.start - release) / period < 2.5, seed
        assert -4 < (rows.stop - catch) / period < 0.5, seed
        assert ("--rows" in found.command) == ((before, after) != ("nothing", "nothing"))


def test_several_releases_are_several_records():
    y, release, catch, period = handled(0, "pull and hold", "catch")
    found = inspect({"y": np.tile(y, 3), "fs": 100})
    starts = [parse_rows(rows).start for rows in option(found, "--each").split(",")]
    assert option(found, "--rows") == "{}"
    np.testing.assert_allclose(starts, release + len(y) * np.arange(3), atol=period / 10)


@pytest.mark.parametrize(
    "y",
    [
        np.exp(-T / 5) * (np.cos(37 * T) + 0.5 * np.cos(40 * T)),
        np.maximum(1 - T / 12, 0) * np.cos(20 * T),
        np.exp(-2 * T) * np.cos(20 * T),
    ],
    ids=["beats", "dry friction", "heavy damping"],
)
def test_a_whole_decay_is_kept_whole(y):
    found = inspect({"t": T, "y": y + 0.003 * noise(0)})
    assert "--rows" not in found.command and "die away" not in doubts(found)


@pytest.mark.parametrize("zeta", [0.005, 0.02, 0.1])
def test_random_motion_is_no_decay(zeta):
    for seed in range(10):
        assert "--rows" not in inspect({"t": T, "y": respond(noise(seed), zeta=zeta)}).command


def test_a_file_beside_it_is_found_from_either_side(tmp_path):
    u = noise(0)
    for name, heading, x in [
        ("run1_force", "value [N]", u),
        ("run1_tip", "value [m]", respond(u)),
        ("run2_tip", "value [m]", respond(noise(1))),
    ]:
        pd.DataFrame({"t": T, heading: x}).to_csv(tmp_path / f"{name}.csv", index=False)
    for name in ("force", "tip"):
        found = inspect(tmp_path / f"run1_{name}.csv")
        assert f"run1_tip.csv --input-file {tmp_path / 'run1_force.csv'} " in found.command
    assert "--input" not in inspect(tmp_path / "run2_tip.csv").command


def test_a_spectrum_gets_no_line():
    found = inspect({"Frequency (Hz)": T, "gain": np.abs(noise(0))})
    assert found.command == "" and "time histories" in str(found)


@pytest.mark.parametrize(
    ("name", "line"),
    [
        ("bouc-wen/train.h5", "--input multisine/u --output multisine/y --sensor displacement"),
        ("double-beam/data.mat", "10,11 --output 'xData/{}/1'"),
        ("emps/DATA_EMPS.mat", "--input vir --output qm --sensor displacement --scale vir=gtau"),
        ("emps/DATA_EMPS_PULSES.mat", "--input vir --output qm --sensor displacement"),
        ("f16/F16Data_FullMSine_Level1.mat", "--input Force --output Acceleration:0"),
        (
            "friction-frame/s_b_550g_x.mat",
            "y.mat --input y --output x --sensor displacement --base",
        ),
        ("hammered-beam/mag-t2-velocity.txt", "mag-t2-force.txt --input 'Time Signal'"),
        ("ship-roll/model_test_21337.csv", "csv --output phi --sensor displacement --rows 249"),
        ("silverbox/SNLS80mV.mat", "--input V1 --output V2 --sensor displacement"),
        ("sloshing/xData.mat", "--each 0,1,2 --output 'xData/{}/1'"),
        ("unbalanced-disk/training-val-test-data.csv", "--input u --output th --sensor disp"),
    ],
)
def test_the_public_data(name, line):
    path = Path(__file__).parents[3] / "shared" / "data" / name
    if not path.exists():
        pytest.skip(f"the public benchmark file ../shared/data/{name} is absent")
    assert line in inspect(path).command
