import io
import pickle
import sys

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.io.wavfile

from lrf_pymc.errors import LrfError
from lrf_pymc.records import read

U, Y = np.random.default_rng(0).uniform(-1, 1, (2, 48)).round(4)
T = np.arange(48) / 200


def mat(path):
    scipy.io.savemat(path, {"rig": {"u": U, "y": Y[:, None], "Fs": 200, "by": "me"}}, False)


def mat_compressed(path):
    scipy.io.savemat(path, {"u": U, "y": Y, "t": T}, False, do_compression=True)


def mat_73(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        file.update({"u": U[None], "y": Y[None], "fs": [[200.0]], "by": np.uint16([[109], [101]])})
        file["by"].attrs["MATLAB_class"] = np.bytes_("char")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def hdf5(path):
    with h5py.File(path, "w") as file:
        file.update({"run/u": U, "run/y": Y, "fs": 50})
        file["run"].attrs["sample_rate"] = 200
        file["run/u"].attrs["units"] = "N"


def hdf5_compound(path):
    with h5py.File(path, "w") as file:
        file["log"] = np.rec.fromarrays([T, U, Y], names="t,u,y")


def npz(path):
    with path.open("wb") as file:
        np.savez_compressed(file, u=U, y=Y, fs=200)


def xlsx(path):
    book = pytest.importorskip("openpyxl").Workbook()
    book.active.append(["Gain", 10])
    sheet = book.create_sheet("Data")
    for row in [["Rig 4"], [], ["time", "u", "y"], ["s", "N", "m"], *np.c_[T, U, Y].tolist()]:
        sheet.append(row)
    book.save(path)


def parquet(path):
    pytest.importorskip("pyarrow")
    pd.DataFrame({"u [N]": U, "y": Y}, pd.to_timedelta(T, "s")).to_parquet(path)


def lvm(path, x_column=True):
    rows = "".join(f"{t if x_column else ''}\t{u}\t{y}\n" for t, u, y in np.c_[T, U, Y].tolist())
    path.write_text(
        "LabVIEW Measurement\t\nSeparator\tTab\nDecimal_Separator\t,\n"
        f"X_Columns\t{'One' if x_column else 'No'}\n***End_of_Header***\t\n\t\n"
        "Channels\t2\t\t\nSamples\t48\t48\t\nY_Unit_Label\tN\tm\t\nX_Dimension\tTime\tTime\t\n"
        "X0\t0\t0\t\nDelta_X\t0,005\t0,005\t\n***End_of_Header***\t\t\t\n"
        "X_Value\tu\ty\tComment\n" + rows.replace(".", ",")
    )


def lvm_without_time(path):
    lvm(path, x_column=False)


def tdms(path):
    nptdms = pytest.importorskip("nptdms")
    about = {"wf_increment": 0.005, "unit_string": "N"}
    with nptdms.TdmsWriter(path) as file:
        file.write_segment(
            [nptdms.ChannelObject("g", n, x, about) for n, x in [("u", U), ("y", Y)]]
        )


def uff(path, func_type=1):
    pyuff = pytest.importorskip("pyuff")
    common = {"type": 58, "binary": 0, "func_type": func_type, "x": T, "abscissa_spacing": 1}
    common |= {
        "rsp_node": 1,
        "rsp_dir": 3,
        "ref_node": 1,
        "ref_dir": 3,
        "orddenom_spec_data_type": 0,
    }
    common |= {"abscissa_spec_data_type": 17, "ordinate_spec_data_type": 13}
    common |= {"ordinate_axis_units_lab": "N", "rsp_ent_name": "a", "ref_ent_name": "a"}
    sets = [common | {"id1": name, "data": x} for name, x in [("u", U), ("y", Y)]]
    pyuff.UFF(str(path)).write_sets(sets, mode="add")


WITH_UNITS = [hdf5, xlsx, parquet, lvm, lvm_without_time, tdms, uff]
WRITERS = [mat, mat_compressed, mat_73, hdf5_compound, npz, *WITH_UNITS]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "data"  # No extension: the content has to say what it is.


@pytest.mark.parametrize("write", WRITERS)
def test_values_rate_and_units(path, write):
    write(path)
    record = read(path, input="u", output="y")
    assert (record.fs, record.notes) == (200, ())
    assert record.input_units == ("N" if write in WITH_UNITS else "",)
    np.testing.assert_array_equal(np.c_[record.u, record.y], np.c_[U, Y])


@pytest.mark.parametrize("write", WRITERS)
def test_a_file_cut_short_gives_a_true_part_or_our_error(path, write):
    write(path)
    whole = path.read_bytes()
    for size in (10, 130, len(whole) // 2, len(whole) - 200):
        path.write_bytes(whole[:size])
        try:
            record = read(path, input="u", output="y")
        except LrfError as error:
            assert str(error).isprintable()
        else:
            np.testing.assert_array_equal(record.u[:-1, 0], U[: len(record) - 1])


@pytest.mark.parametrize(
    ("dtype", "gain", "zero"), [("i2", 2**15, 0), ("u1", 2**7, 128), ("f4", 1, 0)]
)
def test_wav_is_in_fractions_of_full_scale(path, dtype, gain, zero):
    scipy.io.wavfile.write(path, 8000, (np.c_[U, Y] * gain + zero).astype(dtype))
    record = read(path, input=0, output=1)
    assert record.fs == 8000
    np.testing.assert_allclose(record.y[:, 0], Y, atol=2**-7)


def test_a_matrix_gives_numbered_channels(path):
    scipy.io.savemat(path, {"data": np.array([T, U, Y])}, False)
    record = read(path, input="data:1", output=2, time=0)
    assert record.fs == 200
    np.testing.assert_array_equal(record.y[:, 0], Y)


def test_a_damaged_mat_tag_does_not_reach_scipy(path):
    scipy.io.savemat(path, {"y": Y}, False)
    tag = np.uint32([9, Y.nbytes]).tobytes()
    path.write_bytes(path.read_bytes().replace(tag, b"\xee" + tag[1:]))
    with pytest.raises(LrfError, match="malformed"):
        read(path, output="y", fs=1)


def test_netcdf_packing_is_undone(path):
    with h5py.File(path, "w") as file:
        file["y"] = np.int16([2, -99, 4])
        file["y"].attrs.update({"_FillValue": -99, "scale_factor": 0.5, "add_offset": 1.0})
    np.testing.assert_array_equal(read(path, output="y", fs=1).y[:, 0], [2, np.nan, 3])


def test_several_sheets_need_the_option(tmp_path):
    pytest.importorskip("openpyxl")
    with pd.ExcelWriter(path := tmp_path / "a.xlsx") as book:
        pd.DataFrame({"t": T, "y": U}).to_excel(book, sheet_name="low")
        pd.DataFrame({"t": T, "y": Y}).to_excel(book, sheet_name="high")
    with pytest.raises(LrfError, match="'low', 'high' with --sheet"):
        read(path, output="y")
    np.testing.assert_array_equal(read(path, output="y", sheet="High").y[:, 0], Y)


def test_a_spectrum_is_no_record(path):
    uff(path, func_type=4)
    with pytest.raises(LrfError, match="no time response"):
        read(path, output="y")


def test_a_missing_extra_names_the_cure(path, monkeypatch):
    path.write_bytes(b"TDSm" + bytes(30))
    monkeypatch.setitem(sys.modules, "nptdms", None)
    with pytest.raises(LrfError, match=r'pip install "\.\[formats\]"'):
        read(path)


class Loud:
    def __reduce__(self):
        return print, ("unpickled",)


def test_nothing_is_unpickled(path, capsys):
    archive, array = io.BytesIO(), io.BytesIO()
    np.savez(archive, y=np.array([Loud(), Loud()]))
    np.save(array, np.array([Loud(), Loud()]))
    for content in (pickle.dumps(Loud()), archive.getvalue(), array.getvalue()):
        path.write_bytes(content)
        with pytest.raises(LrfError):
            read(path, output="y", fs=1)
    lvm(path)
    path.with_suffix(".pkl").write_bytes(pickle.dumps(Loud()))
    assert len(read(path, output="y")) == 48
    assert capsys.readouterr().out == ""
