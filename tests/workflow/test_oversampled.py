"""A record that is fitted at a lower rate still answers at its own."""

import numpy as np
import pytest
from scipy import signal

import lrf_pymc as lrf

FASTER, NOISE = 10, 0.5


def fast(seed, n):
    """A record, and its displacement."""
    slow = lrf.duffing(seed, n=n)
    u, clean, z = (
        signal.resample_poly(x, FASTER, 1, window=("kaiser", 12))[400:-400]
        for x in (slow.record.u[:, 0], slow.acceleration, slow.z)
    )
    y = clean + NOISE**0.5 * np.random.default_rng(seed).standard_normal(len(clean))
    return lrf.Record(u, y, FASTER * slow.record.fs, "acceleration"), z


@pytest.mark.slow
def test_the_noise_the_states_and_the_bands_are_those_of_the_readings(tmp_path):
    record, z = fast(0, 4100)
    made = lrf.identify(record, "duffing", random_seed=0, progressbar=False)
    result = lrf.load(made.save(tmp_path))
    assert result.study.model.downsample == FASTER and result.quality == "good"
    assert "downsampled" in [finding.code for finding in result.findings]
    assert "could not be drawn" not in (tmp_path / "report.html").read_text()
    assert set(result.law.parameters) == {"m", "z", "v", "z**3"}
    assert result.law.parameters["z**3"]["mean"] == pytest.approx(1000, rel=0.05)
    assert result.law.nuisance["R"]["mean"] == pytest.approx(NOISE, rel=0.07)
    assert float(result.posterior["R"].mean()) == pytest.approx(NOISE, rel=0.1)
    np.testing.assert_allclose(result.states["time"], record.time)
    for found in (result.states["z"].to_numpy()[:, 0], result.trajectories(1)["z"].to_numpy()):
        assert np.var(found - z) < 0.02 * z.var()
    run = result.simulate(record, settle=record.y[:2000])
    inside = (run.lower < record.y[:, 0]) & (record.y[:, 0] < run.upper)
    assert inside[2000:].mean() == pytest.approx(0.95, abs=0.015)
    idata = result.law.idata
    seen = idata["sample_stats"]["loglik"] * result.law.checks["inflation"]
    np.testing.assert_allclose(idata["log_likelihood"]["y"].sum("time"), seen, atol=0.05)


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"downsample": 4, "band": (0, 10)}, "only one of them"),
        ({"downsample": 4, "upsample": 2}, "only one of them"),
        ({"downsample": 4, "initial_state": [0, 0]}, "drop initial_state or downsample"),
        ({"downsample": 400}, "give a smaller factor"),
        ({"downsample": 0}, "downsample"),
    ],
)
def test_a_rate_that_cannot_be_had_is_refused(truth, settings, said):
    with pytest.raises(lrf.LrfError, match=said):
        lrf.identify(truth.record, progressbar=False, **settings)
