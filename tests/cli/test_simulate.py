import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from lrf_pymc.laws.bands import Band
from lrf_pymc.records import write_csv
from lrf_pymc.workflow.result import Result
from lrf_pymc.workflow.saving import save

RUN = "simulate saved rig.csv --out out.csv"


def written():
    return pd.read_csv("out.csv")


def score(shown):
    return tuple(map(float, re.search(r"RMSE (\S+?)[ ,].*NMSE (\S+)%", shown).groups()))


@pytest.fixture(scope="module")
def expected(stored, motion):
    return stored.simulate(motion.record)


def test_the_input_alone_is_enough(cli, saved, rig, expected):
    write_csv("rig.csv", {"force": rig["force"], "acceleration": np.full(400, "unread")})
    shown = cli(RUN).stdout
    assert list(written()) == ["time", "mean", "lower", "upper"]
    np.testing.assert_allclose(written()["time"], rig["time"])
    np.testing.assert_allclose(written()["mean"], expected.mean, atol=1e-12)
    assert "0 of 96 posterior draws blew up" in shown and "RMSE" not in shown


def test_an_output_is_scored(cli, saved, rig, expected):
    rmse, nmse = score(cli(f"{RUN} --output acc").stdout)
    np.testing.assert_allclose(written()["measured"], rig["acc"])
    assert rmse == pytest.approx(expected.rmse(rig["acc"]), rel=1e-3)
    assert nmse == pytest.approx(expected.nmse(rig["acc"]), rel=1e-3)


@pytest.mark.parametrize("flags", ["", "--output acc", "--input F --output A"])
def test_the_fits_reading_is_reused_and_its_scales_undone(cli, rig, pipeline, expected, flags):
    volts = {"force": rig["force"] / 4, "acc": rig["acc"] / -2, "gain": -2.0}
    np.savez("rig.npz", clock=10.0 * np.arange(400), **volts, F=volts["force"], A=volts["acc"])
    cli(
        "fit rig.npz --input force --output acc --sensor acceleration --scale force=4 "
        "--scale acc=gain --time clock --time-unit ms --rows 100:200 --out run"
    )
    shown = cli(f"simulate run rig.npz {flags} --out out.csv").stdout
    band = np.c_[expected.mean, expected.upper, expected.lower] / -2
    np.testing.assert_allclose(written()[["mean", "lower", "upper"]], band, atol=1e-9)
    if flags:
        np.testing.assert_allclose(written()["measured"], volts["acc"])
        assert score(shown)[0] == pytest.approx(expected.rmse(rig["acc"]) / 2, rel=1e-3)


def test_a_file_keeps_its_own_rate(cli, rig, pipeline):
    cli("fit rig.csv --input force --output acc --sensor acceleration --fs 100 --out saved")
    write_csv("rig.csv", {name: values[::2] for name, values in rig.items()})
    done = cli(f"{RUN} --output acc")
    assert "at 50 Hz" in done.stderr and score(done.stdout)[1] < 10


def test_dropped_rows_are_not_written(cli, saved, rig, expected):
    kept = np.delete(np.arange(400), [100, 101, 250])
    write_csv("rig.csv", {name: values[kept] for name, values in rig.items()})
    assert "3 dropped row(s)" in cli(f"{RUN} --output acc").stderr
    np.testing.assert_allclose(written()["time"], rig["time"][kept])
    np.testing.assert_allclose(written()["mean"], expected.mean[kept], atol=0.05)


def test_a_run_can_start_in_motion(cli, saved, rig, motion):
    line = f"{RUN} --output acc --rows 200:"
    from_rest = score(cli(line).stdout)[1]
    state = f"--initial-state={motion.z[200]},{motion.v[200]}"
    assert score(cli(f"{line} {state}").stdout)[1] < from_rest / 3
    rmse, nmse = score(cli(f"{line} --settle 80").stdout)
    error = (written()["mean"] - written()["measured"])[80:]
    assert nmse < from_rest / 3 and rmse == pytest.approx(np.sqrt(np.mean(error**2)), rel=1e-3)


def test_periodic_is_passed_on(cli, saved, rig, stored, motion):
    cli(f"{RUN} --periodic")
    steady = stored.simulate(motion.record, periodic=True)
    np.testing.assert_allclose(written()["mean"], steady.mean, atol=1e-12)


def test_several_outputs_get_their_own_columns(cli, saved, rig, stored, expected, monkeypatch):
    def twice(band):
        return {x: np.outer(getattr(band, x), [1, 3]) for x in ("mean", "lower", "upper")}

    record = stored.records[0]
    pair = replace(record, y=record.y * [1, 3], output_names=("=a", "z1"), output_units=())
    save(replace(stored, records=(pair,)), saved, report=False)
    both = replace(expected, **twice(expected), z=Band(**twice(expected.z)))
    monkeypatch.setattr("lrf_pymc.workflow.loading.load", lambda directory: stored)
    monkeypatch.setattr(Result, "simulate", lambda *_, **__: both)
    cli(RUN)
    names = "time mean_=a lower_=a upper_=a mean_z1 lower_z1 upper_z1 z1_mean z1_lower z1_upper"
    assert list(written()) == [*names.split(), "z2_mean", "z2_lower", "z2_upper"]
    np.testing.assert_allclose(written()["upper_z1"], 3 * expected.upper)
    np.testing.assert_allclose(written()["z2_lower"], 3 * expected.z.lower)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--input nope", "no column 'nope'"),
        ("--input force --input acc", "The fit had 1 input"),
        ("--settle 5", "--output"),
        ("--settle 400 --output acc", "leaves none"),
        ("--periodic --initial-state 0,0", "only one"),
        ("--initial-state 1", "z, v"),
        ("--scale force=1e9", "blow up"),
        ("--out rig.csv", "would overwrite"),
        ("--out saved/fit.json", "would overwrite"),
        ("--out saved", "is a folder"),
    ],
)
def test_bad_input_gets_one_line(refused, saved, rig, flags, message):
    assert message in refused(f"{RUN} {flags}")
    assert not Path("out.csv").exists()


def test_a_damaged_result_gets_one_line(refused, saved, rig):
    (saved / "law.nc").write_bytes(b"")
    assert "damaged: law.nc" in refused(RUN)
