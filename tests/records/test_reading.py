from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from lrf_pymc.errors import LrfError
from lrf_pymc.records import parse_rows, read

U, Y = np.random.default_rng(0).normal(size=(2, 50))
T = np.arange(50) / 20
DATA = {"u": U, "y [g]": Y, "w": -Y, "gain": 3.0, "fs": 20}


@pytest.mark.parametrize(
    "source",
    [
        pd.DataFrame({"u": U, "y": Y, "t": T}),
        pd.DataFrame({"u": U, "y": Y}, pd.Index(T, name="time")).convert_dtypes(),
        pd.DataFrame({"u": U, "y": Y}, pd.date_range("2024", periods=50, freq="50ms", tz="CET")),
        xr.Dataset({"u": ("time", U), "y": ("time", Y)}, {"time": T}),
        xr.Dataset({"u": ("n", U), "y": ("n", Y)}, attrs={"sample_rate": 20}),
        {"run": {"u": list(U), "y": Y[:, None], "dt": 0.05}},
    ],
)
def test_sources_in_memory(source):
    record = read(source, input="u", output="y")
    assert record.fs == 20
    np.testing.assert_array_equal(np.c_[record.u, record.y], np.c_[U, Y])


@pytest.mark.parametrize("array", [np.c_[U, Y], np.array([U, Y])])
def test_time_runs_along_the_longer_side(array):
    np.testing.assert_array_equal(read(array, input=0, output=1, fs=1).y[:, 0], Y)


def test_a_name_wins_over_a_column_number():
    np.testing.assert_array_equal(read(pd.DataFrame({1: U, 2: Y}), input=1, fs=1).u[:, 0], U)


def test_scaling():
    scale = {"u": "gain", "Y": "g", "w": "-2"}
    record = read(DATA, input="u", output=["y", "w"], scale=scale, units={"u": "N"})
    np.testing.assert_array_equal(np.c_[record.u, record.y], np.c_[3 * U, 9.80665 * Y, 2 * Y])
    assert record.input_units + record.output_units == ("N", "m/s^2", "")


def test_rows():
    assert parse_rows(" 1_000 : -2") == slice(1000, -2)
    assert parse_rows(":") == slice(None)
    np.testing.assert_array_equal(read(DATA, input="u", rows="-5:").u[:, 0], U[-5:])
    assert "has 50 rows" in read(DATA, input="u", rows="10:90").notes[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"input": None, "output": None}, "'u', 'y', 'w'"),
        ({"output": "u"}, "twice"),
        ({"output": 3}, "0 to 2"),
        ({"scale": {"w": 2}}, "neither an input nor an output"),
        ({"scale": {"u": "gane"}}, "'gane'.*'gain'"),
        ({"scale": {"u": 0}}, "other than 0"),
        ({"rows": "60:"}, "none of the 50"),
        ({"rows": "5"}, "A:B"),
        ({"rows": slice(0, 9, 2)}, "alias"),
        ({"fs": 25}, "contradicts the rate of 20"),
        ({"fs": -1}, "positive"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(LrfError, match=message):
        read(DATA, **{"input": "u", "output": "y"} | options)


def test_paths_that_are_no_file(tmp_path):
    with pytest.raises(LrfError, match="No such file"):
        read(tmp_path / "absent.csv")
    with pytest.raises(LrfError, match="folder"):
        read(tmp_path)


def public(name):
    path = Path(__file__).parents[3] / "shared" / "data" / name
    if not path.exists():
        pytest.skip(f"the public benchmark file ../shared/data/{name} is absent")
    return path


def test_silverbox_is_the_same_in_both_formats():
    text, binary = (
        read(public(f"silverbox/SNLS80mV.{kind}"), input="V1", output="V2", fs=610.35)
        for kind in ("csv", "mat")
    )
    assert (len(text), text.notes) == (131072, ())
    np.testing.assert_allclose(np.c_[text.u, text.y], np.c_[binary.u, binary.y], rtol=1e-4)


def test_emps():
    record = read(public("emps/DATA_EMPS.mat"), input="vir", output="qm", scale={"vir": "gtau"})
    assert (len(record), record.fs, record.notes) == (24841, 1000, ())
    assert record.u[0, 0] == pytest.approx(35.15065188 * 2.53862809)


def test_bouc_wen():
    record = read(public("bouc-wen/test.h5"), input="sinesweep/u", output="sinesweep/y")
    assert (len(record), record.fs) == (153000, 750)
