import dataclasses
import pickle

import numpy as np
import pytest

from lrf_pymc.errors import LrfError
from lrf_pymc.records import Record

X = np.sin(np.arange(50.0))


def test_a_record_holds_read_only_copies():
    source = np.asfortranarray(np.c_[X, -X])
    record = Record(np.arange(50), source, 10)
    source[:] = 0
    for copy in (record, pickle.loads(pickle.dumps(record))):
        assert copy.u.shape == (50, 1) and copy.u.dtype == np.float64
        assert copy.y.flags.c_contiguous and not copy.y.flags.writeable
        np.testing.assert_array_equal(copy.y[:, 0], X)
        assert copy.sensors == ("displacement", "displacement")


def test_a_slice_keeps_its_time():
    part = Record(X, X, 10, start=1.0, notes=["n"])[-20:-10]
    assert (len(part), part.dt, part.notes) == (10, 0.1, ("n",))
    np.testing.assert_allclose(part.time, 4 + np.arange(10) / 10)
    with pytest.raises(LrfError, match="alias"):
        part[::2]


def test_replace_can_drop_a_side():
    record = Record(X, np.c_[X, X], 10, ("velocity", "acceleration"), input_names="f")
    assert dataclasses.replace(record, u=None).input_names == ()
    assert dataclasses.replace(record, y=None).sensors == ()


def test_masked_outputs_are_missing():
    np.testing.assert_array_equal(np.isnan(Record(X, np.ma.array(X, mask=X > 0), 1).y[:, 0]), X > 0)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"u": np.where(np.arange(50) == 7, np.nan, X)}, "NaN in row 7"),
        ({"y": np.where(np.arange(50) == 9, np.inf, X)}, "inf in row 9"),
        ({"u": X[1:]}, "49 rows"),
        ({"u": X[None]}, "shape"),
        ({"u": X * 1j}, "real numbers"),
        ({"u": None, "y": None}, "input or an output"),
        ({"fs": 0}, "--fs"),
        ({"fs": None}, "--fs"),
        ({"sensor": "strain"}, "strain"),
        ({"sensor": ["velocity"] * 2}, "2 sensors for 1"),
        ({"output_names": ["a", "b"]}, "output_names"),
    ],
)
def test_construction_refuses(change, message):
    with pytest.raises(LrfError, match=message):
        Record(**{"u": X, "y": X, "fs": 1} | change)


@pytest.mark.parametrize(
    ("u", "y", "message"),
    [
        (X, None, "no output"),
        (X[:9], X[:9], "Too few rows"),
        (X, X * np.nan, "missing in 50 of 50"),
        (X, X * 0, "Output 'y' is constant"),
        (X * 0, X, "free decay"),
    ],
)
def test_only_a_fit_refuses(u, y, message):
    record = Record(u, y, 1)
    with pytest.raises(LrfError, match=message):
        record.check_fit()
