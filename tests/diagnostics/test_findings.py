from dataclasses import replace

import numpy as np
import pytest
from scipy import signal, stats

import lrf_pymc as lrf
from lrf_pymc import compat
from lrf_pymc.diagnostics import innovations
from lrf_pymc.dynamics.priors import Prior
from lrf_pymc.workflow import diagnostics, experiment, pipeline
from lrf_pymc.workflow.progress import Reporter
from lrf_pymc.workflow.study import Study


def verdict(result):
    return {finding.code: finding for finding in diagnostics.after_fit(result)}


def serious(result):
    return {code: f.level for code, f in verdict(result).items() if f.level != "note"}


def doctored(result, group, name, change):
    found = compat.groups(result.idata)
    array = found[group][name]
    found[group] = found[group].assign({name: array.copy(data=change(array.to_numpy()))})
    return replace(result, idata=compat.inference_data(found))


def with_law(result, **fields):
    return replace(result, law=replace(result.law, **fields))


def with_checks(result, **checks):
    return with_law(result, fitting=result.law.fitting._replace(**checks))


def with_errors(result, errors):
    filtered = result.law.extras["filtered"]
    filtered = filtered.assign(innovation=(("time", "output"), errors[:, None]))
    return with_law(result, extras={**result.law.extras, "filtered": filtered})


def unvalidated(result):
    """As one of format 1 is. Beside a validation, the signs of a misfit are only notes."""
    return with_law(result, validation=None)


def unrefined(result):
    return replace(result, law=result.regression)


def refined_as(result, **settings):
    """A real stage 3 on the same stage 1."""
    result = replace(result, study=result.study.override(hold=result.model.hold, **settings))
    return pipeline.stage_three(result, pipeline.problem_of(result), Reporter(False))


def early(records, study=None):
    study = study or Study()
    found = diagnostics.before_fit(records, study, experiment.layout_of(study, records))
    return {finding.code: finding for finding in found}


def test_a_healthy_fit_raises_nothing(fitted):
    assert fitted.converged
    assert fitted.warnings == []
    assert serious(unrefined(fitted)) == {}
    assert verdict(unrefined(fitted))["unrefined"].level == "note"


@pytest.mark.slow
def test_default_priors_raise_nothing(truth):
    result = lrf.identify(truth.record, law="z + v + z**3", random_seed=0, progressbar=False)
    assert result.warnings == []
    assert serious(unrefined(result)) == {}


def test_chains_that_disagree(fitted):
    def nudge(k):
        return k + 0.7 * k.std() * (np.arange(4) == 0)[:, None]

    result = doctored(fitted, "posterior", "k", nudge)
    assert serious(result)["r_hat"] == "failure"
    assert "modes" not in serious(result)
    assert diagnostics.table(result)["k"]["r_hat"] > 1.01


def test_too_few_effective_draws(fitted):
    result = doctored(fitted, "posterior", "k", lambda k: np.repeat(k[:, ::16], 16, axis=1))
    assert serious(result)["ess"] == "failure"
    assert "for k (" in verdict(result)["ess"].message


def test_a_chain_that_never_moves(fitted):
    result = doctored(fitted, "posterior", "k", lambda k: np.full_like(k, 103.0))
    assert serious(result)["r_hat"] == "failure"


def test_chains_in_different_modes(fitted):
    result = doctored(fitted, "posterior", "c", lambda c: c * [[1], [1], [2], [1]])
    result = doctored(result, "sample_stats", "lp", lambda lp: lp + [[0], [0], [30], [0]])
    finding = verdict(result)["modes"]
    assert finding.level == "failure"
    assert "modes of c; chain 2" in finding.message


def test_divergences(fitted):
    result = doctored(
        fitted, "sample_stats", "diverging", lambda x: np.arange(x.size).reshape(x.shape) < 3
    )
    assert serious(result) == {"divergences": "failure"}
    assert verdict(result)["divergences"].message.startswith("3 of 3200")


def test_low_bfmi(fitted):
    def sluggish(energy):
        return signal.lfilter([1], [1, -0.95], energy - energy.mean())

    assert serious(doctored(fitted, "sample_stats", "energy", sluggish)) == {"bfmi": "warning"}


def test_one_chain_is_judged_by_its_halves(fitted):
    found = {x: fitted.idata[x].isel(chain=[0]) for x in ("posterior", "sample_stats")}
    result = replace(
        fitted, idata=compat.inference_data({x: compat.dataset(g) for x, g in found.items()})
    )
    assert verdict(result)["one_chain"].level == "note"
    assert diagnostics.table(result)["k"]["r_hat"] < 1.05


def test_coloured_errors(fitted):
    white = np.random.default_rng(0).standard_normal(1500)
    result = with_errors(fitted, signal.lfilter([0.95], [1, -0.3], white))
    assert serious(unvalidated(result)) == {"whiteness": "warning"}
    assert serious(result) == {} and verdict(result)["whiteness"].level == "note"


@pytest.mark.parametrize("kind", ["spikes", "two levels"])
def test_errors_that_are_not_normal(fitted, kind):
    errors = np.random.default_rng(0).standard_normal(1500)
    if kind == "spikes":
        errors[::300] = 9.0
    else:
        errors = np.sign(errors)
    assert serious(unvalidated(with_errors(fitted, errors))) == {"normality": "warning"}


def test_a_slight_departure_in_a_long_record_is_no_fault():
    errors = signal.lfilter([1.03], [1, -0.03], np.random.default_rng(0).standard_normal(200_000))
    found = innovations.statistics(errors)
    assert max(found["ljung_box_p"], found["ks_p"]) < 1e-3
    assert found["white"] and found["normal"]


def test_gaps_do_not_dilute_a_correlation():
    rng = np.random.default_rng(0)
    errors = signal.lfilter([1], [1, -0.5], rng.standard_normal(20_000))
    errors[rng.random(len(errors)) < 0.5] = np.nan
    found = innovations.statistics(errors)
    assert found["autocorrelation"][:2] == pytest.approx([0.5, 0.25], abs=0.04)


def test_the_statistics_agree_with_other_libraries(fitted):
    diagnostic = pytest.importorskip("statsmodels.stats.diagnostic")
    found = diagnostics.innovation_tests(fitted)
    for stage, errors in diagnostics.standardised_innovations(fitted).items():
        ours = found[stage]["acceleration"]
        reference = diagnostic.acorr_ljungbox(errors[:, 0], [50])["lb_stat"].item()
        assert ours["ljung_box"] == pytest.approx(reference, rel=0.01)
        assert ours["ks"] == pytest.approx(stats.kstest(errors[:, 0], "norm").statistic)
    assert list(found) == ["latent", "law"]


def test_smoothed_data_collapse_the_noise_of_stage_one(fitted, truth):
    study = fitted.study.override(hold=fitted.model.hold, chains=2, draws=60, tune=80)
    smoothed = signal.filtfilt(*signal.butter(4, 0.3), truth.record.y, axis=0)
    records = [replace(truth.record, y=smoothed)]
    result = pipeline.stage_one(records, study, fitted.model.layout, Reporter(False))
    assert serious(result)["noise_collapse"] == serious(result)["whiteness"] == "warning"
    # Beside a sound law, the same stage 1 earns only notes.
    beside = verdict(replace(result, law=fitted.law))
    assert beside["latent_noise_collapse"].level == "note"
    assert not {"noise_collapse", "whiteness"} & set(beside)


def test_the_laws_noise_collapses(fitted):
    draws = fitted.law.draws.assign(R=np.random.default_rng(0).exponential(1e-6, 1000))
    assert serious(unvalidated(with_law(fitted, draws=draws))) == {"noise_collapse": "warning"}


def test_an_unidentified_parameter_of_stage_one(fitted):
    prior = fitted.model.priors["c"].distribution()
    result = doctored(fitted, "posterior", "c", lambda c: prior.rvs(c.shape, random_state=0))
    assert "stage 1's c" in verdict(unrefined(result))["unidentified"].message
    assert "stage 1's c" in verdict(result)["weakly_identified"].message
    assert "unidentified" not in verdict(result)


def test_confounded_terms_are_unidentified(fitted):
    finding = verdict(refined_as(fitted, formula="z + v + z**3 + I(2*v)"))["unidentified"]
    assert finding.level == "warning"
    assert "the law's v (" in finding.message
    assert "z**3" not in finding.message


def test_a_flaw_that_stands_in_for_a_missing_term_is_doubted(fitted):
    """Over so few cycles, a tone in the force can do a damper's work."""
    result = refined_as(fitted, formula="z + z**3")
    assert "doubtful_flaw" in serious(result) and "hum" in verdict(result)["doubtful_flaw"].message


def test_a_missing_term_leaves_force_unexplained(fitted):
    result = refined_as(fitted, formula="z + z**3", instrument=False)
    assert "misfit" in serious(result) and "--law surface" in verdict(result)["misfit"].message
    assert "--law surface" in verdict(result)["unexplained"].message
    assert serious(refined_as(fitted, formula="surface")) == {}


def test_a_stated_prior_conflicts_with_the_data(fitted):
    wrong = {"z**3": {"mean": 500, "sd": 20}}
    finding = verdict(refined_as(fitted, formula="z + v + z**3", law_priors=wrong))
    assert finding["prior_conflict"].level == "warning"
    assert "the law's z**3" in finding["prior_conflict"].message


def test_a_default_prior_of_stage_one_in_conflict_is_only_a_note(fitted):
    priors = {**fitted.model.priors, "k": Prior("lognormal", 1.0, 0.5).sized(1)}
    result = replace(fitted, model=replace(fitted.model, priors=priors))
    assert serious(result) == {"prior_conflict": "warning"}
    result = replace(result, study=Study())
    assert verdict(result)["default_prior"].level == "note"
    assert serious(result) == {}


@pytest.mark.parametrize(
    ("checks", "expected"),
    [
        ({"pareto_k": 0.9}, {"pareto_k": "failure"}),
        ({"pareto_k": np.nan}, {"pareto_k": "failure"}),
        ({"ess": 12.0}, {"law_ess": "failure"}),
        ({"mode_found": False}, {"law_mode": "failure"}),
        ({"search_finished": False}, {"search": "warning"}),
    ],
)
def test_the_checks_of_a_refinement(fitted, checks, expected):
    assert serious(with_checks(fitted, **checks)) == expected


def test_widened_intervals_are_noted(fitted):
    result = with_checks(fitted, inflation=9.0)
    assert "widened 3 times" in verdict(result)["widened"].message


@pytest.mark.parametrize(
    ("support", "expected"),
    [
        ({"z**3": 0.6}, ["rivals"]),
        ({"z**5": 0.4}, ["rivals"]),
        ({"z**5": 0.1}, ["minor_rivals"]),
        ({"1": 0.5}, []),
    ],
)
def test_rival_laws(fitted, support, expected):
    found = verdict(with_law(fitted, support={**fitted.law.support, **support}))
    assert [code for code in found if "rivals" in code] == expected


def test_priors_that_match_nothing(fitted):
    def stating(name):
        study = fitted.study.override(law_priors={name: {"mean": 0, "sd": 1e4}})
        return replace(fitted, study=study)

    assert serious(stating("z**3")) == serious(stating("z**5")) == {}
    assert verdict(stating("z**5"))["unselected_prior"].level == "note"
    assert serious(stating("k3")) == {"unused_prior": "warning"}
    assert serious(unrefined(stating("z**3"))) == {"unused_prior": "warning"}


def test_serious_problems_of_a_record_warn_and_others_are_notes(truth):
    y = truth.record.y.clip(-5, 5)
    y[100:110] = np.nan
    found = early([truth.record, replace(truth.record, y=y)])
    assert {code: f.level for code, f in found.items()} == {"clipping": "warning", "gaps": "note"}
    assert found["clipping"].message.startswith("Record 2: ")


def test_a_readers_notes_are_passed_on(truth):
    found = early([replace(truth.record, notes=("The file is cut short.",))])
    assert (found["record"].message, found["record"].level) == ("The file is cut short.", "warning")


def test_a_fit_per_unit_mass_is_a_note(truth):
    free = replace(truth.record, u=np.empty((1500, 0)), input_names=(), input_units=())
    assert early([free])["per_unit_mass"].level == "note"
    assert "per_unit_mass" not in early([free], Study.load("duffing"))


def test_elements_that_the_sensors_confound(truth):
    study = Study().override(masses=3, forced=[1], measured=[3])
    assert early([truth.record], study)["confounded"].level == "warning"
