"""Rival laws, paths and forecasts."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import lrf_pymc as lrf
from lrf_pymc.dynamics import NOISE, OFFSET, Prior
from lrf_pymc.laws.bands import Band, pooled
from lrf_pymc.laws.law import Rival
from lrf_pymc.laws.simulation import simulate
from lrf_pymc.laws.stated import Stated
from lrf_pymc.refinement import refine, rivals, validation
from lrf_pymc.refinement.optimise import maximise
from lrf_pymc.refinement.posterior import Posterior
from lrf_pymc.refinement.selection import Selection
from tests.refinement import rigs


@pytest.fixture(scope="module")
def contest():
    """A cubic with three times the weight of a quintic, beside a candidate with none."""
    problem, rng = rigs.problem(rigs.duffing), np.random.default_rng(0)
    modes = [rigs.fitted(problem, f"z + v{more}") for more in (" + z**3", " + z**5", "")]
    chosen = Selection(list(zip(modes, [0.0, -np.log(3), -9.0], strict=True)), True)
    law = refine.refine(modes[0], 200, rng, 1)
    return replace(law, rivals=rivals.sampled(law, modes[0], chosen, rng, 1)), problem


def test_a_simulation_averages_the_rivals_by_their_weight(contest):
    law, problem = contest
    (rival,) = law.rivals
    assert rival.law.terms == ["z", "v", "z**5"] and rival.weight == pytest.approx(0.25)
    u, start = problem.data.whole[0].u[:300], np.array([0.05, 0.0])
    both = simulate(law, u, 50.0, initial_state=start)
    own = simulate(replace(law, rivals=()), u, 50.0, initial_state=start, draws=72)
    other = simulate(rival.law, u, 50.0, initial_state=start + np.append(rival.origin, 0), draws=24)
    apart = np.abs(own.mean - other.mean).max()
    assert apart > 0.05 * own.mean.std()
    np.testing.assert_allclose(both.mean, 0.75 * own.mean + 0.25 * other.mean, atol=1e-6 * apart)
    assert np.all((both.z.lower < other.z.mean - rival.origin + 0.3 * apart)[1:])
    assert np.all((both.z.upper > other.z.mean - rival.origin - 0.3 * apart)[1:])


@pytest.mark.parametrize("kept", [0.0, 0.4])
def test_two_horizons_that_predict_alike_share_a_simulation(contest, kept):
    problem, rng = contest[1], np.random.default_rng(0)
    near = rigs.fitted(problem, "z + v + z**3")
    form = validation.at_length(near.form, 2, set())
    far = maximise(Posterior(problem, form), [near.point])
    law = refine.refine(far, 100, rng, 1)
    found = rivals.sampled(law, far, Selection([(far, 0.0)], True, near, kept), rng, 1)
    assert [(x.weight, x.law.form.horizon) for x in found] == [(pytest.approx(0.4), 0)] * (kept > 0)
    if kept:
        # Each is widened by its own validation.
        wide = replace(law, validation=found[0].law.validation._replace(widening=[10.0]))
        u = problem.data.whole[0].u[:100]
        alone, both = (simulate(replace(wide, rivals=x), u, 50.0) for x in ((), found))
        assert np.mean(both.upper - both.lower) < 0.9 * np.mean(alone.upper - alone.lower)


def test_a_rival_about_another_origin_predicts_the_same_motion():
    problem, rng = rigs.problem(lambda z, v: 100 * z + v), np.random.default_rng(0)
    mode = rigs.fitted(problem, "0 + z + v")
    load = rigs.force(problem, "1")
    loaded = replace(problem, stated=problem.stated._replace(law={"1": Prior("fixed", 20.0)}))
    start = mode.point | {mode.form.initial[0]: -0.15, OFFSET.of(): 0.2}
    other = maximise(Posterior(loaded, mode.form.changed([load])), [start])
    law, moved = (refine.refine(each, 100, rng, 1) for each in (mode, other))
    mixed = replace(law, rivals=(Rival(moved, 0.5, [-0.2]),))
    u = problem.data.whole[0].u[:200]
    for state in (None, [0.05, 0.3]):
        own, both = (simulate(x, u, 50.0, initial_state=state) for x in (law, mixed))
        for a, b in ((own, both), (own.z, both.z), (own.true, both.true)):
            np.testing.assert_allclose(a.mean, b.mean, atol=0.002)


def test_a_rival_in_doubt_of_a_remote_origin_starts_where_the_law_does():
    problem, rng = rigs.problem(lambda z, v: 100 * z + v), np.random.default_rng(0)
    law = refine.refine(rigs.fitted(problem, "1 + z + v"), 100, rng, 1)
    # The law is certain, and each of the rival's draws is that law about an origin of its own.
    law = replace(law, draws=0 * law.draws + law.draws.mean())
    shift, draws = rng.normal(5, 1, 100), law.draws
    loads = draws["coefficient[1]"] - draws["coefficient[z]"] * shift
    moved = draws.assign(
        **{"coefficient[1]": loads, "sensor_offset": draws["sensor_offset"] - shift}
    )
    other = replace(law, draws=moved, ranges=law.ranges + [[5], [0]])
    mixed = replace(law, rivals=(Rival(other, 0.1, [shift.mean()]),))
    own, both = (simulate(x, problem.data.whole[0].u[:200], 50.0) for x in (law, mixed))
    np.testing.assert_allclose([own.mean, own.z.mean], [both.mean, both.z.mean], atol=1e-6)


def test_a_rival_that_blows_up_is_counted_and_left_out(contest):
    law, problem = contest
    (rival,) = law.rivals
    wild = replace(rival.law, draws=rival.law.draws.assign(**{"coefficient[z**5]": -1e9}))
    run = simulate(replace(law, rivals=(rival._replace(law=wild),)), problem.data.whole[0].u, 50.0)
    assert (run.draws, run.diverged) == (96, 24) and np.isfinite(run.upper).all()


def test_pooled_bands_have_the_variance_of_the_mixture():
    parts, z = [(1.0, 0.5), (2.0, 1.5)], stats.norm.ppf(0.975)
    bands = [Band(*np.array([[mean], [mean - z * sd], [mean + z * sd]])) for mean, sd in parts]
    mixture = stats.Mixture([stats.Normal(mu=m, sigma=sd) for m, sd in parts], weights=[0.75, 0.25])
    band, sd = pooled(bands, [3, 1]), mixture.standard_deviation()
    expected = mixture.mean() + z * sd * np.array([0, -1, 1])
    np.testing.assert_allclose(np.ravel([band.mean, band.lower, band.upper]), expected, rtol=1e-6)


def test_rivals_are_saved_and_leave_the_posterior_alone(fitted, truth, tmp_path, monkeypatch):
    monkeypatch.setattr("lrf_pymc.report.render", lambda *_: "")
    stiffer = fitted.law.draws.iloc[:50].assign(**{"coefficient[z]": 110.0})
    rival = Rival(replace(fitted.law, draws=stiffer, extras={}, rivals=()), 0.3, [0.0])
    mixed = replace(fitted, law=replace(fitted.law, rivals=(rival,)))
    loaded = lrf.load(mixed.save(tmp_path))
    alone, before, after = (each.simulate(truth.record) for each in (fitted, mixed, loaded))
    np.testing.assert_array_equal([after.mean, after.upper], [before.mean, before.upper])
    assert after.nmse(alone.mean) > 1
    assert loaded.law.parameters == fitted.law.parameters
    assert loaded.law.groups().keys() == fitted.law.groups().keys()


def test_paths_fill_their_bands_and_repeat_with_their_seed(fitted, truth):
    record = truth.record[:400]
    plain, run = fitted.simulate(record), fitted.simulate(record, paths=True)
    assert plain.paths is plain.z.paths is None
    np.testing.assert_array_equal(plain.upper, run.upper)
    for band in (run, run.z, run.true):
        assert band.paths.shape == (96, 400)
        assert 0.92 < np.mean((band.lower <= band.paths) & (band.paths <= band.upper)) < 0.97
    np.testing.assert_allclose(run.z.paths.mean(axis=0), run.z.mean, atol=1e-12)
    np.testing.assert_array_equal(run.paths, fitted.simulate(record, paths=True).paths)
    assert np.all(run.paths != fitted.simulate(record, paths=True, random_seed=1).paths)
    with pytest.raises(lrf.LrfError, match="fewer draws"):
        fitted.simulate(1_000_000, paths=True)
    with pytest.raises(lrf.LrfError, match="at least 1"):
        fitted.simulate(record, draws=0)


def test_a_forecast_goes_on_from_the_end_of_a_record(fitted):
    new = lrf.duffing(seed=2, n=900)
    run = fitted.simulate(new.record, settle=new.record.y[:600], paths=True)
    assert run.nmse(new.acceleration, skip=600) < 0.05
    peaks = np.abs(run.z.paths[:, 600:]).max(axis=1)
    assert abs(peaks.mean() - np.abs(new.z[600:]).max()) < 4 * peaks.std() < 0.05 * peaks.mean()


def test_the_band_takes_in_the_error_that_validation_found(contest):
    _, problem = contest
    record, mode = problem.data.whole[0], rigs.fitted(problem, "z + v + z**3")
    assert validation.trial(mode).widening == [pytest.approx(1.0, abs=0.08)]
    # A law that believes in a third of the noise that there is.
    noise = mode.point[NOISE.at(mode.form.layout, 0)] / 9
    stated = {"R": Prior("fixed", noise), "residual": Prior("fixed", 1e-6)}
    sure = rigs.fitted(replace(problem, stated=Stated({}, stated)), "z + v + z**3")
    law = refine.refine(sure, 100, np.random.default_rng(0), 1)
    checked, _ = validation.validate(sure, True, 1)
    assert checked.widening == [pytest.approx(3.0, rel=0.1)]
    held = []
    for each in (law, replace(law, validation=checked)):
        run = simulate(each, record.u, 50.0, initial_state=[0.05, 0], rng=np.random.default_rng(0))
        held.append(np.mean((run.lower < record.y[:, 0]) & (record.y[:, 0] < run.upper)))
        assert 0.93 < np.mean((run.lower < run.paths) & (run.paths < run.upper)) < 0.97
    assert held[0] < 0.6 and 0.93 < held[1] < 0.97


def test_with_no_spring_the_band_grows_as_fast_as_the_held_out_errors_did():
    """The law lacks a slow load of rms 0.2, which against this damper is a speed of 0.02."""
    problem = rigs.problem(lambda z, v, t: 10 * v + 0.283 * np.sin(0.2 * t), 3000, noise=0.001)
    near = rigs.fitted(problem, "1 + v")
    far = maximise(Posterior(problem, validation.at_length(near.form, 2, set())), [near.point])
    checked, _ = validation.validate(far, True, 1)
    assert checked.wander == [pytest.approx(0.02, rel=0.35)]
    assert validation.validate(near, False, 1)[0].wander is None

    law = refine.refine(far, 100, np.random.default_rng(0), 1)
    new = rigs.problem(lambda z, v: 10 * v + 0.2, 3000, noise=0.001, seed=1).data.whole[0]
    held = []
    for each in (checked._replace(wander=None), checked):
        rng = np.random.default_rng(0)
        run = simulate(replace(law, validation=each), new.u, 50.0, settle=new.y[:50], rng=rng)
        held.append(np.mean((run.lower < new.y[:, 0]) & (new.y[:, 0] < run.upper)))
        assert 0.9 < np.mean((run.lower < run.paths) & (run.paths < run.upper)) < 0.99
    assert held[0] < 0.5 and held[1] > 0.95


def test_a_spring_keeps_a_wrong_law_from_wandering(contest):
    assert validation.validate(rigs.fitted(contest[1], "z + v"), True, 1)[0].wander is None
