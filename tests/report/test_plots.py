import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import lrf_pymc as lrf
from lrf_pymc.dynamics import Force, library, terms
from lrf_pymc.dynamics.priors import Prior
from lrf_pymc.report import canvas, images, plots
from lrf_pymc.report.typeset import equation, estimate, percent
from lrf_pymc.report.units import Unit, Units

LIBRARY = {term.name: term for term in library.LIBRARY}


def titles(axes):
    return [ax.get_title("left") for ax in axes]


def curve(ax, label):
    (line,) = [line for line in ax.lines if line.get_label() == label]
    return line.get_xdata(), line.get_ydata()


def with_terms(result, added, values):
    law = result.law
    form = law.form.changed(Force(law.form.layout, 0, term) for term in added)
    return replace(result, law=replace(law, form=form, draws=law.draws.assign(**values)))


def with_layout(result, record, **changes):
    layout = replace(result.model.layout, **changes)
    priors = {**result.model.priors, "input_offset": Prior("fixed", 0.0).sized(record.u.shape[1])}
    return replace(
        result,
        records=(record,),
        model=replace(result.model, record=record, layout=layout, priors=priors),
        law=replace(result.law, form=replace(result.law.form, layout=layout)),
    )


def test_a_figure_makes_its_own_axes_or_takes_the_users(fitted):
    pyplot.switch_backend("agg")
    axes = plots.posteriors(fitted, stage="law")
    assert titles(axes) == ["z", "v", "z**3"]
    assert [ax.get_xlabel() for ax in axes] == ["N/m", "N·s/m", "N/m³"]
    assert axes[0].figure is pyplot.gcf()
    own = pyplot.subplots(1, 2)[1]
    assert list(plots.latent_force(fitted, own)) == list(own)
    assert (own[0].get_xlabel(), own[0].get_ylabel()) == ("time (s)", "force (N)")
    with pytest.raises(lrf.LrfError, match="6 panels"):
        plots.states(fitted, own)
    pyplot.close("all")


def test_a_figure_that_cannot_be_made_says_why(fitted):
    with pytest.raises(lrf.LrfError, match="give one of '0-1'"):
        plots.force_law(fitted, element="1-2")
    with pytest.raises(lrf.LrfError, match="no law"):
        plots.simulation(replace(fitted, law=None))
    with pytest.raises(lrf.LrfError, match="refined"):
        plots.residual_force(replace(fitted, law=fitted.regression))


def test_long_formulas_are_ranked_by_how_they_differ(fitted):
    long = "z + v + dahl + v**3 + v*abs(v) + clearance + 3.47Hz:z**3"
    formulas = [f"{long} (6 modes, skew)", f"{long} + 1 (6 modes)", f"{long} (6 modes, skew)"]
    rows = [{"formula": formula, "weight": 1 / 3} for formula in formulas]
    ax = plots.ranking(replace(fitted, law=replace(fitted.law, ranking=rows)), images.separate)[0]
    labels = [text.get_text() for text in ax.texts[::2]]
    assert labels[0].startswith(long)
    assert labels[1:] == ["the first + 1 − skew", "the first, fitted another way"]


def test_a_long_label_stays_within_its_small_image():
    (ax,) = images.separate(1, canvas.SMALL)
    canvas.label(ax, "k", "draw", "[Force]/([Acceleration:0]·s²)")
    with images.house_style():
        images.image(ax)
    box, whole = ax.yaxis.label.get_window_extent(), ax.figure.bbox
    assert whole.y0 <= box.y0 and box.y1 <= whole.y1


def test_the_stiffness_correction_leaves_the_cubic(fitted):
    *_, before, after = plots.force_law(fitted, images.separate)
    z, force = curve(after, "refined law")
    assert force == pytest.approx(1000 * z**3, abs=0.1)
    bias = float(fitted.posterior["k"].mean()) - fitted.law.parameters["z"]["mean"]
    assert curve(before, "refined law")[1] == pytest.approx(force - bias * z, abs=0.02)


def test_a_law_with_memory_is_drawn_as_a_loop(fitted):
    values = {"coefficient[bouc_wen]": 20.0, "shape[bouc_wen.gamma]": 30.0}
    values |= {"shape[bouc_wen.delta]": 5.0, "initial[h.bouc_wen]": 0.0}
    result = with_terms(fitted, [LIBRARY["bouc_wen"]], values)
    z, force = curve(plots.force_law(result, images.separate)[3], "refined law")
    rising, middle = np.gradient(z) > 0, np.abs(z) < 0.02
    assert force[middle & rising].mean() > force[middle & ~rising].mean() + 0.3
    assert "NMSE" in titles(plots.simulation(result, images.separate))[1]
    assert [Units(result).law(result.law, n) for n in ("bouc_wen", "bouc_wen.gamma")] == [
        "N/m",
        "1/m",
    ]


def test_a_surface_shows_its_band(fitted):
    added = library.surface(2, *map(tuple, fitted.law.ranges[0]))
    noise = np.random.default_rng(0).normal(0, 0.1, (len(added), len(fitted.law.draws)))
    values = {f"coefficient[{term.name}]": row for term, row in zip(added, noise, strict=True)}
    axes = plots.force_surface(with_terms(fitted, added, values), images.separate)
    assert titles(axes) == ["Nonlinear force (N)", "Width of its 95% band (N)"]
    # At a corner each of the three polynomials is 1 in size.
    assert axes[1].collections[0].zmax == pytest.approx(3.92 * 0.1 * np.sqrt(3), rel=0.2)


def test_a_law_with_no_spring_that_blows_up_is_reported(fitted):
    law = fitted.law
    form = law.form.changed(drop=[Force(law.form.layout, 0, terms.STIFFNESS)])
    draws = law.draws.drop(columns="coefficient[z]").assign(**{"coefficient[z**3]": -1e3})
    result = replace(fitted, law=replace(law, form=form, draws=draws))
    linear, nonlinear, *_ = titles(plots.simulation(result, images.separate))
    assert "NMSE" in linear and "blows up" in nonlinear
    assert titles(plots.force_law(result, images.separate))[3].endswith("k = 0")


def test_free_decay_and_base_motion_have_no_unit_of_force(fitted):
    record = fitted.records[0]
    free = with_layout(fitted, replace(record, u=None), forced=())
    assert titles(plots.data(free, images.separate))[0] == "Output: acceleration"
    assert "NMSE" in titles(plots.simulation(free, images.separate))[1]
    assert str(Units(free).force) == "[mass]·m/s²"
    shaken = with_layout(fitted, record, forced=(0,))
    shaken = replace(shaken, study=shaken.study.model_copy(update={"priors": {}}))
    assert [Units(shaken).latent(name) for name in ("m", "k")] == ["1", "1/s²"]
    assert "← force" in [
        text.get_text() for text in plots.structure(shaken, images.separate)[0].texts
    ]


def test_several_records_are_simulated_with_the_right_ones_offsets(fitted):
    record, law = fitted.records[0], fitted.law
    weak = replace(record, y=record.y / 10, start=50.0)
    columns = {str(key.in_record(0, 2)): x + 5 for key, x in law.columns.items()}
    columns |= {str(key.in_record(1, 2)): x for key, x in law.columns.items()}
    law = replace(law, draws=pd.DataFrame(columns), records=2)
    both = replace(fitted, records=(weak, record), law=law)
    assert titles(plots.simulation(both, images.separate)) == titles(
        plots.simulation(fitted, images.separate)
    )
    assert plots.data(both, images.separate, record=1)[0].dataLim.x0 == 50.0


def test_the_overlay_shows_each_prior_sets_shift(fitted, sensitivity):
    lines = plots.sensitivity(fitted, sensitivity, images.separate)[0].lines
    means = [np.average(line.get_xdata(), weights=line.get_ydata()) for line in lines]
    assert means == pytest.approx([103.51, 103.0, 103.0], abs=0.01)


def test_units_combine():
    assert str(Unit.of("mm/s^2") / Unit.of("mm/s")) == "1/s"
    assert str(Unit.of("kN m") / Unit.of("", "x") ** 2 / Unit.of("s")) == "(kN m)/([x]²·s)"


def test_numbers_keep_the_digits_that_the_sd_supports():
    row = {"mean": 5.37221e-6, "sd": 1.2e-9, "lower": 5.36987e-6, "upper": 5.37456e-6}
    assert estimate(row)["interval"] == "5.3699e−6 to 5.3746e−6"
    assert estimate({**row, "sd": 0.0})["interval"] == "fixed"
    assert [percent(x) for x in (0.0, 0.5, 1.0)] == ["<0.1%", "50.0%", ">99.9%"]


def test_every_library_term_is_typeset(fitted):
    every = [*library.BASIC, *library.NAMED]
    values = {f"coefficient[{term.name}]": -2.5e-7 for term in every}
    values |= {f"shape[{t.name}.{key}]": -0.5 for t in every for key in t.shape}
    motion, *memories = equation(with_terms(fitted, every, values).law.latex())
    assert len(memories) == 10
    assert not set(re.sub(r"h_\w+", "", "".join([motion, *memories]))) & set("\\{}^_&")
    assert "10<sup>−7</sup>" in motion and 'class="fraction"' in motion and "sign(" in motion
    assert 'data-dots="˙">h_bouc_wen</span></span> <span class="term">=' in memories[0]
