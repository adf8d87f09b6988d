"""What we use of other libraries beyond their documentation, which is why each has an upper bound.

A failure here names what has moved. tests/compiled and tests/latent check that it still works.
"""

import importlib
import inspect
import tomllib
from functools import reduce
from pathlib import Path

import numpy as np
import pytest
from arviz_stats.base import array_stats
from formulae import expr
from formulae.parser import Parser
from formulae.scanner import Scanner
from packaging.requirements import Requirement

from lrf_pymc.compiled.jit import jitted

PRIVATE = {
    "numba.core.caching": [
        "FunctionCache._impl_class",
        "CompileResultCacheImpl.locator",
        "CompileResultCacheImpl.filename_base",
        "IndexDataCacheFile._load_index",
    ],
    "numba.core.cgutils": ["get_or_insert_function", "if_unlikely", "make_anonymous_struct"],
    "numba.core.callconv": ["CPUCallConv.call_function", "CPUCallConv.return_status_propagate"],
    "numba.core.codegen": ["JITCodeLibrary.get_pointer_to_function"],
    "numba.core.compiler_lock": ["global_compiler_lock"],
    "llvmlite.binding": ["add_symbol", "create_pass_builder", "create_pipeline_tuning_options"],
    "nutpie.compile_pymc": ["CompiledPyMCModel"],
    "nutpie.compiled_pyfunc": ["from_pyfunc"],
    "pymc.logprob.abstract": ["_logprob.register"],
    "pymc.distributions.distribution": ["_support_point.register"],
    "pymc.model_graph": ["get_node_type", "NodeType.DETERMINISTIC"],
    "formulae.parser": ["Parser.at_end", "Parser.peek", "ParseError"],
    "arviz_stats.base": ["array_stats.psislw", "array_stats.bfmi"],
}


@pytest.mark.parametrize("module", PRIVATE)
def test_the_names_exist_and_the_library_is_bounded(module):
    for name in PRIVATE[module]:
        assert reduce(getattr, name.split("."), importlib.import_module(module)) is not None
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    library = module.split(".")[0].replace("_", "-")
    (needed,) = [x for x in map(Requirement, project["dependencies"]) if x.name == library]
    assert "<" in [clause.operator for clause in needed.specifier]


def double(x):
    return 2 * x


def test_numba_consults_the_cache_that_we_give_it():
    function, asked = jitted(double), []
    function._cache.load_overload = lambda *arguments: asked.append(arguments)
    function._cache.save_overload = lambda *arguments: None
    assert function(2.0) == 4.0 and len(asked) == 1


def test_formulae_parses_without_evaluating():
    tree = Parser(Scanner("a + f(b)").scan(add_intercept=False)).parse()
    assert isinstance(tree, expr.Binary) and tree.operator.lexeme == "+"
    assert (tree.left.name.lexeme, tree.left.level) == ("a", None)
    assert (tree.right.callee.name.lexeme, tree.right.args[0].name.lexeme) == ("f", "b")


def test_arviz_smooths_the_negatives_of_what_it_is_given():
    x = np.random.default_rng(0).standard_normal(500)
    assert np.corrcoef(array_stats.psislw(x)[0], -x)[0, 1] > 0.99
    arguments = list(inspect.signature(array_stats.power_scale_sense).parameters)
    assert arguments[:5] == ["ary", "lower_w", "upper_w", "lower_alpha", "upper_alpha"]
