import numpy as np
import pytest
from scipy import signal

from lrf_pymc import Record
from lrf_pymc.dynamics import downsampling

ROWS, FS = 100_000, 1000.0
TIME = np.arange(ROWS) / FS


def motion(time):
    return np.sin(2 * np.pi * 0.8 * time + 1) + 0.1 * np.cos(2 * np.pi * 2.4 * time)


def record(extra=0.0, noise=0.05):
    y = motion(TIME) + extra + noise * np.random.default_rng(0).standard_normal(ROWS)
    return Record(motion(TIME + 1), y, FS)


@pytest.mark.parametrize("factor", [2, 7, 20])
def test_a_slow_signal_is_unchanged_up_to_both_ends(factor):
    slow = downsampling.slowed(record(noise=0.0), factor)
    np.testing.assert_allclose(slow.time, TIME[::factor])
    np.testing.assert_allclose(slow.u[:, 0], motion(slow.time + 1), atol=5e-3)
    np.testing.assert_allclose(slow.y[4:-4, 0], motion(slow.time)[4:-4], atol=3e-4)
    back = downsampling.restored(slow.u, factor, ROWS)[500:-500, 0]
    np.testing.assert_allclose(back, motion(TIME + 1)[500:-500], atol=1e-4)


def test_white_noise_stays_white_and_shrinks_by_the_factor():
    x = downsampling.filtered(np.random.default_rng(1).standard_normal((2_000_000, 1)), 10)[:, 0]
    power = signal.welch(x, nperseg=32, detrend=False)[1][1:-1] / 2
    np.testing.assert_allclose(power, 0.1, rtol=0.04)


def test_a_gap_takes_the_rows_about_it():
    y = motion(TIME)
    y[5003:5030] = np.nan
    slow = downsampling.slowed(Record(motion(TIME), y, FS), 10)
    assert np.flatnonzero(np.isnan(slow.y[4:-4, 0])).tolist() == [496, 497, 498, 499]


def test_unasked_a_cycle_keeps_sixty_rows_whatever_hum_there_is():
    for extra in (0.0, 0.2 * np.sin(2 * np.pi * 50 * TIME)):
        assert downsampling.lossless([record(extra)]) == 20


def test_a_faint_fast_motion_sets_the_rate():
    sos = signal.butter(6, (22, 40), "bandpass", fs=FS, output="sos")
    fast = signal.sosfilt(sos, 0.05 * np.random.default_rng(2).standard_normal(ROWS))
    assert 4 <= downsampling.lossless([record(fast)]) <= FS / (4 * 35)


def test_jumps_gaps_blows_and_short_records_keep_their_rate():
    gap, blow = np.where(TIME == 1, np.nan, 0), np.where(TIME == 1, 1.0, 0)
    every = (
        record(np.sign(signal.lfilter([1], [1, -0.999], record().y[:, 0] - motion(TIME))), 0.001),
        record(gap),
        Record(blow, record().y, FS),
        record()[:15_000],
    )
    assert [downsampling.lossless([each]) for each in every] == [1] * 4
