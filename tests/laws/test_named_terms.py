"""Terms with several memories, and the library's named ones, in a law's text and on disk."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib.mathtext import MathTextParser
from scipy import integrate

import lrf_pymc as lrf
from lrf_pymc.dynamics import Force
from lrf_pymc.dynamics.library import LIBRARY
from lrf_pymc.laws.formula import parse
from lrf_pymc.workflow.study import Study

TERMS = {term.name: term for term in LIBRARY}
BROAD = lrf.Term("broad", "a+b", {"rate": lrf.Shape("v/z")}, {"a": "v-rate*a", "b": "v-4*rate*b"})


def with_terms(result, *added):
    """Each is a term, then its coefficient and its shapes."""
    law = result.law
    forces = {Force(law.form.layout, 0, term): numbers for term, *numbers in added}
    form = law.form.changed(forces)
    values = {str(key): 0.0 for key in form.initial if str(key) not in law.draws}
    for force, numbers in forces.items():
        values |= zip(map(str, force.parameters), map(float, numbers), strict=True)
    law = replace(law, form=form, draws=law.draws.assign(**values), rivals=())
    return replace(result, law=law)


def test_two_memories_in_a_term_are_two_terms_with_one(fitted):
    u = lrf.duffing(seed=1, n=400).record
    one = with_terms(fitted, (BROAD, 30, 3)).simulate(u, draws=4).mean
    pair = with_terms(fitted, (TERMS["maxwell"], 30, 3), (TERMS["maxwell2"], 30, 12))
    assert one == pytest.approx(pair.simulate(u, draws=4).mean, abs=1e-9)
    assert np.abs(one - fitted.simulate(u, draws=4).mean).max() > 0.3 * one.std()


def test_memories_of_one_name_are_told_apart(fitted):
    law = with_terms(fitted, (TERMS["maxwell"], 30, 3), (TERMS["dahl"], 5, 0.1), (BROAD, 2, 7)).law
    first, *rates = law.text().splitlines()
    assert first.endswith("+ 30*h_maxwell + 5*h_dahl + 2*(a + b) = u")
    assert rates == [
        "h_maxwell' = v - 3.0*h_maxwell",
        "h_dahl' = v - abs(v)*h_dahl / 0.1",
        "a' = v - 7.0*a",
        "b' = v - 4*7.0*b",
    ]
    for row in law.latex().removeprefix(r"\begin{aligned}").split(r"\\")[:-1]:
        assert MathTextParser("path").parse(f"${row.replace('&', '')}$").width > 0


@pytest.mark.parametrize("gap", [0.05, -0.05])
def test_the_text_of_a_stop_is_its_force(fitted, gap):
    law = with_terms(fitted, (TERMS["hertz"], 900, gap)).law
    left = law.text().removesuffix(" = u").replace("z''", "0")
    for z in (-0.2, 0.01, 0.2):
        assert eval(left, {"z": z, "v": 0}) == pytest.approx(law.force(z, 0).mean(), rel=1e-4)
    assert "sign" not in left


def test_the_exported_function_sticks(fitted):
    rate = with_terms(fitted, (TERMS["sign(v)"], 2.0)).law.function(lambda t: np.sin(t))
    z = integrate.solve_ivp(rate, (0, 3), [0.005, 0], rtol=1e-8, atol=1e-12).y[0]
    assert np.ptp(z) < 1e-9


def test_they_are_stored_and_come_back(fitted, tmp_path):
    result = with_terms(fitted, (TERMS["iwan"], 30, 0.1, 0.5), (TERMS["power_damping"], 0.2, 1.5))
    result = replace(result, study=result.study.override(terms=[BROAD.to_dict()]))
    result.save(tmp_path / "fit")
    back, u = lrf.load(tmp_path / "fit"), lrf.duffing(seed=1, n=200).record
    assert back.law.form == result.law.form and back.law.clock.sticks
    assert np.array_equal(back.simulate(u, draws=4).mean, result.simulate(u, draws=4).mean)
    assert BROAD in back.study.law.library()


def test_a_term_of_ones_own_replaces_a_named_one():
    own = lrf.Term("dahl", "tanh(v)")
    assert parse("z + dahl").terms[1] is TERMS["dahl"]
    study = Study().override(terms=[own.to_dict()], formula="z + dahl")
    assert study.law.parsed().terms[1] == own


@pytest.mark.parametrize("name", ["z", "rate", "a b", "sin"])
def test_a_memory_needs_a_name_of_its_own(name):
    with pytest.raises(lrf.LrfError, match="cannot name a memory"):
        lrf.Term("mount", "rate*z", {"rate": lrf.Shape("v/z")}, {name: "v"})
