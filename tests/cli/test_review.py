import json
from pathlib import Path

import pytest


@pytest.fixture
def page(monkeypatch, saved):
    monkeypatch.setattr("lrf_pymc.report.render", lambda result, found: json.dumps(found))
    return lambda: json.loads((saved / "report.html").read_text())


@pytest.mark.slow
def test_sensitivity_is_shown_and_joins_the_report(cli, page):
    cli("report saved")
    assert page() is None
    shown = cli("sensitivity saved --sets 1 --workers 1 --seed 3").stdout
    found = json.loads(Path("saved/sensitivity.json").read_text())
    assert page() == found and list(Path("saved/refits").iterdir())
    assert found["parameters"]["law"]["z**3"]["verdict"] in shown and "z**3" in shown
    Path("saved/report.html").unlink()
    cli("report saved")
    assert page() == found


def test_sensitivity_can_go_elsewhere(cli, page):
    cli("sensitivity saved --sets 0 --out other")
    assert page() == json.loads(Path("other/sensitivity.json").read_text())
    assert not Path("saved/sensitivity.json").exists()


def test_a_report_that_cannot_be_drawn_leaves_the_last(refused, saved, monkeypatch):
    (saved / "report.html").write_text("the last")
    monkeypatch.setattr("lrf_pymc.report.render", lambda *_: 1 / 0)
    assert "could not be drawn" in refused("report saved")
    (saved / "sensitivity.json").write_text("{")
    assert "sensitivity.json is damaged" in refused("report saved")
    assert (saved / "report.html").read_text() == "the last"
