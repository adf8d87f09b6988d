import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lrf_pymc as lrf
from lrf_pymc.dynamics.library import LIBRARY, surface
from lrf_pymc.laws.formula import parse
from lrf_pymc.symbolic.expression import evaluate


@pytest.mark.parametrize(
    ("text", "names", "constant"),
    [
        ("z + v + I(z**3)", ["z", "v", "z**3"], None),
        ("f ~ z + v + z**3", ["z", "v", "z**3"], None),
        ("0 + z + z^3 + {z*z*z}", ["z", "z**3"], False),
        ("1 + v + np.sign(v)", ["v", "sign(v)", "1"], True),
        ("z*v - 1", ["z", "v", "z*v"], False),
        ("z*v - z:v", ["z", "v"], None),
        ("v:z**2 + I(abs(v) * v)", ["z**2*v", "v*abs(v)"], None),
        ("z + tanh(v/1e-3) + clearance", ["z", "tanh(v/0.001)", "clearance"], None),
    ],
)
def test_terms(text, names, constant):
    formula = parse(text)
    assert ([term.name for term in formula.terms], formula.constant) == (names, constant)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("I(-z**2)", -4),
        ("I(z**3**2)", 512),
        ("I((z+v)**2)", 25),
        ("I(z/v*2)", 4 / 3),
        ("I(z-v)", -1),
        ("z**0.5", 2**0.5),
    ],
)
def test_arithmetic_has_pythons_precedence(text, value):
    (term,) = parse(text).terms
    assert evaluate(term.graph, {"z": 2.0, "v": 3.0}) == pytest.approx(value)


@pytest.mark.parametrize(
    "text",
    [
        "",
        "1",
        "z +",
        "z v",
        "x",
        "z + 3*v",
        "z - v",
        "(z+v)**2",
        "z | v",
        "I(z.real)",
        "print(z)",
        "I('z')",
        "__import__('os')",
        "sin(z, v)",
        "surface(50)",
        "z+" * 1500 + "z",
        "(" * 900 + "z" + ")" * 900,
        "*".join(["(z+v+z**2)"] * 12),
    ],
    ids=lambda text: text[:16],
)
def test_what_is_not_a_law_is_refused_in_a_line(text):
    with pytest.raises(lrf.LrfError) as caught:
        parse(text)
    assert "\n" not in str(caught.value)


PIECES = [
    *"zv+-*/:()~{}[]',.019 =|^`",
    "**",
    "I(",
    "sign(",
    "max(",
    "1e999",
    "9**9**9",
    "surface",
    "é",
]


@settings(derandomize=True, max_examples=600, deadline=None)
@given(st.lists(st.sampled_from(PIECES), max_size=9).map("".join) | st.text(max_size=12))
def test_any_text_gives_terms_or_our_error(text):
    try:
        terms = parse(text).terms
    except lrf.LrfError as error:
        assert str(error)
    else:
        assert terms == tuple(lrf.Term.from_dict(term.to_dict()) for term in terms)


def test_a_term_of_ones_own_joins_the_library():
    stop = lrf.Term("stop", "tanh(z/width)", shape={"width": lrf.Shape("z")})
    assert parse("z + stop", [*LIBRARY, stop]).terms[1] is stop
    with pytest.raises(lrf.LrfError, match="Unknown name 'gap'"):
        lrf.Term("stop", "max(z-gap,0)")


def test_a_surface_is_made_of_chebyshev_polynomials():
    z, v = np.linspace(-1, 3, 9), np.linspace(-5, 5, 9)
    terms = {term.name: term for term in surface(7, (-1, 3), (-5, 5))}
    T = np.polynomial.Chebyshev.basis
    for i, j in [(2, 0), (1, 1), (3, 4), (0, 7)]:
        found = evaluate(terms[f"T{i}(z)*T{j}(v)"].graph, {"z": z, "v": v})
        np.testing.assert_allclose(found, T(i)((z - 1) / 2) * T(j)(v / 5), atol=1e-9)
