"""Two files, two rates and wandering clocks, against signals that are known at all times."""

import numpy as np
import pandas as pd
import pytest

from lrf_pymc.errors import LrfError
from lrf_pymc.records import read


def force(t):
    return np.sin(2 * np.pi * 3 * t) + 0.5 * np.cos(2 * np.pi * 7 * t)


def motion(t):
    return np.cos(2 * np.pi * 4 * t + 1)


def pair(tu, ty, **options):
    inputs = {"t": tu, "signal": force(tu)}
    return read({"t": ty, "signal": motion(ty)}, input_file=inputs, output="signal", **options)


T = np.arange(400) / 200


def test_files_on_one_axis_are_read_as_they_are():
    record = pair(T, T, rows="50:300", scale={"input:signal": 2})
    assert (record.fs, record.start, record.notes) == (200, 0.25, ())
    assert record.input_names + record.output_names == ("input:signal", "signal")
    np.testing.assert_array_equal(np.c_[record.u, record.y], np.c_[2 * force(T), motion(T)][50:300])
    with pytest.raises(LrfError, match="'input:signal' or 'output:signal'"):
        pair(T, T, scale={"signal": 2})


@pytest.mark.parametrize("seed", range(20))
def test_any_rates_and_starts_keep_the_output_and_follow_the_input(seed):
    rng = np.random.default_rng(seed)
    fu, fy = rng.choice([100, 128, 200, 250, 1000], 2)
    tu, ty = (rng.uniform(-0.4, 0.4) + np.arange(3 * fs) / fs for fs in (fu, fy))
    record = pair(tu, ty)
    kept = ty[(ty >= tu[0] - 0.01 / fy) & (ty <= tu[-1] + 0.01 / fy)]
    assert record.fs == fy and record.notes
    np.testing.assert_allclose(record.time, kept, atol=1e-9)
    np.testing.assert_array_equal(record.y[:, 0], motion(kept))
    np.testing.assert_allclose(record.u[16:-16, 0], force(kept)[16:-16], atol=3e-3)


def test_a_faster_input_does_not_alias():
    fine = np.arange(4000) / 2000
    inputs = {"t": fine, "u": force(fine) + np.sin(2 * np.pi * 195 * fine)}
    record = read({"t": T, "y": motion(T)}, input_file=inputs, output="y")
    np.testing.assert_allclose(record.u[16:-16, 0], force(T)[16:-16], atol=3e-3)


def test_a_slower_output_gains_no_samples():
    groups = {"a": {"y": motion(T[::4]), "fs": 50}, "b": {"y": motion(T), "u": force(T), "fs": 200}}
    record = read(groups, input="u", output=["a/y", "b/y"])
    assert record.fs == 200 and "200 Hz" in record.notes[0] and "50 Hz" in record.notes[0]
    np.testing.assert_array_equal(record.y[::4, 0], motion(T[::4]))
    assert np.isfinite(record.y[:, 0]).sum() == 100


def test_a_slower_input_in_the_same_table():
    u = np.where(np.arange(400) % 2, np.nan, force(T))
    record = read({"t": T, "u": u, "y": motion(T)}, input="u", output="y")
    assert "one row of every 2" in record.notes[0]
    np.testing.assert_allclose(record.u[:-1, 0], force(T)[:-1], atol=2e-3)


@pytest.mark.parametrize("form", ["%Y-%m-%d %H:%M:%S.%f", "%d.%m.%Y %H:%M:%S.%f", "%H:%M:%S.%f"])
def test_dates_say_when_each_file_starts(form):
    times = pd.date_range("2024-01-31 23:59:59.9", periods=400, freq="5ms")
    inputs = pd.DataFrame({"when": times, "u": force(T)})
    outputs = pd.DataFrame({"when": times.strftime(form), "y": motion(T)})[30:]
    record = read(outputs.reset_index(drop=True), input_file=inputs, output="y")
    np.testing.assert_array_equal(record.u[:, 0], force(T)[30:])


def test_flaws_and_gaps_in_the_file_of_inputs():
    inputs = {"t": np.delete(T, 200), "u": np.delete(force(T), 200)}
    inputs["u"][5] = np.nan
    record = read({"t": T, "y": motion(T)}, input_file=inputs, output="y", rows="100:")
    np.testing.assert_allclose(record.u[:, 0], force(T)[100:], atol=0.02)
    assert np.isfinite(record.y).all() and "1 dropped row" in record.notes[0]
    with pytest.raises(LrfError, match="missing.*row 5"):
        read({"t": T, "y": motion(T)}, input_file=inputs, output="y")


def test_files_that_do_not_overlap_or_have_no_axis():
    with pytest.raises(LrfError, match="do not overlap.*--time none"):
        pair(T + 60, T)
    record = pair(T[:300] + 60, T, time="none", fs=200)
    np.testing.assert_array_equal(record.u[:, 0], force(T[:300] + 60))
    record = read({"y": motion(T)}, input_file={"t": T + 5, "u": force(T)}, output="y")
    assert record.fs == 200 and "start together" in record.notes[0]
    np.testing.assert_array_equal(record.u[:, 0], force(T))
    with pytest.raises(LrfError, match="300 rows"):
        read({"t": T, "y": motion(T)}, input_file={"u": force(T[:300])}, output="y")
    with pytest.raises(LrfError, match="Name the input.*'a', 'b'"):
        read({"t": T, "y": motion(T)}, input_file={"a": force(T), "b": motion(T)}, output="y")


def test_two_records_of_one_file_are_not_paired():
    groups = {"a": {"u": force(T), "fs": 200}, "b": {"y": motion(T[:300]), "fs": 200}}
    with pytest.raises(LrfError, match="recorded together"):
        read(groups, input="u", output="y")


@pytest.mark.parametrize("jitter", ["none", "of the samples", "of the stamps"])
@pytest.mark.parametrize("seed", range(4))
def test_a_wandering_clock(seed, jitter):
    rng, k = np.random.default_rng(seed), np.arange(1500)
    true = np.cumsum(1 + rng.uniform(0.004, 0.04) * np.sin(k / rng.uniform(80, 300))) / 100
    stamps = true + (jitter != "none") * rng.uniform(-1, 1, 1500) * 0.001
    true = stamps if jitter == "of the samples" else true
    kept = np.delete(k, range(700, 704))
    columns = {"t": stamps[kept], "u": force(true[kept] / 4), "y": motion(true[kept])}
    record = read(columns, input="u", output="y")
    seen = np.isfinite(record.y[:, 0])
    assert "wanders" in record.notes[0] and 0.95 * len(kept) < seen.sum() <= len(kept)
    assert np.abs(record.time[seen, None] - true[kept]).min(axis=1).max() < 0.007
    error = (record.y[:, 0] - motion(record.time))[seen]
    assert error.std() < (0.006 if jitter == "of the stamps" else 5e-4)
    assert (record.u[:, 0] - force(record.time / 4)).std() < 0.005
