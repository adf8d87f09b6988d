"""The two places where the search does not simply pay for each parameter."""

import numpy as np
import pytest

from benchmarks import joints
from lrf_pymc.refinement import horizon, occam
from lrf_pymc.refinement.selection import Search
from lrf_pymc.refinement.validation import Trial
from tests.refinement import rigs


def trial(squares):
    errors = np.sqrt(squares)[:, None]
    return Trial(errors, errors, errors, np.arange(len(errors)))


@pytest.mark.parametrize(
    ("theirs", "matches"),
    [
        ([1, 1, 1, 1, 1, 1, 1, 9], True),
        ([1.2, 1.2, 1.2, 1.2, 1.2, 1.2, 1.2, 8], True),
        ([1.02, 1.03, 1.02, 1.01, 1.02, 1.03, 1.02, 9.02], False),
        ([3, 3, 3, 3, 3, 3, 3, 2], False),
    ],
    ids=["equal", "better where it counts", "steadily worse", "far worse but for one stretch"],
)
def test_one_trial_matches_another_within_chance(theirs, matches):
    assert trial(np.array(theirs, float)).matches(trial(np.array([1.0] * 7 + [9]))) == matches


def test_far_ahead_a_law_keeps_only_the_terms_that_predict():
    problem = rigs.problem(rigs.duffing)
    search = Search(rigs.space(problem), cores=1)
    laws = "z + v + z**3 + I(z*v**2) + v**3", "z + v + z**3", "z + v"
    far = [horizon._farther(rigs.fitted(problem, x), np.array([1e-3]), search.space) for x in laws]
    # As if its spare terms had trimmed some false detail.
    search.enter([far[0]._replace(loglik=far[0].loglik + 100), *far[1:]])
    assert len(rigs.terms(search.best)) == 5
    assert search.plainer() and rigs.terms(search.best) == {"z", "v", "z**3"}
    assert not search.offers(far[0].form) and not search.plainer()
    assert occam.plainest(far[1:], search.space, 1) is far[1]


def test_a_damper_is_cheaper_only_where_another_term_could_hide_it():
    def rebate(problem, law):
        return occam.rebate([rigs.fitted(problem, law)], rigs.space(problem), 1.0)

    assert rebate(rigs.problem(rigs.duffing), "z + v + z**3") == 0
    assert rebate(rigs.stepped(joints.maxwells((60, 25))), "z + v + maxwell") > 0.5
