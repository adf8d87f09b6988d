import bz2
import gzip
import lzma

import numpy as np
import pytest

from lrf_pymc.errors import LrfError
from lrf_pymc.records import read
from lrf_pymc.records.formats import decoding

RNG = np.random.default_rng(0)
DATA = np.c_[np.arange(40) / 200, RNG.normal(0, 2000, 40).round(2), RNG.normal(size=40)]
BODY = "".join(",".join(map(repr, row)) + "\n" for row in DATA.tolist())
HEAD = "time,force,accel\n"
CLEAN = HEAD + BODY
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def load(tmp_path):
    def load(content, **options):
        path = tmp_path / "rig.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read(path, **{"input": "force", "output": "accel"} | options)

    return load


def rows(pattern):
    return "".join(pattern.format(*row, i=i) + "\n" for i, row in enumerate(DATA.tolist()))


def with_line(number, text, source=CLEAN):
    lines = source.split("\n")
    lines[number - 1] = text
    return "\n".join(lines)


def assert_clean(record):
    assert (record.fs, record.notes) == (200, ())
    np.testing.assert_array_equal(np.c_[record.u, record.y], DATA[:, 1:])


FORMS = {
    "clean": CLEAN,
    **{code: CLEAN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "cp1252": ("Prüfstand 20 °C\n" + CLEAN).encode("cp1252"),
    **{module.__name__: module.compress(CLEAN.encode()) for module in (gzip, bz2, lzma)},
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "double spaced": CLEAN.replace("\n", "\r\r\n"),
    "no last newline": CLEAN.rstrip(),
    **{f"separator {s!r}": CLEAN.replace(",", s) for s in ("\t", ";", "|", " ", ", ", ",\t")},
    "aligned": "  time (s)   force (N)  accel\n" + rows("{:8} {:12} {:24}"),
    "decimal comma": GERMAN,
    "decimal comma and spaces": GERMAN.replace(";", " "),
    "quoted decimal comma": HEAD + rows('"{}";"{}";"{}"').replace(".", ",").replace(";", ","),
    "thousands": HEAD + rows('{},"{:,.2f}",{}'),
    "minus sign": CLEAN.replace("-", "−"),
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "leading separator": ",time,force,accel\n" + rows(",{},{},{}"),
    "row numbers without heading": HEAD + rows("{i},{},{},{}"),
    "empty rows": with_line(9, "\n,,\n  \n" + CLEAN.split("\n")[8]) + "\n,,\n",
    "title": "Rig 4, run 2\nDate,2024-01-31\nGain,10\n1000\n\n" + CLEAN,
    "long title": "".join(f"Setting {i},{i}\n" for i in range(300)) + CLEAN,
    "sep line": "sep=;\n" + GERMAN,
    "units": HEAD + "s,N,m/s²\n" + BODY,
    "dashes for units": HEAD + "-,-,-\n" + BODY,
    "rule": HEAD + "----,-----,-----\n" + BODY,
    "case and spaces": " Time , FORCE,Accel\u00a0\n" + BODY,
    "savetxt": "# time force accel\n" + BODY.replace(",", " "),
    "wrapped heading": 'time,"force\n[N]",accel\n' + BODY,
    "comment": with_line(9, "# tapped, twice\n" + CLEAN.split("\n")[8]),
    "foot": CLEAN + "\nEnd of run\n",
    "zeroed tail": CLEAN + "\0" * 300,
    "remarks": "time,force,accel,remark\n" + rows('{},{},{},"a, b\nc"'),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_record(load, form):
    assert_clean(load(FORMS[form]))


def test_blocks_join_up(load, monkeypatch):
    monkeypatch.setattr(decoding, "BLOCK", 300)
    for form in ("clean", "empty rows", "comment", "remarks", "foot"):
        assert_clean(load(FORMS[form]))
    with pytest.raises(LrfError, match=r"'x' in row 33 \(line 35\)"):
        load(with_line(35, "0.165,x,1"))


@pytest.mark.parametrize("head", ["", "Rig 4\n", "0,1,2\n", "Gain,10\n"])
def test_columns_by_number(load, head):
    assert_clean(load(head + BODY, input=1, output="2", time=0))


@pytest.mark.parametrize("head", [HEAD + "s,N,g\n", "time [s],force [N],accel (g)\n"])
def test_units_are_kept(load, head):
    record = load(head + BODY)
    assert record.input_units + record.output_units == ("N", "g")


@pytest.mark.parametrize("title", ["Sample rate: 200 Hz", "# fs = 0.2 kHz", "dt (ms),5"])
def test_rate_in_the_title(load, title):
    assert_clean(load(f"{title}\nforce,accel\n" + rows("{1},{2}")))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        (HEAD, "no rows of numbers"),
        (with_line(2, "0,ERR,1"), r"'ERR' in row 0 \(line 2\)"),
        (with_line(3, "ERR,ERR,ERR"), r"'ERR' in row 1 \(line 3\)"),
        (with_line(12, "0.05,1,True"), "'True' in row 10"),
        (with_line(12, "0.05,1,1.2\x0034"), "row 10"),
        (with_line(12, "0.05,,1"), r"NaN\) in row 10"),
        (with_line(12, "0.05,1,9.9e37"), "row 10"),
        (with_line(12, "0.05,1,5,2"), "number of cells in row 10"),
        (with_line(12, "0.05,1,5,,,2"), "number of cells in row 10"),
        (with_line(12, "0.05 2", CLEAN.replace(",", " ")), "number of cells in row 10"),
        (with_line(12, "0,05;1.234;2", GERMAN), "'1.234' in row 10.*--decimal"),
        (CLEAN + CLEAN, "row 40"),
        (CLEAN.replace(".", ","), "commas both"),
        ("time,force,force\n" + BODY, "column number"),
        ("time,f,accel\n" + BODY, "no column 'force'.*'time', 'f', 'accel'"),
        (bytes(range(256)) * 4, "binary"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 40 else "",
)
def test_refusals_name_the_cause(load, content, message):
    with pytest.raises(LrfError, match=message):
        load(content)


def test_rows_leave_a_flaw_out(load):
    record = load(with_line(4, "x,y,z,w"), rows="10:")
    np.testing.assert_array_equal(record.y[:, 0], DATA[10:, 2])


@pytest.mark.parametrize("cell", ["", "NaN", "#N/A", "n/a"])
def test_missing_outputs(load, cell):
    assert np.flatnonzero(np.isnan(load(with_line(12, f"0.05,1,{cell}")).y)).tolist() == [10]


@pytest.mark.parametrize("separator", [",", " "])
def test_a_row_of_nan_is_not_an_empty_row(load, separator):
    text = "a,b\n1.5,2\nnan,nan\n\n3,nan\n4,5\n".replace(",", separator)
    record = load(text, input=None, output=["a", "b"], fs=1)
    np.testing.assert_array_equal(record.y.T, [[1.5, np.nan, 3, 4], [2, np.nan, np.nan, 5]])


def test_a_mark_that_could_group_thousands_needs_the_option(load):
    text = "force;accel\n1,234;5,678\n2,345;6,789\n"
    with pytest.raises(LrfError, match="'1,234'.*--decimal"):
        load(text, fs=1)
    assert load(text, fs=1, decimal=",").u[0, 0] == 1.234
    assert load(text, fs=1, decimal=".").u[0, 0] == 1234


def test_short_names_under_a_title_are_not_units(load):
    assert load("Rig 4, run 2\nF,a\n1.5,2\n3,4\n", input="F", output="a", fs=1).y[1, 0] == 4


def test_one_column(load):
    one = {"input": None, "output": 0, "fs": 1}
    np.testing.assert_array_equal(
        load("a\n1,5\n\n2,5\n3,5\n", **one).y.T, [[1.5, np.nan, 2.5, 3.5]]
    )
    with pytest.raises(LrfError, match="one number or two"):
        load("1,5\n2,5\n", **one)
    assert load("1,5\n2,5\n", decimal=".", **one).y[1, 0] == 2


def test_an_empty_row_without_a_time_column_is_noted(load):
    (note,) = load("force,accel\n1,2\n3,4\n,\n5,6\n", fs=1).notes
    assert "row 2 (line 5)" in note


def test_another_code_page_needs_the_option(load):
    content = ("time,сила,accel\n" + BODY).encode("cp1251")
    with pytest.raises(LrfError, match="--encoding"):
        load(content, input="сила")
    assert_clean(load(content, input="сила", encoding="cp1251"))
