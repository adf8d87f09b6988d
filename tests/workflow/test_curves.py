"""The curves of stored results: in Python, in the report and from the command."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import integrate

import lrf_pymc as lrf
from benchmarks.curves import known, oracles
from lrf_pymc.cli import curves as command
from lrf_pymc.cli import tables
from lrf_pymc.report import images, notebook, page
from lrf_pymc.workflow import curves

pytestmark = pytest.mark.filterwarnings("ignore::lrf_pymc.errors.LrfWarning")
FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.fixture(scope="module")
def stored():
    return lrf.load(FIXTURES / "format1")


def test_a_result_of_format_1_has_both_curves(stored):
    k, c, k3 = (stored.law.parameters[name]["mean"] for name in ("z", "v", "z**3"))
    with pytest.warns(lrf.LrfWarning, match="did not converge"):
        free = stored.backbone([0.1, 0.02], draws=8)
    exact = oracles.duffing_frequency(k, k3, np.array([0.02, 0.1]))
    np.testing.assert_allclose(free.frequency, exact, rtol=1e-6)
    assert all(free.frequency_lower < exact) and all(exact < free.frequency_upper)
    assert "at least 39" in free.warnings[-1] and "text" not in free.attrs
    forced = stored.response(draws=2)
    assert 0.8 < forced.peak_amplitude / (np.ptp(stored.law.ranges[0, 0]) / 2) < 1
    exact = oracles.duffing_landmarks(k, c, k3, float(forced.force))["peak"]
    assert forced.peak_amplitude == pytest.approx(exact, rel=1e-5)


@pytest.mark.parametrize(
    "name", ["1-records", "1-hysteresis", "2-sensor", "2-rivals", "2-misfit", "1-chain"]
)
def test_small_motions_of_each_kind_of_fit_are_those_of_its_linear_terms(name):
    result = lrf.load(FIXTURES / f"format{name}")
    found = result.backbone([1e-6], draws=1)
    expected = np.array([mode["frequency"]["mean"] for mode in result.summary["modes"]])
    if hysteresis := result.law.parameters.get("bouc_wen"):
        expected *= np.sqrt(1 + hysteresis["mean"] / result.law.parameters["z"]["mean"])
    np.testing.assert_allclose(found.frequency, expected, rtol=1e-3)
    assert "over the measured range" in result.summary["backbone"]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: r.response(0), "positive"),
        (lambda r: r.response(np.nan), "positive"),
        (lambda r: r.response([1, 2]), "one number"),
        (lambda r: r.response(1, band=(2, 1)), "two rising"),
        (lambda r: r.response(1, input="shaker"), "give one of 'force'"),
        (lambda r: r.backbone("wide"), "must be a number"),
        (lambda r: r.backbone([]), "from 1 to"),
        (lambda r: r.backbone(mass=2), "no mass 2"),
        (lambda r: r.backbone(draws=0), "0 draws"),
        (lambda r: replace(r, law=None).backbone(), "no law"),
        (lambda r: lrf.plots.backbone(r, mode=2), "no mode 2"),
    ],
)
def test_bad_input_names_its_cure(stored, call, message):
    with pytest.raises(lrf.LrfError, match=message):
        call(stored)


def test_a_decay_is_drawn_over_the_law_and_a_forced_record_is_not(stored):
    def rate(x, t):
        return x[1], -100 * x[0] - 0.4 * x[1] - 1000 * x[0] ** 3

    x = integrate.odeint(rate, [0, 1.0], np.arange(1500) / 100, rtol=1e-9).T
    y, blow = np.append(np.zeros(50), rate(x, 0)[1]), 100.0 * (np.arange(1550) == 49)
    struck = replace(stored, records=(replace(stored.records[0], u=blow[:, None], y=y[:, None]),))
    for ax in lrf.plots.backbone(struck, images.separate):
        (dots,) = [line for line in ax.lines if line.get_label() == "cycles of the decay"]
        law, (x, y) = ax.lines[0].get_data(), dots.get_data()
        assert len(x) > 15 and y[1:-1] == pytest.approx(np.interp(x[1:-1], *law), rel=0.04)
    assert curves.decays(stored, stored.backbone([0.1], draws=1)).sizes["cycle"] == 0


def test_a_fit_with_no_input_is_pushed_at_its_mass(stored):
    free = replace(stored, law=known.law({"z": 100, "v": 1}, forced=(), masses=[4.0]))
    peak = free.response(0.2, draws=1).peak_amplitude
    assert peak == pytest.approx(0.2 / (5 * np.sqrt(1 - 0.025**2)), rel=1e-5)


@pytest.mark.parametrize("base", ["displacement", "velocity", "acceleration"])
def test_the_usual_force_of_a_base_fills_the_measured_range(stored, base):
    study = stored.study.model_copy(
        update={"model": stored.study.model.model_copy(update={"base": base})}
    )
    law = known.law({"z": 900, "v": 1, "sign(v_abs)": 0.2}, forced=(0,))
    found = replace(stored, study=study, law=law).response(band=(4.5, 5), draws=1)
    assert found.peak_amplitude == pytest.approx(0.09, rel=0.1)


def backbone_section(result, monkeypatch):
    plan = page._plan
    monkeypatch.setattr(page, "_plan", lambda *given: [next(plan(*given))])
    return re.search(r'<section id="backbone">.*?</section>', page.render(result), re.DOTALL)[0]


def test_the_page_the_notebook_and_the_terminal_say_it(stored, monkeypatch, capsys):
    said = stored.summary["backbone"]
    assert said.startswith("Stiffens by 4% over the measured range")
    section = backbone_section(stored, monkeypatch)
    assert said in section and section.count("<img") == 2 and said in notebook(stored)
    tables.closing(stored.summary)
    assert f"Backbone: {said}\n" in capsys.readouterr().out
    assert replace(stored, law=None).summary["backbone"] is None


def test_a_backbone_that_fails_costs_neither_the_summary_nor_the_page(stored, monkeypatch):
    def broken(*arguments):
        raise ZeroDivisionError("<oops>")

    monkeypatch.setattr("lrf_pymc.laws.periodic.ensemble.members", broken)
    section = backbone_section(replace(stored), monkeypatch)
    assert section.count("could not be computed") == 1 and "&lt;oops&gt;" in section


def test_the_command_writes_its_tables_and_figures(stored, tmp_path, capsys):
    command.run(FIXTURES / "format1", tmp_path, [0.3, 1.0, 0.3], "1.2:2", draws=2)
    free, cycles, forced, peaks, jumps = (pd.read_csv(tmp_path / f"{x}.csv") for x in command.FILES)
    bands = [
        name + end for name in ("frequency", "damping_ratio") for end in ("", "_lower", "_upper")
    ]
    assert list(free)[:7] == ["amplitude", *bands] and cycles.empty
    contract = "force frequency amplitude amplitude_lower amplitude_upper stable"
    assert list(forced)[:6] == contract.split() and forced.notna().all(axis=None)
    assert forced.amplitude.between(forced.amplitude_lower, forced.amplitude_upper).all()
    assert forced.groupby("force").stable.min().to_dict() == {0.3: 1, 1.0: 0}
    assert list(peaks.amplitude) == pytest.approx(
        list(forced.groupby("force").amplitude.max()), 2e-3
    )
    assert list(jumps.force) == [1, 1] and list(jumps.direction) == ["down", "up"]
    assert {path.name for path in tmp_path.glob("*.png")} == {"backbone.png", "response.png"}
    out = capsys.readouterr().out
    assert "Backbone: Stiffens" in out and "jump down" in out and "extrapolates" in out


def test_the_command_says_when_nothing_is_periodic(stored, tmp_path, capsys, monkeypatch):
    drifting = replace(stored, law=known.law({"v": 2, "1": 0.3}))
    monkeypatch.setattr("lrf_pymc.workflow.loading.load", lambda folder: drifting)
    (tmp_path / "response.png").write_bytes(b"of an earlier run")
    with pytest.raises(lrf.LrfError, match="response.png is not from lrf curves"):
        command.run(FIXTURES / "format1", tmp_path, [])
    (tmp_path / "backbone.csv").write_text(",".join(stored._sketch) + "\n")
    with pytest.raises(lrf.LrfError, match="No periodic motion"):
        command.run(FIXTURES / "format1", tmp_path, [])
    assert "no free oscillation" in capsys.readouterr().out
    assert pd.read_csv(tmp_path / "response.csv").empty and not list(tmp_path.glob("*.png"))


@pytest.mark.parametrize(
    ("folder", "options", "message"),
    [
        ("format1", {"forces": [1.0, -1.0]}, "--force cannot be -1"),
        ("format1", {"forces": [], "band": "5"}, "LOW:HIGH"),
        ("format1", {"forces": [], "mass": 3}, "no mass 3"),
        ("format1-stage1", {"forces": []}, "no law"),
        ("absent", {"forces": []}, "does not exist"),
    ],
)
def test_the_command_refuses_before_it_writes(tmp_path, folder, options, message):
    with pytest.raises(lrf.LrfError, match=message):
        command.run(FIXTURES / folder, tmp_path / "out", **options)
    assert not list(tmp_path.iterdir())
