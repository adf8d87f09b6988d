"""MATLAB's structs, cells and objects, in both generations of its format."""

import sys

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.sparse

from lrf_pymc.errors import LrfError
from lrf_pymc.records import inspect, read

matio = pytest.importorskip("matio")
U, Y = np.random.default_rng(0).uniform(-1, 1, (2, 48))
T = np.arange(48) / 200


@pytest.fixture(params=["v7", "v7.3"])
def save(tmp_path, request):
    def save(**variables):
        matio.save_to_mat(path := tmp_path / "a.mat", variables, version=request.param)
        return path

    return save


def structs(**fields):
    made = np.empty((1, len(fields["Data"])), [(name, object) for name in fields])
    for name, values in fields.items():
        for place, value in enumerate(values):
            made[0, place][name] = value
    return made


def thing(kind, **properties):
    return matio.utils.MatlabOpaque(properties, kind)


def assert_read(record):
    assert (record.fs, record.notes) == (200, ())
    np.testing.assert_array_equal(np.c_[record.u, record.y], np.c_[U, Y])


def test_struct_arrays_with_names_and_units(save):
    signals = structs(Name=["drive", "tip"], Data=[U, Y], Unit=["N", "m/s"])
    path = save(rec={"X": structs(Name=["", ""], Data=[T[::2], T]), "Y": signals})
    assert_read(record := read(path, input="drive", output="rec/Y/1/Data"))
    assert record.input_units + record.output_units == ("N", "m/s")
    assert "--input rec/Y/0/Data --output rec/Y/1/Data --sensor velocity" in inspect(path).command


def test_cells_in_two_dimensions(save):
    cells = np.empty((2, 3), object)
    for place, x in zip(np.ndindex(2, 3), [T, Y, U, T, U, Y], strict=True):
        cells[place] = x
    assert_read(read(save(c=cells), input="c/1/1", output="c/1/2", time="c/1/0"))


def test_square_and_sparse_matrices(save):
    square = np.arange(9.0).reshape(3, 3)
    path = save(M=square, K=scipy.sparse.csc_array(square))
    np.testing.assert_array_equal(read(path, output="M:1", fs=1).y[:, 0], square[:, 1])
    with pytest.raises(LrfError, match="'K' is or holds a sparse"):
        read(path, output="K/data", fs=1)


def test_tables_and_timetables(save):
    table = pd.DataFrame({"t": T, "u": U, "y": Y})
    assert_read(read(save(log=table), input="u", output="log.y"))
    timed = table[["u", "y"]].set_index(
        pd.Index(np.arange(48) * np.timedelta64(5, "ms"), name="Time")
    )
    assert_read(read(save(rig={"log": timed}), input="u", output="y"))


def test_timeseries_with_either_kind_of_time(save):
    even = thing("tsdata.timemetadata", Start_=0.0, Increment_=5.0, Length=48.0, Units="ms")
    listed = thing("tsdata.timemetadata", Time_=T, Units="seconds")
    unit = thing("tsdata.datametadata", Units="N")
    u = thing("timeseries", Name="drive", Data_=U, TimeInfo=even, DataInfo=unit)
    y = thing("timeseries", Name="unnamed", Data_=Y.reshape(1, 1, -1), TimeInfo=listed)
    assert_read(record := read(save(a=u, tip=y), input="drive", output="tip"))
    assert record.input_units == ("N",)


def test_an_object_that_is_not_read_is_named(save, monkeypatch):
    path = save(y=Y, data=thing("iddata", Ts=0.1), log=pd.DataFrame({"u": U}))
    with pytest.raises(LrfError, match="'data'.*iddata object: save"):
        read(path, output="data")
    monkeypatch.setitem(sys.modules, "matio", None)
    with pytest.raises(LrfError, match="'log'.*table object: pip install mat-io"):
        read(path, output="u")
    assert len(read(path, output="y", fs=1)) == 48


def test_cells_that_hold_themselves_end(tmp_path, monkeypatch):
    monkeypatch.setattr("lrf_pymc.records.formats.hdf5._MOST_CELLS", 100)
    with h5py.File(path := tmp_path / "a.mat", "w") as file:
        file.create_group("#refs#")
        cell = file.create_dataset("c", (1, 3), h5py.ref_dtype)
        cell.attrs["MATLAB_class"] = np.bytes_("cell")
        cell[0] = [cell.ref] * 3
    with pytest.raises(LrfError, match="too many cells"):
        read(path, output=0)
