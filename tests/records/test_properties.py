"""Whatever comes in, a record or a one-line error of ours comes out."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lrf_pymc.errors import LrfError
from lrf_pymc.records import Record, inspect, parse_rows, problems, read

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=80)
PIECES = [
    *',;\t |"\n\r#.-e\0',
    "\n\n",
    "1",
    "0.5",
    "1,5",
    "nan",
    "inf",
    "t",
    "y",
    "[s]",
    "12:00:01",
]
TABLE = "t,u,y\n" + "".join(f"{i / 10},{i % 3}.5,{i % 5}.25\n" for i in range(12))


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("properties") / "a.csv"


def check(source, **options):
    for function in (read, inspect):
        try:
            result = function(source, **options)
        except LrfError as error:
            assert str(error).isprintable()
            # A cause would be a crash in our parser that the net for other libraries caught.
            assert error.__cause__ is None
        else:
            assert str(result).replace("\n", "").isprintable()


@seeded
@given(st.lists(st.sampled_from(PIECES), max_size=40).map("".join) | st.text(max_size=40))
def test_any_text(path, text):
    path.write_bytes(text.encode())
    check(path, output=0, fs=1)


@seeded
@given(st.lists(st.tuples(st.integers(0, len(TABLE)), st.sampled_from(PIECES)), max_size=5))
def test_a_damaged_table(path, edits):
    text = TABLE
    for place, piece in edits:
        text = text[:place] + piece + text[place + 1 :]
    path.write_bytes(text.encode())
    check(path, input="u", output="y")


@seeded
@given(
    st.lists(st.tuples(*[st.floats(-1e30, 1e30)] * 2), min_size=1, max_size=8),
    st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", ","), (" ", ".")]),
    st.sampled_from(["utf-8", "utf-16", "cp1252"]),
    st.sampled_from(["", "Rig 4\n\n"]),
)
def test_what_was_written_is_read(path, rows, marks, encoding, title):
    separator, decimal = marks
    text = title + "u|y\n" + "".join(f"{u!r}|{y!r}\n" for u, y in rows)
    path.write_bytes(text.replace(".", decimal).replace("|", separator).encode(encoding))
    record = read(path, input="u", output="y", fs=1, decimal=decimal)
    np.testing.assert_array_equal(np.c_[record.u, record.y], rows)


@seeded
@given(st.lists(st.sampled_from([0, 1, 1, 1, 2, 7]) | st.floats(), min_size=2, max_size=30))
def test_any_time_column(steps):
    with np.errstate(all="ignore"):
        t = np.cumsum(steps) / 100
    check({"t": t, "y": np.arange(len(t)) % 3}, output="y")


@seeded
@given(st.floats(10, 5000), st.sets(st.integers(1, 298), max_size=10))
def test_dropped_rows_are_found_at_any_rate(fs, dropped):
    kept = np.delete(np.arange(300), sorted(dropped))
    try:
        record = read({"t": (kept / fs).round(6), "y": kept}, output="y")
    except LrfError as error:
        assert "rounding or dropped rows" in str(error)
    else:
        np.testing.assert_array_equal(np.flatnonzero(~np.isnan(record.y)), kept)


@seeded
@given(st.lists(st.floats(-1e300, 1e300), min_size=1, max_size=40), st.sampled_from([1, 600]))
def test_problems_of_any_signal(values, rows):
    x = np.resize(values, rows)
    assert all(problem.message.isprintable() for problem in problems(Record(x, x[::-1], 1)))


@seeded
@given(st.text("0123456789:-+_ .e²", max_size=8))
def test_any_rows(text):
    try:
        assert isinstance(parse_rows(text), slice)
    except LrfError as error:
        assert "A:B" in str(error)
