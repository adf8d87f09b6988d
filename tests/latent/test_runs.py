"""Where stage 1 starts, and how much it draws when it is not told."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks import systems
from lrf_pymc.dynamics import Prior
from lrf_pymc.dynamics.layout import chain_elements, place
from lrf_pymc.latent import fit
from lrf_pymc.latent.mixing import mixed
from lrf_pymc.latent.nuts import Target


@pytest.fixture
def sampling(fitted):
    model = replace(fitted.model, record=fitted.model.record[:200])

    def sample(**settings):
        return fit.sample(model, fitted.latent.medians(), 0, lambda *_: None, 0.85, **settings)

    return sample


@pytest.mark.parametrize(
    ("verdicts", "diverging", "draws", "runs"),
    [
        ([True, True], [], 300, 1),
        ([False, True, True], [], 600, 2),
        ([False] * 4 + [True, True], [], 300, 4),
        ([False] * 12, [], 1000, 7),
        ([True, True], [0], 300, 2),
    ],
    ids=["at once", "after a second run", "with a learnt matrix", "never", "after a divergence"],
)
def test_runs_are_added_until_the_checks_pass(
    sampling, monkeypatch, verdicts, diverging, draws, runs
):
    asked, real, verdicts = [], Target.sample, iter(verdicts)

    def sample(self, frame, advance, **settings):
        posterior, stats = real(self, frame, advance, **settings | {"maxdepth": 1})
        stats["diverging"].values[:] = len(asked) in diverging
        asked.append(settings)
        return posterior, stats

    monkeypatch.setattr(Target, "sample", sample)
    monkeypatch.setattr(fit, "mixed", lambda traces: next(verdicts))
    found = sampling(chains=2)
    assert len(asked) == runs and list(found.posterior["draw"]) == list(range(draws))
    assert (asked[-1]["target_accept"] > 0.9) == bool(diverging)
    assert found.stats["lp"].shape == (2, draws)
    assert [run["low_rank"] for run in asked] == [number > 2 for number in range(runs)]
    assert all(asked[run + 1]["maxdepth"] == asked[run]["maxdepth"] + 1 for run in diverging)


def test_stated_draws_are_all_that_is_drawn(sampling):
    assert sampling(chains=2, draws=20, tune=20).posterior.sizes["draw"] == 20


@pytest.mark.parametrize("plan", ["_TRUSTING", "_LEARNING"])
def test_brief_runs_give_the_posterior_of_a_long_one(fitted, monkeypatch, plan):
    monkeypatch.setattr(fit, "_TRUSTING", getattr(fit, plan))
    found = fit.sample(fitted.model, fitted.latent.medians(), 1, lambda *_: None, 0.85, chains=4)
    assert mixed(found.draws().values())
    for key, long in fitted.latent.draws().items():
        quartiles = [np.quantile(x, [0.25, 0.5, 0.75]) for x in (found.draws()[key], long)]
        np.testing.assert_allclose(*quartiles, atol=0.3 * long.std(), err_msg=str(key))


@pytest.mark.slow
def test_the_climb_of_a_long_chain_ends_at_its_mode():
    rng = np.random.default_rng(0)
    masses, _, truth = systems.chain(6, ["cubic"], rng, n=10_000)
    record = truth.record("acceleration", 0.05, rng)
    layout = place(6, chain_elements(6), 1, record.sensors, [1])
    given = {"m": Prior("fixed", masses)}
    model, mode, _ = fit.prepare(record, layout, "matern12", "bandlimited", given)
    target = Target(model)
    x = target.flatten(mode)
    # Half an sd along any axis is downhill.
    steps = target.axes(x) / 2
    assert max(target(x + step)[0] for step in (*steps, *-steps)) < target(x)[0]
