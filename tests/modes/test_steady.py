"""Records that are whole periods."""

import numpy as np
import pytest
from scipy import fft, signal

import lrf_pymc as lrf
from benchmarks import common, systems
from lrf_pymc.dynamics.steady import Steady, wraps
from lrf_pymc.symbolic import extended, tape
from lrf_pymc.symbolic.expression import ONE, variable
from lrf_pymc.workflow import experiment, figure_data
from lrf_pymc.workflow.study import Study

FS, ROWS = 400.0, 3000
#: The frequency, damping ratio and gain of each mode.
MODES = [(11.0, 0.015, 0.5), (29.0, 0.01, -0.7)]


def multisine(seed, rows=ROWS):
    return systems.multisine(np.random.default_rng(seed), rows, FS, 1.0, (4, 45))[:: systems.FINE]


def record(periodic):
    """The steady response by its spectrum; or, with silence after the period, that from rest."""
    u = multisine(0)
    size = ROWS if periodic else 4 * ROWS
    s = 2j * np.pi * fft.rfftfreq(size, 1 / FS)
    omegas = ((2 * np.pi * f, ratio, gain) for f, ratio, gain in MODES)
    answer = sum(gain * s / (s**2 + 2 * ratio * w * s + w**2) for w, ratio, gain in omegas)
    y = fft.irfft(answer * fft.rfft(u, size))[:ROWS]
    y += 0.01 * y.std() * np.random.default_rng(1).standard_normal(ROWS)
    return lrf.Record(u, y, FS, "velocity")


def test_a_whole_period_wraps_and_a_piece_of_one_does_not():
    for seed in range(10):
        u = multisine(seed)[:, None]
        assert wraps(u) and wraps(np.tile(u, (2, 1)))
        assert not wraps(u[:2500]) and not wraps(np.hstack([u, multisine(seed, 4000)[:ROWS, None]]))
    assert not wraps(np.empty((ROWS, 0)))


@pytest.mark.parametrize("band", [None, (0, 50), (4, 30)])
def test_the_lead_runs_on_into_the_modelled_input(band):
    study, own = Study().override(band=band), record(True)
    layout = experiment.layout_of(study, [own])
    leads = experiment.leads(study, layout, [own[:2500], own])
    lead, u = leads.pop(1), experiment.modelled(study, layout, own).u
    middle = slice(len(u) // 3, 2 * len(u) // 3)
    np.testing.assert_allclose(lead[middle], u[middle], atol=1e-5)
    assert not leads


def test_the_filter_runs_through_a_lead_and_shows_none_of_it():
    x, u = variable("x"), np.random.default_rng(0).standard_normal(5500)
    system = tape.Equations([tape.State("x", variable("u") - x)], ["u"], [], [tape.Output(x, ONE)])
    signals = extended.Signals(u[:, None, None], np.zeros((3000, 1)), 0.01, 1, 0, lead=2500)
    chunks = extended.run(tape.assemble(system), signals, np.ones((1, 0)))
    found = np.concatenate([chunk.mean[:, 0, 0].copy() for chunk in chunks])
    expected = signal.lfilter([0, 1 - np.exp(-0.01)], [1, -np.exp(-0.01)], u)
    np.testing.assert_allclose(found, expected[2500:], atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("periodic", [True, False])
def test_a_steady_state_is_told_from_a_start_from_rest(periodic, tmp_path):
    result = common.fit(record(periodic), **common.SHORT)
    loaded = lrf.load(result.save(tmp_path))
    law, shown = loaded.law, figure_data.replayed(loaded).y
    # The report's replay is as good in its first second as the noise of 1% allows.
    assert (figure_data.replay(loaded)[:400] - shown[:400]).std() < 0.015 * shown.std()
    assert bool(law.form.having(Steady)) == periodic and law.terms == ["z", "v"]
    ratios = [mode["damping_ratio"]["mean"] for mode in result.summary["modes"]]
    assert ratios == pytest.approx([ratio for _, ratio, _ in MODES], rel=0.01)
    if periodic:
        model, stored = law.model(), law.extras["sample_stats"]["loglik"].to_numpy()
        at_centre = model.compile_logp(model.observed_RVs)(model.initial_point())
        assert stored.min() < at_centre < stored.max() + 10
        pointwise = lrf.compat.dataset(law.idata["log_likelihood"])["y"].to_numpy().sum(axis=-1)
        np.testing.assert_allclose(pointwise / law.fitting.inflation, stored, atol=0.1)
