"""Made-up files in the manner of real instruments, and others of their kinds."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from lrf_pymc.errors import LrfError
from lrf_pymc.records import inspect, read

FILES = Path(__file__).parent / "files"
EXPECTED = json.loads((FILES / "expected.json").read_text(encoding="utf-8"))
EXTRAS = {".tdms": "nptdms", ".uff": "pyuff", ".xlsx": "openpyxl"}
SAID = {
    "lvm_one_header_two_records.lvm": "2 blocks of 30 rows.*joined",
    "lvm_rounded_delta.lvm": "few digits.*5120 Hz",
    "lvm_start_offsets_differ.lvm": "start at different times.*0.02 s",
    "lvm_two_rates_one_x.lvm": "1000 Hz.*500 Hz",
    "lvm_x_counts_samples.lvm": "--fs.*step of 1 is the default",
    "mat73_sparse_internals.mat": "'K' is or holds a sparse",
    "mat7_timeseries_object.mat": "'run1'.*timeseries object.*plain arrays",
    "phone_clock_wanders.csv": "wanders",
    "serial_first_line_cut.txt": "first line.*is cut",
    "tdms_rate_changes.tdms": "1000 Hz.*250 Hz.*--rows 0:60",
    "tdms_unsupported_scale.tdms": "'Reciprocal'.*cannot be applied",
    "uff_164_millimetres.uff": "not in SI.*mm.*mN",
    "uff_against_rpm.uff": "not against time.*rpm",
    "uff_cut_in_last_set.uff": "cut short",
    "xlsx_uncomputed_formulas.xlsx": "formula without a saved value",
}
U, Y = np.random.default_rng(0).uniform(-1, 1, (2, 60)).round(4)
T = np.arange(60) / 200


@pytest.mark.parametrize("name", EXPECTED)
def test_each_sample_file(name):
    path, case = FILES / name, EXPECTED[name]
    pytest.importorskip(EXTRAS.get(path.suffix, "numpy"))
    if "say" in case:
        try:
            said = " ".join(read(path, **case["read"]).notes)
        except LrfError as error:
            said = str(error)
        assert re.search(SAID[name], said)
        return
    record = read(path, **case["read"])
    assert (record.fs, len(record), record.notes) == (case["fs"], case["rows"], ())
    np.testing.assert_allclose(record.y[:3, 0], case["y"])
    np.testing.assert_allclose(record.u[:3].ravel(), case.get("u", []))
    units = list(record.input_units + record.output_units)
    assert units == case.get("units", units)
    assert all(part in inspect(path).command for part in case.get("inspect_has", ()))


def test_inspect_says_why_a_channel_is_not_offered():
    pytest.importorskip("pyuff")
    pytest.importorskip("openpyxl")
    with pytest.raises(LrfError, match="not against time"):
        inspect(FILES / "uff_against_rpm.uff")
    assert "within 'resp'" in str(inspect(FILES / "uff_cut_in_last_set.uff"))
    assert "without saved values" in str(inspect(FILES / "xlsx_uncomputed_formulas.xlsx"))


@pytest.fixture
def load(tmp_path):
    def load(text, **options):
        (path := tmp_path / "export.txt").write_text(text, encoding="utf-8")
        return read(path, **options)

    return load


def rows(pattern, beside=()):
    extra = [*beside, *[""] * 60]
    cells = enumerate(zip(T.tolist(), U.tolist(), Y.tolist(), extra, strict=False))
    lines = (pattern.format(i=i, t=t, ms=5 * i, u=u, y=y, x=x) for i, (t, u, y, x) in cells)
    return "\n".join(lines) + "\n"


PLAIN, TIMED = rows("{u},{y}"), rows("{t},{u},{y}")
RATES = {
    "start and increment": "X,u,y,Start,Increment,\nSequence,Volt,Volt,0,5e-3\n"
    + rows("{i},{u},{y},"),
    "start and increment alone": "X,u,y,Start,Increment\n,,,0,5e-3\n" + rows("{i},{u},{y}"),
    "tagged": "user,me\nsize,60,60\nnames,u,y\nsampling_period,0.005,0.005\nunit,N,m\n"
    + rows("{x},{u},{y}", ["values"]),
    "tagged, then data": "Type:,raw\nName:,u,y\nXInc:,5E-3\nFrame:,DSO\nData:,\n"
    + rows(",{u},{y}"),
    "remarks first": "note,t,u,y\n,s,N,m\n" + rows("{x},{t},{u},{y}", ["a", "b", "c", "d", "e"]),
    "in the heading": "u(V),y(V),t0 = 0s, tInc = 5.000e-03,\n" + rows("{u},{y},,"),
    "by channel": "Record Length,Analog:60\nSample Interval,CH1:0.005 CH2:0.005\nu,y\n" + PLAIN,
    "once a channel": "Sample Interval,5e-3,5e-3\nVertical Units,V,V\nu,y\n" + PLAIN,
    "with a colon": "XInc:,5.0E-3\nXOrg:,0\nYInc:,1e-4\nu,y\n" + PLAIN,
    "in samples": "Sample Rate,0.2 kSa/s\nu,y\n" + PLAIN,
    "unit in a cell": "Sample Interval,5,ms\nu,y\n" + PLAIN,
    "several on a line": "Gain,10,Sampling rate,200,Hz\n\nu,y\n" + PLAIN,
    "under its name": "Operator,Sample rate (Hz),Gain\nme,200,10\n\nu,y\n" + PLAIN,
    "with a prefix": "# DAQ 1 sample rate: 200\nu,y\n" + PLAIN,
    "no leading zero": "DT= .0050 SEC\nu,y\n" + PLAIN,
    "on the right": "u,y\n" + rows("{u},{y}{x}", [",,Gain,10", ",,Sample rate,200"]),
    "on the left": ",,u,y\n" + rows("{x},{u},{y}", ["Gain,10", "dt,0.005", *[","] * 58]),
    "one cell": "u,y,fs\n" + rows("{u},{y},{x}", ["200"]),
    "one cell, no commas": "u,y,dt (ms)\n" + rows("{u},{y}{x}", [",5"]),
    "constant column": "u,y,sample_rate_khz\n" + rows("{u},{y},0.2"),
    "second": "Horizontal Scale,0.05\nSecond,u,y\n" + TIMED,
    "axis": "x-axis,u,y\nsecond,Volt,Volt\n" + TIMED,
    "axis in ms": "X,u,y\n(ms),(V),(V)\n" + rows("{ms},{u},{y}"),
    "prefix": "Latest: Time (s),u,y\n" + TIMED,
    "run number": "time_ms_run2,u,y\n" + rows("{ms},{u},{y}"),
    "numbered": "t1,u,y\n" + TIMED,
    "beside a date": "Date and Time Run #1,Time (s) Run #1,u,y\n"
    + rows("01/31/2024 10:00:00,{t},{u},{y}"),
    "labels": rows("t={t} u={u} y={y}"),
    "labels with units": "Ready\n" + rows("time: {t} s, u: {u} N, y: {y} mm"),
    "labels after a stamp": rows("10:00:0{t:.3f} -> u:{u}\ty:{y}"),
    "labels and a state": rows("t:{t},mode:RUN,u:{u},y:{y}"),
    "a title over settings": "Rig 4\n\n,,u,y\n" + rows("{x},{u},{y}", ["dt,0.005", *[","] * 59]),
    "a label to a line": "fs: 200 Hz\n" + rows(">u:{u}\n>y:{y}"),
}


@pytest.mark.parametrize("form", RATES)
def test_a_rate_wherever_it_is_stated(load, form):
    record = load(RATES[form], input="u", output="y")
    assert (record.fs, record.notes) == (200, ())
    np.testing.assert_array_equal(np.c_[record.u, record.y], np.c_[U, Y])


@pytest.mark.parametrize(
    "beside",
    [
        {"settings": {"daq": {"SampleRate": 200}}},
        {"header": {"SampleFrequency": "200"}},
        {"axis": {"increment": 5, "unit": "ms"}},
        {"tout": T},
        {"clock": {"Data": T * 1000, "Unit": "ms"}},
        {"u_sample_rate": 50, "y_sample_rate": 200},
    ],
)
def test_a_rate_in_a_nested_field(beside):
    record = read({"y": Y} | beside, output="y")
    assert (record.fs, record.notes) == (200, ())


@pytest.mark.parametrize(
    "beside",
    [
        {"other": {"y2": Y, "fs": 50}},
        {"y_increment": 0.01},
        {"x_values": {"increment": 0.5, "quantity": {"label": "Hz"}}},
        {"Time Signal": U},
    ],
)
def test_what_only_looks_like_a_rate(beside):
    with pytest.raises(LrfError, match="no sampling rate"):
        read({"y": Y} | beside, output="y")


def test_a_vague_name_is_reported_and_yields():
    assert "'accel_fs'" in read({"y": Y, "accel_fs": 16}, output="y").notes[0]
    assert read({"y": Y, "accel_fs": 16, "t": T}, output="y").fs == 200
    for beside in ({"increment": 0.5}, {"cpu_time": T}):
        record = read({"y": Y} | beside, output="y", fs=70)
        assert record.fs == 70 and "contradicts" in record.notes[0]


def test_a_title_over_unnamed_columns_on_the_right_is_no_row(load):
    record = load("Rig 4\n" + rows("{x},{u},{y}", ["dt,0.005", *[","] * 59]), output=3)
    np.testing.assert_array_equal(record.y[:, 0], Y)


def test_time_that_is_slower_than_the_converter(load):
    record = load("Sample Rate,1 MSa/s\nTime (s),u,y\n" + TIMED, output="y")
    assert (record.fs, len(record)) == (200, 60) and "aliased" in record.notes[0]
    with pytest.raises(LrfError, match="contradicts"):
        load("Sample Rate,150\nTime (s),u,y\n" + TIMED, output="y")


def test_runs_side_by_side_keep_their_own_time_and_length(load):
    runs = {"Time (s) Run #1": T[:40], "y (m) Run #1": Y[:40]}
    runs |= {"y (m) Run #2": U, "Time (s) Run #2": 2 * T}
    text = pd.DataFrame({key: pd.Series(x) for key, x in runs.items()}).to_csv(index=False)
    first, second = (load(text, output=f"y (m) Run #{n}") for n in (1, 2))
    assert (first.fs, len(first), second.fs, len(second)) == (200, 40, 100, 60)
    assert first.output_units == ("m",)


def wrapped(values, width, form="{:15.7E}"):
    cells = [form.format(x) for x in values]
    return "".join("".join(cells[k : k + width]) + "\n" for k in range(0, len(cells), width))


PEER = "PEER STRONG MOTION RECORD\nMadeup 1/2/2003, Dam, 90\nACCELERATION IN UNITS OF G\n"


@pytest.mark.parametrize("head", ["NPTS=   58, DT=   .0050 SEC,", "  58  0.00500  NPTS, DT"])
@pytest.mark.parametrize(("width", "form"), [(5, "{:15.7E}"), (8, "{:7.4f}"), (1, "{}")])
def test_ground_motions_of_both_styles(load, head, width, form):
    record = load(f"{PEER}{head}\n{wrapped(Y[:58], width, form)}", output=0)
    assert (record.fs, record.output_units, record.notes) == (200, ("g",), ())
    np.testing.assert_array_equal(record.y[:, 0], Y[:58])


def test_other_wrapped_signals(load):
    title = "60 points of {} data equally spaced at .005 sec, in {}. (8f10.5)\n"
    sections = title.format("accel", "cm/sec2") + wrapped(Y, 8, "{:10.5f}")
    sections += title.format("veloc", "cm/sec") + wrapped(U, 8, "{:10.5f}")
    record = load("Station 4\n  1  2  3\n" + sections, output=["acceleration", "velocity"])
    assert (record.fs, record.output_units) == (200, ("cm/sec2", "cm/sec"))
    np.testing.assert_array_equal(record.y, np.c_[Y, U])

    smooth = np.sin(np.arange(403) / 9).round(5)
    record = load(wrapped(smooth, 6), output=0, fs=1)
    np.testing.assert_array_equal(record.y[:, 0], smooth)
    assert "wrapped 6 to a line" in record.notes[0]
    short = load(f"{PEER}NPTS= 90, DT= .005 SEC\n{wrapped(Y, 5)}", output=0)
    assert "60 of 90" in short.notes[0]


@pytest.mark.parametrize("title", ["", "Samples: 200\n", "NPTS= 200, DT= .01 SEC\n"])
@pytest.mark.parametrize("seed", range(5))
def test_true_columns_are_never_unwrapped(load, title, seed):
    rng = np.random.default_rng(seed)
    shared = np.sin(np.arange(200) / rng.uniform(1, 30))
    grid = (shared[:, None] + rng.normal(0, 10.0**-seed, (200, 2 + seed))).round(7)
    record = load(title + wrapped(grid.ravel(), 2 + seed), output=1, fs=1, time="none")
    np.testing.assert_array_equal(record.y[:, 0], grid[:, 1])


@pytest.mark.parametrize("line", ["{ms},{u:.4f},{y}", "{ms} {u:.4f} {y}", "t:{ms},u:{u},y:{y}"])
def test_a_log_may_start_anywhere_in_a_line(load, line):
    whole = rows(line.replace("{ms}", "1{ms:04}"))
    first = whole.index("\n")
    for cut in range(1, first):
        record = load(whole[cut:], input=1, output=2, fs=200, time="none")
        kept = 60 - len(record)
        assert kept <= 1, whole[cut:first]
        np.testing.assert_array_equal(np.c_[record.u, record.y], np.c_[U, Y][kept:])


@pytest.mark.parametrize("name", [name for name in EXPECTED if name[-3:] in ("lvm", "txt", "AT2")])
def test_damage_gives_a_record_or_our_own_error(tmp_path, name):
    rng, whole = np.random.default_rng(0), (FILES / name).read_bytes()
    pieces = [b"", b"\n", b"\t", b",", b"0", b"-", b":", b"nan", b"1e400", b" "]
    for _ in range(8):
        damaged = bytearray(whole[: rng.integers(300, len(whole))])
        for place in rng.integers(300, size=3):
            damaged[place : place + rng.integers(9)] = pieces[rng.integers(len(pieces))]
        (path := tmp_path / name).write_bytes(damaged)
        try:
            said = str(inspect(path)).replace("\n", "")
        except LrfError as error:
            said = str(error)
            assert error.__cause__ is None
        assert said.isprintable()


def test_a_first_number_that_lost_its_start(load):
    record = load("0417,0.5\n" + PLAIN, input=0, output=1, fs=1)
    assert len(record) == 60 and "'0417,0.5', is cut" in record.notes[0]
    assert len(load("0,0.5\n" + PLAIN, input=0, output=1, fs=1)) == 61


@pytest.mark.parametrize("digits", [3, 4])
@pytest.mark.parametrize(("fs", "start"), [(1000, -1.5), (2500, 0), (400, -2), (80, 0), (500, 8)])
def test_time_with_few_digits(digits, fs, start):
    t = np.array([float(f"{start + k / fs:.{digits}g}") for k in range(3000)])
    record = read({"t": t, "y": np.arange(3000) % 7}, output="y")
    assert (record.fs, len(record), record.notes) == (fs, 3000, ())


def test_a_formula_among_saved_values_is_no_missing_value(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    for row in [["t", "y"], *np.c_[T, Y].tolist()]:
        book.active.append(row)
    book.active["B5"], book.active["B9"] = None, "=B8*2"
    book.save(path := tmp_path / "a.xlsx")
    with pytest.raises(LrfError, match=r"formula without a saved value in row 7 \(line 9\)"):
        read(path, output="y")
    assert np.isnan(read(path, output="y", rows=":7").y[3, 0])
