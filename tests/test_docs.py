"""The manual's examples run, and its links and names exist."""

import inspect
import json
import re
from pathlib import Path

import arviz as az
import matplotlib.pyplot as plt
import pytest

import lrf_pymc as lrf
from lrf_pymc.dynamics.library import LIBRARY
from lrf_pymc.laws.bands import Simulation
from lrf_pymc.records import problems
from lrf_pymc.report import render
from lrf_pymc.workflow import diagnostics
from lrf_pymc.workflow.runner import run_all

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *ROOT.glob("reports/*.md")]


def text(page):
    return (ROOT / "docs" / page).read_text(encoding="utf-8")


@pytest.mark.parametrize("page", ["tutorial.md", "pymc.md", "specimens.md", "laws.md"])
@pytest.mark.slow
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(r"```python\n(.*?)```", text(page), re.DOTALL)
    assert blocks
    exec(compile("\n".join(blocks), page, "exec"), {})


def notebook():
    return [c for c in json.loads(text("workflow.ipynb"))["cells"] if c["cell_type"] == "code"]


@pytest.mark.skipif(az.__version__.startswith("0."), reason="the notebook's plots are ArviZ 1's")
@pytest.mark.slow
def test_the_notebook_runs():
    with plt.rc_context():
        exec(compile("\n".join("".join(c["source"]) for c in notebook()), "notebook", "exec"), {})
    plt.close("all")


def test_the_notebook_is_stored_with_its_outputs_and_no_complaint():
    cells = notebook()
    assert [c["execution_count"] for c in cells] == list(range(1, len(cells) + 1))
    assert all(c["outputs"] for c in cells[1:])
    kinds = {output.get("name", output["output_type"]) for c in cells for output in c["outputs"]}
    assert not kinds & {"error", "stderr"}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_tables_are_filled(page):
    content = page.read_text(encoding="utf-8")
    targets = re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", content)
    assert [target for target in targets if not (page.parent / target).exists()] == []
    assert not re.findall(r"<!-- ([\w-]+) -->\s*<!-- /\1 -->", content)


def test_every_public_name_and_term_is_documented():
    assert set(re.findall(r"`lrf\.(\w+)", text("api.md"))) == set(lrf.__all__)
    assert all(getattr(lrf, name) for name in lrf.__all__)
    assert [t.name for t in LIBRARY if f"`{t.name}`" not in text("laws.md")] == []


def public_callables():
    """Results and laws are made by a fit, so only their methods take a user's arguments."""
    made = [lrf.Result, lrf.Law, Simulation]
    names = [getattr(lrf, name) for name in lrf.__all__ if not name.startswith(("plots", "Lrf"))]
    yield from (each for each in names if each not in made)
    yield from (getattr(lrf.plots, name) for name in lrf.plots.__all__)
    yield from (problems, render, run_all, lrf.Structure.chain, lrf.Structure.modal)
    yield from (diagnostics.innovation_tests, diagnostics.standardised_innovations)
    for name in re.findall(r"`(\w+)\(", text("api.md")):
        yield from (getattr(kind, name) for kind in made if hasattr(kind, name))


@pytest.mark.parametrize("function", list(public_callables()), ids=lambda f: f.__qualname__)
def test_a_public_name_documents_each_argument(function):
    doc = inspect.getdoc(function)
    described = re.findall(r"\w+", " ".join(re.findall(r"`[^`]+`|^\w+(?:, \w+)*$", doc, re.M)))
    assert set(inspect.signature(function).parameters) - {"self", *described} == set()
