"""What a notebook shows."""

import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

import lrf_pymc as lrf
from lrf_pymc.workflow.progress import Reporter


def test_a_fit_reports_in_one_output(monkeypatch):
    outputs = []

    def display(content, raw, display_id):
        outputs.append(shown := [content["text/plain"]])
        return SimpleNamespace(update=lambda content, raw: shown.append(content["text/plain"]))

    monkeypatch.setattr("rich.console._is_jupyter", lambda: True)
    monkeypatch.setitem(sys.modules, "IPython.display", SimpleNamespace(display=display))
    for reporter in (Reporter(True), Reporter(False)):
        reporter.say("Priors")
        with reporter.task("Sampling") as advance:
            advance(5, 10)
        reporter.say("Done")
    (shown,) = outputs
    assert "Priors\nSampling ..." in shown and shown[-1] == "Priors\nSampling: 0 s\nDone"


@pytest.mark.filterwarnings("ignore::lrf_pymc.errors.LrfWarning")
def test_a_simulation_prints_a_line_and_not_its_arrays():
    result = lrf.load(Path(__file__).parents[1] / "fixtures" / "format1-sensitivity")
    run = result.simulate(result.records[0], draws=4, paths=True)
    assert "(200,), with 4 paths) from 4 draws" in repr(run)
    assert max(len(repr(x)) for x in (run, run.z, lrf.duffing(0, n=500))) < 400
