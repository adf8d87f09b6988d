"""Each mechanism of the search, on a record that needs it."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from lrf_pymc.dynamics import Prior
from lrf_pymc.dynamics.instruments.delay import Delay
from lrf_pymc.refinement import flaws, horizon, selection, validation
from lrf_pymc.refinement.moves import Neighbourhood
from lrf_pymc.refinement.optimise import local, maximise, tempered
from lrf_pymc.refinement.posterior import Posterior
from lrf_pymc.refinement.selection import Search, select
from lrf_pymc.refinement.tempering import from_the_data
from tests.refinement import rigs
from tests.refinement.rigs import duffing, terms, values


def searching(problem, law):
    search = Search(rigs.space(problem), cores=1)
    search.fit([rigs.candidate(problem, law)])
    return search


def inflation(mode):
    return local(mode.posterior, mode.x).inflation(mode.posterior.mechanical)


@pytest.fixture(scope="module")
def cubic():
    return rigs.problem(duffing)


def test_the_forecast_of_a_neighbour_is_near_its_fit():
    problem = rigs.problem(lambda z, v: duffing(z, v) + 0.03 * v * abs(v))
    mode = rigs.fitted(problem, "z + v + z**3")
    around = Neighbourhood(mode, [rigs.force(problem, x) for x in ("v*abs(v)", "z**2", "z*v")])
    gains = {}
    for gain, drop, add in around.moves():
        posterior = Posterior(problem, around.target(drop, add))
        actual = maximise(posterior, around.starts(drop, add), 1e-3).loglik - mode.loglik
        assert gain == pytest.approx(actual, rel=0.25, abs=0.3)
        gains[tuple(option.part.label for option in add)] = gain
    assert gains["v*abs(v)",] > 5 > 2 > gains["z**2",] and len(gains) == 6


@pytest.mark.parametrize("start", ["z + v", "z + v + z**3 + z**2 + v**3", "z + v + z**5"])
def test_steps_add_drop_and_exchange_terms(cubic, start):
    search = searching(cubic, start)
    assert search.step()
    while search.step():
        pass
    assert terms(search.best) == {"z", "v", "z**3"}


def test_a_held_input_needs_the_other_holds():
    search = searching(rigs.problem(duffing, held=True), "z + v + z**3")
    assert search.step()
    while search.step() or search.far():
        pass
    assert search.best.form.hold == "zero" and not search.best.form.having(Delay)


def test_one_clearance_replaces_the_polynomials_that_stand_in_for_it():
    problem = rigs.problem(lambda z, v: 100 * z + v + 120 * (z - np.clip(z, -0.06, 0.06)))
    search = searching(problem, "z + v + z**3 + z**5")
    assert search.far()
    assert terms(search.best) == {"z", "v", "clearance"}
    assert values(search.best)["clearance.gap"] == pytest.approx(0.06, rel=0.03)


def test_the_integrator_is_refined_only_where_its_error_shows(cubic):
    assert not searching(cubic, "z + v + z**3").finer_steps()
    search = searching(rigs.problem(duffing, noise=1e-5), "z + v + z**3")
    errors = [abs(values(search.best)["v"] - 1)]
    while search.finer_steps():
        errors.append(abs(values(search.best)["v"] - 1))
    assert search.subdivision > 1 and errors[-1] < errors[0] / 3


def test_a_search_that_runs_out_of_rounds_says_so(cubic, monkeypatch):
    monkeypatch.setattr(selection.proposals, "first", lambda *_: [rigs.candidate(cubic, "z + v")])
    assert select(rigs.space(cubic), 1).finished
    monkeypatch.setattr(selection, "_ROUNDS", 1)
    assert not select(rigs.space(cubic), 1).finished


def test_a_law_that_changes_with_time_inflates_the_intervals(cubic):
    assert inflation(rigs.fitted(cubic, "z + v + z**3")) == 1
    ageing = rigs.problem(lambda z, v, t: duffing(z, v) + 2 * t * z, noise=1e-3)
    assert inflation(rigs.fitted(ageing, "z + v + z**3")) > 2


def test_inflation_is_the_excess_scatter_of_the_slopes(cubic):
    mode = rigs.fitted(cubic, "z + v + z**3")
    shape, columns = local(mode.posterior, mode.x), mode.posterior.mechanical
    root = np.linalg.cholesky(shape.curvature / 2000)
    honest = np.random.default_rng(0).standard_normal((2000, len(root))) @ root.T
    found = [shape._replace(blocks=k * honest).inflation(columns) for k in (1, 3)]
    assert found == [1, pytest.approx(9, rel=0.1)]


def test_a_true_law_keeps_the_exact_likelihood_under_an_unmeasured_force():
    grid, push = np.arange(1100) / 50, np.random.default_rng(0).standard_normal(1100)
    problem = rigs.problem(lambda z, v, t: duffing(z, v) + np.interp(t, grid, push))
    best = select(rigs.space(problem, "z + v + z**3"), 1).best
    assert flaws.clues(best).strained and best.form.horizon == 0


@pytest.mark.parametrize("wrong", [False, True])
def test_fits_at_two_horizons_disagree_only_if_the_model_is_false(wrong):
    grid, push = np.arange(2100) / 50, np.random.default_rng(0).standard_normal(2100)
    problem = rigs.problem(
        lambda z, v, t: 100 * z + v + 0.1 * np.interp(t, grid, push), 2000, noise=1e-4, held=wrong
    )
    near = rigs.fitted(problem, "z + v")
    far = horizon._farther(near, np.array([0.01]), rigs.space(problem))
    assert far.form.horizon == 2 and horizon.disagree(near, far) == wrong


@pytest.mark.parametrize(("gap", "kept"), [(0.09, False), (0.03, True)])
def test_far_ahead_a_term_must_pay_without_its_best_stretch(gap, kept):
    """One stretch of the motion reaches 0.12, and the others from 0.06 to 0.09."""
    problem = rigs.problem(
        lambda z, v: 100 * z + 4 * v + 50 * (z - np.clip(z, -gap, gap)), noise=0.1
    )
    search = Search(rigs.space(problem), cores=1)
    for law in ("z + v", "z + v + clearance"):
        far = horizon._farther(rigs.fitted(problem, law), np.array([0.01]), search.space)
        search.inflation = 1.0 if not search.fitted else search.best.inflation()
        assert search.score(far.form, far.loglik) > search.lead
        search.enter([far])
    assert ("clearance" in terms(search.best)) == kept


def test_support_counts_only_what_was_fitted(cubic):
    chosen = select(rigs.space(cubic), 1)
    tried = {force for mode, _ in chosen.ranking for force in mode.form.forces()}
    untried = [force for force in rigs.space(cubic).terms if force not in tried]
    assert untried and not chosen.support(lambda form: any(map(form.has, untried)))
    assert chosen.support(lambda form: form.has(rigs.force(cubic, "z**3"))) > 0.99


@pytest.mark.parametrize(
    ("law", "truth"),
    [
        (
            lambda z, v: 100 * z + v + 80 * np.maximum(z - 0.03, 0),
            {"z": 100, "v": 1, "bilinear": 80, "bilinear.knee": 0.03},
        ),
        (
            lambda z, v: 100 * z + v + np.tanh(v / 1e-3) * (0.3 + 0.5 * np.exp(-((v / 0.3) ** 2))),
            {"z": 100, "v": 1, "sign(v)": 0.3, "stribeck": 0.5, "stribeck.speed": 0.3},
        ),
    ],
    ids=["bilinear", "stribeck"],
)
def test_a_term_with_a_shape_is_selected(law, truth):
    problem = rigs.problem(law, noise=0.01)
    best = select(rigs.space(problem), 1).best
    found = {key.short: x for key, x in best.point.items() if key.kind.mechanical}
    assert found == pytest.approx({"m": 1, **truth}, rel=0.1)


@pytest.mark.parametrize("channels", [1, 8])
def test_white_errors_are_seldom_called_coloured_however_many_channels(channels):
    white = np.random.default_rng(0).standard_normal((400, channels, 1000))
    assert sum(flaws.coloured(list(errors)) for errors in white) <= 10
    white[:, -1] += 0.4 * np.roll(white[:, -1], 1, axis=1)
    assert all(flaws.coloured(list(errors)) for errors in white[:20])


def test_errors_that_come_round_again_are_no_news():
    time, rng = np.arange(2000) / 50, np.random.default_rng(0)
    z, v = 0.1 * np.sin(np.pi * time)[:, None], 0.1 * np.pi * np.cos(np.pi * time)[:, None]
    found = []
    for cubic in (0.0, 300.0):
        force = 100 * z + v + cubic * z**3
        u = (force - np.pi**2 * z)[:, 0]
        mode = rigs.fitted(rigs.observed(u, z, v, force, 50.0, 1e-4, "displacement", rng), "z + v")
        assert mode.posterior.problem.data.period == 100
        found.append(mode.inflation() / inflation(mode))
    assert found[0] == 1 and 1 < found[1] <= 20


def test_a_tempered_mode_gives_the_prior_its_due():
    ageing = rigs.problem(lambda z, v, t: duffing(z, v) + 2 * t * z, noise=1e-3)
    free = rigs.fitted(ageing, "z + v + z**3")
    factor, shape = free.inflation(), local(free.posterior, free.x)
    sd = np.sqrt(factor * shape.covariance()[0, 0])
    # A prior as narrow as the tempered likelihood draws the mode half way to itself.
    prior = Prior("lognormal", np.exp(free.x[0] + sd), sd).sized(1)
    mode = tempered(rigs.fitted(replace(ageing, masses=prior), "z + v + z**3"))
    assert (mode.x[0] - free.x[0]) / sd == pytest.approx(0.5, abs=0.15)


def test_only_a_mass_with_no_spring_keeps_its_inertia_from_one_step_ahead(cubic):
    near, springless = (rigs.fitted(cubic, law) for law in ("z + v + z**3", "1 + v"))
    assert horizon.with_inertia(cubic, near, near) is cubic
    prior = horizon.with_inertia(cubic, near, springless).masses
    assert prior.location == pytest.approx(1, abs=3 * prior.scale[0]) and prior.scale < 0.01


@pytest.mark.parametrize("law", ["1 + v", "z + v"])
def test_no_check_of_priors_judges_that_inertia(cubic, law):
    form = validation.at_length(rigs.candidate(cubic, law)[0], 2, set())
    found = SimpleNamespace(form=form, fitting=None)
    assert from_the_data(found, form.body.parameters[0]) == (law == "1 + v")


def test_friction_does_not_win_by_its_finer_steps():
    problem = rigs.problem(duffing, noise=1e-5)
    search = searching(problem, "z + v + z**3")
    search.fit([rigs.candidate(problem, "z + v + z**3 + sign(v)")])
    assert "sign(v)" in terms(search.best)
    assert search.equal_steps()
    assert terms(search.best) == {"z", "v", "z**3"}


def test_unsound_moves_do_not_use_up_the_turn_of_a_sound_one(cubic):
    first = searching(cubic, "z + v").neighbours()
    barred = {form.key for form, _ in first[:4]}
    search = searching(cubic, "z + v")
    search.faults = [lambda mode: mode.form.key in barred]
    search.space = replace(search.space, flaws=(), holds=search.space.holds[:1])
    assert search.step() and search.refused
    assert search.best.form.key in {form.key for form, _ in first[4:]}
