"""The verdict, on a healthy fit whose validation is altered to each case."""

from dataclasses import replace

import numpy as np
import pytest

from lrf_pymc.cli import tables
from lrf_pymc.diagnostics.findings import Finding
from lrf_pymc.workflow import diagnostics


def judged(result, earlier=(), law=None, **changes):
    law = law or result.law
    result = replace(result, law=replace(law, validation=law.validation._replace(**changes)))
    return replace(result, findings=tuple(diagnostics.after_fit(result, earlier)))


def grave(result):
    return [finding.code for finding in result.findings if finding.level != "note"]


def test_a_true_law_errs_by_the_noise_and_its_bands_hold(fitted, truth):
    checked, y = fitted.summary["validation"], truth.record.y[:, 0]
    assert checked["nmse"] == pytest.approx(100 * np.var(y - truth.acceleration) / y.var(), rel=0.1)
    assert checked["linear_nmse"] > 3 * checked["nmse"]
    assert checked["coverage"] == pytest.approx(0.95, abs=0.02)
    assert (fitted.quality, fitted.summary["instrument"]) == ("good", {})


def test_a_terms_share_is_that_of_the_true_force(fitted, truth):
    weight = fitted.law.weights["z**3"]
    share = np.std(1000 * truth.z**3) / np.std(truth.restoring_force)
    assert weight.share == pytest.approx(share, rel=0.1)
    assert weight.steadiness > 0.5 and not weight.minor


@pytest.mark.parametrize(
    ("changes", "quality", "codes"),
    [
        ({"nmse": 0.002, "noise": 0.001, "linear_nmse": 2.0}, "good", []),
        ({"nmse": 0.05, "noise": 0.001, "linear_nmse": 0.1}, "rough", ["misfit"]),
        ({"nmse": 3.0, "noise": 1.0, "linear_nmse": 50.0}, "rough", ["misfit"]),
        ({"nmse": 1.0, "noise": 1.0, "linear_nmse": 50.0, "coverage": 0.4}, "rough", ["coverage"]),
        ({"nmse": 40.0, "noise": 1.0, "linear_nmse": 50.0}, "poor", ["poor"]),
        ({"nmse": 99.0, "noise": 99.0, "linear_nmse": 99.0}, "poor", ["poor"]),
        ({"nmse": 90.0, "noise": 1.0, "ambient": True}, "rough", ["ambient"]),
        # Chaos defeats a prediction, though the law leaves nothing but noise at each step.
        ({"nmse": 60.0, "noise": 1.0, "strained": False}, "good", []),
    ],
)
def test_the_grade_follows_the_error_beyond_the_noise(fitted, changes, quality, codes):
    result = judged(fitted, **{"strained": True, **changes})
    assert (result.quality, grave(result), result.converged) == (quality, codes, True)


@pytest.mark.parametrize("nmse", [3.0, 40.0], ids=["rough", "poor"])
@pytest.mark.parametrize("formula", [None, "z + v + z**3"])
def test_a_stated_law_is_the_first_suspect(fitted, formula, nmse):
    law = fitted.study.law.model_copy(update={"formula": formula})
    result = replace(fitted, study=fitted.study.model_copy(update={"law": law}))
    (warning,) = judged(result, nmse=nmse, noise=1.0, linear_nmse=50.0, strained=True).warnings
    assert ("without --law" in warning) == bool(formula)


def test_a_law_that_leaves_most_of_the_force_unexplained_is_poor(fitted):
    law = replace(fitted.law, fitting=fitted.law.fitting._replace(unexplained=[1.77]))
    result = judged(fitted, law=law, nmse=5.0, noise=0.1, strained=True)
    assert result.quality == "poor" and "177%" in result.warnings[0]


@pytest.mark.parametrize(
    ("finding", "quality"),
    [
        (Finding("ess", "", "failure"), "good"),
        (Finding("pareto_k", "", "failure"), "rough"),
        (Finding("rivals", ""), "rough"),
        (Finding("failed", "", "failure"), "poor"),
        (Finding("clipping", ""), "good"),
    ],
)
def test_only_doubts_about_the_law_lower_its_grade(fitted, finding, quality):
    assert judged(fitted, [finding]).quality == quality


def test_a_law_that_was_not_validated_is_rough(fitted):
    result = replace(fitted, law=fitted.regression)
    assert (result.quality, result.summary["validation"]) == ("rough", None)


def test_the_terminal_leads_with_the_grade_and_leaves_out_the_notes(fitted, capsys):
    weights = fitted.law.weights | {"z**3": fitted.law.weights["z**3"]._replace(minor=True)}
    earlier = [Finding("record", "A trifle.", "note")]
    law = replace(fitted.law, weights=weights)
    tables.closing(judged(fitted, earlier, law, nmse=40.0, strained=True).summary)
    text = capsys.readouterr().out.strip()
    assert text.startswith("Quality: poor") and text.endswith("do not use the equation.")
    main, minor = text.split("The law (")[1].split("Its minor terms")
    assert "z**3" not in main and "z**3" in minor and "A trifle." not in text
