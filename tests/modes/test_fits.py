"""Whole fits of structures of modes."""

import json

import numpy as np
import pytest
from scipy import integrate

import lrf_pymc as lrf
from benchmarks import beams, common
from lrf_pymc.dynamics.modes import ModalTerm
from lrf_pymc.refinement import importance, nuts
from tests.instruments.test_rigs import TRUTH, fit
from tests.modes.test_finding import MODES, linear

pytestmark = pytest.mark.slow


def column(result, key):
    return [mode[key]["mean"] for mode in result.summary["modes"]]


def test_a_second_mode_is_found_and_leaves_the_law_alone(tmp_path):
    result = fit("second-mode")
    found = {key: value["mean"] for key, value in result.law.parameters.items()}
    assert found == pytest.approx(TRUTH, rel=0.01)
    assert column(result, "frequency") == pytest.approx([12, 41], rel=1e-3)
    assert [mode["nonlinear"] for mode in result.summary["modes"]] == [True, False]
    assert (result.quality, result.summary["instrument"]) == ("good", {})

    stored, record = lrf.load(result.save(tmp_path)), result.records[0]
    assert json.dumps(stored.summary["modes"]) == json.dumps(result.summary["modes"])
    run = stored.simulate(record, settle=record.y[:60])
    assert run.nmse(record.y[:, 0], 60) < 0.2
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert 'id="modes"' in page and "41Hz" in page and "could not be" not in page
    assert result.law.form.horizon and "no residual force to speak of" in page
    assert 'alt="Simulation errors' in page and 'alt="Residual force' not in page


def test_known_shapes_give_the_joint_its_own_law_and_the_motion_at_it():
    beam = beams.beam(1, modes=3, law="z**3", rows=3000)
    sensors, record = list(range(3, len(beam.shapes) + 1)), beam.record
    # The same modes as matrices, on as many points as that takes, with frequencies 4% off.
    shapes, frequencies = beam.shapes, 1.04 * beam.frequencies
    places = {"forced": [1], "measured": sensors, "elements": [(0, 2)]}
    result = common.fit(record, shapes=shapes, frequencies=frequencies, **places, **common.SHORT)
    assert result.law.terms == ["z", "v", "z**3"]
    assert result.law.parameters["z**3"]["mean"] == pytest.approx(beam.coefficient, rel=0.02)
    assert column(result, "frequency") == pytest.approx(beam.frequencies, rel=1e-3)
    moved = result.simulate(record, settle=record.y[:300]).z.mean
    assert np.std(moved[300:, 1] - beam.displacement[300:]) < 0.03 * beam.displacement.std()


def test_a_joint_is_found_among_the_modes():
    beam = beams.beam(4, rows=2500)
    result = common.fit(beam.record, **common.SHORT)
    assert result.law.terms == ["z", "v", beam.law]
    assert column(result, "damping_ratio") == pytest.approx(beam.damping_ratios, rel=0.03)
    # Whatever the modal masses, the product of a joint's two numbers is its shape squared.
    joints = [mode["joint"] for mode in result.summary["modes"]]
    squares = np.array([x["stretch"]["mean"] * x["reaction"]["mean"] for x in joints])
    assert squares / squares[0] == pytest.approx((beam.shapes[1] / beam.shapes[1, 0]) ** 2, rel=0.1)


def test_a_joint_gets_the_sign_of_each_mode_right():
    """The first proposal has one of them reversed, and false terms would patch that up."""
    result = common.fit(beams.beam(10).record, **common.SHORT)
    assert result.law.terms == ["z", "v", "z**3"] and not result.law.form.having(ModalTerm)


def test_an_internal_resonance_is_found_in_decays():
    rng, (low, high) = np.random.default_rng(0), 2 * np.pi * np.array([10, 19.9])

    def rates(x, t):
        p, dp, q, dq = x
        first = -(low**2) * p - 0.01 * low * dp - 300 * p * q
        return dp, first, dq, -(high**2) * q - 0.01 * high * dq - 150 * p**2

    def decay(*start):
        x = integrate.odeint(rates, start, np.arange(1600) / 200, rtol=1e-10, atol=1e-12)
        y = x[:, 1] + x[:, 3]
        return lrf.Record(None, y + 0.01 * y.std() * rng.normal(size=len(y)), 200, "velocity")

    law = common.fit([decay(0.8, 0, 0.3, 0), decay(0.3, 0, -0.4, 0)], **common.SHORT).law
    coupling = sorted(law.mean[term.parameters[0]] for term in law.form.having(ModalTerm))
    assert law.terms == ["z", "v"] and coupling == pytest.approx([150, 300], rel=0.01)


def test_a_large_model_gets_short_chains_and_says_so(monkeypatch):
    monkeypatch.setattr(nuts, "affordable", lambda posterior: 4000)
    monkeypatch.setattr(importance, "RELIABLE", -np.inf)
    result = common.fit(linear(sensor="velocity", rows=1000), law="z + v", **common.SHORT)
    assert result.law.checks["brief"] and not result.converged
    assert 120 <= len(result.law.draws) < 1000
    assert any("--law-sampler nuts" in message for message in result.warnings)
    assert column(result, "frequency") == pytest.approx(MODES[:, 0], rel=2e-3)
    model, groups = result.law.model(), result.law.groups()
    assert {"frequency", "damping_ratio", "input_gain", "sensor_gain"} <= set(model.named_vars)
    assert set(groups["posterior"]["frequency_of"].values) < {"11Hz", "29Hz", "60Hz"}


@pytest.mark.parametrize("kind", ["hammer", "decay", "ambient"])
def test_a_linear_structure_stays_linear_however_it_is_excited(kind):
    result = common.fit(linear(kind, "velocity", rows=3000), **common.SHORT)
    assert result.law.is_linear and result.summary["validation"]["ambient"] == (kind == "ambient")
    assert column(result, "frequency") == pytest.approx(MODES[:, 0], rel=0.02)
    assert not any(finding.code == "unexplained" for finding in result.findings)


def test_a_band_is_fitted_alone_and_its_filter_is_no_flaw():
    record = linear(rows=4000)
    result = common.fit(record, band=(20, 40), **common.SHORT)
    assert result.law.is_linear and result.summary["instrument"] == {}
    assert column(result, "frequency") == pytest.approx([29], rel=1e-3)
    assert column(result, "damping_ratio") == pytest.approx([0.01], rel=0.03)
    assert "unidentified" not in {finding.code for finding in result.findings}


@pytest.mark.parametrize("stated", [None, False, 3 / 500])
def test_a_delay_among_modes_is_found_forbidden_or_stated(stated):
    record, said = linear(sensor="velocity", rows=1500, late=3), {"delay": stated}
    settings = {"law": "z + v", "modes": 3, "instrument": {} if stated is None else said}
    result = common.fit(record, **settings, **common.SHORT)
    delay = result.law.nuisance.get("delay", {"mean": 0.0})["mean"]
    assert delay == pytest.approx(3 / 500 * (stated is not False), rel=0.01)
    assert (result.quality == "good") == (stated is not False)
