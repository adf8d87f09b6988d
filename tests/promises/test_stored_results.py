"""Stored results keep opening: one of each kind, as the release of its format wrote it."""

import json
import shutil
from pathlib import Path

import arviz as az
import numpy as np
import pytest
import xarray as xr

import lrf_pymc as lrf
from lrf_pymc.report import render
from tests.fixtures.answers import answers

pytestmark = pytest.mark.filterwarnings("ignore::lrf_pymc.errors.LrfWarning")
FIXTURES = Path(__file__).parents[1] / "fixtures"
KINDS = {
    1: ("stage1", "regression", "hysteresis", "chain", "records", "sensitivity"),
    2: ("sensor", "force-cell", "misfit", "rivals", "modes"),
}


@pytest.fixture(scope="module", params=[f"{n}-{kind}" for n in KINDS for kind in KINDS[n]])
def folder(request):
    return FIXTURES / f"format{request.param}"


@pytest.fixture(scope="module")
def result(folder):
    return lrf.load(folder)


def content(path):
    return json.loads(path.read_text(encoding="utf-8"))


def assert_kept(old, new, place=""):
    """Every key and value of `old` is in `new`, which may have gained keys."""
    if isinstance(old, dict):
        assert set(old) <= set(new), place
        for key in old:
            assert_kept(old[key], new[key], f"{place}/{key}")
    elif isinstance(old, list):
        assert len(old) == len(new), place
        for index, pair in enumerate(zip(old, new, strict=True)):
            assert_kept(*pair, f"{place}/{index}")
    elif isinstance(old, float):
        assert new == pytest.approx(old, rel=1e-9), place
    else:
        assert new == old, place


def test_saving_again_loses_nothing(folder, result, tmp_path, monkeypatch):
    monkeypatch.setattr("lrf_pymc.report.render", lambda *_: "")
    result.save(tmp_path)
    for name in ("summary.json", "fit.json"):
        old, new = content(folder / name), content(tmp_path / name)
        old.pop("checksums", None)
        assert (old.pop("format_version"), new["format_version"]) in ((1, 2), (2, 2))
        # On so few draws these depend on the generation of ArviZ.
        for row in old.get("latent", {}).get("parameters", {}).values():
            del row["r_hat"], row["ess_bulk"], row["ess_tail"]
        assert_kept(old, new, name)
    for path in folder.glob("*.nc"):
        with xr.open_datatree(path) as old, xr.open_datatree(tmp_path / path.name) as new:
            xr.testing.assert_equal(new, old)


def test_it_gives_the_answers_that_it_gave(folder, result):
    found = answers(result)
    for name, expected in content(folder / "answers.json").items():
        # Another factor of the same covariance turns the same seed into other trajectories.
        tolerance = 0.05 if "trajectories" in name else 1e-6
        bound = tolerance * np.nanmax(np.abs(expected))
        np.testing.assert_allclose(found[name], expected, rtol=0, atol=bound, err_msg=name)


@pytest.mark.slow
def test_its_report_has_every_figure(folder, result):
    path = folder / "sensitivity.json"
    page = render(result, content(path) if path.exists() else None)
    assert "could not be drawn" not in page and page.count("<img") > 20


def test_its_sensitivity_stays_and_is_found_again(tmp_path, monkeypatch):
    monkeypatch.setattr("lrf_pymc.report.render", lambda result, found: json.dumps(found))
    folder = Path(shutil.copytree(FIXTURES / "format1-sensitivity", tmp_path / "run"))
    stored = content(folder / "sensitivity.json")
    lrf.load(folder).save(folder)
    assert content(folder / "report.html") == stored and list((folder / "refits").iterdir())
    again = lrf.sensitivity(folder, sets=0).to_dict()["parameters"]
    for stage, rows in stored["parameters"].items():
        for name, row in rows.items():
            for key in ("mean", "sd", "prior_scaling", "likelihood_scaling"):
                # Stored by ArviZ 1. ArviZ 0 smooths the tied weights of resampled draws otherwise.
                tied = (stage, key) == ("law", "likelihood_scaling") and az.__version__[0] == "0"
                expected = pytest.approx(row[key], rel=0.1 if tied else 1e-3, abs=1e-3)
                assert again[stage][name][key] == expected, (stage, name, key)
