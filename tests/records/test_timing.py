import numpy as np
import pandas as pd
import pytest

from lrf_pymc.errors import LrfError
from lrf_pymc.records import read

N = 2000
K = np.arange(N)
U, Y = np.random.default_rng(0).normal(size=(2, N))


def load(t, name="time", drop=(), u=U, **options):
    columns = {key: np.delete(x, list(drop)) for key, x in {name: t, "u": u, "y": Y}.items()}
    return read(columns, **{"input": "u", "output": "y"} | options)


@pytest.mark.parametrize("fs", [610.35, 100, 700, 1024, 2000, 5120])
def test_stamps_rounded_to_milliseconds_are_uniform(fs):
    record = load((K / fs + 1e-9).round(3))
    assert (len(record), record.notes) == (N, ())
    assert record.fs == pytest.approx(fs, rel=1e-4)


@pytest.mark.parametrize(
    ("name", "t", "options"),
    [
        ("t", (K / 250).astype(np.float32), {}),
        ("Time (ms)", K * 4, {}),
        ("time_us", K * 4000, {}),
        ("timeMs", K * 4, {}),
        ("timestamp", 1.7e9 + K / 250, {}),
        ("time", K * 4, {"time_unit": "ms"}),
        ("time", K * 4, {"fs": 250}),
        ("time", K, {"fs": 250}),
        ("clock", K / 250, {"time": "clock"}),
        ("time", K[::-1], {"time": "none", "fs": 250}),
        ("T", 20 + U, {"fs": 250}),
        ("when", np.datetime64("2024-01-31") + K * np.timedelta64(4, "ms"), {}),
    ],
)
def test_forms_of_time(name, t, options):
    assert load(t, name, **options).fs == 250


@pytest.mark.parametrize(
    "form",
    ["%Y-%m-%dT%H:%M:%S.%fZ", "%d.%m.%Y %H:%M:%S,%f", "%m/%d/%Y %I:%M:%S.%f %p", "%H:%M:%S.%f"],
)
def test_stamps_across_midnight(tmp_path, form):
    times = pd.date_range("2024-02-01 23:59:59.9", periods=100, freq="4ms").strftime(form)
    pd.DataFrame({"when": times, "y": Y[:100]}).to_csv(tmp_path / "a.csv", index=False)
    record = read(tmp_path / "a.csv", output="y")
    assert (record.fs, len(record), record.start) == (250, 100, 0)


@pytest.mark.parametrize("drop", [[1000], [5, 6, 7, 400, 1500]])
@pytest.mark.parametrize("t", [K / 1000, K / 610.35, (K / 610.35).round(3)], ids=range(3))
def test_dropped_rows_stay_open(t, drop):
    record = load(t, drop=drop)
    assert np.flatnonzero(np.isnan(record.y)).tolist() == drop
    np.testing.assert_array_equal(np.delete(record.y, drop), np.delete(Y, drop))
    row = drop[-1]
    assert record.u[row, 0] == pytest.approx((U[row - 1] + U[row + 1]) / 2)
    assert "interpolated" in record.notes[0]


def test_a_sample_counter_shows_dropped_rows():
    assert np.isnan(load(K, "Sample", drop=[30], fs=10).y[30, 0])
    frame = pd.DataFrame({"y": Y}).drop(30)
    assert np.isnan(read(frame, output="y", fs=10).y[30, 0])


def test_a_long_gap_needs_a_smooth_input_or_none():
    gap = range(300, 340)
    with pytest.raises(LrfError, match="40 rows were dropped before row 300.*--rows 300:1960"):
        load(K / 100, drop=gap)
    assert np.isnan(load(K / 100, drop=gap, input=None).y).sum() == 40
    assert np.isnan(load(K / 100, drop=gap, u=np.sin(K / 100)).y).sum() == 40


def test_even_skips_are_rounding_or_drops_as_the_rate_says():
    t = (K / 990).round(3)
    with pytest.raises(LrfError, match="rounding or dropped rows.*--fs"):
        load(t)
    assert len(load(t, fs=990)) == N
    assert len(load(t, fs=1000)) == N + 20


def test_rounding_beside_a_dropped_row_is_not_taken_for_a_higher_rate():
    with pytest.raises(LrfError, match="rounding or dropped rows"):
        load((K / 800).round(3), drop=[700])


def test_jitter_is_noted_once_it_is_large():
    shake = np.random.default_rng(1).uniform(-1, 1, N)
    assert load((K + 0.05 * shake) / 100).notes == ()
    record = load((K + 0.3 * shake) / 100)
    assert len(record) == N and "strays" in record.notes[0]


@pytest.mark.parametrize(
    ("t", "options", "message"),
    [
        (np.where(K == 70, 0, K / 100), {}, "backwards in row 70"),
        (np.where(K >= 70, K - 1, K) / 100, {}, "repeats.*row 70"),
        (np.where(K == 70, np.nan, K / 100), {}, "NaN in row 70"),
        (K**1.5 / 1e5, {}, "not uniform"),
        (K / 100, {"fs": 101}, r"--fs \(101 Hz\) contradicts.*100 Hz"),
        (K * 2, {}, "--time-unit"),
        (45000 + K / 100 / 86400, {}, "--time-unit"),
        (K / 100, {"time_unit": "week"}, "--time-unit"),
        (K / 100, {"input": 0}, "start at 0"),
        (K / 100, {"name": "other"}, "no sampling rate.*--fs"),
    ],
)
def test_refusals(t, options, message):
    with pytest.raises(LrfError, match=message):
        load(t, **options)


def test_the_default_rate_comes_last():
    assert load(K / 100, default_fs=7).fs == 100
    assert load(U, "other", default_fs=7).fs == 7
    assert load(U, "other", default_fs=7, fs=9).fs == 9


def test_start_is_the_time_of_the_first_row():
    assert load(5 + K / 100, rows="200:").start == 7
    assert load(U, "other", fs=100, rows=slice(200, None)).start == 2
