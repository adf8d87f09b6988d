import base64
import re
from dataclasses import replace
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
import xarray as xr
from matplotlib import pyplot
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text

import lrf_pymc as lrf
from lrf_pymc.diagnostics.findings import Finding
from lrf_pymc.report import canvas, images, notebook, plots, render

pytestmark = pytest.mark.filterwarnings("error::lrf_pymc.errors.LrfWarning")


def sections(page):
    return re.findall(r'<section id="(\w+)"', page)


def figure_text(page):
    sources = re.findall(r'src="data:image/svg\+xml;base64,([^"]+)"', page)
    trees = [ElementTree.fromstring(base64.b64decode(source)) for source in sources]
    return [node.text for tree in trees for node in tree.iterfind(".//{*}text")]


def test_the_page_opens_with_the_answer_and_then_follows_the_fit(page, awkward):
    assert sections(page) == [
        *("backbone", "data", "priors", "traces", "states", "latent", "restoring", "force"),
        *("residual", "ranking", "simulation", "sensitivity", "provenance"),
    ]
    opening = page[page.index("<body") : page.index("<section")]
    order = ["lrf-equation", "95% interval", "Converged, with warnings", "Check ", "Only a note."]
    assert sorted(order, key=opening.index) == order
    assert awkward.provenance["data_sha256"] in page
    assert f"pymc&nbsp;{awkward.provenance['versions']['pymc']}" in page
    assert "The refit under &lt;script&gt;" in page and "could not be drawn" not in page


def test_names_are_text_in_the_page_and_in_its_figures(page):
    assert "<script" not in page and "<b>$N$" not in page
    text = figure_text(page)
    assert "Output: <script>alert(1)</script>" in text
    assert "<b>$N$" in text and "_$x$" in [each.strip() for each in text]
    assert any(each.startswith(r"Input: $\bad{$ 力") for each in text)


def test_a_long_title_stays_within_its_panel():
    with images.house_style():
        (ax,) = images.separate(1, canvas.SMALL)
        canvas.label(ax, "sensor_offset[Acceleration:2]", "draw", "volts")
        images.image(ax)
        FigureCanvasAgg(ax.figure).draw()
    (title,) = ax.findobj(lambda x: isinstance(x, Text) and x.get_text().startswith("sensor"))
    box = title.get_window_extent()
    assert 0 <= box.x0 < box.x1 <= ax.figure.bbox.width


def test_the_notebook_summary_is_short_and_escaped(awkward):
    html = notebook(awkward)
    assert html == awkward._repr_html_()
    assert "<i>z</i><sup>3</sup>" in html and "&lt;script&gt;" in html
    assert "<script" not in html and len(html) < 5000


def test_a_fit_that_stopped_at_stage_one_renders_and_leaves_pyplot_alone(fitted):
    failure = Finding("failed", "Stage 2 failed.", "failure")
    stopped = replace(fitted, law=None, regression=None, findings=(failure,), provenance={})
    # TeX would fail here, if the user's settings reached the page.
    with matplotlib.rc_context({"text.usetex": True, "font.size": 30}):
        before = pyplot.get_fignums(), dict(matplotlib.rcParams.copy())
        page = render(stopped)
        assert (pyplot.get_fignums(), dict(matplotlib.rcParams.copy())) == before
    assert "No law" in page and "Not converged" in page and "No law" in notebook(stopped)
    assert sections(page)[-2:] == ["force", "provenance"]


def test_a_broken_figure_costs_only_itself(fitted, monkeypatch):
    def broken(*arguments, **options):
        raise ZeroDivisionError("<oops>")

    for name in set(plots.__all__) - {"ranking"}:
        monkeypatch.setattr(plots, name, broken)
    with pytest.warns(lrf.LrfWarning, match="could not be drawn"):
        page = render(replace(fitted, law=fitted.regression))
    assert "&lt;oops&gt;" in page and "not refined" in page
    assert "polynomial of order 3" in figure_text(page)


def test_a_million_samples_with_gaps_stay_under_five_megabytes(fitted):
    short = fitted.records[0]
    rows = np.arange(1_000_000) % len(short)
    y = short.y[rows]
    y[::7] = y[400_000:450_000] = np.nan
    record = replace(short, u=short.u[rows], y=y)

    def stretched(data: xr.Dataset):
        return data.isel(time=rows).assign_coords(time=record.time)

    filtered = stretched(fitted.law.extras["filtered"])
    long = replace(
        fitted,
        records=(record,),
        model=replace(fitted.model, record=record),
        states=stretched(fitted.states),
        law=replace(fitted.law, extras={**fitted.law.extras, "filtered": filtered}),
    )
    page = render(long)
    assert "1,000,000 samples" in page and len(page.encode()) < 5_000_000


def test_a_structure_is_drawn_with_its_support_and_modes(fitted_chain):
    page = render(fitted_chain)
    assert sections(page)[:2] == ["backbone", "structure"] and len(page.encode()) < 5_000_000
    text = figure_text(page)
    for element in fitted_chain.law.elements:
        (label,) = [t for t in text if re.match("{}-{}: .*%".format(*element["between"]), t)]
        assert ("nonlinear" in label) == element["nonlinear"]
    table = re.search(r'<table id="modes">.*?</table>', page, re.DOTALL)[0]
    shown = [float(x) for x in re.findall(r'<td class="n">([\d.]+)', table)[::2]]
    wanted = [mode["frequency"]["mean"] for mode in fitted_chain.summary["modes"]]
    assert len(shown) == 3 and shown == pytest.approx(wanted, rel=1e-2)
