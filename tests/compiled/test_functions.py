import pytensor
import pytensor.tensor as pt
import pytest

from lrf_pymc.compiled import functions


@pytest.fixture
def kept(tmp_path, monkeypatch):
    """Multiplies 2 by a factor, and says whether that function had to be built."""
    monkeypatch.setattr(functions, "_folder", lambda: tmp_path / "kept")

    def times(factor):
        x, built = pt.scalar(), []

        def build():
            built.append(factor)
            return pytensor.function([x], factor * x, mode="FAST_COMPILE")

        return float(functions.kept(str(factor), build)(2.0)), bool(built)

    return times


def test_a_function_is_built_once_for_each_key_and_each_source(kept, monkeypatch):
    assert [kept(3), kept(3), kept(4)] == [(6, True), (6, False), (8, True)]
    monkeypatch.setattr(functions, "_makers", lambda: b"another release")
    assert kept(3) == (6, True)


def test_a_damaged_file_is_replaced(kept, tmp_path):
    kept(3)
    (path,) = (tmp_path / "kept").iterdir()
    path.write_bytes(path.read_bytes()[:100])
    assert [kept(3), kept(3)] == [(6, True), (6, False)]


def test_a_folder_that_cannot_be_written_only_costs_time(kept, tmp_path):
    (tmp_path / "kept").write_text("in the way")
    assert [kept(3), kept(3)] == [(6, True), (6, True)]


def test_the_folder_does_not_grow_for_ever(kept, tmp_path, monkeypatch):
    monkeypatch.setattr(functions, "_MOST", 2)
    for factor in range(2, 6):
        kept(factor)
    assert len(list((tmp_path / "kept").iterdir())) == 2


def test_a_graph_that_cannot_be_pickled_only_costs_time(kept):
    x = pt.scalar()
    function = pytensor.function([x], 3 * x, mode="FAST_COMPILE")
    # As the gradient of a truncated prior has.
    function.maker.fgraph.outputs[0].tag.helper = lambda: None
    assert functions.kept("local", lambda: function)(2.0) == 6
    assert functions.kept("local", lambda: "built again") == "built again"
